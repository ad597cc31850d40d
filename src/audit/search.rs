//! Finding calls.

use std::collections::HashMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{
    DEFAULT_PAGE, Error, Records, Result, cut,
    facts::Feature,
    findings::{self, FlagKind},
    given,
    history::{CallSummary, History, outline},
    page_size, parsed, text, time,
};
use crate::{
    call::{AskedKey, CallId, Handle},
    config::some_of,
    store::{self, CallFilter, CallState, FactFilter},
};

/// Stands for the PSAP of calls that have none.
pub const NO_PSAP: &str = "(no PSAP)";
/// Related calls on each side of a call, by phone and by key.
const RELATED: u32 = 3;
const NEAR: f64 = 500.0;
const SHORTEST_ID: usize = 6;
const FLAGS_DEADLINE: std::time::Duration = std::time::Duration::from_secs(30);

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
    /// The network that last reported the call
    #[arg(long)]
    pub network: Option<String>,
    /// A cell that it was in, such as 001-01-4711
    #[arg(long)]
    pub cell: Option<String>,
    /// The sector that it began in, as a report names it
    #[arg(long)]
    pub sector: Option<String>,
    /// A place, as LAT,LON, that one of its positions was near
    #[arg(long, allow_hyphen_values = true)]
    pub near: Option<String>,
    /// How near, in metres: 500 unless given
    #[arg(long)]
    pub within: Option<String>,
    /// A flag such as misroute, or any
    #[arg(long)]
    pub flag: Option<String>,
    /// What a report counts it for, such as within_50_m or cell_only
    #[arg(long)]
    pub has: Option<String>,
    /// The method of its last position
    #[arg(long)]
    pub method: Option<String>,
    /// Its last position is less certain than this many metres
    #[arg(long)]
    pub uncertainty_over: Option<String>,
    /// Its last position is certain to this many metres
    #[arg(long)]
    pub uncertainty_up_to: Option<String>,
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

