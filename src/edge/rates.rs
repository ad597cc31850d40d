//! Each peer's rate limit.

use std::{collections::HashMap, sync::Mutex};

use tokio::time::Instant;

use crate::{config::Peer, task::lock};

/// A token bucket for each peer, which holds one second's worth.
#[derive(Default)]
pub struct Rates(Mutex<HashMap<String, (f64, Instant)>>);

impl Rates {
    pub fn admit(&self, peer: &Peer) -> Result<(), String> {
        let (rate, now) = (f64::from(peer.rate_limit), Instant::now());
        let mut buckets = lock(&self.0);
        let (tokens, at) = buckets.entry(peer.id.clone()).or_insert((rate, now));
        (*tokens, *at) = ((*tokens + (now - *at).as_secs_f64() * rate).min(rate), now);
        if *tokens < 1.0 {
            return Err(format!("'{}' is over its limit of {rate} messages a second", peer.id));
        }
        *tokens -= 1.0;
        Ok(())
    }
}
