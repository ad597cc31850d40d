//! A node's own copy of the live and lately ended calls. It answers look-ups as the database does.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use crate::call::{Call, CallId, Handle, Lookup, Registry, Time};

const MAX_LIVE: usize = 1_000_000;
/// Beyond this, the calls that ended first are forgotten before their linger is over.
const MAX_ENDED: usize = 20_000;

/// A call as its JSON, which takes a third of the room of the structure.
struct Entry {
    state: Box<str>,
    handles: Box<[Handle]>,
    revision: u32,
    /// Milliseconds of its end, or `i64::MAX` while it is live.
    until: i64,
    is_located: bool,
}

#[derive(Default)]
pub struct View {
    calls: HashMap<CallId, Entry>,
    index: BTreeSet<(Handle, i64, CallId)>,
    ended: BTreeSet<(i64, CallId)>,
    pub unlocated: usize,
    /// A live call did not fit, so a key may have a holder that is not here.
    pub has_overflowed: bool,
}

impl View {
    pub fn live(&self) -> usize {
        self.calls.len() - self.ended.len()
    }

    /// Takes a call's state, unless a later one is here already.
    pub fn put(&mut self, call: &Call, state: &str) {
        if self.calls.get(&call.id).is_some_and(|known| known.revision > call.revision) {
            return;
        }
        self.remove(call.id);
        if call.end.is_none() && self.live() >= MAX_LIVE {
            self.has_overflowed = true;
            return;
        }
        let until = call.end.map_or(i64::MAX, |end| end.at.timestamp_millis());
        let handles = call.handles().into_boxed_slice();
        self.index.extend(handles.iter().map(|handle| (*handle, until, call.id)));
        self.ended.extend(call.end.map(|_| (until, call.id)));
        let is_located = call.end.is_some() || call.latest().is_some();
        self.unlocated += usize::from(!is_located);
        self.calls.insert(
            call.id,
            Entry { state: state.into(), handles, revision: call.revision, until, is_located },
        );
        if let Some(&(_, oldest)) = self.ended.first().filter(|_| self.ended.len() > MAX_ENDED) {
            self.remove(oldest);
        }
    }

    pub fn remove(&mut self, id: CallId) {
        if let Some(Entry { handles, until, is_located, .. }) = self.calls.remove(&id) {
            handles.iter().for_each(|handle| _ = self.index.remove(&(*handle, until, id)));
            self.ended.remove(&(until, id));
            self.unlocated -= usize::from(!is_located);
        }
    }

    pub fn forget_ended_before(&mut self, time: Time) {
        while let Some(&(_, id)) =
            self.ended.first().filter(|(until, _)| *until < time.timestamp_millis())
        {
            self.remove(id);
        }
    }

    pub fn load<'a>(
        &self,
        ids: &[CallId],
        lookups: impl IntoIterator<Item = &'a Lookup>,
    ) -> Registry {
        let mut wanted: BTreeSet<_> = ids.iter().collect();
        for Lookup { handle, scope } in lookups {
            let between = |from, to| {
                self.index
                    .range((*handle, from, CallId::nil())..=(*handle, to, CallId::max()))
                    .rev()
                    .map(|(.., id)| id)
            };
            wanted.extend(between(i64::MAX, i64::MAX).take(scope.live.into()));
            wanted.extend(
                between(scope.since.timestamp_millis(), i64::MAX - 1).take(scope.ended.into()),
            );
        }
        wanted
            .into_iter()
            .filter_map(|id| serde_json::from_str(&self.calls.get(id)?.state).ok())
            .map(Arc::new)
            .collect()
    }
}
