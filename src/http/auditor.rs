//! Who is reading the record, by HTTP Basic or by a console session. Each reading is itself recorded.

use std::net::IpAddr;

use axum::{
    extract::{FromRequestParts, OriginalUri},
    http::{StatusCode, request::Parts},
};

use super::{
    App,
    auth::{self, Denied},
    origin::Origin,
    sessions::token_digest,
};
use crate::{audit, call::CallId, clock, config::Role, edge::Working};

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
        if self.refreshing.is_some_and(|digest| app.sessions.is_repeat(&digest, &self.what, now)) {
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
        if let Some(digest) = &self.refreshing {
            app.sessions.note_view(digest, &self.what, now);
        }
        Ok(())
    }
}
