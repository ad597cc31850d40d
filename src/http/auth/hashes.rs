//! Checks passwords against Argon2 hashes.
//!
//! Argon2 is too slow to run for every request. A peer has one password, so once that is known
//! every later attempt, right or wrong, is a comparison of digests. Until then attempts queue, and
//! each source has one place in the queue, so that wrong passwords cannot starve a right one.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    sync::Mutex,
    time::Duration,
};

use subtle::ConstantTimeEq;

use super::{Denied, digest};
use crate::{config::Secret, task::lock};

const LANES: usize = 256;
const QUEUE_DEADLINE: Duration = Duration::from_secs(10);

type PasswordDigest = [u8; 32];

#[derive(Default)]
struct Learned {
    right: Option<PasswordDigest>,
    /// A misconfigured peer sends the same wrong password again and again.
    last_wrong: Option<PasswordDigest>,
}

pub struct Hashes {
    /// By Argon2 hash.
    learned: Mutex<HashMap<String, Learned>>,
    lanes: Vec<tokio::sync::Mutex<()>>,
    hasher: RandomState,
    /// One check at a time, which leaves the other cores to the calls.
    processor: tokio::sync::Mutex<()>,
}

impl Default for Hashes {
    fn default() -> Self {
        let lanes = (0..LANES).map(|_| tokio::sync::Mutex::default()).collect();
        Self {
            learned: Mutex::default(),
            lanes,
            hasher: RandomState::new(),
            processor: tokio::sync::Mutex::default(),
        }
    }
}

impl Hashes {
    pub async fn check(
        &self,
        hash: &Secret,
        password: &str,
        source: IpAddr,
    ) -> Result<bool, Denied> {
        let offered = digest(password);
        let known = || {
            let learned = lock(&self.learned);
            let Learned { right, last_wrong } = learned.get(hash.expose())?;
            right
                .map(|right| right.ct_eq(&offered).into())
                .or((*last_wrong == Some(offered)).then_some(false))
        };
        if let Some(verdict) = known() {
            return Ok(verdict);
        }
        let lane = &self.lanes[self.hasher.hash_one((hash.expose(), source)) as usize % LANES];
        let turn = async { (lane.lock().await, self.processor.lock().await) };
        let _turn = tokio::time::timeout(QUEUE_DEADLINE, turn).await.map_err(|_| Denied::Busy)?;
        if let Some(verdict) = known() {
            return Ok(verdict);
        }
        let (owned, password) = (hash.clone(), password.to_owned());
        let is_right = tokio::task::spawn_blocking(move || owned.is_hash_of(&password))
            .await
            .map_err(|_| Denied::Busy)?;
        let mut learned = lock(&self.learned);
        let learned = learned.entry(hash.expose().into()).or_default();
        *(if is_right { &mut learned.right } else { &mut learned.last_wrong }) = Some(offered);
        Ok(is_right)
    }
}
