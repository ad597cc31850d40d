//! What each peer has done since the start, for `lrf status`.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

use tokio::time::Instant;

use crate::task::lock;

#[derive(Clone, Default)]
pub struct Activity(Arc<Mutex<HashMap<String, PeerActivity>>>);

#[derive(Clone, Copy, Default)]
pub struct PeerActivity {
    pub exchanges: u64,
    pub errors: u64,
    pub last: Option<Instant>,
    pub last_error: Option<Instant>,
}

impl Activity {
    pub fn note(&self, peer: &str, is_error: bool, at: Instant) {
        let mut peers = lock(&self.0);
        let activity = match peers.get_mut(peer) {
            Some(activity) => activity,
            None => peers.entry(peer.into()).or_default(),
        };
        activity.exchanges += 1;
        activity.errors += u64::from(is_error);
        activity.last = activity.last.max(Some(at));
        activity.last_error = activity.last_error.max(is_error.then_some(at));
    }

    pub fn of(&self, peer: &str) -> PeerActivity {
        lock(&self.0).get(peer).copied().unwrap_or_default()
    }
}
