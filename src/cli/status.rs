//! `lrf status`: the running gateway's state and peers.

use std::{path::Path, sync::Arc};

use anyhow::Result;
use chrono::TimeDelta;
use clap::Args;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::{
    check::listeners,
    output::{json, say, table},
    reload::Reloader,
    socket::{self, Request},
};
use crate::{
    config::{Listen, Peer, Role},
    describe::{count, period},
    journal::Journal,
    task::lock,
};

/// Without `--all`, the peers that are listed.
const LISTED: usize = 30;

#[derive(Args)]
pub struct Options {
    /// List every peer, however many there are
    #[arg(long)]
    all: bool,
    /// Print it for a program
    #[arg(long)]
    json: bool,
}

/// What the running gateway answers `lrf status` from.
pub struct Observer {
    pub started: Instant,
    pub addresses: Listen,
    pub journal: Arc<Journal>,
    pub reloader: Arc<Reloader>,
}

#[derive(Serialize, Deserialize)]
pub struct Status {
    version: String,
    pid: u32,
    uptime_seconds: u64,
    /// False while the database is away.
    ready: bool,
    spooled: u64,
    spool_full: bool,
    live_calls: u64,
    pushes_waiting: u64,
    sealing_lag_seconds: f64,
    /// Why the latest reload was refused, if it was.
    reload_refused: Option<String>,
    listeners: Vec<(String, String)>,
    peers: Vec<PeerStatus>,
}

/// Since this node started.
#[derive(Serialize, Deserialize)]
struct PeerStatus {
    id: String,
    role: Role,
    exchanges: u64,
    errors: u64,
    seconds_since_last: Option<u64>,
    seconds_since_error: Option<u64>,
}

impl Observer {
    pub fn status(&self) -> Status {
        let (Reloader { settings, metrics, refusal, .. }, journal) =
            (&*self.reloader, self.journal.status());
        let peer = |Peer { id, role, .. }: &Peer| {
            let activity = metrics.activity.of(id);
            let [seconds_since_last, seconds_since_error] =
                [activity.last, activity.last_error].map(|at| Some(at?.elapsed().as_secs()));
            PeerStatus {
                id: id.clone(),
                role: *role,
                exchanges: activity.exchanges,
                errors: activity.errors,
                seconds_since_last,
                seconds_since_error,
            }
        };
        let [live_calls, pushes_waiting, sealing_lag_seconds] =
            metrics.gauges(["lrf_calls_live", "lrf_outbox_waiting", "lrf_sealing_lag_seconds"]);
        Status {
            version: env!("CARGO_PKG_VERSION").into(),
            pid: std::process::id(),
            uptime_seconds: self.started.elapsed().as_secs(),
            ready: journal.is_ready,
            spooled: journal.spooled,
            spool_full: journal.is_spool_full,
            live_calls: live_calls as u64,
            pushes_waiting: pushes_waiting as u64,
            sealing_lag_seconds,
            reload_refused: lock(refusal).clone(),
            listeners: listeners(&self.addresses),
            peers: settings.get().peers.values().map(peer).collect(),
        }
    }
}

pub async fn run(Options { all, json: as_json }: Options, file: &Path) -> Result<()> {
    let mut status: Status = socket::ask(file, Request::Status).await?;
    if as_json {
        return json(&status);
    }
    let seconds = |seconds: u64| {
        period(TimeDelta::seconds(i64::from(u32::try_from(seconds).unwrap_or(u32::MAX))))
    };
    let state = match status {
        Status { ready: true, .. } => "ready".into(),
        Status { spool_full: true, .. } => {
            "refusing reports: the database is away and the spool is full".into()
        }
        Status { spooled, .. } => format!(
            "degraded: the database is away, with {} in the spool",
            count(spooled, "exchange")
        ),
    };
    let facts = [
        ("State", state),
        (
            "Running",
            format!(
                "for {}, version {}, process {}",
                seconds(status.uptime_seconds),
                status.version,
                status.pid
            ),
        ),
        ("Live calls", status.live_calls.to_string()),
        ("Pushes waiting", status.pushes_waiting.to_string()),
        ("Sealing lag", format!("{:.0} s", status.sealing_lag_seconds)),
        (
            "Last reload",
            status
                .reload_refused
                .as_ref()
                .map_or("none refused".into(), |cause| format!("REFUSED: {cause}")),
        ),
    ];
    let facts = facts.into_iter().map(|(name, value)| (name.into(), value)).chain(status.listeners);
    table(&facts.map(|(name, value)| vec![name, value]).collect::<Vec<_>>());

    let recency = |seconds: Option<u64>| seconds.unwrap_or(u64::MAX);
    status.peers.sort_by_key(|peer| {
        (peer.role, recency(peer.seconds_since_error), recency(peer.seconds_since_last))
    });
    let ago = |since: Option<u64>| {
        since.map_or("never".into(), |since| format!("{} ago", seconds(since)))
    };
    let mut rows = vec![
        ["PEER", "ROLE", "EXCHANGES", "LAST", "ERRORS", "LAST ERROR"].map(String::from).to_vec(),
    ];
    rows.extend(status.peers.iter().take(if all { usize::MAX } else { LISTED }).map(|peer| {
        vec![
            peer.id.clone(),
            peer.role.to_string(),
            peer.exchanges.to_string(),
            ago(peer.seconds_since_last),
            peer.errors.to_string(),
            ago(peer.seconds_since_error),
        ]
    }));
    say("");
    table(&rows);
    if let more @ 1.. = status.peers.len() + 1 - rows.len() {
        say(format!("--all lists {more} more."));
    }
    Ok(())
}
