//! Calls and exchanges as auditors see them, in the API, the console and the terminal.

use std::collections::HashSet;

use chrono::TimeDelta;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{Error, Result, given, time};
use crate::{
    call::{
        AskedKey, Call, CallId, Cell, EndReason, Fix, Handle, Identity, Key, LocType, Numbering,
        Reason, Seen, ServingNode, Time, Trigger,
    },
    config::Config,
    journal::DEGRADED,
    store::{CallFilter, CallState, Detail, Exchange, ExchangeList, Kind, Outcome, Store, Told},
};

const DEFAULT_PAGE: u32 = 50;
pub const MAX_PAGE: u32 = 1000;
/// The pages of events that a whole history may have.
const MAX_PAGES: usize = 20;
/// Related calls on each side of a call, by phone and by key.
const RELATED: u32 = 3;

/// A search as a person or a URL gives it. Empty fields do not count.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, clap::Args)]
#[serde(default, deny_unknown_fields)]
pub struct Search {
    /// A phone number, IMSI, IMEI or other identity
    #[arg(long)]
    pub msid: Option<String>,
    /// An ESRK
    #[arg(long)]
    pub esrk: Option<String>,
    /// An ESRD
    #[arg(long)]
    pub esrd: Option<String>,
    /// An ESRK or ESRD
    #[arg(long)]
    pub key: Option<String>,
    /// The PSAP whose call it is
    #[arg(long)]
    pub psap: Option<String>,
    /// live or ended
    #[arg(long)]
    pub state: Option<String>,
    /// Started at or after this date or time
    #[arg(long)]
    pub from: Option<String>,
    /// Started before this date or time
    #[arg(long)]
    pub to: Option<String>,
    /// Calls in one page: 50 unless given, 1000 at most
    #[arg(long)]
    pub limit: Option<u32>,
    /// The `next` of the page before
    #[arg(long)]
    pub cursor: Option<Uuid>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Paging {
    /// Entries in one page, 1000 at most
    pub limit: Option<u32>,
    /// The `next` of the page before
    pub cursor: Option<Uuid>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Page {
    pub calls: Vec<CallSummary>,
    pub next: Option<Uuid>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct ExchangePage {
    pub exchanges: Vec<Exchange>,
    pub next: Option<Uuid>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct CallSummary {
    pub id: CallId,
    pub state: CallState,
    pub end_reason: Option<EndReason>,
    pub started_at: Time,
    pub ended_at: Option<Time>,
    /// When the network's release came, if it did.
    pub released_at: Option<Time>,
    pub callback: Option<String>,
    pub dialable: bool,
    /// False for a call that is known only from a handover or release.
    pub originated: bool,
    pub on_hold: bool,
    pub identities: Vec<Identity>,
    pub esrk: Option<Key>,
    pub esrd: Option<Key>,
    pub network: String,
    pub psap: Option<String>,
    pub last_position: Option<Fix>,
}

#[derive(Debug, Serialize, JsonSchema)]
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
    /// Who read or held this call. They are no messages about it, and would change it with each reading.
    #[serde(skip)]
    pub accesses: Vec<Exchange>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct CallEvent {
    pub id: Uuid,
    pub kind: Kind,
    pub at: Time,
    pub peer: Option<String>,
    pub service: Option<String>,
    pub outcome: Outcome,
    pub status: Option<u16>,
    pub result: Option<u16>,
    pub elapsed_ms: u32,
    /// It was handled while the database was away.
    pub degraded: bool,
    pub trigger: Option<Trigger>,
    pub asked: Option<LocType>,
    /// The rule by which the message went to this call.
    pub rule: Option<Reason>,
    /// The same in a sentence.
    pub why: Option<&'static str>,
    pub learned: Vec<Fix>,
    pub told: Vec<Told>,
    pub request: String,
    pub response: String,
    pub warnings: Vec<String>,
    /// The fingerprints of the stored positions that reached a PSAP.
    #[serde(skip)]
    pub disclosed: Vec<u64>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Related {
    pub same_phone: Vec<CallSummary>,
    pub same_key: Vec<CallSummary>,
}

impl Search {
    fn filter(&self, config: &Config) -> Result<CallFilter> {
        let (numbering, zone) = (&config.rules.numbering, config.console.time_zone);
        if [&self.msid, &self.esrk, &self.esrd, &self.key, &self.psap]
            .into_iter()
            .flatten()
            .any(|text| text.contains('\0'))
        {
            return Err(Error::BadRequest("a search cannot hold a NUL character".into()));
        }
        let esrk = |text| Handle::for_esrk(&AskedKey::from_text(text), numbering);
        let esrd = |text| Handle::for_esrd(&AskedKey::from_text(text), numbering);
        let handles = [
            given(&self.msid).map(|text| Handle::for_text(text, numbering)),
            given(&self.esrk).map(esrk),
            given(&self.key).map(|text| [esrk(text), esrd(text)].concat()),
            given(&self.esrd).map(esrd),
        ];
        let state = given(&self.state).map(|text| {
            CallState::parse(text)
                .ok_or_else(|| Error::BadRequest("state must be live or ended".into()))
        });
        Ok(CallFilter {
            handles: handles.into_iter().flatten().collect(),
            psap: given(&self.psap).map(String::from),
            state: state.transpose()?,
            from: time("from", &self.from, zone)?,
            to: time("to", &self.to, zone)?,
            oldest_first: false,
        })
    }
}

fn page_size(limit: Option<u32>, default: u32) -> Result<u32> {
    match limit {
        Some(0) => Err(Error::BadRequest("limit must be at least 1".into())),
        limit => Ok(limit.unwrap_or(default).min(MAX_PAGE)),
    }
}

pub async fn search(store: &Store, config: &Config, search: &Search) -> Result<Page> {
    let limit = page_size(search.limit, DEFAULT_PAGE)?;
    let mut calls = store.calls(&search.filter(config)?, search.cursor, limit + 1).await?;
    let next = cut(&mut calls, limit).map(|call| call.id);
    Ok(Page {
        calls: calls.iter().map(|call| CallSummary::of(call, &config.rules.numbering)).collect(),
        next,
    })
}

pub async fn exchanges(store: &Store, list: ExchangeList, paging: Paging) -> Result<ExchangePage> {
    let limit = page_size(paging.limit, DEFAULT_PAGE)?;
    let mut exchanges = store.exchanges(list, paging.cursor, limit + 1).await?;
    let next = cut(&mut exchanges, limit).map(|exchange| exchange.id);
    Ok(ExchangePage { exchanges, next })
}

/// One page of a call's history.
pub async fn history(
    store: &Store,
    numbering: &Numbering,
    id: CallId,
    paging: Paging,
) -> Result<History> {
    let limit = page_size(paging.limit, MAX_PAGE)?;
    let call = store.call(id).await?.ok_or(Error::NoSuchCall(id))?;
    let mut exchanges = store.exchanges_of(call.id, paging.cursor, limit + 1).await?;
    let next = cut(&mut exchanges, limit).map(|(exchange, _)| exchange.id);
    let (mut events, mut accesses) = (Vec::new(), Vec::new());
    for (exchange, details) in exchanges {
        match exchange.kind {
            Kind::Access | Kind::Hold => accesses.push(exchange),
            // An expiry, or the report of the key's next caller, shows in `end_reason`.
            Kind::Expiry => {}
            _ if details.iter().all(|detail| detail.bystander) => {}
            _ => events.push(CallEvent::of(exchange, details)),
        }
    }
    let mut positions: Vec<_> = events.iter().flat_map(|event| event.learned.clone()).collect();
    positions.sort_by_key(Fix::effective_time);
    let (summary, esrks) = (CallSummary::of(&call, numbering), call.esrks().cloned().collect());
    Ok(History {
        call: summary,
        esrks,
        esrds: call.esrds,
        cells: call.cells,
        serving_nodes: call.nodes,
        positions,
        events,
        next,
        accesses,
    })
}

/// A call's history with up to 20,000 exchanges. `next` says if there are more.
pub async fn whole_history(store: &Store, numbering: &Numbering, id: CallId) -> Result<History> {
    let mut whole = history(store, numbering, id, Paging::default()).await?;
    for _ in 1..MAX_PAGES {
        let Some(cursor) = whole.next else { break };
        let more =
            history(store, numbering, id, Paging { cursor: Some(cursor), limit: None }).await?;
        whole.positions.extend(more.positions);
        whole.events.extend(more.events);
        whole.accesses.extend(more.accesses);
        whole.next = more.next;
    }
    whole.positions.sort_by_key(Fix::effective_time);
    Ok(whole)
}

/// The nearest calls before and after this one from the same phone, and on the same ESRK.
pub async fn related(
    store: &Store,
    numbering: &Numbering,
    History { call, esrks, .. }: &History,
) -> Result<Related> {
    // Strangers can share a non-dialable number.
    let distinctive = call
        .identities
        .iter()
        .filter(|identity| identity.number().is_none_or(|number| numbering.is_dialable(&number)));
    let phone =
        distinctive.flat_map(|identity| Handle::for_identity(identity, numbering)).collect();
    let mut groups = [Vec::new(), Vec::new()];
    for (group, handles) in
        groups.iter_mut().zip([phone, esrks.iter().map(Handle::of_esrk).collect::<Vec<_>>()])
    {
        for oldest_first in [false, true].into_iter().filter(|_| !handles.is_empty()) {
            let filter = CallFilter {
                handles: vec![handles.clone()],
                oldest_first,
                ..CallFilter::default()
            };
            group.extend(
                store
                    .calls(&filter, Some(call.id), RELATED)
                    .await?
                    .iter()
                    .map(|call| CallSummary::of(call, numbering)),
            );
        }
        group.sort_by_key(|call: &CallSummary| call.id);
    }
    let [same_phone, same_key] = groups;
    Ok(Related { same_phone, same_key })
}

/// Cuts rows to a page, and returns its last row if more follow.
fn cut<T>(rows: &mut Vec<T>, limit: u32) -> Option<&T> {
    let has_more = rows.len() > limit as usize;
    rows.truncate(limit as usize);
    rows.last().filter(|_| has_more)
}

impl History {
    /// The fingerprints of the stored positions that reached a PSAP.
    pub fn disclosed(&self) -> HashSet<u64> {
        self.events.iter().flat_map(|event| &event.disclosed).copied().collect()
    }
}

impl CallSummary {
    pub fn of(call: &Call, numbering: &Numbering) -> Self {
        let (callback, dialable) = call.callback(numbering).unzip();
        Self {
            id: call.id,
            state: if call.end.is_some() { CallState::Ended } else { CallState::Live },
            end_reason: call.end.map(|end| end.reason),
            started_at: call.started_at,
            ended_at: call.end.map(|end| end.at),
            released_at: call.released_at,
            callback,
            dialable: dialable.unwrap_or(false),
            originated: !call.originations.is_empty(),
            on_hold: call.on_hold,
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
            service,
            outcome,
            status,
            result,
            elapsed_ms,
            request,
            response,
            warnings,
            ..
        } = exchange;
        let degraded = warnings.iter().any(|warning| warning == DEGRADED);
        let trigger = details.iter().find_map(|detail| detail.trigger);
        let asked = details.iter().find_map(|detail| detail.asked);
        let rule = details.iter().find_map(|detail| detail.reason);
        let learned = details.iter().filter_map(|detail| detail.learned.clone()).collect();
        let disclosed = details.iter().filter_map(|detail| detail.disclosed).collect();
        let told = details.into_iter().filter_map(|detail| detail.told).collect();
        Self {
            id,
            kind,
            at,
            peer,
            service,
            outcome,
            status,
            result,
            elapsed_ms,
            degraded,
            trigger,
            asked,
            rule,
            why: rule.map(Reason::sentence),
            learned,
            told,
            request,
            response,
            warnings,
            disclosed,
        }
    }

    pub fn finished_at(&self) -> Time {
        self.at + TimeDelta::milliseconds(self.elapsed_ms.into())
    }
}
