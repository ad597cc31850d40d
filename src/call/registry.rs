//! The calls that a batch of messages could be about, indexed by handle.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use super::{Call, CallId, Fix, Handle, Lookup, Rules, Time};

/// What one message did to one call.
#[derive(Clone, Debug)]
pub struct Effect {
    /// `None` for a new call.
    pub before: Option<Arc<Call>>,
    /// The call afterwards.
    pub call: Arc<Call>,
    /// False where the message was about another call and only ended this one or took its key.
    pub is_subject: bool,
    /// The position that it added.
    pub fix: Option<Fix>,
}

#[derive(Clone, Debug, Default)]
pub struct Registry {
    calls: HashMap<CallId, Arc<Call>>,
    by_handle: BTreeSet<(Handle, CallId)>,
}

impl Registry {
    pub fn get(&self, id: CallId) -> Option<&Arc<Call>> {
        self.calls.get(&id)
    }

    /// Adds a call, or replaces it with a later state.
    pub fn put(&mut self, call: Arc<Call>) {
        self.by_handle.extend(call.handles().into_iter().map(|handle| (handle, call.id)));
        self.calls.insert(call.id, call);
    }

    /// Takes the states that `newer` has of the calls that are here, or that a load of `ids` and
    /// `lookups` would find.
    pub fn update_from(&mut self, newer: &Self, ids: &[CallId], lookups: &[Lookup]) {
        let mut calls = newer.under(lookups.iter().map(|lookup| lookup.handle));
        calls.extend(ids.iter().chain(self.calls.keys()).filter_map(|id| newer.get(*id)));
        calls.into_iter().for_each(|call| self.put(call.clone()));
    }

    /// Stores the expiry of a call whose time has come.
    pub fn expire(&mut self, id: CallId, rules: &Rules, now: Time) -> Option<Effect> {
        let call = self.get(id).filter(|call| call.end.is_none())?;
        let mut expired = Call::clone(call);
        expired.end = Some(call.ended(rules, now)?);
        Some(self.commit(expired, true, None))
    }

    /// Changes what no rule depends on.
    pub fn amend(&mut self, id: CallId, change: impl FnOnce(&mut Call)) -> Option<Effect> {
        let mut call = Call::clone(self.get(id)?);
        change(&mut call);
        Some(self.commit(call, true, None))
    }

    /// The calls under any of these handles, each once, oldest first.
    pub(super) fn under(&self, handles: impl IntoIterator<Item = Handle>) -> Vec<&Arc<Call>> {
        let mut calls: Vec<_> =
            handles.into_iter().flat_map(|handle| self.newest_under(handle)).collect();
        calls.sort_by_key(|call| call.id);
        calls.dedup_by_key(|call| call.id);
        calls
    }

    pub(super) fn newest_under(&self, handle: Handle) -> impl Iterator<Item = &Arc<Call>> {
        let under = self.by_handle.range((handle, CallId::nil())..=(handle, CallId::max()));
        under.rev().filter_map(|(_, id)| self.calls.get(id))
    }

    pub(super) fn commit(&mut self, mut call: Call, is_subject: bool, fix: Option<Fix>) -> Effect {
        call.revision = call.revision.saturating_add(1);
        let call = Arc::new(call);
        let before = self.get(call.id).cloned();
        self.put(call.clone());
        Effect { before, call, is_subject, fix }
    }
}

impl FromIterator<Arc<Call>> for Registry {
    fn from_iter<I: IntoIterator<Item = Arc<Call>>>(calls: I) -> Self {
        let mut registry = Self::default();
        calls.into_iter().for_each(|call| registry.put(call));
        registry
    }
}
