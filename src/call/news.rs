//! What a PSAP that takes pushes is told of a change to its call. Its screen goes by the key.

use std::sync::Arc;

use super::{Call, Effect, EndReason, Fix, Key, KeyStatus, Reason, Registry, Trigger};

/// An `emerep` to push.
#[derive(Debug, PartialEq)]
pub struct News {
    pub trigger: Trigger,
    /// The call's ESRK, unless the PSAP would file the message under another caller.
    pub esrk: Option<Key>,
}

impl Effect {
    pub fn is_newly_routed(&self) -> bool {
        self.before.as_ref().and_then(|before| before.psap.as_ref()) != self.call.psap.as_ref()
    }

    /// Whether the call has ended just now, by a release or without one.
    pub fn has_ended(&self) -> bool {
        self.call.end.is_some() && self.before.as_ref().is_none_or(|before| before.end.is_none())
    }

    /// The last position of a live call, if a handset's has just become that, or has just been withheld.
    pub fn handset_news(&self) -> Option<&Fix> {
        let best =
            self.call.best().filter(|_| self.call.end.is_none() && self.call.handset.is_some())?;
        let before = self
            .before
            .as_ref()
            .and_then(|before| before.best())
            .filter(|_| !self.is_newly_routed());
        (before != Some(best)
            && (best.position.is_from_handset()
                || before.is_some_and(|fix| self.call.withholds(fix))))
        .then_some(best)
    }

    fn trigger(&self, reported: Option<Trigger>, is_refreshed: bool) -> Option<Trigger> {
        let (before, call) = (self.before.as_deref(), &self.call);
        let is_released =
            call.released_at.is_some() && before.is_none_or(|before| before.released_at.is_none());
        match reported.filter(|_| self.reason.is_some()) {
            _ if is_released || (self.has_ended() && before.is_some()) => Some(Trigger::Release),
            // It would make a PSAP take an ended call for a live one.
            _ if call.end.is_some() => None,
            _ if self.has_won_key || (before.is_some() && self.is_newly_routed()) => {
                Some(Trigger::Origination)
            }
            // The PSAP has heard of the call already, from the other half of the network.
            _ if self.reason == Some(Reason::InviteOfReported) && self.fix.is_none() => None,
            _ if self.is_repeat || self.reason == Some(Reason::FormerOperator) => None,
            Some(trigger) => Some(trigger),
            None => {
                let is_newest = self.fix.is_some() && self.fix.as_ref() == call.best();
                (is_refreshed && is_newest).then_some(Trigger::Origination)
            }
        }
    }
}

impl Registry<'_> {
    /// The report to push, if the change is news. `reported` is the trigger of the network's report,
    /// and `None` for a change that came another way. Only an `is_refreshed` call's positions are news.
    pub fn news(
        &self,
        effect: &Effect,
        reported: Option<Trigger>,
        is_refreshed: bool,
    ) -> Option<News> {
        let esrk = match effect.has_ended() {
            true => effect.call.esrk().filter(|_| effect.was_shown),
            false => self.own_esrk(&effect.call),
        };
        Some(News { trigger: effect.trigger(reported, is_refreshed)?, esrk: esrk.cloned() })
    }

    /// A call's ESRK, if that stands for this call and no other.
    pub fn own_esrk<'a>(&self, call: &'a Call) -> Option<&'a Key> {
        let claim = call.valid_claim(call.esrk()?)?;
        let is_rival = |other: &Arc<Call>| {
            let is_later = || {
                other.claim(&claim.key).map(|theirs| (theirs.since, other.id))
                    > Some((claim.since, call.id))
            };
            other.id != call.id && (other.end.is_none() || (call.end.is_some() && is_later()))
        };
        let is_closed = call.end.is_some_and(|end| end.reason != EndReason::Released);
        (!is_closed && !self.claimants(&claim.key).into_iter().any(is_rival)).then_some(&claim.key)
    }

    /// Whether a PSAP's screen has this call, and no other, under its ESRK.
    pub(super) fn is_shown(&self, call: &Call) -> bool {
        let holds =
            |call: &Call, key| call.claim(key).is_some_and(|claim| claim.status == KeyStatus::Held);
        call.esrk().is_some_and(|key| {
            holds(call, key)
                && !self
                    .open_claimants(key)
                    .iter()
                    .any(|other| other.id != call.id && holds(other, key))
        })
    }

    pub(super) fn open_claimants(&self, key: &Key) -> Vec<&Arc<Call>> {
        let mut calls = self.claimants(key);
        calls.retain(|call| call.end.is_none());
        calls
    }
}
