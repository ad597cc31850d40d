//! The calls as the rules see them: those that are known, with a draft's own changes on top.

use std::sync::Arc;

use super::{Call, CallId, CallSet, EndReason, Fix, Handle, Key, Reason, Rules, Time};

/// Of the calls under one handle, the rules look at this many live ones, and at this many that ended
/// last. No rule claims to have seen all of a larger crowd.
pub(super) const CROWD: usize = 256;
const LAST_ENDED: usize = 12;

/// What one message did to one call.
#[derive(Clone, Debug)]
pub struct Effect {
    /// `None` for a new call.
    pub before: Option<Arc<Call>>,
    /// The call afterwards.
    pub call: Arc<Call>,
    /// Why the message went to this call. `None` where it was about another, and only ended this
    /// one, took its key or left it the key.
    pub reason: Option<Reason>,
    /// The position that it added.
    pub fix: Option<Fix>,
    /// The message had come before.
    pub is_repeat: bool,
    /// Until now, a PSAP's screen showed this call under its ESRK.
    pub(super) was_shown: bool,
    /// Its ESRK was in dispute, and is now its alone.
    pub(super) has_won_key: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Registry<'a> {
    changed: CallSet,
    /// Where two have the same call, the first counts.
    known: [Option<&'a CallSet>; 2],
}

impl<'a> Registry<'a> {
    pub fn over(upper: Option<&'a CallSet>, lower: &'a CallSet) -> Self {
        Self { changed: CallSet::default(), known: [upper, Some(lower)] }
    }

    /// Goes on from changes that were made earlier.
    pub fn with_changes(self, changed: CallSet) -> Self {
        Self { changed, ..self }
    }

    pub fn into_changes(self) -> CallSet {
        self.changed
    }

    fn layers(&self) -> impl Iterator<Item = &CallSet> {
        [&self.changed].into_iter().chain(self.known.into_iter().flatten())
    }

    /// A call by its id, or by one that it had before it was found to be another.
    pub fn get(&self, id: CallId) -> Option<&Arc<Call>> {
        self.by_id(id).or_else(|| self.under([Handle::of_former_id(id)]).pop())
    }

    fn by_id(&self, id: CallId) -> Option<&Arc<Call>> {
        self.layers().find_map(|layer| layer.get(id))
    }

    /// Whether no live or lingering call has had this key.
    pub fn is_free(&self, key: &Key, rules: &Rules, now: Time) -> bool {
        let has_it =
            |call: &&Arc<Call>| call.claim(key).is_some() && call.is_answerable(rules, now);
        !self.under([Handle::of_esrk(key)]).iter().any(has_it)
    }

    /// Neither reported nor given in an answer for `quiet_after`, so that it may have ended unreported.
    pub fn is_quiet(&self, call: &Call, rules: &Rules, now: Time) -> bool {
        let answers = self.layers().filter_map(|layer| layer.answered_at(call.id));
        now - answers.fold(call.reported_at, Time::max) >= rules.quiet_after
    }

    /// Ends a call, unless it has been reported since `silent_since`.
    pub fn expire(
        &mut self,
        id: CallId,
        silent_since: Time,
        rules: &Rules,
        now: Time,
    ) -> Vec<Effect> {
        if !self.get(id).is_some_and(|call| call.end.is_none() && call.reported_at <= silent_since)
        {
            return Vec::new();
        }
        self.amend(id, Reason::Named, |call| {
            call.end = call.ended(rules, now);
            call.finish(now, EndReason::Expired);
            None
        })
    }

    /// Changes a call that is known by its id.
    pub fn amend(
        &mut self,
        id: CallId,
        reason: Reason,
        change: impl FnOnce(&mut Call) -> Option<Fix>,
    ) -> Vec<Effect> {
        self.amend_among(id, reason, |_, call| change(call))
    }

