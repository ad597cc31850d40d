//! Records refusals: of strangers, and under overload, only within an allowance, so that a flood cannot fill the disk.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use opentelemetry::context::FutureExt;
use tokio::time::Instant;

use crate::{
    config::Role,
    journal::{Journal, Summary},
    mlp::Code,
    store::{Exchange, Kind, Outcome},
    task::{Shutdown, lock},
    telemetry::Metrics,
};

const FLOOD_REPORT: Duration = Duration::from_secs(60);
/// The part of a stranger's message that is kept, in bytes.
const KEPT: usize = 8 << 10;
/// What strangers may store in one burst, and on average in an hour, in bytes.
const HOURLY: f64 = (2 << 20) as f64;
/// What a row costs beside its texts, in bytes.
const ROW: usize = 400;

/// A leaky bucket.
#[derive(Default)]
struct Allowance {
    spent: f64,
    at: Option<Instant>,
    /// Refusals that did not fit, since they were last reported.
    left_out: u64,
}

impl Allowance {
    fn admits(&mut self, bytes: usize, now: Instant) -> bool {
        let hours = self.at.map_or(0.0, |at| (now - at).as_secs_f64() / 3600.0);
        (self.spent, self.at) = ((self.spent - hours * HOURLY).max(0.0), self.at.max(Some(now)));
        let fits = self.spent + bytes as f64 <= HOURLY;
        if fits {
            self.spent += bytes as f64;
        } else {
            self.left_out += 1;
        }
        fits
    }
}

pub struct Refusals {
    journal: Arc<Journal>,
    metrics: Metrics,
    shutdown: Shutdown,
    allowance: Mutex<Allowance>,
}

impl Refusals {
    pub fn start(journal: Arc<Journal>, metrics: Metrics, shutdown: Shutdown) -> Arc<Self> {
        let refusals = Arc::new(Self { journal, metrics, shutdown, allowance: Mutex::default() });
        let this = refusals.clone();
        tokio::spawn(async move {
            while this.shutdown.rest(FLOOD_REPORT).await {
                this.record_flood().await;
            }
        });
        refusals
    }

    /// Records a refusal. It discloses nothing, so it may be sent even if this fails.
    pub async fn record(&self, mut exchange: Exchange) {
        // Storing every message that is shed would be the very work that shedding avoids.
        let is_shed = exchange.result == Some(Code::CONGESTION.0);
        // Behind a long queue, one who is shed is better off knowing at once. Anyone else waits,
        // or a broken peer could fill the queue.
        if is_shed && !self.journal.admits(Role::Auditor) {
            return self.record_behind(exchange);
        }
        exchange.outcome = Outcome::Refused;
        if (exchange.peer.is_some() && !is_shed) || self.allows(&mut exchange) {
            let _ = self.journal.record(exchange, Vec::new()).await;
        }
    }

    /// The same without waiting. The allowance bounds how many are under way.
    pub fn record_behind(&self, mut exchange: Exchange) {
        if exchange.outcome != Outcome::Unmatched {
            exchange.outcome = Outcome::Refused;
        }
        if self.allows(&mut exchange) {
            let journal = self.journal.clone();
            self.shutdown.tasks.spawn(
                async move { _ = journal.record(exchange, Vec::new()).await }
                    .with_current_context(),
            );
        }
    }

    /// Cuts an exchange short, and says whether the allowance has room for it. If not, it is counted.
    fn allows(&self, exchange: &mut Exchange) -> bool {
        if exchange.request.len() > KEPT {
            exchange
                .warnings
                .push(format!("only {KEPT} of {} bytes are kept", exchange.request.len()));
            exchange.request.truncate(exchange.request.floor_char_boundary(KEPT));
        }
        let texts = exchange.warnings.iter().chain([&exchange.request, &exchange.response]);
        let has_room = lock(&self.allowance)
            .admits(ROW + texts.map(String::len).sum::<usize>(), exchange.began);
        if !has_room {
            self.metrics.unrecorded.add(1, &[]);
            Summary::of(exchange, None).observe(&self.metrics);
        }
        has_room
    }

    /// Records how many refusals were left out since the last time.
    pub async fn record_flood(&self) {
        let count = std::mem::take(&mut lock(&self.allowance).left_out);
        if count > 0 {
            let note = format!(
                "{count} further messages were refused, as strangers or under overload, and not stored"
            );
            tracing::warn!("{note}");
            let exchange = Exchange {
                outcome: Outcome::Refused,
                warnings: vec![note],
                ..Exchange::begin(Kind::Flood)
            };
            if self.journal.record(exchange, Vec::new()).await.is_err() {
                lock(&self.allowance).left_out += count;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_of_flooding_stores_no_more_than_a_day_of_allowance() {
        let mut allowance = Allowance::default();
        let start = Instant::now();
        let stored = (0..86_400)
            .filter(|second| allowance.admits(KEPT, start + Duration::from_secs(*second)))
            .count();
        assert!((24 * 256..=25 * 256).contains(&stored), "{stored}");
        assert_eq!(allowance.left_out, 86_400 - stored as u64);
    }
}
