//! What a phone says of itself during its call. Anyone may claim to be that phone, so it is kept apart
//! from what the network says, and checked against that.

use super::{
    Call, CallId, Channel, Effect, Fix, HandsetMessage, IdKind, Identity, Numbering, Observation,
    Position, Reason, Registry, Report, Rules, StandIn, Trigger,
    caller::{Caller, Likeness},
    handset_message::is_distinctive,
    parts::Bound,
    registry::Draft,
    report::{
        evidence::Evidence,
        matching::{self, Match},
    },
    state::{push_bounded, sharpest_of_newest},
};

const MAX_FORMS: u32 = 1000;
const MAX_FIXES: usize = 8;
/// The messages and positions that a call knows again.
const MAX_REMEMBERED: usize = 64;
/// How fast a caller may have moved between two positions, in metres a second.
const FASTEST: f64 = 50.0;

/// Why a message joins no call.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Unjoined {
    #[error("it has no identity that it could join a call by")]
    Nameless,
    #[error("no call fits it")]
    NoCall,
    #[error("more than one caller fits it")]
    SeveralCalls,
    #[error("its call has had {MAX_FORMS} forms")]
    TooMany,
    #[error("it has joined its call already")]
    Known,
}

impl Bound {
    fn excludes(&self, fix: &Fix) -> bool {
        let drift = FASTEST * (fix.effective_time() - self.time).abs().as_seconds_f64();
        fix.position
            .shape
            .as_ref()
            .is_some_and(|shape| shape.middle().distance(self.middle) > self.reach + drift)
    }
}

impl Call {
    /// How a handset's identities compare with this call's. Anyone can name a number in an unsigned form.
    pub(super) fn likeness_to_handset(
        &self,
        theirs: &[Identity],
        channel: Channel,
        numbering: &Numbering,
    ) -> Likeness {
        let mut ours: Vec<_> = self
            .identities
            .iter()
            .filter(|identity| is_distinctive(identity, numbering))
            .cloned()
            .collect();
        let lent = self.handset.as_ref().and_then(|handset| handset.imei.as_ref());
        ours.extend(
            lent.filter(|_| !ours.iter().any(|identity| identity.kind == IdKind::Imei))
                .map(|imei| Identity::new(IdKind::Imei, imei)),
        );
        let likeness = |theirs: &[Identity]| {
            Caller::new(theirs, None, numbering).likeness(&Caller::new(&ours, None, numbering))
        };
        let imeis: Vec<_> =
            theirs.iter().filter(|identity| identity.kind == IdKind::Imei).cloned().collect();
        match likeness(theirs) {
            Likeness::Weak | Likeness::Strong if channel == Channel::Form => likeness(&imeis),
            likeness => likeness,
        }
    }

    /// Whether a position is a handset's that lies too far from the network's for a PSAP to be given it.
    pub fn withholds(&self, fix: &Fix) -> bool {
        fix.position.is_from_handset()
            && self
                .handset
                .as_ref()
                .and_then(|handset| handset.bound)
                .is_some_and(|bound| bound.excludes(fix))
    }

    /// The handset's positions that pass, the newest first.
    pub fn handset_fixes(&self) -> impl DoubleEndedIterator<Item = &Fix> {
        self.handset.iter().flat_map(|handset| &handset.fixes).filter(|fix| !self.withholds(fix))
    }

    /// Judges the handset's positions anew, by the network's latest or else by the cell.
    pub fn cross_check(&mut self, stand_in: impl FnOnce(&Self) -> StandIn, rules: &Rules) {
        if self.handset.is_none() {
            return;
        }
        let measured = self
            .fixes()
            .filter(|fix| fix.position.shape.is_some())
            .max_by_key(|fix| fix.effective_time())
            .cloned();
        let bound = measured.or_else(|| stand_in(self).latest).and_then(|fix| {
            let (middle, reach) = fix.position.shape.as_ref()?.enclosing_circle();
            Some(Bound { middle, reach: reach + rules.handset_margin, time: fix.effective_time() })
        });
        self.handset.iter_mut().for_each(|handset| handset.bound = bound);
    }

