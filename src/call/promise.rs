//! A network may answer a rebid with a `req_id`, and send the position later to any node.
//!
//! The promise is part of the call, so whichever node gets the position can find the call by it.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{Call, Failure, Fix, Handle, Lookup, Registry, Time};

/// A `req_id` is honoured this long. Networks use them again.
const LIFE: TimeDelta = TimeDelta::minutes(6);
const PER_CALL: usize = 8;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Promise {
    pub network: String,
    pub req_id: String,
    pub made_at: Time,
    /// What the network finally said.
    pub outcome: Option<Result<Fix, Failure>>,
}

impl Promise {
    /// What to load before `Registry::promised`.
    pub fn lookups(network: &str, req_id: &str, now: Time) -> Vec<Lookup> {
        Lookup::each(vec![Handle::of_promise(network, req_id)], now - LIFE, 8).collect()
    }

    pub(super) fn handle(&self) -> Option<Handle> {
        self.outcome.is_none().then(|| Handle::of_promise(&self.network, &self.req_id))
    }

    fn is(&self, other: &Self) -> bool {
        (&self.network, &self.req_id, self.made_at)
            == (&other.network, &other.req_id, other.made_at)
    }
}

impl Call {
    /// Adds a promise, or its outcome.
    pub fn note_promise(&mut self, promise: &Promise) {
        // Whoever waits for an outcome has read it long before it is dropped here.
        let is_stale = |old: &Promise| {
            promise.made_at - old.made_at > if old.outcome.is_some() { LIFE / 6 } else { LIFE }
        };
        self.promises.retain(|old| !old.is(promise) && !is_stale(old));
        self.promises.push(promise.clone());
        self.promises.drain(..self.promises.len().saturating_sub(PER_CALL));
    }

    pub fn outcome_of(&self, promise: &Promise) -> Option<&Result<Fix, Failure>> {
        self.promises.iter().find(|known| known.is(promise))?.outcome.as_ref()
    }
}

impl Registry {
    /// The calls that still wait for this `req_id`, each with its latest such promise.
    pub fn promised(&self, network: &str, req_id: &str, now: Time) -> Vec<(&Call, &Promise)> {
        let handle = Handle::of_promise(network, req_id);
        let is_open =
            |promise: &&Promise| promise.handle() == Some(handle) && now - promise.made_at <= LIFE;
        let calls = self.under([handle]).into_iter();
        calls.filter_map(|call| Some((&**call, call.promises.iter().rfind(is_open)?))).collect()
    }
}
