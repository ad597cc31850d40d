//! A period's figures, for everyone together and by PSAP and network.

use std::{collections::BTreeMap, time::Duration};

use chrono::{DurationRound, TimeDelta};
use hdrhistogram::Histogram;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Error, Result, time};
use crate::{
    call::{Call, Time},
    clock,
    config::Config,
    store::{self, Kind, Store, Traffic},
};

const LONGEST_PERIOD: TimeDelta = TimeDelta::days(366);
const DEADLINE: Duration = Duration::from_secs(300);
/// The upper ends of the bands that uncertainties are counted in, in metres.
pub const BANDS: [u32; 5] = [20, 50, 150, 500, 2000];
const NO_PSAP: &str = "(no PSAP)";

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Period {
    /// A date or time. Seven days before `to` unless given
    pub from: Option<String>,
    /// A date or time that is not included. Now unless given
    pub to: Option<String>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Statistics {
    pub from: Time,
    pub to: Time,
    pub all: Figures,
    pub psaps: Vec<Figures>,
    pub networks: Vec<Figures>,
    /// Every clock hour in which a call started.
    pub hours: Vec<Hour>,
    /// Calls by the uncertainty of their last position: up to 20, 50, 150, 500 and 2,000 m, and beyond.
    pub uncertainty_bands: [u64; 6],
}

#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
pub struct Hour {
    pub start: Time,
    pub calls: u64,
}

#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
pub struct Spread {
    pub median: f64,
    pub p95: f64,
}

#[derive(Debug, Default, Serialize, JsonSchema)]
pub struct Figures {
    pub name: String,
    pub calls: u64,
    pub busy_hour: Option<Hour>,
    pub with_position: u64,
    /// Calls that PSAPs asked about more than once.
    pub rebid: u64,
    /// From a call's first report to its first position.
    pub seconds_to_position: Option<Spread>,
    /// Of each call's last position.
    pub uncertainty_m: Option<Spread>,
    /// Calls by the method of their last position.
    pub methods: BTreeMap<String, u64>,
    /// The exchanges with this peer, and those of them that were refused, unmatched or failed.
    pub messages: u64,
    pub errors: u64,
    /// For a PSAP, how long its queries took. For a network, how long it took over rebids.
    pub answer_ms: Option<Spread>,
}

#[derive(Default)]
struct Tally {
    figures: Figures,
    hours: BTreeMap<Time, u64>,
    millis_to_position: Samples,
    uncertainty: Samples,
}

/// Three significant digits, in bounded memory.
struct Samples(Option<Histogram<u64>>);

impl Default for Samples {
    fn default() -> Self {
        Self(Histogram::new(3).ok())
    }
}

impl Samples {
    fn add(&mut self, value: f64) {
        self.0.iter_mut().for_each(|histogram| _ = histogram.record(value.ceil() as u64));
    }

    fn spread(&self, unit: f64) -> Option<Spread> {
        let histogram = self.0.as_ref().filter(|histogram| !histogram.is_empty())?;
        let at = |quantile| histogram.value_at_quantile(quantile) as f64 / unit;
        Some(Spread { median: at(0.5), p95: at(0.95) })
    }
}

impl Tally {
    fn add_call(&mut self, call: &Call, queries: i64, hour: Time, uncertainty: Option<f64>) {
        self.figures.calls += 1;
        self.figures.rebid += u64::from(queries > 1);
        *self.hours.entry(hour).or_default() += 1;
        uncertainty.into_iter().for_each(|metres| self.uncertainty.add(metres));
        if let (Some(first), Some(last)) = (call.initial(), call.latest()) {
            self.figures.with_position += 1;
            self.millis_to_position.add(
                (first.received_at.min(last.received_at) - call.started_at).num_milliseconds()
                    as f64,
            );
            *self
                .figures
                .methods
                .entry(last.position.method.map_or("not stated", |method| method.name()).into())
                .or_default() += 1;
        }
    }

    fn add_traffic(&mut self, traffic: &Traffic) {
        self.figures.messages += traffic.count.cast_unsigned();
        self.figures.errors += traffic.errors.cast_unsigned();
    }

    fn finish(self, name: String) -> Figures {
        let busiest = self.hours.into_iter().rev().max_by_key(|(_, calls)| *calls);
        Figures {
            name,
            busy_hour: busiest.map(|(start, calls)| Hour { start, calls }),
            seconds_to_position: self.millis_to_position.spread(1000.0),
            uncertainty_m: self.uncertainty.spread(1.0),
            ..self.figures
        }
    }
}

pub async fn statistics(store: &Store, config: &Config, period: &Period) -> Result<Statistics> {
    let zone = config.console.time_zone;
    let to = time("to", &period.to, zone)?.unwrap_or_else(clock::now);
    let from = time("from", &period.from, zone)?.unwrap_or(to - TimeDelta::days(7));
    if from >= to || to - from > LONGEST_PERIOD {
        return Err(Error::BadRequest(
            "the period must run forwards, and last 366 days at most".into(),
        ));
    }
    let (mut all, mut psaps, mut networks) =
        (Tally::default(), BTreeMap::<String, Tally>::new(), BTreeMap::<String, Tally>::new());
    let mut uncertainty_bands = [0; 6];
    let each = |call: Call, queries| {
        let local = call.started_at.with_timezone(&zone).fixed_offset();
        let hour =
            local.duration_trunc(TimeDelta::hours(1)).map_or(call.started_at, |hour| hour.to_utc());
        let uncertainty = call.latest().and_then(|fix| fix.position.uncertainty());
        uncertainty.into_iter().for_each(|metres| {
            uncertainty_bands[BANDS.partition_point(|&band| f64::from(band) < metres)] += 1
        });
        let psap = psaps.entry(call.psap.clone().unwrap_or_else(|| NO_PSAP.into())).or_default();
        for tally in [&mut all, psap, networks.entry(call.network.clone()).or_default()] {
            tally.add_call(&call, queries, hour, uncertainty);
        }
    };
    let mut session = store.borrow_session().await?;
    let reading = async {
        session.begin_snapshot().await?;
        session.each_call(from, to, each).await?;
        let traffic = session.traffic(from, to).await?;
        session.commit().await.map(|()| traffic)
    };
    for traffic in store::within(DEADLINE, reading).await? {
        let kind = Kind::parse(&traffic.kind);
        let group = match kind {
            Some(Kind::Access | Kind::Hold | Kind::Purge) => continue,
            _ if config.networks.contains_key(&traffic.peer)
                || networks.contains_key(&traffic.peer) =>
            {
                &mut networks
            }
            _ => &mut psaps,
        };
        let tally = group.entry(traffic.peer.clone()).or_default();
        tally.add_traffic(&traffic);
        all.add_traffic(&traffic);
        if matches!(kind, Some(Kind::Query | Kind::Locate)) {
            tally.figures.answer_ms =
                Some(Spread { median: traffic.median_ms.into(), p95: traffic.p95_ms.into() });
        }
    }
    let finish = |group: BTreeMap<String, Tally>| {
        group.into_iter().map(|(name, tally)| tally.finish(name)).collect()
    };
    let hours = all.hours.iter().map(|(&start, &calls)| Hour { start, calls }).collect();
    Ok(Statistics {
        from,
        to,
        hours,
        all: all.finish("All".into()),
        psaps: finish(psaps),
        networks: finish(networks),
        uncertainty_bands,
    })
}
