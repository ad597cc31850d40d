//! A period's figures, for everyone together and by PSAP and network.

use std::{collections::HashMap, time::Duration};

use chrono::{DurationRound, TimeDelta};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use super::tally::{Figures, Hour, Spread};
use super::{
    Error, Records, Result,
    facts::Feature,
    findings::FlagKind,
    page_size, parsed,
    search::{NO_PSAP, Search},
    tally::Tally,
};
use crate::{
    call::Time,
    clock,
    store::{self, CallFilter, Counted, Kind, Traffic},
};

const LONGEST_PERIOD: TimeDelta = TimeDelta::days(366);
const DEADLINE: Duration = Duration::from_secs(300);
/// The upper ends of the bands that uncertainties are counted in, in metres.
pub const BANDS: [i32; 5] = [20, 50, 150, 500, 2000];
const WORST_SECTORS: usize = 10;
const BUSIEST_PSAPS: usize = 7;

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Period {
    /// A date or time. Seven days before `to` unless given
    pub from: Option<String>,
    /// A date or time that is not included. Now unless given
    pub to: Option<String>,
    /// Only this PSAP's calls
    pub psap: Option<String>,
    /// Only the calls that this network last reported
    pub network: Option<String>,
    /// A figure, such as calls, errors, misroute or cell_only, to put the highest first; with - in front, the lowest. By name unless given
    pub sort: Option<String>,
    /// PSAPs in one page, 1000 at most. All unless given
    pub limit: Option<u32>,
    /// Which page of PSAPs, from 1
    pub page: Option<u32>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Statistics {
    pub from: Time,
    pub to: Time,
    pub all: Figures,
    pub psaps: Vec<Figures>,
    /// On all pages together.
    pub psap_count: usize,
    pub networks: Vec<Figures>,
    /// Every clock hour in which a call started.
    pub hours: Vec<Hour>,
    /// Calls by the uncertainty of their last position: up to 20, 50, 150, 500 and 2,000 m, and beyond.
    pub uncertainty_bands: [u64; 6],
    /// The sectors in which the most misrouted calls began, ten at most.
    pub misrouted_sectors: Vec<Sector>,
    /// The latest exchanges, which the index has not taken in yet, so that the figures lack them.
    pub unindexed: u64,
    /// The PSAPs with the most calls, and those calls.
    #[serde(skip)]
    pub busiest: Vec<(String, u64)>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Sector {
    /// A cell, or else an ESRD.
    pub name: String,
    pub misroutes: u64,
}

/// By name. Looking one up must not copy the name, since that is done for each call.
#[derive(Default)]
struct Tallies(HashMap<String, Tally>);

impl Tallies {
    fn with(&mut self, name: &str, count: impl FnOnce(&mut Tally)) {
        match self.0.get_mut(name) {
            Some(tally) => count(tally),
            None => count(self.0.entry(name.into()).or_default()),
        }
    }

    fn finish(self, order: Option<&Order>) -> Vec<Figures> {
        let mut all: Vec<_> = self.0.into_iter().map(|(name, tally)| tally.finish(name)).collect();
        all.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        if let Some(order) = order {
            all.sort_by(|a, b| order(b).total_cmp(&order(a)));
        }
        all
    }
}

/// The highest comes first.
type Order = Box<dyn Fn(&Figures) -> f64 + Send + Sync>;

fn order(sort: &str) -> Option<Order> {
    let (sign, name) = sort.strip_prefix('-').map_or((1.0, sort), |name| (-1.0, name));
    let by = |figure: fn(&Figures) -> Option<f64>| {
        Box::new(move |figures: &Figures| figure(figures).map_or(f64::MIN, |value| sign * value))
    };
    Some(match (name, FlagKind::parse(name), Feature::parse(name)) {
        (_, Some(flag), _) => Box::new(move |figures| sign * figures.flagged_for(flag) as f64),
        (.., Some(feature)) => Box::new(move |figures| match figures.calls {
            0 => f64::MIN,
            calls => sign * figures.with(feature) as f64 / calls as f64,
        }),
        ("name", ..) => by(|_| None),
        ("calls", ..) => by(|figures| Some(figures.calls as f64)),
        ("flagged", ..) => by(|figures| Some(figures.flagged as f64)),
        ("messages", ..) => by(|figures| Some(figures.messages as f64)),
        ("errors", ..) => by(|figures| Some(figures.errors as f64)),
        ("busy_hour", ..) => by(|figures| Some(figures.busy_hour?.calls as f64)),
        ("seconds_to_position", ..) => by(|figures| Some(figures.seconds_to_position?.median)),
        ("uncertainty_m", ..) => by(|figures| Some(figures.uncertainty_m?.median)),
        ("answer_ms", ..) => by(|figures| Some(figures.answer_ms?.median)),
        _ => return None,
    })
}

#[derive(Default)]
struct Count {
    all: Tally,
    psaps: Tallies,
    networks: Tallies,
    hours: Vec<Hour>,
    uncertainty_bands: [u64; 6],
    misroutes: HashMap<String, u64>,
}

impl Count {
    fn add_call(&mut self, call: &Counted, zone: chrono_tz::Tz) {
        let started_at = clock::time_of(call.call);
        let start = match self
            .hours
            .last_mut()
            .filter(|hour| started_at < hour.start + TimeDelta::hours(1))
        {
            Some(hour) => {
                hour.calls += 1;
                hour.start
            }
            None => {
                let hour = started_at
                    .with_timezone(&zone)
                    .fixed_offset()
                    .duration_trunc(TimeDelta::hours(1));
                let start = hour.map_or(started_at, |hour| hour.to_utc());
                self.hours.push(Hour { start, calls: 1 });
                start
            }
        };
        if let Some(metres) = call.uncertainty {
            self.uncertainty_bands[BANDS.partition_point(|&band| band < metres)] += 1;
        }
        if let Some(sector) = call.sector.filter(|_| call.marks & FlagKind::Misroute.mark() != 0) {
            *self.misroutes.entry(sector.into()).or_default() += 1;
        }
        self.all.add_call(call, start);
        self.psaps.with(call.psap.unwrap_or(NO_PSAP), |tally| tally.add_call(call, start));
        self.networks.with(call.network, |tally| tally.add_call(call, start));
    }

    fn add_traffic(&mut self, traffic: &Traffic, is_a_network: bool) {
        let is_timed = matches!(Kind::parse(&traffic.kind), Some(Kind::Query | Kind::Locate));
        let group = if is_a_network || self.networks.0.contains_key(&traffic.peer) {
            &mut self.networks
        } else {
            &mut self.psaps
        };
        group.with(&traffic.peer, |tally| tally.add_traffic(traffic, is_timed));
        self.all.add_traffic(traffic, false);
    }
}

impl Records {
    pub async fn statistics(&self, period: &Period) -> Result<Statistics> {
        let Period { from, to, psap, network, .. } = period.clone();
        let filter = self.filter(&Search { from, to, psap, network, ..Search::default() })?;
        let to = filter.to.unwrap_or_else(clock::now);
        let from = filter.from.unwrap_or(to - TimeDelta::days(7));
        if from >= to || to - from > LONGEST_PERIOD {
            return Err(Error::BadRequest(
                "the period must run forwards, and last 366 days at most".into(),
            ));
        }
        let order = parsed(
            "sort",
            &period.sort,
            order,
            "name, or a figure, flag or feature such as calls, misroute or cell_only",
        )?;
        let size = period
            .limit
            .map(|_| page_size(period.limit, 0))
            .transpose()?
            .map_or(usize::MAX, |size| size as usize);
        let unindexed = self.catch_up().await?;
        let count = self
            .count(&CallFilter { from: Some(from), to: Some(to), ..filter }, (from, to))
            .await?;

        let psaps = count.psaps.finish(order.as_ref());
        let skipped = size.saturating_mul(period.page.unwrap_or(1).saturating_sub(1) as usize);
        let sectors = highest(count.misroutes, WORST_SECTORS).into_iter();
        Ok(Statistics {
            from,
            to,
            all: count.all.finish("All".into()),
            busiest: highest(
                psaps.iter().map(|psap| (psap.name.clone(), psap.calls)),
                BUSIEST_PSAPS,
            ),
            psap_count: psaps.len(),
            psaps: psaps.into_iter().skip(skipped).take(size).collect(),
            networks: count.networks.finish(order.as_ref()),
            hours: count.hours,
            uncertainty_bands: count.uncertainty_bands,
            misrouted_sectors: sectors
                .map(|(name, misroutes)| Sector { name, misroutes })
                .collect(),
            unindexed,
        })
    }

    async fn count(&self, filter: &CallFilter, period: (Time, Time)) -> Result<Count> {
        // A peer's messages are not counted by call, so a narrowed report has only those of the peers that it names.
        let network = filter.facts.network.clone().filter(|_| self.confinement().is_none());
        let is_narrowed = filter.psaps.is_some() || filter.is_unowned || network.is_some();
        let peers: Vec<_> = filter.psaps.iter().flatten().cloned().chain(network).collect();
        let (mut count, mut session) = (Count::default(), self.store.borrow_session().await?);
        let reading = async {
            session.begin_snapshot().await?;
            session
                .each_call(filter, |call| count.add_call(&call, self.config.console.time_zone))
                .await?;
            let add = |traffic: Traffic| {
                count.add_traffic(&traffic, self.config.networks.contains_key(&traffic.peer))
            };
            session.each_traffic(period, is_narrowed.then_some(&peers), add).await?;
            session.commit().await
        };
        store::within(DEADLINE, reading).await?;
        Ok(count)
    }
}

fn highest(counts: impl IntoIterator<Item = (String, u64)>, most: usize) -> Vec<(String, u64)> {
    let mut counts: Vec<_> = counts.into_iter().filter(|(_, count)| *count > 0).collect();
    counts.sort_unstable_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
    counts.truncate(most);
    counts
}
