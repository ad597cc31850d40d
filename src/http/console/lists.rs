//! The pages that list: calls, refused messages, and who read the record.

use askama::Template;
use axum::{
    extract::{Query, State, rejection::QueryRejection},
    http::StatusCode,
    response::Response,
};

use super::frame::{Failure, Frame, Reader, or_complaint, psap_choices, query_of, render};
use crate::{
    audit::{
        exchanges::{ExchangePage, ExchangeSearch},
        facts::Feature,
        findings::FlagKind,
        history::CallSummary,
        search::{Page, Search},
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
    psaps: Vec<(String, String)>,
    networks: Vec<String>,
    page: Page,
    complaint: Option<String>,
}

impl Calls {
    fn query(&self) -> String {
        query_of(&self.search)
    }

    /// The conditions that have no field of their own, and that a link from a report brings along:
    /// each with its name, its words and its value.
    fn brought_along(&self) -> Vec<(&str, &str, &str)> {
        let Search { esrk, esrd, sector, method, uncertainty_over, uncertainty_up_to, .. } =
            &self.search;
        let all = [
            ("esrk", "ESRK", esrk),
            ("esrd", "ESRD", esrd),
            ("sector", "First sector", sector),
            ("method", "Method", method),
            ("uncertainty_over", "Uncertainty over (m)", uncertainty_over),
            ("uncertainty_up_to", "Uncertainty up to (m)", uncertainty_up_to),
        ];
        all.into_iter()
            .map(|(name, words, value)| (name, words, self.frame.field(value)))
            .filter(|(.., value)| !value.is_empty())
            .collect()
    }

    fn is_listed(&self, psap: &str) -> bool {
        self.psaps.iter().any(|(id, _)| id == psap)
    }

    fn has_more_conditions(&self) -> bool {
        let Search { network, cell, near, has, .. } = &self.search;
        !self.brought_along().is_empty()
            || [network, cell, near, has].iter().any(|value| !self.frame.field(value).is_empty())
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
    let (search, records) = (search?.0, reader.0.records(&app));
    let (page, complaint) = or_complaint(records.search_strictly(&search).await)?;
    reader.0.record(&app, None).await?;
    let (psaps, networks) =
        (psap_choices(&records), records.config.networks.keys().cloned().collect());
    Ok(render(
        status(&complaint),
        &Calls { frame: reader.frame(&app, "calls"), search, psaps, networks, page, complaint },
    ))
}

fn status(complaint: &Option<String>) -> StatusCode {
    if complaint.is_some() { StatusCode::BAD_REQUEST } else { StatusCode::OK }
}

#[derive(Template)]
#[template(path = "exchanges.html")]
struct Exchanges {
    frame: Frame,
    search: ExchangeSearch,
    page: ExchangePage,
    complaint: Option<String>,
}

impl Exchanges {
    fn query(&self) -> String {
        query_of(&self.search)
    }

    fn kinds(&self) -> &[Kind] {
        match self.frame.section {
            "refused" => &[
                Kind::Report,
                Kind::Query,
                Kind::Route,
                Kind::Handset,
                Kind::Unreadable,
                Kind::Flood,
            ],
            _ => &[Kind::Access, Kind::Hold, Kind::Purge],
        }
    }

    fn what(&self, exchange: &Exchange) -> String {
        match (exchange.kind, exchange.outcome, exchange.result) {
            (Kind::Access | Kind::Hold, ..) => exchange.request.clone(),
            (Kind::Purge, ..) => format!("Purged {}", exchange.request),
            (Kind::Flood, ..) => "Too many refusals to store".into(),
            (Kind::Route, ..) if exchange.status == Some(300) => {
                "A SIP request that was sent to the default PSAP, with no call".into()
            }
            (Kind::Route, ..) => {
                format!("Refused: a SIP request, with {}", exchange.status.unwrap_or_default())
            }
            (Kind::Handset, ..) => "A handset's message that joined no call".into(),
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
    search: Result<Query<ExchangeSearch>, QueryRejection>,
) -> Result<Response, Failure> {
    exchanges(reader, &app, ("refused", ExchangeList::Amiss), search?.0).await
}

pub async fn accesses(
    reader: Reader,
    State(app): State<App>,
    search: Result<Query<ExchangeSearch>, QueryRejection>,
) -> Result<Response, Failure> {
    exchanges(reader, &app, ("accesses", ExchangeList::Auditors), search?.0).await
}

async fn exchanges(
    reader: Reader,
    app: &App,
    (section, list): (&'static str, ExchangeList),
    search: ExchangeSearch,
) -> Result<Response, Failure> {
    let (page, complaint) = or_complaint(reader.0.records(app).exchanges(list, &search).await)?;
    reader.0.record(app, None).await?;
    Ok(render(
        status(&complaint),
        &Exchanges { frame: reader.frame(app, section), search, page, complaint },
    ))
}
