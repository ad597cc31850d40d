//! What a PSAP that takes pushes is told of a change to its call.

use super::{Call, Effect, Key, Registry, Trigger, state::Standing};

impl Effect {
    /// The report to pass on, if the change is news. `trigger` is that of the network's report,
    /// and `None` for a position that came another way, which only `is_refreshed` calls pass on.
    pub fn news(&self, trigger: Option<Trigger>, is_refreshed: bool) -> Option<Trigger> {
        let (before, call) = (self.before.as_deref(), &self.call);
        match trigger {
            _ if !self.is_subject => None,
            Some(Trigger::Release) => {
                trigger.filter(|_| before.is_none_or(|before| before.released_at.is_none()))
            }
            // It would make a PSAP take an ended call for a live one.
            _ if call.end.is_some() => None,
            _ if before.is_some() && self.is_newly_routed() => Some(Trigger::Origination),
            Some(Trigger::Origination) => {
                let is_repeat = before.is_some_and(|before| {
                    (&before.originations, before.esrk(), &before.identities)
                        == (&call.originations, call.esrk(), &call.identities)
                });
                trigger.filter(|_| !is_repeat)
            }
            Some(Trigger::Handover) => trigger,
            None => {
                let is_newest = self.fix.is_some() && self.fix.as_ref() == call.latest();
                (is_refreshed && is_newest).then_some(Trigger::Origination)
            }
        }
    }

    pub fn is_newly_routed(&self) -> bool {
        self.before.as_ref().and_then(|before| before.psap.as_ref()) != self.call.psap.as_ref()
    }
}

impl Registry {
    /// A call's ESRK, unless it is now another caller's. A PSAP files what it is sent under the
    /// key, so a late release with that key would end the wrong call.
    pub fn own_esrk<'a>(&self, call: &'a Call) -> Option<&'a Key> {
        let claim = call.claims.last().filter(|claim| claim.standing != Standing::Yields)?;
        let rivals = self.under([super::Handle::of_esrk(&claim.key)]);
        let is_taken = rivals.iter().filter(|other| other.id != call.id).any(|other| {
            other.claim(&claim.key).is_some_and(|theirs| {
                theirs.standing != Standing::Yields
                    && (other.end.is_none() || (theirs.since, other.id) > (claim.since, call.id))
            })
        });
        (!is_taken || call.held_esrk().is_some()).then_some(&claim.key)
    }
}
