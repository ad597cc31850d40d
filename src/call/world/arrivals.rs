//! Which reports have reached the gateway, and when.

use super::script::{NETWORKS, Script, Sent, TrueCall};
use crate::call::{IdKind, Reason, Time};

pub struct Arrival<'a> {
    pub sent: &'a Sent,
    pub at: Time,
    /// The node that answers must know of it. Any other may mislead it, but cannot be held against it.
    pub is_sure: bool,
    pub reason: Option<Reason>,
}

impl Arrival<'_> {
    pub fn operator(&self) -> usize {
        NETWORKS[self.sent.network].operator
    }

    pub fn has(&self, kind: IdKind) -> bool {
        self.sent.observation.identities.iter().any(|id| id.kind == kind)
    }
}

pub struct Arrivals<'a> {
    pub script: &'a Script,
    /// What has arrived of each call.
    pub by_call: Vec<Vec<Arrival<'a>>>,
}

impl<'a> Arrivals<'a> {
    pub fn new(script: &'a Script) -> Self {
        Self { script, by_call: script.calls.iter().map(|_| Vec::new()).collect() }
    }

    /// The other calls of which anything has arrived.
    pub fn others(&self, call: usize) -> impl Iterator<Item = (&TrueCall, &[Arrival<'a>])> {
        let all = self.script.calls.iter().zip(&self.by_call).enumerate();
        all.filter(move |(n, (_, arrivals))| *n != call && !arrivals.is_empty())
            .map(|(_, (call, arrivals))| (call, &arrivals[..]))
    }
}