    /// The same for a change that hangs on the other calls.
    pub fn amend_among(
        &mut self,
        id: CallId,
        reason: Reason,
        change: impl FnOnce(&Self, &mut Call) -> Option<Fix>,
    ) -> Vec<Effect> {
        let Some(mut call) = self.get(id).map(|call| Call::clone(call)) else { return Vec::new() };
        let fix = change(self, &mut call);
        self.commit([Draft { fix, ..Draft::subject(call, reason) }])
    }

    /// The calls under any of these handles, each once, oldest first.
    pub(super) fn under(&self, handles: impl IntoIterator<Item = Handle>) -> Vec<&Arc<Call>> {
        self.newest_under(handles, CROWD)
    }

    /// The same, with at most `live` live calls from each handle.
    pub(super) fn newest_under(
        &self,
        handles: impl IntoIterator<Item = Handle>,
        live: usize,
    ) -> Vec<&Arc<Call>> {
        let mut calls = Vec::new();
        for handle in handles {
            for (depth, layer) in self.layers().enumerate() {
                let is_latest = |call: &&Arc<Call>| {
                    self.layers().take(depth).all(|above| above.get(call.id).is_none())
                };
                calls.extend(layer.open_under(handle).filter(is_latest).take(live));
                calls.extend(layer.ended_under(handle).filter(is_latest).take(LAST_ENDED));
            }
        }
        calls.sort_by_key(|call| call.id);
        calls.dedup_by_key(|call| call.id);
        calls
    }

    /// The calls that this key alone could stand for, ended or not.
    pub(super) fn claimants(&self, key: &Key) -> Vec<&Arc<Call>> {
        let mut calls = self.under([Handle::of_esrk(key)]);
        calls.retain(|call| call.valid_claim(key).is_some());
        calls
    }

    /// Keeps the new states of some calls. A dispute that this ends goes to the call that is left.
    pub(super) fn commit(&mut self, drafts: impl IntoIterator<Item = Draft>) -> Vec<Effect> {
        let drafts: Vec<_> = drafts.into_iter().collect();
        let earlier = || drafts.iter().map(|draft| self.by_id(draft.call.id));
        let disputed: Vec<Key> = (earlier().flatten().flat_map(|call| call.esrks()))
            .chain(drafts.iter().filter_map(|draft| draft.call.esrk()))
            .filter(|key| self.open_claimants(key).len() > 1)
            .cloned()
            .collect();
        let shown: Vec<_> = (earlier().zip(&drafts))
            .map(|(before, draft)| self.is_shown(before.map_or(&draft.call, |call| call)))
            .collect();
        let mut effects: Vec<_> =
            drafts.into_iter().zip(shown).map(|(draft, shown)| self.keep(draft, shown)).collect();
        for key in disputed {
            let [winner] = self.open_claimants(&key)[..] else { continue };
            let mut winner = Call::clone(winner);
            let is_current = winner.esrk() == Some(&key);
            match effects.iter_mut().find(|effect| effect.call.id == winner.id) {
                Some(effect) => effect.has_won_key |= is_current,
                None => {
                    winner.confirm_claim(&key);
                    let effect = self.keep(Draft::bystander(winner), false);
                    effects.push(Effect { has_won_key: is_current, ..effect });
                }
            }
        }
        effects
    }

    fn keep(
        &mut self,
        Draft { mut call, reason, fix, is_repeat }: Draft,
        was_shown: bool,
    ) -> Effect {
        call.revision = call.revision.saturating_add(1);
        // A copy has no room to spare, and a node holds a great many.
        let call = Arc::new(call.clone());
        let before = self.by_id(call.id).cloned();
        self.changed.put(call.clone());
        Effect { before, call, reason, fix, is_repeat, was_shown, has_won_key: false }
    }
}

/// A call's next state, with what led to it.
pub(super) struct Draft {
    pub call: Call,
    pub reason: Option<Reason>,
    pub fix: Option<Fix>,
    pub is_repeat: bool,
}

impl Draft {
    pub fn bystander(call: Call) -> Self {
        Self { call, reason: None, fix: None, is_repeat: false }
    }

    pub fn subject(call: Call, reason: Reason) -> Self {
        Self { reason: Some(reason), ..Self::bystander(call) }
    }
}
