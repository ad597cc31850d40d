//! Which call a report is about.

use std::sync::Arc;

use chrono::TimeDelta;

use super::{Report, Trigger};
use crate::call::{Call, Handle, Key, Registry, Rules, Time, identity::Likeness, state::Standing};

/// How long after its linger a call still explains a straggling handover or release.
const STRAGGLE: TimeDelta = TimeDelta::minutes(15);

/// A report is compared with this many of the newest calls on each handle, and with every live call
/// on its key. More would let one message with a shared identity take quadratic time.
const COMPARED: usize = 24;

pub enum Match<'a> {
    Call(&'a Call),
    /// The same caller has dialled again, and this is the call before.
    Redial(&'a Call),
    New,
    Several,
    /// There is nothing to know the caller by.
    Nobody,
}

/// A report beside the calls that it could concern.
pub struct Matcher<'a> {
    pub report: &'a Report,
    pub rules: &'a Rules,
    key: Option<Key>,
    is_anonymous: bool,
    /// The calls that agree with the report, live or not.
    agreeing: Vec<(&'a Call, Likeness)>,
    /// The calls that its ESRK alone would find, live or not.
    pub claimants: Vec<(&'a Call, Likeness)>,
}

impl<'a> Matcher<'a> {
    pub fn new(registry: &'a Registry, report: &'a Report, rules: &'a Rules) -> Self {
        let (key, numbering) = (report.esrk(), &rules.numbering);
        let caller = report.sighting.caller(numbering);
        let judge = |call: &'a Arc<Call>| (call.as_ref(), caller.likeness(&call.caller(numbering)));
        let agrees = |&(call, likeness): &(&Call, Likeness)| match likeness {
            Likeness::Strong => true,
            Likeness::Weak => !has_other_key(call, key.as_ref()),
            Likeness::Unrelated | Likeness::Conflict => false,
        };
        let claims = |(call, _): &(&Call, Likeness)| {
            key.as_ref()
                .and_then(|key| call.claim(key))
                .is_some_and(|claim| claim.standing != Standing::Yields)
        };
        let handles = caller.handles();
        let is_anonymous = handles.is_empty();
        let mut with_key = registry.under(key.iter().map(Handle::of_esrk));
        let old = with_key.len().saturating_sub(COMPARED);
        with_key = with_key
            .into_iter()
            .enumerate()
            .filter(|(index, call)| *index >= old || call.end.is_none())
            .map(|(_, call)| call)
            .collect();
        let mut candidates: Vec<_> = handles
            .iter()
            .flat_map(|handle| registry.newest_under(*handle).take(COMPARED))
            .chain(with_key.clone())
            .collect();
        candidates.sort_by_key(|call| call.id);
        candidates.dedup_by_key(|call| call.id);
        // An old handover or release cannot be about a call that began after it.
        let existed = |call: &&Arc<Call>| {
            !(report.is_replayed
                && report.trigger != Trigger::Origination
                && call.started_at > report.at
                && !call.originations.is_empty())
        };
        candidates.retain(existed);
        let agreeing = candidates.into_iter().map(judge).filter(agrees).collect();
        let claimants = with_key.into_iter().map(judge).filter(claims).collect();
        Self { report, rules, key, is_anonymous, agreeing, claimants }
    }

    pub fn call(&self) -> Match<'a> {
        if self.is_anonymous && self.key.is_none() && self.report.sighting.esrd.is_none() {
            return Match::Nobody;
        }
        match self.report.trigger {
            Trigger::Origination => self.originated(),
            Trigger::Handover | Trigger::Release => self.continued(),
        }
    }

    fn originated(&self) -> Match<'a> {
        if let Some(found) =
            self.best(&self.agreeing, |call| self.is_live(call) && self.has_key(call))
        {
            return found;
        }
        // The call's later reports may have reached the database while this one was in a spool.
        let began_here = |call: &Call| {
            self.came_later(call.started_at)
                && call.originations.is_empty()
                && !has_other_key(call, self.key.as_ref())
        };
        if let Some(found) = self.best(&self.agreeing, began_here) {
            return found;
        }
        // With no identity to agree on, only the position shows that a report is a repeat.
        let repeats = |call: &Call| {
            let origination = self.report.origination();
            call.identities.is_empty()
                && origination.time.is_some()
                && call.originations.contains(&origination)
        };
        if let Some(found) = self
            .best(&self.claimants, |call| self.is_anonymous && self.is_live(call) && repeats(call))
        {
            return found;
        }
        let key = self.key.as_ref();
        match self.best(&self.agreeing, |call| self.is_live(call)) {
            Some(Match::Call(call)) if has_other_key(call, key) => {
                // A stale copy of the caller's previous origination must not end the present call.
                self.repeated_call().map_or(Match::Redial(call), Match::Call)
            }
            // A key that none of them has names a new call. Dropping it would leave the key with
            // its previous holder.
            Some(Match::Several)
                if self.live(&self.agreeing).all(|call| has_other_key(call, key)) =>
            {
                Match::New
            }
            found => found.unwrap_or(Match::New),
        }
    }

    fn continued(&self) -> Match<'a> {
        let lingers =
            |call: &Call| !self.is_live(call) && call.is_answerable(self.rules, self.report.at);
        let by_caller_and_key = self
            .best(&self.agreeing, |call| self.is_live(call) && self.has_key(call))
            .or_else(|| self.best(&self.agreeing, |call| lingers(call) && self.has_key(call)));
        if let Some(found) = by_caller_and_key {
            return found;
        }
        // A handover with a key that its caller never had, and that still finds someone else, is the
        // first sign of a new call. Hiding it in an ended one would leave the key to the wrong caller.
        let key_finds_another =
            self.claimants.iter().any(|(call, _)| call.is_answerable(self.rules, self.report.at));
        let is_new_call = self.report.trigger == Trigger::Handover && key_finds_another;
        let unopposed: Vec<_> = self
            .claimants
            .iter()
            .copied()
            .filter(|(_, likeness)| *likeness != Likeness::Conflict)
            .collect();
        // A nameless release that brings nothing new is a repeat. Anything more may be the next caller's.
        let is_bare_release = self.is_anonymous
            && self.report.trigger == Trigger::Release
            && self.report.sighting.position.is_none();
        let found = self
            .best(&self.agreeing, |call| self.is_live(call))
            .or_else(|| self.best(&self.agreeing, |call| lingers(call) && !is_new_call))
            .or_else(|| {
                self.best(&unopposed, |call| {
                    self.is_live(call)
                        && !self.came_later(call.started_at)
                        && !self.is_someone_else(call)
                })
            })
            .or_else(|| self.best(&unopposed, |call| is_bare_release && lingers(call)));
        match (found, self.straggled_from()) {
            (Some(_), Some(own)) => Match::Call(own),
            (found, _) => found.unwrap_or(Match::New),
        }
    }

    /// The ended call whose origination this report repeats: same caller, key and position time.
    pub fn repeated_call(&self) -> Option<&'a Call> {
        let time = self.report.sighting.time?;
        self.ended_with_key()
            .find(|call| call.originations.iter().any(|earlier| earlier.time == Some(time)))
    }

    /// A lingering call whose own origination this could as well be, late or repeated, as a new call's.
    pub fn possibly_own_call(&self) -> Option<&'a Call> {
        let fits = |call: &&Call| match self.report.sighting.time {
            Some(time) => call.originations.is_empty() && time <= call.started_at,
            None => {
                call.originations.is_empty()
                    || call.originations.iter().any(|earlier| earlier.time.is_none())
            }
        };
        self.ended_with_key()
            .filter(|call| call.is_answerable(self.rules, self.report.at))
            .find(fits)
    }

    /// The caller's recently ended call with this key.
    pub fn straggled_from(&self) -> Option<&'a Call> {
        self.ended_with_key().find(|call| call.is_answerable(self.rules, self.report.at - STRAGGLE))
    }

    /// Only a replayed report is judged by the clock. Between running nodes, the order of commits
    /// is the truth and their clocks may differ.
    pub fn came_later(&self, time: Time) -> bool {
        self.report.is_replayed && time > self.report.at
    }

    pub fn is_live(&self, call: &Call) -> bool {
        call.is_live(self.rules, self.report.at)
    }

    /// Whether a call conflicts with what earlier calls tell of this caller.
    fn is_someone_else(&self, call: &Call) -> bool {
        let numbering = &self.rules.numbering;
        let theirs = call.caller(numbering);
        self.agreeing.iter().any(|(own, likeness)| {
            *likeness == Likeness::Strong
                && own.is_answerable(self.rules, self.report.at)
                && own.caller(numbering).likeness(&theirs) == Likeness::Conflict
        })
    }

    fn has_key(&self, call: &Call) -> bool {
        self.key.as_ref().is_some_and(|key| call.claim(key).is_some())
    }

    /// Newest first.
    fn ended_with_key(&self) -> impl Iterator<Item = &'a Call> {
        let anonymous = self
            .claimants
            .iter()
            .filter(|(call, _)| self.is_anonymous && call.identities.is_empty());
        let calls = self.agreeing.iter().chain(anonymous).rev().map(|(call, _)| *call);
        calls.filter(|call| !self.is_live(call) && self.has_key(call))
    }

    fn live(&self, calls: &[(&'a Call, Likeness)]) -> impl Iterator<Item = &'a Call> {
        calls.iter().map(|(call, _)| *call).filter(|call| self.is_live(call))
    }

    /// The closest fit among the calls that pass `test`. Several ended calls of one caller are no
    /// tie: the latest is meant.
    fn best(
        &self,
        calls: &[(&'a Call, Likeness)],
        test: impl Fn(&Call) -> bool,
    ) -> Option<Match<'a>> {
        let passing: Vec<_> = calls.iter().filter(|(call, _)| test(call)).collect();
        let closest = passing.iter().map(|(_, likeness)| *likeness).max()?;
        let mut tied: Vec<_> = passing
            .iter()
            .filter(|(_, likeness)| *likeness == closest)
            .map(|(call, _)| *call)
            .collect();
        tied.sort_by_key(|call| call.started_at);
        let latest = tied.pop()?;
        let numbering = &self.rules.numbering;
        let is_rival = |call: &&Call| {
            self.is_live(call)
                || call.caller(numbering).likeness(&latest.caller(numbering)) == Likeness::Conflict
        };
        Some(if !self.is_anonymous_and_ended(latest) && tied.iter().any(is_rival) {
            Match::Several
        } else {
            Match::Call(latest)
        })
    }

    /// By key alone, the key's last holder is meant, whoever held it before.
    fn is_anonymous_and_ended(&self, call: &Call) -> bool {
        self.is_anonymous && !self.is_live(call)
    }
}

fn has_other_key(call: &Call, key: Option<&Key>) -> bool {
    key.is_some_and(|key| call.esrk().is_some() && call.claim(key).is_none())
}
