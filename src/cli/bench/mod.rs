//! `lrf bench`: the gateway's speed, as a ratio to a bare commit on the same PostgreSQL.

mod country;
mod figures;
mod flood;
mod measures;
mod node;
mod purge;
mod redirects;
mod site;

use std::{path::PathBuf, time::Duration};

use anyhow::{Result, bail};
use clap::{Args, value_parser};

use super::{node::raise_descriptor_limit, output::json, serve::shutdown_signal};
use crate::simulate::load::Plan;

#[derive(Args)]
pub struct Options {
    /// Seconds for each measurement
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u64).range(1..=60))]
    seconds: u64,
    /// How often each ratio is measured. The median counts
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u8).range(1..=25))]
    rounds: u8,
    /// Connections for the peak rates, and pgbench's clients
    #[arg(long, default_value_t = 64, value_parser = value_parser!(u16).range(1..=80))]
    connections: u16,
    /// Messages a second for the fixed arrival rate, the flood of forms and the soak
    #[arg(long, default_value_t = 2000, value_parser = value_parser!(u32).range(1..))]
    rate: u32,
    /// Rebids to start at once
    #[arg(long, default_value_t = 2000, value_parser = value_parser!(u16).range(1..=2500))]
    rebids: u16,
    /// Also offer three times the peak rate
    #[arg(long)]
    overload: bool,
    /// Also measure with this many ended calls stored, and a tenth as many live ones
    #[arg(long, value_name = "CALLS", value_parser = value_parser!(u64).range(1000..=5_000_000))]
    stored: Option<u64>,
    /// Also run whole calls for this long, such as 10m, and watch memory and sealing
    #[arg(long, value_name = "PERIOD", value_parser = humantime::parse_duration)]
    soak: Option<Duration>,
    /// Measure instead what a country's PSAPs and cells cost: start, reload, memory and commands
    #[arg(long)]
    country: bool,
    /// Where the throwaway database goes, and so which disk is measured [default: the temporary folder]
    #[arg(long, value_name = "FOLDER")]
    dir: Option<PathBuf>,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
}

impl Options {
    fn folder(&self) -> PathBuf {
        self.dir.clone().unwrap_or_else(std::env::temp_dir)
    }

    fn plan(&self) -> Plan {
        Plan::lasting(Duration::from_secs(self.seconds))
    }
}

pub async fn run(options: Options) -> Result<()> {
    raise_descriptor_limit();
    let shutdown = shutdown_signal()?;
    tokio::select! {
        outcome = measure(&options) => outcome,
        () = shutdown => bail!("stopped before the end"),
    }
}

async fn measure(options: &Options) -> Result<()> {
    if options.country {
        let figures = country::take(&options.folder()).await?;
        return if options.json {
            json(&figures)
        } else {
            country::print(&figures);
            Ok(())
        };
    }
    let figures = measures::take(options).await?;
    if options.json {
        json(&figures)?;
    } else {
        figures.print();
    }
    if let Some(lost @ 1..) = figures.overload.map(|overload| overload.acknowledged_lost) {
        bail!("{lost} acknowledged calls are not in the database");
    }
    Ok(())
}
