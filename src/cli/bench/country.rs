//! `lrf bench --country`: what a country's PSAPs and cells cost.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use anyhow::Result;
use serde::Serialize;

use super::{node::Beside, site::Site};
use crate::{
    call::Trigger,
    cli::output::table,
    simulate::{
        country::Country,
        crowd::{Caller, Wire},
        load::{Plan, drive},
    },
};

const WHOLE: Country = Country { psaps: 5700, cells: 1_000_000 };
/// Reports a second, before and during the reload.
const RATE: f64 = 200.0;

#[derive(Serialize)]
pub struct Figures {
    psaps: usize,
    cells: usize,
    /// On a database that is there already.
    start_seconds: f64,
    reload_seconds: f64,
    memory_mb: f64,
    /// The most, over the start and the reload.
    peak_memory_mb: f64,
    /// Reports' p99 and longest wait, without a reload and during one.
    report_ms: [f64; 2],
    report_ms_in_reload: [f64; 2],
    /// The slowest of `locate`, `calls list` and `status`.
    command_seconds: f64,
}

/// For a tenth of the country, and for all of it.
pub async fn take(parent: &Path) -> Result<Vec<Figures>> {
    let tenth = Country { psaps: WHOLE.psaps / 10, cells: WHOLE.cells / 10 };
    Ok(vec![measure(parent, tenth).await?, measure(parent, WHOLE).await?])
}

async fn measure(parent: &Path, country: Country) -> Result<Figures> {
    let site = Site::start(parent, Beside::Nothing).await?;
    let node = site.node_for(country).await?;
    let mut wires = node.wires(16).await?;
    let mut reports = async |first: u64, duration| {
        let act = async |wire: &mut Wire, index| {
            wire.report(Trigger::Origination, &[Caller::nth(first + index)]).await
        };
        let latency = drive(&mut wires, Plan { rate: Some(RATE), ..Plan::lasting(duration) }, act)
            .await?
            .latency;
        Ok::<_, anyhow::Error>([latency.p99_ms, latency.max_ms])
    };
    let timed = async |words: &[&str]| {
        let began = Instant::now();
        node.command(words).await.map(|()| began.elapsed().as_secs_f64())
    };
    // The survey of overlapping boundaries goes on behind the start.
    let span = node.start_time + Duration::from_secs(3);
    reports(0, span).await?;
    let (report_ms, memory_mb) = (reports(100_000, span).await?, node.memory()?);
    let (reload_seconds, report_ms_in_reload) =
        tokio::try_join!(timed(&["reload"]), reports(200_000, span))?;
    let (url, key) = (node.url(), Caller::nth(0).key());
    let mut command_seconds = 0.0_f64;
    for words in [
        &["locate", "--url", &url, "--esrk", &key, "--type", "last"][..],
        &["calls", "list"],
        &["status"],
    ] {
        command_seconds = command_seconds.max(timed(words).await?);
    }
    Ok(Figures {
        psaps: country.psaps,
        cells: country.cells,
        start_seconds: node.start_time.as_secs_f64(),
        reload_seconds,
        memory_mb,
        peak_memory_mb: node.peak_memory()?,
        report_ms,
        report_ms_in_reload,
        command_seconds,
    })
}

pub fn print(all: &[Figures]) {
    let row = |name: &str, cell: fn(&Figures) -> String| {
        [name.into()].into_iter().chain(all.iter().map(cell)).collect()
    };
    table(&[
        row("PSAPs, cells", |of| format!("{}, {}", of.psaps, of.cells)),
        row("Start", |of| format!("{:.2} s", of.start_seconds)),
        row("Reload", |of| format!("{:.2} s", of.reload_seconds)),
        row("Memory, and at most", |of| {
            format!("{:.0}, {:.0} MB", of.memory_mb, of.peak_memory_mb)
        }),
        row("A report's p99, and longest", |of| {
            format!("{:.1}, {:.1} ms", of.report_ms[0], of.report_ms[1])
        }),
        row("The same during a reload", |of| {
            format!("{:.1}, {:.1} ms", of.report_ms_in_reload[0], of.report_ms_in_reload[1])
        }),
        row("Slowest light command", |of| format!("{:.2} s", of.command_seconds)),
    ]);
}
