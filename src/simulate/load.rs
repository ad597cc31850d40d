//! Drives many connections at once, and times what they do.

use std::{
    sync::{
        Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::{Context, Result};
use futures_util::{TryStreamExt, stream::FuturesUnordered};
use hdrhistogram::Histogram;
use serde::Serialize;
use tokio::time::Instant;

use super::crowd::Verdict;
use crate::task::lock;

const DEADLINE: Duration = Duration::from_secs(60);

/// How much to send. It stops at whichever limit comes first.
#[derive(Clone, Copy)]
pub struct Plan {
    pub duration: Duration,
    pub count: u64,
    /// Arrivals a second, whatever the answers do. Without it, each connection sends as soon as it is answered.
    pub rate: Option<f64>,
}

impl Plan {
    pub fn lasting(duration: Duration) -> Self {
        Self { duration, count: u64::MAX, rate: None }
    }

    pub fn counting(count: u64) -> Self {
        Self { duration: Duration::MAX, count, rate: None }
    }
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Latency {
    pub p50_ms: f64,
    pub p99_ms: f64,
    pub p999_ms: f64,
    pub max_ms: f64,
}

#[derive(Clone, Copy, Serialize)]
pub struct Outcome {
    pub served: u64,
    pub per_second: f64,
    /// At a fixed rate it counts from when a message was due, so that a stall hides no wait.
    pub latency: Latency,
    pub refused: u64,
    /// From when the message was sent.
    pub refusal_latency: Latency,
}

/// Runs `act` for 0, 1, 2 and so on, each on a free wire.
pub async fn drive<W>(
    wires: &mut [W],
    plan: Plan,
    act: impl AsyncFn(&mut W, u64) -> Result<Verdict>,
) -> Result<Outcome> {
    let (next, began) = (AtomicU64::new(0), Instant::now());
    let times = Mutex::new([Histogram::<u64>::new(3)?, Histogram::new(3)?]);
    let work = async |wire| -> Result<()> {
        let wire: &mut W = wire;
        while began.elapsed() < plan.duration {
            let index = next.fetch_add(1, Relaxed);
            let due = plan.rate.map(|rate| Duration::from_secs_f64(index as f64 / rate));
            if index >= plan.count || due.is_some_and(|due| due >= plan.duration) {
                break;
            }
            if let Some(due) = due.filter(|due| *due > began.elapsed()) {
                tokio::time::sleep_until(began + due).await;
            }
            let sent = began.elapsed();
            let verdict = tokio::time::timeout(DEADLINE, act(wire, index)).await;
            let (which, from) =
                match verdict.context("the gateway left a message unanswered for a minute")?? {
                    Verdict::Served => (0, due.unwrap_or(sent)),
                    Verdict::Refused => (1, sent),
                };
            lock(&times)[which].record(began.elapsed().saturating_sub(from).as_micros() as u64)?;
        }
        Ok(())
    };
    // Tokio's budget is per task, and this one task stands for all connections.
    tokio::task::unconstrained(
        wires.iter_mut().map(work).collect::<FuturesUnordered<_>>().try_collect::<()>(),
    )
    .await?;
    let [served, refused] = &*lock(&times);
    Ok(Outcome {
        served: served.len(),
        per_second: served.len() as f64 / began.elapsed().as_secs_f64(),
        latency: latency(served),
        refused: refused.len(),
        refusal_latency: latency(refused),
    })
}

fn latency(micros: &Histogram<u64>) -> Latency {
    let [p50_ms, p99_ms, p999_ms, max_ms] =
        [0.5, 0.99, 0.999, 1.0].map(|share| micros.value_at_quantile(share) as f64 / 1000.0);
    Latency { p50_ms, p99_ms, p999_ms, max_ms }
}
