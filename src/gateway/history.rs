//! Calls as auditors see them, in the API and in the terminal.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{
    call::{
        AskedKey, Call, CallId, Cell, EndReason, Fix, Handle, Identity, Key, LocType, Numbering,
        Seen, ServingNode, Time, Trigger,
    },
    store::{self, CallFilter, CallState, Detail, Exchange, Kind, Outcome, Store, Told},
};

const DEFAULT_CALLS: u32 = 50;
const MAX_CALLS: u32 = 1000;
/// The exchanges in one page of a call's history.
const EVENTS_PAGE: u32 = 1000;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    BadSearch(String),
    #[error("there is no call {0}")]
    NoSuchCall(CallId),
    #[error(transparent)]
    Store(#[from] store::Error),
}

/// A search as a person or a URL gives it. Empty fields do not count.
#[derive(Clone, Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
pub struct Search {
    /// A phone number, IMSI, IMEI or other identity
    #[arg(long)]
    pub msid: Option<String>,
    #[arg(long)]
    pub esrk: Option<String>,
    #[arg(long)]
    pub esrd: Option<String>,
    /// The PSAP whose call it is
    #[arg(long)]
    pub psap: Option<String>,
    /// live or ended
    #[arg(long)]
    pub state: Option<String>,
    /// Started at or after this RFC 3339 time or date
    #[arg(long)]
    pub from: Option<String>,
    /// Started before this RFC 3339 time or date
    #[arg(long)]
    pub to: Option<String>,
    /// Calls in one page: 50 unless given, 1000 at most
    #[arg(long)]
    pub limit: Option<u32>,
    /// The `next` of the page before
    #[arg(long)]
    pub cursor: Option<Uuid>,
}

#[derive(Debug, Serialize)]
pub struct Page {
    pub calls: Vec<CallSummary>,
    pub next: Option<Uuid>,
}

#[derive(Debug, Serialize)]
pub struct CallSummary {
    pub id: CallId,
    pub state: CallState,
    pub end_reason: Option<EndReason>,
    pub started_at: Time,
    pub ended_at: Option<Time>,
    pub callback: Option<String>,
    pub dialable: bool,
    /// False for a call that is known only from a handover or release.
    pub originated: bool,
    pub identities: Vec<Identity>,
    pub esrk: Option<Key>,
    pub esrd: Option<Key>,
    pub network: String,
    pub psap: Option<String>,
    pub last_position: Option<Fix>,
}

#[derive(Debug, Serialize)]
pub struct History {
    #[serde(flatten)]
    pub call: CallSummary,
    pub esrks: Vec<Key>,
    pub esrds: Vec<Seen<Key>>,
    pub cells: Vec<Seen<Cell>>,
    pub serving_nodes: Vec<Seen<Option<ServingNode>>>,
    pub positions: Vec<Fix>,
    pub events: Vec<CallEvent>,
    /// The cursor of the next page of events and their positions.
    pub next: Option<Uuid>,
}

#[derive(Debug, Serialize)]
pub struct CallEvent {
    pub id: Uuid,
    pub kind: Kind,
    pub at: Time,
    pub peer: Option<String>,
    pub outcome: Outcome,
    pub status: Option<u16>,
    pub result: Option<u16>,
    pub elapsed_ms: u32,
    pub trigger: Option<Trigger>,
    pub asked: Option<LocType>,
    pub learned: Vec<Fix>,
    pub told: Vec<Told>,
    pub request: String,
    pub response: String,
    pub warnings: Vec<String>,
}

impl Search {
    fn filter(&self, numbering: &Numbering) -> Result<CallFilter, Error> {
        let given = |field: &Option<String>| {
            field.as_deref().map(str::trim).filter(|text| !text.is_empty()).map(String::from)
        };
        if [&self.msid, &self.esrk, &self.esrd, &self.psap]
            .into_iter()
            .flatten()
            .any(|text| text.contains('\0'))
        {
            return Err(Error::BadSearch("a search cannot hold a NUL character".into()));
        }
        let handles = [
            given(&self.msid).map(|text| Handle::for_text(&text, numbering)),
            given(&self.esrk).map(|text| Handle::for_esrk(&AskedKey::from_text(&text), numbering)),
            given(&self.esrd).map(|text| Handle::for_esrd(&AskedKey::from_text(&text), numbering)),
        ];
        let state = given(&self.state).map(|text| {
            CallState::parse(&text)
                .ok_or_else(|| Error::BadSearch("state must be live or ended".into()))
        });
        Ok(CallFilter {
            handles: handles.into_iter().flatten().collect(),
            psap: given(&self.psap),
            state: state.transpose()?,
            from: given(&self.from).map(|text| time("from", &text)).transpose()?,
            to: given(&self.to).map(|text| time("to", &text)).transpose()?,
        })
    }
}

