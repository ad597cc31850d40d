//! The console's sessions: who is signed in, and what each last viewed.

use std::{collections::HashMap, sync::Mutex};

use axum::http::{HeaderMap, header::COOKIE};
use chrono::TimeDelta;

use super::origin::Origin;
use crate::{
    call::Time,
    clock,
    config::{Config, Peer, random_password},
    ledger::sha256,
    task::lock,
};

pub const SESSION_COOKIE: &str = "lrf_session";
const SESSION_LIFE: TimeDelta = TimeDelta::hours(8);
const MAX_SESSIONS: usize = 1000;
/// A page that refreshes itself is recorded once in this long.
const SAME_VIEW: TimeDelta = TimeDelta::minutes(5);

struct Session {
    /// As at sign-in. A changed password or a removed auditor ends the session.
    peer: Peer,
    until: Time,
    last_view: (String, Time),
}

/// By the digest of their token. They live in this node's memory only.
#[derive(Default)]
pub struct Sessions(Mutex<HashMap<[u8; 32], Session>>);

pub fn token_digest(headers: &HeaderMap) -> Option<[u8; 32]> {
    let mut cookies = headers
        .get_all(COOKIE)
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split(';'));
    let token =
        cookies.find_map(|cookie| cookie.trim().strip_prefix(SESSION_COOKIE)?.strip_prefix('='))?;
    Some(sha256(&[token.as_bytes()]).0)
}

impl Sessions {
    /// Returns the new session's token.
    pub fn open(&self, peer: &Peer) -> std::io::Result<String> {
        let (token, now) = (random_password()?, clock::now());
        let mut sessions = lock(&self.0);
        let oldest = sessions
            .values()
            .map(|session| session.until)
            .min()
            .filter(|_| sessions.len() >= MAX_SESSIONS);
        sessions.retain(|_, session| session.until > oldest.unwrap_or(now));
        sessions.insert(
            sha256(&[token.as_bytes()]).0,
            Session {
                peer: peer.clone(),
                until: now + SESSION_LIFE,
                last_view: Default::default(),
            },
        );
        Ok(token)
    }

    pub fn close(&self, headers: &HeaderMap) {
        token_digest(headers).and_then(|digest| lock(&self.0).remove(&digest));
    }

    pub fn auditor(&self, digest: &[u8; 32], config: &Config, origin: &Origin) -> Option<String> {
        let sessions = lock(&self.0);
        let session = sessions.get(digest).filter(|session| session.until > clock::now())?;
        (config.peers.get(&session.peer.id) == Some(&session.peer)
            && session.peer.may_connect_from(origin.address))
        .then(|| session.peer.id.clone())
    }

    pub fn is_repeat(&self, digest: &[u8; 32], view: &str, now: Time) -> bool {
        lock(&self.0).get(digest).is_some_and(|Session { last_view: (what, at), .. }| {
            what == view && now - *at < SAME_VIEW
        })
    }

    pub fn note_view(&self, digest: &[u8; 32], view: &str, now: Time) {
        if let Some(session) = lock(&self.0).get_mut(digest) {
            session.last_view = (view.into(), now);
        }
    }
}