    fn add_handset_position(&mut self, fix: Fix) -> Option<Fix> {
        let (handset, fingerprint) = (self.handset.as_mut()?, fix.position.fingerprint());
        if handset.fingerprints.contains(&fingerprint) {
            return None;
        }
        push_bounded(&mut handset.fingerprints, fingerprint, MAX_REMEMBERED);
        // Phones send one fix by several channels, and not every one carries the height or floor.
        let rank = |fix: &Fix| {
            let Position { altitude, civic, .. } = &fix.position;
            (fix.effective_time(), altitude.is_some(), civic.is_some())
        };
        let place = handset.fixes.partition_point(|held| rank(held) > rank(&fix));
        handset.fixes.insert(place, fix.clone());
        if handset.fixes.len() > MAX_FIXES {
            // Forged ones must not push the true ones out, nor coarse ones the best. The oldest may
            // be the call's initial position.
            let (fixes, best) = (&handset.fixes, sharpest_of_newest(handset.fixes.iter()));
            let withheld = fixes
                .iter()
                .rposition(|fix| handset.bound.is_some_and(|bound| bound.excludes(fix)));
            let spare = || fixes[..MAX_FIXES].iter().rposition(|fix| Some(fix) != best);
            handset.fixes.remove(withheld.or_else(spare).unwrap_or(MAX_FIXES));
        }
        Some(fix)
    }
}

impl Registry<'_> {
    /// The call that a handset's message joins, by the table that reports go by.
    pub fn call_of_handset(
        &self,
        message: &HandsetMessage,
        rules: &Rules,
    ) -> Result<(CallId, Reason), Unjoined> {
        if message.handles(&rules.numbering).is_empty() {
            return Err(Unjoined::Nameless);
        }
        let observation = Observation {
            identities: message.identities(&rules.numbering),
            ..Observation::default()
        };
        let report = Report {
            handset: Some(message.channel),
            ..Report::new(Trigger::Handover, observation, (message.id, message.at), "")
        };
        let evidence = Evidence::gather(self, &report, rules);
        match matching::decide(matching::TABLE, &evidence, rules) {
            Match::Call(call, reason) => match &call.handset {
                Some(handset) if handset.messages.contains(&message.id) => Err(Unjoined::Known),
                Some(handset) if handset.forms >= MAX_FORMS && message.channel != Channel::Sms => {
                    Err(Unjoined::TooMany)
                }
                _ => Ok((call.id, reason)),
            },
            Match::Several => Err(Unjoined::SeveralCalls),
            Match::New(..) | Match::Nobody => Err(Unjoined::NoCall),
        }
    }

    /// It adds a position to a call, and changes nothing else that a PSAP or a network could notice.
    pub fn join_handset(
        &mut self,
        message: &HandsetMessage,
        rules: &Rules,
        stand_in: impl FnOnce(&Call) -> StandIn,
    ) -> Result<Vec<Effect>, Unjoined> {
        let (id, reason) = self.call_of_handset(message, rules)?;
        let mut call = Call::clone(self.get(id).ok_or(Unjoined::NoCall)?);
        let imei = message
            .identities(&rules.numbering)
            .into_iter()
            .find(|identity| identity.kind == IdKind::Imei);
        let handset = call.handset.get_or_insert_default();
        handset.forms += u32::from(message.channel != Channel::Sms);
        push_bounded(&mut handset.messages, message.id, MAX_REMEMBERED);
        if message.channel == Channel::Sms && handset.imei.is_none() {
            handset.imei = imei.map(|imei| imei.value);
        }
        call.cross_check(stand_in, rules);
        let fix = message.position.clone().and_then(|position| {
            call.add_handset_position(Fix { received_at: message.at, position })
        });
        Ok(self.commit([Draft { fix, ..Draft::subject(call, reason) }]))
    }
}