fn time(name: &str, text: &str) -> Result<Time, Error> {
    // In a URL, an offset's unescaped plus sign arrives as a space.
    let spellings = [text.to_owned(), text.replace(' ', "+"), format!("{text}T00:00:00Z")];
    let time = spellings.iter().find_map(|spelling| spelling.parse().ok());
    time.ok_or_else(|| {
        Error::BadSearch(format!(
            "{name} must be a date or a time with its offset, such as 2026-01-31T12:00:00Z"
        ))
    })
}

pub async fn search(store: &Store, numbering: &Numbering, search: &Search) -> Result<Page, Error> {
    let limit = match search.limit {
        Some(0) => return Err(Error::BadSearch("limit must be at least 1".into())),
        limit => limit.unwrap_or(DEFAULT_CALLS).min(MAX_CALLS),
    };
    let mut calls = store.calls(&search.filter(numbering)?, search.cursor, limit + 1).await?;
    let next = cut(&mut calls, limit).map(|call| call.id);
    Ok(Page { calls: calls.iter().map(|call| CallSummary::of(call, numbering)).collect(), next })
}

pub async fn history(
    store: &Store,
    numbering: &Numbering,
    id: CallId,
    cursor: Option<Uuid>,
) -> Result<History, Error> {
    let call = store.call(id).await?.ok_or(Error::NoSuchCall(id))?;
    let mut exchanges = store.exchanges_of(id, cursor, EVENTS_PAGE + 1).await?;
    let next = cut(&mut exchanges, EVENTS_PAGE).map(|(exchange, _)| exchange.id);
    // An expiry, or the report of the next caller on a key, shows in `end_reason`. Neither is a
    // message about this call.
    exchanges.retain(|(exchange, details)| {
        exchange.kind != Kind::Expiry && details.iter().any(|detail| !detail.bystander)
    });
    let events: Vec<_> =
        exchanges.into_iter().map(|(exchange, details)| CallEvent::of(exchange, details)).collect();
    let mut positions: Vec<_> = events.iter().flat_map(|event| event.learned.clone()).collect();
    positions.sort_by_key(Fix::effective_time);
    Ok(History {
        call: CallSummary::of(&call, numbering),
        esrks: call.esrks().cloned().collect(),
        esrds: call.esrds,
        cells: call.cells,
        serving_nodes: call.nodes,
        positions,
        events,
        next,
    })
}

/// Cuts rows to a page, and returns its last row if more follow.
fn cut<T>(rows: &mut Vec<T>, limit: u32) -> Option<&T> {
    let has_more = rows.len() > limit as usize;
    rows.truncate(limit as usize);
    rows.last().filter(|_| has_more)
}

impl CallSummary {
    fn of(call: &Call, numbering: &Numbering) -> Self {
        let (callback, dialable) = call.callback(numbering).unzip();
        Self {
            id: call.id,
            state: if call.end.is_some() { CallState::Ended } else { CallState::Live },
            end_reason: call.end.map(|end| end.reason),
            started_at: call.started_at,
            ended_at: call.end.map(|end| end.at),
            callback,
            dialable: dialable.unwrap_or(false),
            originated: !call.originations.is_empty(),
            identities: call.identities.clone(),
            esrk: call.esrk().cloned(),
            esrd: call.esrd().cloned(),
            network: call.network.clone(),
            psap: call.psap.clone(),
            last_position: call.latest().cloned(),
        }
    }
}

impl CallEvent {
    fn of(exchange: Exchange, details: Vec<Detail>) -> Self {
        let Exchange {
            id,
            kind,
            at,
            peer,
            outcome,
            status,
            result,
            elapsed_ms,
            request,
            response,
            warnings,
            ..
        } = exchange;
        let trigger = details.iter().find_map(|detail| detail.trigger);
        let asked = details.iter().find_map(|detail| detail.asked);
        let learned = details.iter().filter_map(|detail| detail.learned.clone()).collect();
        let told = details.into_iter().filter_map(|detail| detail.told).collect();
        Self {
            id,
            kind,
            at,
            peer,
            outcome,
            status,
            result,
            elapsed_ms,
            trigger,
            asked,
            learned,
            told,
            request,
            response,
            warnings,
        }
    }
}
