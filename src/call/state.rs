//! One call: what its reports add up to.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{
    AsyncRebid, CallId, Cell, Fix, IdKind, Identity, Key, Needs, Numbering, Position, Report,
    Rules, Seen, ServingNode, Time,
    caller::Caller,
    parts::{Claim, Handset, Invite, Origination},
    report::Receipt,
};
use crate::named_enum::named_enum;

/// A call keeps this many identities, keys, cells and nodes of each kind. The record has them all.
pub(super) const MAX_GATHERED: usize = 64;
/// A repeat is recognised among this many positions.
const MAX_FINGERPRINTS: usize = 256;
const MAX_RECENT: usize = 6;

named_enum! {
    pub enum EndReason {
        Released = "released",
        Superseded = "superseded",
        Expired = "expired",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct End {
    pub at: Time,
    pub reason: EndReason,
}

/// The id and the secret that a call had on one node during an outage, before the replay showed that
/// the database knew it already.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct FormerId {
    pub id: CallId,
    pub(super) secret: Uuid,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Call {
    pub id: CallId,
    /// Counts its changes, so that a copy can tell which of two states is the later.
    pub revision: u32,
    pub started_at: Time,
    pub reported_at: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub end: Option<End>,
    /// When the release came, which may be after the call had ended in another way.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub released_at: Option<Time>,
    /// Each different `EME_ORG`. Empty while the call is known only from a handover or release.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub originations: Vec<Origination>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub handed_over_at: Option<Time>,
    /// The network of the latest handover.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) handed_to: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) receipts: Vec<Receipt>,
    /// The same caller's next call, which superseded this one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) redial: Option<CallId>,
    /// What ended it is dated before its latest origination, and may be of the caller's call before.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) is_end_in_doubt: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub former_ids: Vec<FormerId>,

    #[serde(skip_serializing_if = "Option::is_none")]
    pub invite: Option<Box<Invite>>,

    /// Every identity that the network gave.
    pub identities: Vec<Identity>,
    /// The non-dialable callback number that the gateway made, if it had to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stand_in_number: Option<String>,
    /// The ESRKs, the current one last.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub claims: Vec<Claim>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub esrds: Vec<Seen<Key>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cells: Vec<Seen<Cell>>,
    /// `None` marks a handover that named no node.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub nodes: Vec<Seen<Option<ServingNode>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location_id: Option<String>,
    /// The network's own reference to the caller's location. It is passed on, and never fetched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) network_uri: Option<String>,

    /// The network that last reported the call.
    pub network: String,
    /// The network that this one named to be asked in its place.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location_server: Option<String>,
    /// The PSAP whose call this is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub psap: Option<String>,
    /// The other PSAPs whose boundaries have held one of its positions.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub located_in: Vec<String>,
    /// The first of those to hold one that its own PSAP's boundary does not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strayed_to: Option<String>,
    /// Another live call has claimed its ESRK at the same time.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub was_disputed: bool,

    /// What makes its location URI unguessable.
    #[serde(skip_serializing_if = "Uuid::is_nil")]
    pub(super) secret: Uuid,
    #[serde(rename = "promises", skip_serializing_if = "Vec::is_empty")]
    pub(super) async_rebids: Vec<AsyncRebid>,

    /// A legal hold: no purge may touch the call.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub on_hold: bool,

    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) handset: Option<Box<Handset>>,

    /// The network's initial position, once it is no longer among the recent ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    initial: Option<Box<Fix>>,
    /// The network's newest position first, then older ones that are more accurate.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    recent: Vec<Fix>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    fingerprints: Vec<u64>,
}

impl Call {
    pub(super) fn new(Report { new_id, secret, at, .. }: &Report) -> Self {
        Self { id: *new_id, secret: *secret, started_at: *at, reported_at: *at, ..Self::default() }
    }

    /// How the call has ended by `now`. Expiry counts even if nothing has stored it yet.
    pub fn ended(&self, rules: &Rules, now: Time) -> Option<End> {
        let expiry = End { at: self.reported_at + rules.idle_limit, reason: EndReason::Expired };
        self.end.or((expiry.at <= now).then_some(expiry))
    }

    pub fn is_live(&self, rules: &Rules, now: Time) -> bool {
        self.ended(rules, now).is_none()
    }

    /// Whether the call is live or lingering.
    pub fn is_answerable(&self, rules: &Rules, now: Time) -> bool {
        now < self.answerable_until(rules)
    }

    /// When its linger will be over, if nothing more is reported.
    pub fn answerable_until(&self, rules: &Rules) -> Time {
        self.end.map_or(self.reported_at + rules.idle_limit, |end| end.at) + rules.linger
    }

    /// Live, or ended by what may have been a late report of the caller's call before.
    pub(super) fn may_be_on_the_line(&self, rules: &Rules, now: Time) -> bool {
        self.is_live(rules, now) || (self.is_end_in_doubt && self.is_answerable(rules, now))
    }

    /// The same apart from the clock.
    pub(super) fn may_go_on(&self) -> bool {
        self.end.is_none() || self.is_end_in_doubt
    }

    pub fn esrd(&self) -> Option<&Key> {
        self.esrds.last().map(|seen| &seen.value)
    }

    pub fn cell(&self) -> Option<&Cell> {
        self.cells.last().map(|seen| &seen.value)
    }

    pub fn node(&self) -> Option<&ServingNode> {
        self.nodes.last()?.value.as_ref()
    }

    /// The network's location URI, while there is nothing else to give.
    pub fn network_uri(&self) -> Option<&str> {
        self.network_uri.as_deref().filter(|_| self.end.is_none() && self.latest().is_none())
    }

    /// The network to ask for a new position.
    pub fn locating_network(&self) -> &str {
        self.location_server.as_ref().unwrap_or(&self.network)
    }

    /// The number to show, and whether it can be dialled. A real number comes first.
    pub fn callback(&self, numbering: &Numbering) -> Option<(String, bool)> {
        let numbers = self.identities.iter().filter_map(Identity::number);
        numbers
            .map(|number| (numbering.is_dialable(&number), number.digits.into()))
            .chain(self.stand_in_number.clone().map(|digits| (false, digits)))
            .min_by_key(|(dialable, _)| !dialable)
            .map(|(dialable, digits)| (digits, dialable))
    }

    /// The identities to tell a PSAP: `first` if given, then the callback number, then the rest.
    pub fn identities_after(
        &self,
        first: Option<&Identity>,
        numbering: &Numbering,
    ) -> Vec<Identity> {
        let callback = self.callback(numbering).map(|(digits, _)| {
            let given = self
                .identities
                .iter()
                .find(|id| matches!(id.kind, IdKind::Msisdn | IdKind::Mdn) && id.value == digits);
            given.cloned().unwrap_or_else(|| Identity::new(IdKind::Msisdn, digits))
        });
        let mut told: Vec<Identity> = Vec::new();
        for identity in first.into_iter().chain(&callback).chain(&self.identities) {
            if !told.iter().any(|known| is_restated(known, identity, numbering)) {
                told.push(identity.clone());
            }
        }
        told
    }

    /// The origination's position or, if that had none, the first one obtained.
    pub fn initial(&self) -> Option<&Fix> {
        let all = self.network_initial().into_iter().chain(self.handset_fixes().rev());
        all.min_by_key(|fix| fix.received_at.max(self.started_at))
    }

    pub(super) fn network_initial(&self) -> Option<&Fix> {
        self.initial.as_deref().or(self.recent.first())
    }

    pub fn latest(&self) -> Option<&Fix> {
        let newest = self.recent.first().into_iter().chain(self.handset_fixes().next());
        newest.max_by_key(|fix| fix.effective_time())
    }

    /// What `best` would be without the handset's positions, which route nothing.
    pub fn network_best(&self) -> Option<&Fix> {
        sharpest_of_newest(self.recent.iter())
    }

    /// What a query for the last position gets, if it makes no demand.
    pub fn best(&self) -> Option<&Fix> {
        self.last(|_| true)
    }

    /// The newest of the positions that `serve`, passing over one that only blurs another.
    pub(super) fn last(&self, serve: impl Fn(&Fix) -> bool) -> Option<&Fix> {
        let mut fixes: Vec<_> =
            self.handset_fixes().chain(&self.recent).filter(|fix| serve(fix)).collect();
        fixes.sort_by_key(|fix| std::cmp::Reverse(fix.effective_time()));
        sharpest_of_newest(fixes.iter().copied())
    }

    /// The call without the positions that a client cannot read, if it has any such.
    pub(super) fn without_unreadable(&self, needs: Needs) -> Option<Self> {
        let is_readable = |fix: &Fix| needs.are_met_by(&fix.position);
        if self.fixes().chain(self.handset_fixes()).all(is_readable) {
            return None;
        }
        let mut call = self.clone();
        call.handset.iter_mut().for_each(|handset| handset.fixes.retain(is_readable));
        call.initial = self
            .network_initial()
            .into_iter()
            .chain(self.fixes())
            .find(|fix| is_readable(fix))
            .cloned()
            .map(Box::new);
        call.recent.retain(is_readable);
        if call.recent.is_empty() {
            call.recent.extend(call.initial.as_deref().cloned());
        }
        Some(call)
    }

    /// The network's positions that it still has in hand.
    pub fn fixes(&self) -> impl Iterator<Item = &Fix> {
        self.initial.as_deref().into_iter().chain(self.recent.iter().rev())
    }

    pub(super) fn caller<'a>(&self, numbering: &'a Numbering) -> Caller<'a> {
        Caller::new(&self.identities, self.stand_in_number.as_deref(), numbering)
    }

    pub(super) fn finish(&mut self, at: Time, reason: EndReason) {
        self.end.get_or_insert(End { at, reason });
    }

    pub(super) fn gather_identities(&mut self, identities: &[Identity], numbering: &Numbering) {
        for identity in identities {
            let known = self.identities.iter().any(|known| {
                known.kind == identity.kind && numbering.same_identity(known, identity)
            });
            if !known && self.identities.len() < MAX_GATHERED {
                self.identities.push(identity.clone());
            }
        }
        if self.stand_in_number.is_none() {
            self.stand_in_number = numbering.stand_in_number(&self.identities);
        }
    }

    pub(super) fn note_origination(&mut self, origination: Origination) {
        if !self.originations.contains(&origination) {
            push_bounded(&mut self.originations, origination, MAX_GATHERED);
        }
    }

    /// Makes the id and the location URI that a report gave out lead to this call.
    pub fn note_former_id(&mut self, report: &Report) {
        self.keep_former_id(FormerId { id: report.new_id, secret: report.secret });
    }

    pub(super) fn keep_former_id(&mut self, former: FormerId) {
        if !self.former_ids.contains(&former) {
            push_bounded(&mut self.former_ids, former, MAX_GATHERED);
        }
    }

    /// Stores a position and returns it, unless the call has it already.
    pub(super) fn add_position(
        &mut self,
        position: &Position,
        at: Time,
        is_initial: bool,
    ) -> Option<Fix> {
        let fingerprint = position.fingerprint();
        let is_new = !self.fingerprints.contains(&fingerprint);
        let mut fix = Fix { received_at: at, position: position.clone() };
        if !position.names_a_place()
            && let Some(place) =
                sharpest_of_newest(self.recent.iter().filter(|held| held.position.names_a_place()))
            && place.effective_time() <= fix.effective_time()
        {
            fix = place.refined_by(position);
        }
        // The floor may as well have come before its place.
        let is_floor = |held: &Fix| {
            !held.position.names_a_place() && held.effective_time() >= fix.effective_time()
        };
        if is_new
            && position.names_a_place()
            && let Some(floor) = self.recent.iter().position(is_floor)
        {
            fix = fix.refined_by(&self.recent.remove(floor).position);
        }
        let initial = self.network_initial().filter(|_| !is_initial).unwrap_or(&fix).clone();
        if is_new {
            push_bounded(&mut self.fingerprints, fingerprint, MAX_FINGERPRINTS);
            let place =
                self.recent.partition_point(|held| held.effective_time() > fix.effective_time());
            self.recent.insert(place, fix.clone());
            self.forget_outdone_positions();
        }
        self.initial = (self.recent.first() != Some(&initial)).then(|| initial.into());
        is_new.then_some(fix)
    }

    /// No query can prefer a position when a newer one is at least as accurate, and has the same parts.
    fn forget_outdone_positions(&mut self) {
        let mut newer: Vec<[f64; 5]> = Vec::new();
        self.recent.retain(|Fix { position, .. }| {
            let lacks = |has: bool| f64::from(u8::from(!has));
            let flaws = [
                position.coarseness(),
                position.vertical_uncertainty().unwrap_or(f64::INFINITY),
                lacks(position.shape.is_some()),
                lacks(position.civic.is_some()),
                lacks(position.names_a_place()),
            ];
            let outdoes = |better: &[f64; 5]| better.iter().zip(flaws).all(|(a, b)| *a <= b);
            let is_outdone = newer.iter().any(outdoes);
            newer.push(flaws);
            !is_outdone
        });
        self.recent.truncate(MAX_RECENT);
    }
}

