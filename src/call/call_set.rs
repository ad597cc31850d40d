//! A set of calls in memory, indexed by handle and by age.

use std::{
    collections::{BTreeSet, HashMap},
    ops::RangeInclusive,
    sync::Arc,
};

use super::{Call, CallId, Handle, Time};

/// Milliseconds since 1970.
type Millis = i64;
/// The end of a call that has not ended.
const OPEN: Millis = Millis::MAX;

#[derive(Clone, Debug, Default)]
pub struct CallSet {
    calls: HashMap<CallId, Arc<Call>>,
    /// With each call's end between the two.
    by_handle: BTreeSet<(Handle, Millis, CallId)>,
    /// The calls that have not ended, by their latest report.
    open: BTreeSet<(Millis, CallId)>,
    /// The others, by their end.
    ended: BTreeSet<(Millis, CallId)>,
    answered_at: HashMap<CallId, Time>,
    unlocated: usize,
}

fn until(call: &Call) -> Millis {
    call.end.map_or(OPEN, |end| end.at.timestamp_millis())
}

fn is_unlocated(call: &Call) -> bool {
    call.end.is_none() && call.latest().is_none()
}

impl CallSet {
    pub fn get(&self, id: CallId) -> Option<&Arc<Call>> {
        self.calls.get(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Call>> {
        self.ended.iter().chain(&self.open).filter_map(|(_, id)| self.calls.get(id))
    }

    /// The calls that have not ended, the longest silent first.
    pub fn open(&self) -> impl Iterator<Item = &Arc<Call>> {
        self.open.iter().filter_map(|(_, id)| self.calls.get(id))
    }

    pub fn open_count(&self) -> usize {
        self.open.len()
    }

    /// How many of those have no position.
    pub fn unlocated_count(&self) -> usize {
        self.unlocated
    }

    /// Adds a call, or replaces it with another state.
    pub fn put(&mut self, call: Arc<Call>) {
        self.unindex(call.id);
        let (id, until) = (call.id, until(&call));
        self.by_handle.extend(call.handles().into_iter().map(|handle| (handle, until, id)));
        match call.end {
            None => self.open.insert((call.reported_at.timestamp_millis(), id)),
            Some(_) => self.ended.insert((until, id)),
        };
        self.unlocated += usize::from(is_unlocated(&call));
        self.calls.insert(id, call);
    }

    pub fn remove(&mut self, id: CallId) {
        self.unindex(id);
        self.answered_at.remove(&id);
    }

    fn unindex(&mut self, id: CallId) {
        let Some(call) = self.calls.remove(&id) else { return };
        let until = until(&call);
        call.handles()
            .into_iter()
            .for_each(|handle| _ = self.by_handle.remove(&(handle, until, id)));
        self.open.remove(&(call.reported_at.timestamp_millis(), id));
        self.ended.remove(&(until, id));
        self.unlocated -= usize::from(is_unlocated(&call));
    }

    /// Forgets calls that ended before `time`, the earliest first, until only `keep` ended ones are left.
    pub fn forget_ended(&mut self, time: Time, keep: usize) {
        while let Some(&(end, id)) = self.ended.first()
            && end < time.timestamp_millis()
            && self.ended.len() > keep
        {
            self.remove(id);
        }
    }

    /// Notes that a PSAP was answered about a call, which is therefore not quiet.
    pub fn note_answer(&mut self, id: CallId, at: Time) {
        if self.calls.contains_key(&id) {
            let latest = self.answered_at.entry(id).or_insert(at);
            *latest = at.max(*latest);
        }
    }

    /// Takes over the notes of the set that this one replaces.
    pub fn keep_answers(&mut self, old: &Self) {
        old.answered_at.iter().for_each(|(id, at)| self.note_answer(*id, *at));
    }

    pub(super) fn answered_at(&self, id: CallId) -> Option<Time> {
        self.answered_at.get(&id).copied()
    }

    /// The calls under a handle that have not ended, the newest first.
    pub(super) fn open_under(&self, handle: Handle) -> impl Iterator<Item = &Arc<Call>> {
        self.under(handle, OPEN..=OPEN)
    }

    /// The others, the last to end first.
    pub(super) fn ended_under(&self, handle: Handle) -> impl Iterator<Item = &Arc<Call>> {
        self.under(handle, Millis::MIN..=OPEN - 1)
    }

    fn under(
        &self,
        handle: Handle,
        ends: RangeInclusive<Millis>,
    ) -> impl Iterator<Item = &Arc<Call>> {
        let range = (handle, *ends.start(), CallId::nil())..=(handle, *ends.end(), CallId::max());
        self.by_handle.range(range).rev().filter_map(|(.., id)| self.calls.get(id))
    }
}
