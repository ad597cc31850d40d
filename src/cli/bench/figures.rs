//! What a run found. The JSON is these structures.

use anyhow::{Context, Result};
use serde::Serialize;

use crate::{
    cli::output::{say, table},
    simulate::load::Outcome,
};

#[derive(Serialize)]
pub struct Figures {
    pub connections: u16,
    /// The mean of all rounds.
    pub baseline_per_second: f64,
    /// With one client.
    pub baseline_commit_ms: f64,
    pub new_calls: Rated,
    pub last_answers: Rated,
    /// Its ratio is the median in baseline commits.
    pub one_client: Rated,
    /// Its ratio is to the new calls of the same round.
    pub redirects: Rated,
    /// Its ratio is the median in baseline commits.
    pub one_redirect: Rated,
    /// New calls that get their key from a pool. Its ratio is to those that bring one.
    pub pool_keys: Rated,
    pub flood: Flood,
    pub two_nodes: TwoNodes,
    pub offered_per_second: u32,
    pub fixed_rate: Outcome,
    pub rebids: Outcome,
    pub idle_memory_mb: f64,
    pub overload: Option<Overload>,
    pub stored: Option<Stored>,
    pub soak: Option<Soak>,
}

#[derive(Clone, Copy, Serialize)]
pub struct Rated {
    #[serde(flatten)]
    pub outcome: Outcome,
    /// That of the median round, whose outcome this is.
    pub ratio: f64,
    /// The lowest and the highest of all rounds.
    pub ratio_range: [f64; 2],
}

impl Rated {
    /// Of rounds, each with its outcome and ratio. Of two in the middle, the lower counts.
    pub fn median(mut rounds: Vec<(Outcome, f64)>) -> Result<Self> {
        rounds.sort_by(|a, b| a.1.total_cmp(&b.1));
        let last = rounds.len().checked_sub(1).context("nothing was measured")?;
        let (outcome, ratio) = rounds[last / 2];
        Ok(Self { outcome, ratio, ratio_range: [rounds[0].1, rounds[last].1] })
    }
}

#[derive(Serialize)]
pub struct Flood {
    /// Its ratio is of the p99 to that without the flood.
    pub reports: Rated,
    /// Those that were taken, and not shed, in the slowest round.
    pub least_forms_per_second: f64,
}

#[derive(Serialize)]
pub struct TwoNodes {
    /// Of both together, with the slower one's latency. Its ratio is to one node's.
    pub new_calls: Rated,
    /// The least that either got of them in any round.
    pub least_share: f64,
}

#[derive(Clone, Copy, Serialize)]
pub struct Overload {
    pub offered_per_second: f64,
    #[serde(flatten)]
    pub outcome: Outcome,
    pub acknowledged_lost: u64,
}

/// Its ratios are to the empty database's figures.
#[derive(Serialize)]
pub struct Stored {
    pub ended_calls: u64,
    pub live_calls: u64,
    pub memory_mb: f64,
    /// A second node that starts on this database: until it is ready, and its memory then.
    pub start_seconds: f64,
    pub start_memory_mb: f64,
    pub new_calls: Rated,
    pub last_answers: Rated,
    /// An auditor's search by number, and the opening of that call.
    pub lookup_ms: f64,
    pub lookup_ratio: f64,
    pub purge: Purge,
}

#[derive(Serialize)]
pub struct Purge {
    pub calls_per_second: f64,
    /// Its ratio is of the p99 to that without the purge.
    pub reports: Rated,
}

#[derive(Serialize)]
pub struct Soak {
    pub calls: Outcome,
    /// At the end of each tenth of the run.
    pub memory_mb: Vec<f64>,
    pub worst_sealing_lag_seconds: f64,
    pub disk_bytes_per_call: i64,
}

fn row(
    name: &str,
    Outcome { per_second, latency, refused, .. }: &Outcome,
    ratio: String,
) -> Vec<String> {
    let times = [latency.p50_ms, latency.p99_ms, latency.p999_ms, latency.max_ms]
        .map(|ms| format!("{ms:.2}"));
    [vec![name.into(), format!("{per_second:.0}")], times.into(), vec![refused.to_string(), ratio]]
        .concat()
}