/// The first of some positions, newest first, that does not only blur an older one.
pub(super) fn sharpest_of_newest<'a>(
    mut fixes: impl Iterator<Item = &'a Fix> + Clone,
) -> Option<&'a Fix> {
    loop {
        let fix = fixes.next()?;
        if !fixes.clone().any(|older| fix.blurs(older)) {
            return Some(fix);
        }
    }
}

/// A `sip:` URI says more than its number, so it is no restatement of one.
fn is_restated(known: &Identity, other: &Identity, numbering: &Numbering) -> bool {
    let plain = matches!(other.kind, IdKind::Msisdn | IdKind::Mdn)
        && matches!(known.kind, IdKind::Msisdn | IdKind::Mdn);
    (plain || known.kind == other.kind) && numbering.same_identity(known, other)
}

/// Appends a value to a history, unless it is the latest already.
pub(super) fn note<T: PartialEq>(history: &mut Vec<Seen<T>>, value: T, at: Time) {
    if history.last().is_none_or(|last| last.value != value) {
        push_bounded(history, Seen { at, value }, MAX_GATHERED);
    }
}

/// The first entry belongs to the origination, so the second gives way.
pub(super) fn push_bounded<T>(list: &mut Vec<T>, value: T, limit: usize) {
    if list.len() == limit {
        list.remove(1);
    }
    list.push(value);
}
