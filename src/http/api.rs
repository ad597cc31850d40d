//! The auditors' JSON API.

use std::net::SocketAddr;

use axum::{
    Json, Router,
    extract::{ConnectInfo, FromRequestParts, Path, Query, State, rejection::QueryRejection},
    http::{HeaderValue, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
    routing::get,
};
use serde::Deserialize;
use uuid::Uuid;

use super::{
    App,
    auth::{self, CHALLENGE, Denied},
};
use crate::{
    config::Role,
    gateway::history::{self, History, Page, Search},
};

pub fn router() -> Router<App> {
    Router::new().route("/calls", get(calls)).route("/calls/{id}", get(call))
}

struct Problem(StatusCode, String);

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response = (self.0, Json(serde_json::json!({ "error": self.1 }))).into_response();
        if self.0 == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static(CHALLENGE));
        }
        response
    }
}

impl From<history::Error> for Problem {
    fn from(error: history::Error) -> Self {
        let status = match error {
            history::Error::BadSearch(_) => StatusCode::BAD_REQUEST,
            history::Error::NoSuchCall(_) => StatusCode::NOT_FOUND,
            history::Error::Store(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self(status, error.to_string())
    }
}

impl From<QueryRejection> for Problem {
    fn from(rejection: QueryRejection) -> Self {
        Self(StatusCode::BAD_REQUEST, rejection.body_text())
    }
}

/// Proof that an auditor is asking.
struct Auditor;

impl FromRequestParts<App> for Auditor {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Problem> {
        let source = parts
            .extensions
            .get::<ConnectInfo<SocketAddr>>()
            .map_or([0; 4].into(), |source| source.ip());
        match app.auth.identify(&app.gateway.config(), &[auth::basic(&parts.headers)], source).await
        {
            Ok(peer) if peer.role == Role::Auditor => Ok(Self),
            Ok(_) => {
                Err(Problem(StatusCode::FORBIDDEN, "only an auditor may read the record".into()))
            }
            Err(denied @ Denied::Busy) => {
                Err(Problem(StatusCode::SERVICE_UNAVAILABLE, denied.to_string()))
            }
            Err(_) => Err(Problem(
                StatusCode::UNAUTHORIZED,
                "send an auditor's id and password by HTTP Basic".into(),
            )),
        }
    }
}

async fn calls(
    _: Auditor,
    State(app): State<App>,
    search: Result<Query<Search>, QueryRejection>,
) -> Result<Json<Page>, Problem> {
    Ok(Json(
        history::search(&app.gateway.store, &app.gateway.config().rules.numbering, &search?.0)
            .await?,
    ))
}

#[derive(Deserialize)]
struct Paging {
    cursor: Option<Uuid>,
}

async fn call(
    _: Auditor,
    State(app): State<App>,
    Path(id): Path<String>,
    paging: Result<Query<Paging>, QueryRejection>,
) -> Result<Json<History>, Problem> {
    let id =
        id.parse().map_err(|_| Problem(StatusCode::NOT_FOUND, "a call's id is a UUID".into()))?;
    Ok(Json(
        history::history(
            &app.gateway.store,
            &app.gateway.config().rules.numbering,
            id,
            paging?.cursor,
        )
        .await?,
    ))
}
