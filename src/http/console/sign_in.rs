//! Signing in and out.

use askama::Template;
use axum::{
    Form,
    extract::{Query, State},
    http::{HeaderMap, StatusCode, header::SET_COOKIE},
    response::{IntoResponse, Redirect, Response},
};
use serde::Deserialize;

use super::frame::{Failure, Frame, render};
use crate::{
    audit,
    config::Role,
    http::{App, auditor::Problem, auth::Denied, origin::Origin, sessions::SESSION_COOKIE},
    mlp::Credentials,
    store::{Exchange, Kind},
};

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Fields {
    id: String,
    password: String,
    next: String,
}

#[derive(Template)]
#[template(path = "sign_in.html")]
struct Page {
    frame: Frame,
    next: String,
    complaint: Option<String>,
}

pub async fn page(Query(Fields { next, .. }): Query<Fields>) -> Response {
    render(StatusCode::OK, &Page { frame: Frame::default(), next, complaint: None })
}

pub async fn submit(
    State(app): State<App>,
    origin: Origin,
    headers: HeaderMap,
    Form(fields): Form<Fields>,
) -> Result<Response, Failure> {
    check_origin(&headers)?;
    let (config, Fields { id, password, next }) = (app.settings.get(), fields);
    let identified = app
        .auth
        .identify(&config, &[Some(Credentials { id: id.trim().into(), password })], &origin)
        .await;
    let address = Some(origin.address.to_string());
    let peer = match identified
        .and_then(|peer| if peer.role == Role::Auditor { Ok(peer) } else { Err(Denied::Wrong) })
    {
        Ok(peer) => peer,
        Err(denied) => {
            // What was typed as the id may be a password in the wrong field.
            let named = config.peers.get(id.trim()).map_or("an unknown id", |peer| &peer.id);
            app.refusals
                .record(Exchange {
                    address,
                    request: format!("Failed sign-in as {named}"),
                    ..Exchange::begin(Kind::Access)
                })
                .await;
            return Ok(render(
                StatusCode::FORBIDDEN,
                &Page { frame: Frame::default(), next, complaint: Some(denied.to_string()) },
            ));
        }
    };
    app.journal
        .append(audit::access(&peer.id, address, "Signed in", None))
        .await
        .map_err(audit::Error::from)?;
    let token = app
        .sessions
        .open(peer)
        .map_err(|error| Problem(StatusCode::SERVICE_UNAVAILABLE, error.to_string()))?;
    // Only a plain path of this site is followed.
    let is_ours = next.starts_with('/')
        && !next.starts_with("//")
        && next.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-".contains(&byte));
    let cookie = format!(
        "{SESSION_COOKIE}={token}; Path=/; HttpOnly; SameSite=Strict{}",
        if origin.is_encrypted { "; Secure" } else { "" }
    );
    Ok(([(SET_COOKIE, cookie)], Redirect::to(if is_ours { &next } else { "/" })).into_response())
}

pub async fn sign_out(State(app): State<App>, headers: HeaderMap) -> Result<Response, Failure> {
    check_origin(&headers)?;
    app.sessions.close(&headers);
    Ok(([(SET_COOKIE, format!("{SESSION_COOKIE}=; Path=/; Max-Age=0"))], Redirect::to("/sign-in"))
        .into_response())
}

fn check_origin(headers: &HeaderMap) -> Result<(), Problem> {
    match headers.get("sec-fetch-site") {
        Some(site) if site != "same-origin" && site != "none" => {
            Err(Problem(StatusCode::FORBIDDEN, "this form was sent from another site".into()))
        }
        _ => Ok(()),
    }
}
