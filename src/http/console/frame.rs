//! What every page has: its reader, its time zone, and a way to fail.

use askama::Template;
use axum::{
    extract::FromRequestParts,
    http::{StatusCode, request::Parts},
    response::{Html, IntoResponse, Redirect, Response},
};
use chrono_tz::Tz;
use serde::Serialize;

use crate::{
    audit::{self, Records, history::CallSummary},
    call::{EndReason, Time},
    config::some_of,
    http::{
        App,
        auditor::{Auditor, Problem},
    },
};

#[derive(Default)]
pub struct Frame {
    /// Empty where nobody is signed in.
    pub auditor: String,
    pub section: &'static str,
    pub zone: Tz,
    /// The PSAPs that the auditor is confined to, in words.
    pub confinement: Option<String>,
}

impl Frame {
    pub fn date_time(&self, time: &Time) -> String {
        time.with_timezone(&self.zone).format("%Y-%m-%d %H:%M:%S %Z").to_string()
    }

    pub fn time(&self, time: &Time) -> String {
        time.with_timezone(&self.zone).format("%H:%M:%S").to_string()
    }

    pub fn state(&self, call: &CallSummary) -> &'static str {
        match call.end_reason {
            None => "Live",
            Some(EndReason::Released) => "Released",
            Some(EndReason::Superseded) => "Superseded",
            Some(EndReason::Expired) => "Expired",
        }
    }

    /// The callback number, or failing that whatever names the caller.
    pub fn caller(&self, call: &CallSummary) -> String {
        let identity = || {
            call.identities.first().map(|identity| format!("{} {}", identity.kind, identity.value))
        };
        call.callback.clone().or_else(identity).unwrap_or_else(|| "Unidentified caller".into())
    }

    pub fn field<'a>(&self, value: &'a Option<String>) -> &'a str {
        value.as_deref().unwrap_or_default()
    }

    pub fn or_dash<T: ToString>(&self, value: &Option<T>) -> String {
        value.as_ref().map_or_else(|| "–".into(), T::to_string)
    }
}

/// An auditor at the console. Anyone else is sent to sign in, and back here afterwards.
pub struct Reader(pub Auditor);

impl FromRequestParts<App> for Reader {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Response> {
        Auditor::from_request_parts(parts, app).await.map(Self).map_err(|problem| {
            match (problem.0, parts.uri.path()) {
                (StatusCode::UNAUTHORIZED, "/") => Redirect::to("/sign-in").into_response(),
                (StatusCode::UNAUTHORIZED, path) => {
                    Redirect::to(&format!("/sign-in?{}", query_string(&[("next", path)])))
                        .into_response()
                }
                _ => Failure::from(problem).into_response(),
            }
        })
    }
}

impl Reader {
    pub fn frame(&self, app: &App, section: &'static str) -> Frame {
        let records = self.0.records(app);
        Frame {
            auditor: self.0.id.clone(),
            section,
            zone: records.config.console.time_zone,
            confinement: records.confinement().map(some_of),
        }
    }
}

pub fn query_string(pairs: &[(&str, &str)]) -> String {
    url::form_urlencoded::Serializer::new(String::new())
        .extend_pairs(pairs.iter().filter(|(_, value)| !value.is_empty()))
        .finish()
}

/// The fields of a search that are filled in, without its place in the list.
pub fn query_of(search: &impl Serialize) -> String {
    let fields = serde_json::to_value(search).unwrap_or_default();
    let texts = fields
        .as_object()
        .into_iter()
        .flatten()
        .filter_map(|(name, value)| Some((name.as_str(), value.as_str()?)));
    query_string(&texts.filter(|(name, _)| *name != "cursor").collect::<Vec<_>>())
}

/// A search's result, or else the reason why it cannot be run, to be shown beside its form.
pub fn or_complaint<T: Default>(result: audit::Result<T>) -> Result<(T, Option<String>), Failure> {
    match result {
        Err(audit::Error::BadRequest(cause)) => Ok((T::default(), Some(cause))),
        result => Ok((result?, None)),
    }
}

/// The ids and names of the PSAPs that a reader can choose from.
pub fn psap_choices(records: &Records) -> Vec<(String, String)> {
    let is_seen = |id: &String| records.confinement().is_none_or(|psaps| psaps.contains(id));
    records
        .config
        .psaps
        .iter()
        .filter(|(id, _)| is_seen(id))
        .map(|(id, psap)| (id.clone(), psap.name.clone()))
        .collect()
}

pub fn render(status: StatusCode, page: &impl Template) -> Response {
    page.render().map_or_else(
        |_| StatusCode::INTERNAL_SERVER_ERROR.into_response(),
        |html| (status, Html(html)).into_response(),
    )
}

#[derive(Template)]
#[template(path = "failure.html")]
pub struct Failure {
    frame: Frame,
    status: StatusCode,
    cause: String,
}

impl<P: Into<Problem>> From<P> for Failure {
    fn from(problem: P) -> Self {
        let Problem(status, cause) = problem.into();
        Self { frame: Frame::default(), status, cause }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        render(self.status, &self)
    }
}
