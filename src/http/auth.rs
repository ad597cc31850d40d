//! Who is asking.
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

use axum::http::{HeaderMap, header::AUTHORIZATION};
use base64::{Engine, prelude::BASE64_STANDARD};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::{
    config::{Config, Peer, Secret, Verifier},
    gateway::lock,
    mlp::Credentials,
};

const LANES: usize = 256;
const QUEUE_DEADLINE: Duration = Duration::from_secs(10);
pub const CHALLENGE: &str = "Basic realm=\"lrf\", charset=\"UTF-8\"";

type PasswordDigest = [u8; 32];

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Denied {
    #[error("no credentials: send hdr/client with id and pwd, or HTTP Basic")]
    Anonymous,
    #[error("the id or the password is wrong")]
    Wrong,
    #[error("too many passwords are waiting to be checked; send the message again")]
    Busy,
}

#[derive(Default)]
struct Learned {
    right: Option<PasswordDigest>,
    /// A misconfigured peer sends the same wrong password again and again.
    last_wrong: Option<PasswordDigest>,
}

pub struct Authenticator {
    /// By Argon2 hash.
    learned: Mutex<HashMap<String, Learned>>,
    lanes: Vec<tokio::sync::Mutex<()>>,
    hasher: RandomState,
    /// One check at a time, which leaves the other cores to the calls.
    processor: tokio::sync::Mutex<()>,
}

impl Default for Authenticator {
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

/// The credentials of an `Authorization: Basic` header.
pub fn basic(headers: &HeaderMap) -> Option<Credentials> {
    let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.trim().split_once(' ')?;
    let bytes = BASE64_STANDARD
        .decode(encoded.trim())
        .ok()
        .filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    // RFC 7617 leaves the encoding open, and older clients use Latin-1.
    let text = String::from_utf8(bytes)
        .unwrap_or_else(|error| error.into_bytes().into_iter().map(char::from).collect());
    text.split_once(':')
        .map(|(id, password)| Credentials { id: id.into(), password: password.into() })
}

impl Authenticator {
    /// The peer that the first right set of credentials names.
    pub async fn identify<'a>(
        &self,
        config: &'a Config,
        offered: &[Option<Credentials>],
        source: IpAddr,
    ) -> Result<&'a Peer, Denied> {
        let mut denied = Denied::Anonymous;
        for Credentials { id, password } in offered.iter().flatten() {
            denied = Denied::Wrong;
            let Some(peer) = config.peers.get(id) else { continue };
            let is_right = match &peer.verifier {
                Verifier::Plain(expected) => {
                    digest(expected.expose()).ct_eq(&digest(password)).into()
                }
                Verifier::Hashed(hash) => self.check(hash, password, source).await?,
            };
            if is_right {
                return Ok(peer);
            }
        }
        Err(denied)
    }

    async fn check(&self, hash: &Secret, password: &str, source: IpAddr) -> Result<bool, Denied> {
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

fn digest(password: &str) -> PasswordDigest {
    Sha256::digest(password).into()
}
