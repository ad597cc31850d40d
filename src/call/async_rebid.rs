//! A network may answer a rebid with a `req_id`, and send the position later to any node.
//!
//! The `req_id` is part of the call, so whichever node gets the position can find the call by it.

use chrono::TimeDelta;

use super::{AsyncRebid, Call, Failure, Fix, Handle, Registry, Time};

/// A `req_id` is honoured this long. Networks use them again.
const LIFE: TimeDelta = TimeDelta::minutes(6);
const PER_CALL: usize = 8;

impl AsyncRebid {
    pub(super) fn handle(&self) -> Option<Handle> {
        self.outcome.is_none().then(|| Handle::of_req_id(&self.network, &self.req_id))
    }

    fn is(&self, other: &Self) -> bool {
        (&self.network, &self.req_id, self.made_at)
            == (&other.network, &other.req_id, other.made_at)
    }
}

impl Call {
    /// Adds an asynchronous rebid, or its outcome.
    pub fn note_async_rebid(&mut self, rebid: &AsyncRebid) {
        // Whoever waits for an outcome has read it long before it is dropped here.
        let is_stale = |old: &AsyncRebid| {
            rebid.made_at - old.made_at > if old.outcome.is_some() { LIFE / 6 } else { LIFE }
        };
        self.async_rebids.retain(|old| !old.is(rebid) && !is_stale(old));
        self.async_rebids.push(rebid.clone());
        self.async_rebids.drain(..self.async_rebids.len().saturating_sub(PER_CALL));
    }

    pub fn outcome_of(&self, rebid: &AsyncRebid) -> Option<&Result<Fix, Failure>> {
        self.async_rebids.iter().find(|known| known.is(rebid))?.outcome.as_ref()
    }
}

impl Registry<'_> {
    /// The calls that still wait for this `req_id`, each with its latest such rebid.
    pub fn awaiting(&self, network: &str, req_id: &str, now: Time) -> Vec<(&Call, &AsyncRebid)> {
        let handle = Handle::of_req_id(network, req_id);
        let is_open =
            |rebid: &&AsyncRebid| rebid.handle() == Some(handle) && now - rebid.made_at <= LIFE;
        let calls = self.under([handle]).into_iter();
        calls.filter_map(|call| Some((&**call, call.async_rebids.iter().rfind(is_open)?))).collect()
    }
}