#[derive(Debug, Default, Serialize, JsonSchema)]
pub struct Page {
    pub calls: Vec<Listed>,
    pub next: Option<Uuid>,
    /// The latest exchanges, which the index has not taken in yet, so that this search may miss their calls.
    pub unindexed: u64,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Listed {
    #[serde(flatten)]
    pub call: CallSummary,
    pub flags: Vec<FlagKind>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Related {
    pub same_phone: Vec<CallSummary>,
    pub same_key: Vec<CallSummary>,
}

impl Search {
    fn facts(&self) -> Result<FactFilter> {
        let flag = |text: &str| match text {
            "any" => Some(FlagKind::ALL.iter().fold(0, |all, flag| all | flag.mark())),
            _ => FlagKind::parse(text).map(FlagKind::mark),
        };
        let marks = [
            parsed("flag", &self.flag, flag, &format!("any, or one of {}", FlagKind::choices()))?,
            parsed("has", &self.has, Feature::parse, &format!("one of {}", Feature::choices()))?
                .map(Feature::mark),
        ];
        let metres = |name, field| {
            parsed(
                name,
                field,
                |text| text.parse::<i32>().ok().filter(|metres| *metres >= 0),
                "a whole number of metres",
            )
        };
        let within = metres("within", &self.within)?.map_or(NEAR, f64::from);
        let near = parsed(
            "near",
            &self.near,
            |text| text.parse().ok(),
            "a latitude and a longitude, such as 38.8895,-77.0353",
        )?;
        Ok(FactFilter {
            network: text(&self.network)?,
            cell: given(&self.cell)
                .map(str::parse)
                .transpose()
                .map_err(Error::BadRequest)?
                .as_ref()
                .map(Handle::of_cell),
            sector: text(&self.sector)?,
            method: text(&self.method)?,
            near: near.map(|place| (place, within)),
            marks: marks.into_iter().flatten().collect(),
            uncertainty: [
                metres("uncertainty_over", &self.uncertainty_over)?,
                metres("uncertainty_up_to", &self.uncertainty_up_to)?,
            ],
        })
    }
}

impl Records {
    pub(super) fn filter(&self, search: &Search) -> Result<CallFilter> {
        let (numbering, zone) = (&self.config.rules.numbering, self.config.console.time_zone);
        let esrk = |text: &str| Handle::for_esrk(&AskedKey::from_text(text), numbering);
        let esrd = |text: &str| Handle::for_esrd(&AskedKey::from_text(text), numbering);
        let handles = [
            text(&search.msid)?.map(|text| Handle::for_text(&text, numbering)),
            text(&search.esrk)?.as_deref().map(esrk),
            text(&search.key)?.map(|text| [esrk(&text), esrd(&text)].concat()),
            text(&search.esrd)?.as_deref().map(esrd),
        ];
        let mut psap = text(&search.psap)?;
        Ok(CallFilter {
            handles: handles.into_iter().flatten().collect(),
            is_unowned: psap.take_if(|psap| psap == NO_PSAP).is_some(),
            psaps: Self::narrowed(psap, self.confinement()),
            state: parsed("state", &search.state, CallState::parse, "live or ended")?,
            from: time("from", &search.from, zone)?,
            to: time("to", &search.to, zone)?,
            oldest_first: false,
            facts: search.facts()?,
        })
    }

    pub async fn search(&self, search: &Search) -> Result<Page> {
        let (limit, filter) = (page_size(search.limit, DEFAULT_PAGE)?, self.filter(search)?);
        let unindexed = if filter.facts.is_empty() || search.cursor.is_some() {
            0
        } else {
            self.catch_up().await?
        };
        let mut calls = self.store.calls(&filter, search.cursor, limit + 1).await?;
        let next = cut(&mut calls, limit).map(|call| call.id);
        let (numbering, mut flags) = (&self.config.rules.numbering, HashMap::new());
        let summaries: Vec<_> = calls.iter().map(|call| CallSummary::of(call, numbering)).collect();
        let note = |history: History| _ = flags.insert(history.call.id, findings::flags(&history));
        store::within(
            FLAGS_DEADLINE,
            outline(&mut self.store.borrow_session().await?, calls, numbering, note),
        )
        .await?;
        let listed = |call: CallSummary| Listed {
            flags: flags.get(&call.id).into_iter().flatten().map(|flag| flag.kind).collect(),
            call,
        };
        Ok(Page { calls: summaries.into_iter().map(listed).collect(), next, unindexed })
    }

    /// The same for a person, who is told if it found nothing because it names a peer that there is not.
    pub async fn search_strictly(&self, search: &Search) -> Result<Page> {
        let page = self.search(search).await?;
        if page.calls.is_empty() {
            self.check_names(&search.psap, &search.network).await?;
        }
        Ok(page)
    }

    /// A peer that is no longer configured still exists while the record has calls of it.
    pub async fn check_names(&self, psap: &Option<String>, network: &Option<String>) -> Result<()> {
        let is_ours = |psap: &str| {
            self.config.psaps.contains_key(psap)
                && self.confinement().is_none_or(|all| all.iter().any(|id| id == psap))
        };
        let psap = given(psap).filter(|psap| *psap != NO_PSAP && !is_ours(psap));
        let network = given(network).filter(|network| !self.config.networks.contains_key(*network));
        let suspects = [
            psap.map(|id| ("PSAP", id, Search { psap: Some(id.into()), ..Search::default() })),
            network.map(|id| {
                ("network", id, Search { network: Some(id.into()), ..Search::default() })
            }),
        ];
        for (role, id, search) in suspects.into_iter().flatten() {
            if self.store.calls(&self.filter(&search)?, None, 1).await?.is_empty() {
                let limit = if self.confinement().is_some() { " that you may see" } else { "" };
                return Err(Error::BadRequest(format!("there is no {role} '{id}'{limit}")));
            }
        }
        Ok(())
    }

    /// The calls, newest first, that a person means: by an id, by a caller's number or a key, or by the
    /// first or last digits of an id.
    pub async fn meant_by(&self, words: &str) -> Result<Vec<CallId>> {
        if let Ok(id) = words.trim().parse() {
            return Ok(vec![id]);
        }
        let given = Some(words.to_owned());
        for search in [
            Search { msid: given.clone(), ..Search::default() },
            Search { key: given, ..Search::default() },
        ] {
            let calls = self.store.calls(&self.filter(&search)?, None, 2).await?;
            if !calls.is_empty() {
                return Ok(calls.iter().map(|call| call.id).collect());
            }
        }
        let digits = words.trim().replace('-', "").to_ascii_lowercase();
        let is_short_id =
            digits.len() >= SHORTEST_ID && digits.chars().all(|c| c.is_ascii_hexdigit());
        let ids = if is_short_id {
            self.store.ids_like(&digits, self.confinement()).await?
        } else {
            Vec::new()
        };
        match ids[..] {
            [_] => Ok(ids),
            [] => Err(Error::BadRequest(format!(
                "no call has the number or key '{words}', or an id that begins or ends so; a short id has {SHORTEST_ID} digits or more"
            ))),
            _ => Err(Error::BadRequest(format!(
                "several ids fit '{words}', such as {}",
                some_of(ids.iter().take(5))
            ))),
        }
    }

    /// The nearest calls before and after this one from the same phone, and on the same ESRK.
    pub async fn related(&self, History { call, esrks, .. }: &History) -> Result<Related> {
        let numbering = &self.config.rules.numbering;
        // Strangers can share a non-dialable number.
        let distinctive = call.identities.iter().filter(|identity| {
            identity.number().is_none_or(|number| numbering.is_dialable(&number))
        });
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
                    ..self.filter(&Search::default())?
                };
                let calls = self.store.calls(&filter, Some(call.id), RELATED).await?;
                group.extend(calls.iter().map(|call| CallSummary::of(call, numbering)));
            }
            group.sort_by_key(|call: &CallSummary| call.id);
        }
        let [same_phone, same_key] = groups;
        Ok(Related { same_phone, same_key })
    }
}
