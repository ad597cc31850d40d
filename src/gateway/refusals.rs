//! Records refusals: of strangers, and under overload, only within an allowance, so that a flood cannot fill the disk.

use std::sync::Arc;

use opentelemetry::context::FutureExt;

use super::{Gateway, Summary, lock};
use crate::{
    call::Time,
    config::Role,
    mlp::Code,
    store::{Exchange, Kind, Outcome},
};

/// The part of a stranger's message that is kept, in bytes.
const KEPT: usize = 8 << 10;
/// What strangers may store in one burst, and on average in an hour, in bytes.
const HOURLY: f64 = (2 << 20) as f64;
/// What a row costs beside its texts, in bytes.
const ROW: usize = 400;

/// A leaky bucket.
#[derive(Default)]
pub struct Allowance {
    spent: f64,
    at: Time,
    /// Refusals that did not fit, since they were last reported.
    left_out: u64,
}

impl Allowance {
    fn admits(&mut self, bytes: usize, now: Time) -> bool {
        let hours = (now - self.at).as_seconds_f64().max(0.0) / 3600.0;
        (self.spent, self.at) = ((self.spent - hours * HOURLY).max(0.0), now.max(self.at));
        let fits = self.spent + bytes as f64 <= HOURLY;
        if fits {
            self.spent += bytes as f64;
        } else {
            self.left_out += 1;
        }
        fits
    }
}

impl Gateway {
    /// Records a refusal. It discloses nothing, so it may be sent even if this fails.
    pub async fn record_refusal(self: &Arc<Self>, mut exchange: Exchange) {
        exchange.outcome = Outcome::Refused;
        // Storing every message that is shed would be the very work that shedding avoids.
        let is_shed = exchange.result == Some(Code::CONGESTION.0);
        if exchange.peer.is_none() || is_shed {
            if exchange.request.len() > KEPT {
                exchange
                    .warnings
                    .push(format!("only {KEPT} of {} bytes are kept", exchange.request.len()));
                exchange.request.truncate(exchange.request.floor_char_boundary(KEPT));
            }
            let texts = exchange.warnings.iter().chain([&exchange.request, &exchange.response]);
            if !lock(&self.allowance)
                .admits(ROW + texts.map(String::len).sum::<usize>(), exchange.at)
            {
                self.metrics.unrecorded.add(1, &[]);
                return self.observe(&Summary::of(&exchange));
            }
        }
        let gateway = self.clone();
        let recording = async move { _ = gateway.record(exchange, Vec::new()).await };
        // Behind a long queue, one who is shed is better off knowing at once. The allowance bounds
        // how many those are. Anyone else waits, or a broken peer could fill the queue.
        if !is_shed || self.load.admits(Role::Auditor) {
            recording.await;
        } else {
            self.tasks.spawn(recording.with_current_context());
        }
    }

    /// Records how many refusals were left out since the last time.
    pub(super) async fn record_flood(&self) {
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
            if self.record(exchange, Vec::new()).await.is_err() {
                lock(&self.allowance).left_out += count;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;

    use super::*;

    #[test]
    fn a_day_of_flooding_stores_no_more_than_a_day_of_allowance() {
        let mut allowance = Allowance::default();
        let start = Time::UNIX_EPOCH + TimeDelta::days(1);
        let stored = (0..86_400)
            .filter(|second| allowance.admits(KEPT, start + TimeDelta::seconds(*second)))
            .count();
        assert!((24 * 256..=25 * 256).contains(&stored), "{stored}");
        assert_eq!(allowance.left_out, 86_400 - stored as u64);
    }
}
