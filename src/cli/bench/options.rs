//! The flags of `lrf bench`.

use std::{path::PathBuf, time::Duration};

use clap::{Args, value_parser};

use crate::simulate::load::Plan;

#[derive(Args)]
pub struct Options {
    /// Seconds for each measurement
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u64).range(1..=60))]
    pub(super) seconds: u64,
    /// How often each ratio is measured. The median counts
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u8).range(1..=25))]
    pub(super) rounds: u8,
    /// Connections for the peak rates, and pgbench's clients
    #[arg(long, default_value_t = 64, value_parser = value_parser!(u16).range(1..=80))]
    pub(super) connections: u16,
    /// Messages a second for the fixed arrival rate, the flood of forms and the soak
    #[arg(long, default_value_t = 2000, value_parser = value_parser!(u32).range(1..))]
    pub(super) rate: u32,
    /// Rebids to start at once
    #[arg(long, default_value_t = 2000, value_parser = value_parser!(u16).range(1..=2500))]
    pub(super) rebids: u16,
    /// Also offer three times the peak rate
    #[arg(long)]
    pub(super) overload: bool,
    /// Also measure with this many ended calls stored, and a tenth as many live ones
    #[arg(long, value_name = "CALLS", value_parser = value_parser!(u64).range(1000..=5_000_000))]
    pub(super) stored: Option<u64>,
    /// Also run whole calls for this long, such as 10m, and watch memory and sealing
    #[arg(long, value_name = "PERIOD", value_parser = humantime::parse_duration)]
    pub(super) soak: Option<Duration>,
    /// Measure instead what a country's PSAPs and cells cost: start, reload, memory and commands
    #[arg(long)]
    pub(super) country: bool,
    /// Where the throwaway database goes, and so which disk is measured [default: the temporary folder]
    #[arg(long, value_name = "FOLDER")]
    dir: Option<PathBuf>,
    /// Print the figures as JSON
    #[arg(long)]
    pub(super) json: bool,
}

impl Options {
    pub(super) fn folder(&self) -> PathBuf {
        self.dir.clone().unwrap_or_else(std::env::temp_dir)
    }

    pub(super) fn plan(&self) -> Plan {
        Plan::lasting(Duration::from_secs(self.seconds))
    }
}
