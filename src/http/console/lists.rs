//! The pages that list: calls, refused messages, and who read the record.

use askama::Template;
use axum::{
    extract::{Query, State, rejection::QueryRejection},
    http::StatusCode,
    response::Response,
};

use super::frame::{Failure, Frame, Reader, query_string, render};
use crate::{
    audit::{
        self,
        history::{self, CallSummary, ExchangePage, Page, Paging, Search},
    },
    describe,
    http::App,
    mlp::Code,
    store::{Exchange, ExchangeList, Kind, Outcome},
};

#[derive(Template)]
#[template(path = "calls.html")]
struct Calls {
    frame: Frame,
    search: Search,
    psaps: Vec<String>,
    page: Page,
    complaint: Option<String>,
}

impl Calls {
    fn field<'a>(&self, value: &'a Option<String>) -> &'a str {
        value.as_deref().unwrap_or_default()
    }

    /// The search without its paging, for links.
    fn query(&self) -> String {
        let Search { msid, esrk, esrd, key, psap, state, from, to, .. } = &self.search;
        let fields = [
            ("msid", msid),
            ("esrk", esrk),
            ("esrd", esrd),
            ("key", key),
            ("psap", psap),
            ("state", state),
            ("from", from),
            ("to", to),
        ];
        query_string(&fields.map(|(name, value)| (name, self.field(value))))
    }

    fn accuracy(&self, call: &CallSummary) -> String {
        let position = call.last_position.as_ref().map(|fix| &fix.position);
        match position.map(|position| (position.uncertainty(), position.shape.is_some())) {
            Some((Some(metres), _)) => format!("Within {}", describe::metres(metres)),
            Some((None, true)) => "A point".into(),
            Some((None, false)) => "An address".into(),
            None => "None".into(),
        }
    }
}

pub async fn calls(
    reader: Reader,
    State(app): State<App>,
    search: Result<Query<Search>, QueryRejection>,
) -> Result<Response, Failure> {
    let (search, config) = (search?.0, app.settings.get());
    let (page, complaint) = match history::search(&app.store, &config, &search).await {
        Err(audit::Error::BadRequest(cause)) => {
            (Page { calls: Vec::new(), next: None }, Some(cause))
        }
        page => (page?, None),
    };
    reader.0.record(&app, None).await?;
    let status = if complaint.is_some() { StatusCode::BAD_REQUEST } else { StatusCode::OK };
    Ok(render(
        status,
        &Calls {
            frame: reader.frame(&app, "calls"),
            search,
            psaps: config.psaps.keys().cloned().collect(),
            page,
            complaint,
        },
    ))
}

#[derive(Template)]
#[template(path = "exchanges.html")]
struct Exchanges {
    frame: Frame,
    page: ExchangePage,
}

impl Exchanges {
    fn what(&self, exchange: &Exchange) -> String {
        match (exchange.kind, exchange.outcome, exchange.result) {
            (Kind::Access | Kind::Hold, ..) => exchange.request.clone(),
            (Kind::Purge, ..) => format!("Purged {}", exchange.request),
            (Kind::Flood, ..) => "Too many refusals to store".into(),
            (Kind::Report, Outcome::Unmatched, _) => "A report that changed no call".into(),
            (_, Outcome::Unmatched, Some(2)) => "A query that fitted several calls".into(),
            (_, Outcome::Unmatched, _) => "A query that found no call".into(),
            (_, _, code) => format!("Refused: {}", Code(code.unwrap_or(2)).slogan().to_lowercase()),
        }
    }

    fn has_message(&self, exchange: &Exchange) -> bool {
        !matches!(exchange.kind, Kind::Access | Kind::Hold | Kind::Purge | Kind::Flood)
    }
}

pub async fn refused(
    reader: Reader,
    State(app): State<App>,
    paging: Result<Query<Paging>, QueryRejection>,
) -> Result<Response, Failure> {
    exchanges(reader, &app, ("refused", ExchangeList::Amiss), paging?.0).await
}

pub async fn accesses(
    reader: Reader,
    State(app): State<App>,
    paging: Result<Query<Paging>, QueryRejection>,
) -> Result<Response, Failure> {
    exchanges(reader, &app, ("accesses", ExchangeList::Auditors), paging?.0).await
}

async fn exchanges(
    reader: Reader,
    app: &App,
    (section, list): (&'static str, ExchangeList),
    paging: Paging,
) -> Result<Response, Failure> {
    let page = history::exchanges(&app.store, list, paging).await?;
    reader.0.record(app, None).await?;
    Ok(render(StatusCode::OK, &Exchanges { frame: reader.frame(app, section), page }))
}