impl Figures {
    pub fn print(&self) {
        let Self { connections, baseline_per_second, baseline_commit_ms, .. } = self;
        say(format!(
            "Baseline: {baseline_per_second:.0} commits a second with {connections} clients, and {baseline_commit_ms:.3} ms for one alone.\n"
        ));
        let rated = |name, Rated { outcome, ratio, ratio_range: [low, high] }: &Rated, unit| {
            row(name, outcome, format!("{ratio:.2} {unit} ({low:.2} to {high:.2})"))
        };
        let mut rows = vec![
            ["", "A second", "p50 ms", "p99 ms", "p99.9 ms", "Max ms", "Refused", "Ratio"]
                .map(String::from)
                .into(),
            rated("New calls", &self.new_calls, "of the baseline"),
            rated("LAST answers", &self.last_answers, "of the baseline"),
            rated("LAST, one client", &self.one_client, "baseline commits"),
            rated("New calls, pool keys", &self.pool_keys, "of new calls"),
            rated("Redirects", &self.redirects, "of new calls"),
            rated("Redirects, one client", &self.one_redirect, "baseline commits"),
            rated("Reports in a flood", &self.flood.reports, "of the p99 without"),
            rated("New calls, two nodes", &self.two_nodes.new_calls, "of one node's"),
            row(
                &format!("Mixed, {} offered", self.offered_per_second),
                &self.fixed_rate,
                String::new(),
            ),
            row(
                &format!("{} rebids of 1 s", self.rebids.served + self.rebids.refused),
                &self.rebids,
                String::new(),
            ),
        ];
        let mut notes = vec![
            format!(
                "Of two nodes, neither got under {:.0}% of the calls.",
                self.two_nodes.least_share * 100.0
            ),
            format!(
                "Of the flood, at least {:.0} forms a second were taken.",
                self.flood.least_forms_per_second
            ),
            format!("Memory when idle: {:.0} MB.", self.idle_memory_mb),
        ];
        if let Some(Overload { offered_per_second, outcome, acknowledged_lost }) = &self.overload {
            rows.push(row(
                &format!("New calls, {offered_per_second:.0} offered"),
                outcome,
                String::new(),
            ));
            let times = outcome.refusal_latency;
            notes.push(format!("Overload: a refusal took {:.0} ms, and {:.0} ms at p99. Acknowledged calls lost: {acknowledged_lost}.", times.p50_ms, times.p99_ms));
        }
        if let Some(stored) = &self.stored {
            rows.push(rated("New calls, full database", &stored.new_calls, "of an empty one's"));
            rows.push(rated("LAST, full database", &stored.last_answers, "of an empty one's"));
            rows.push(rated("Reports in a purge", &stored.purge.reports, "of the p99 without"));
            notes.push(format!(
                "A purge removes {:.0} calls a second.",
                stored.purge.calls_per_second
            ));
            let Stored { ended_calls, live_calls, memory_mb, lookup_ms, lookup_ratio, .. } = stored;
            notes.push(format!(
                "With {ended_calls} ended and {live_calls} live calls: {memory_mb:.0} MB of memory."
            ));
            notes.push(format!(
                "Another node starts on them in {:.1} s, and takes {:.0} MB.",
                stored.start_seconds, stored.start_memory_mb
            ));
            notes.push(format!("An auditor finds and opens one of them in {lookup_ms:.1} ms, {lookup_ratio:.2} times as long as among a hundredth as many."));
        }
        if let Some(Soak { calls, memory_mb, worst_sealing_lag_seconds, disk_bytes_per_call }) =
            &self.soak
        {
            rows.push(row("Whole calls, soak", calls, String::new()));
            let memory: Vec<_> =
                memory_mb.iter().map(|megabytes| format!("{megabytes:.0}")).collect();
            notes.push(format!("Soak: memory {} MB; sealing lag {worst_sealing_lag_seconds:.1} s at worst; {disk_bytes_per_call} bytes of disk a call.", memory.join(", ")));
        }
        table(&rows);
        say(format!("\n{}", notes.join("\n")));
    }
}
