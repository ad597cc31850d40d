//! Who is reading the record, by HTTP Basic or by a console session. Each reading is itself recorded.

use std::{collections::HashMap, net::IpAddr, sync::Mutex};

use axum::{
    extract::{FromRequestParts, OriginalUri},
    http::{HeaderMap, StatusCode, header::COOKIE, request::Parts},
};
use chrono::TimeDelta;

use super::{
    App,
    auth::{self, Denied},
    origin::Origin,
};
use crate::{
    audit,
    call::{CallId, Time},
    clock,
    config::{Config, Peer, Role, random_password},
    edge::Working,
    ledger::sha256,
    task::lock,
};

pub const SESSION_COOKIE: &str = "lrf_session";
const SESSION_LIFE: TimeDelta = TimeDelta::hours(8);
const MAX_SESSIONS: usize = 1000;
/// A page that refreshes itself is recorded once in this long.
const SAME_VIEW: TimeDelta = TimeDelta::minutes(5);

/// Why an auditor's request failed. The API shows it as JSON and the console as a page.
pub struct Problem(pub StatusCode, pub String);

impl From<audit::Error> for Problem {
    fn from(error: audit::Error) -> Self {
        let status = match error {
            audit::Error::BadRequest(_) => StatusCode::BAD_REQUEST,
            audit::Error::NoSuchCall(_) => StatusCode::NOT_FOUND,
            audit::Error::Tampered(_) | audit::Error::Forked => StatusCode::CONFLICT,
            audit::Error::Unavailable(_) | audit::Error::File(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self(status, error.to_string())
    }
}

impl From<axum::extract::rejection::QueryRejection> for Problem {
    fn from(rejection: axum::extract::rejection::QueryRejection) -> Self {
        Self(StatusCode::BAD_REQUEST, rejection.body_text())
    }
}

pub fn call_id(text: &str) -> Result<CallId, Problem> {
    text.parse().map_err(|_| Problem(StatusCode::NOT_FOUND, "a call's id is a UUID".into()))
}

struct Session {
    /// As at sign-in. A changed password or a removed auditor ends the session.
    peer: Peer,
    until: Time,
    last_view: (String, Time),
}

/// By the digest of their token. They live in this node's memory only.
#[derive(Default)]
pub struct Sessions(Mutex<HashMap<[u8; 32], Session>>);

fn token_digest(headers: &HeaderMap) -> Option<[u8; 32]> {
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

    fn auditor(&self, digest: &[u8; 32], config: &Config, origin: &Origin) -> Option<String> {
        let sessions = lock(&self.0);
        let session = sessions.get(digest).filter(|session| session.until > clock::now())?;
        (config.peers.get(&session.peer.id) == Some(&session.peer)
            && session.peer.may_connect_from(origin.address))
        .then(|| session.peer.id.clone())
    }
}

pub struct Auditor {
    pub id: String,
    source: IpAddr,
    _working: Working,
    /// The path and query.
    what: String,
    /// The session, if this is its page refreshing itself.
    refreshing: Option<[u8; 32]>,
}

impl FromRequestParts<App> for Auditor {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Problem> {
        let origin = Origin::from_request_parts(parts, app)
            .await
            .map_err(|status| Problem(status, "no connection".into()))?;
        let (config, digest) = (app.settings.get(), token_digest(&parts.headers));
        let id = match digest.and_then(|digest| app.sessions.auditor(&digest, &config, &origin)) {
            Some(id) => id,
            None => {
                match app.auth.identify(&config, &[auth::basic(&parts.headers)], &origin).await {
                    Ok(peer) if peer.role == Role::Auditor => peer.id.clone(),
                    Ok(_) => {
                        return Err(Problem(
                            StatusCode::FORBIDDEN,
                            "only an auditor may read the record".into(),
                        ));
                    }
                    Err(denied @ Denied::Busy) => {
                        return Err(Problem(StatusCode::SERVICE_UNAVAILABLE, denied.to_string()));
                    }
                    Err(_) => {
                        return Err(Problem(
                            StatusCode::UNAUTHORIZED,
                            "send an auditor's id and password by HTTP Basic".into(),
                        ));
                    }
                }
            }
        };
        origin.vouch();
        if !app.journal.admits(Role::Auditor) {
            return Err(Problem(
                StatusCode::SERVICE_UNAVAILABLE,
                "the gateway is busy with emergency calls; try again shortly".into(),
            ));
        }
        config
            .peers
            .get(&id)
            .map_or(Ok(()), |peer| app.rates.admit(peer))
            .map_err(|cause| Problem(StatusCode::TOO_MANY_REQUESTS, cause))?;
        let what =
            parts.extensions.get::<OriginalUri>().map_or(&parts.uri, |uri| &uri.0).to_string();
        Ok(Self {
            id,
            source: origin.address,
            _working: origin.working(),
            what,
            refreshing: digest.filter(|_| parts.headers.contains_key("x-refresh")),
        })
    }
}

impl Auditor {
    pub fn records(&self, app: &App) -> audit::Records {
        audit::Records::new(&app.store, app.settings.get(), Some(&self.id))
    }

    /// Nothing may be shown unless this succeeds.
    pub async fn record(&self, app: &App, call: Option<CallId>) -> Result<(), audit::Error> {
        let now = clock::now();
        let is_repeat = |digest| {
            lock(&app.sessions.0).get(&digest).is_some_and(
                |Session { last_view: (what, at), .. }| *what == self.what && now - *at < SAME_VIEW,
            )
        };
        if self.refreshing.is_some_and(is_repeat) {
            return Ok(());
        }
        app.journal
            .append(audit::access(
                &self.id,
                Some(self.source.to_string()),
                &format!("GET {}", self.what),
                call,
            ))
            .await?;
        let mut sessions = lock(&app.sessions.0);
        if let Some(session) = self.refreshing.and_then(|digest| sessions.get_mut(&digest)) {
            session.last_view = (self.what.clone(), now);
        }
        Ok(())
    }
}
