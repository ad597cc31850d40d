//! An exchange without its personal data. One summary of each feeds its span, the log and the metrics alike.

use std::time::Duration;

use opentelemetry::KeyValue;
use tokio::time::Instant;

use super::Written;
use crate::{
    call::CallId,
    mlp::Code,
    store::{Exchange, Kind},
    telemetry::{self, Metrics},
};

pub struct Summary {
    kind: &'static str,
    peer: String,
    outcome: &'static str,
    result: u16,
    call: Option<CallId>,
    began: Instant,
    /// Set for one that was over well before it was recorded.
    took: Option<Duration>,
}

impl Summary {
    pub fn of(exchange: &Exchange, call: Option<CallId>) -> Self {
        Self {
            kind: exchange.kind.name(),
            peer: exchange.peer.clone().unwrap_or_default(),
            outcome: exchange.outcome.name(),
            result: exchange.result.unwrap_or(0),
            call,
            began: exchange.began,
            took: (exchange.kind == Kind::Lost)
                .then(|| Duration::from_millis(exchange.elapsed_ms.into())),
        }
    }

    pub(super) fn settle(&mut self, written: &Written) {
        self.outcome = written.outcome.name();
        self.call = self.call.or(written.call.as_ref().map(|call| call.id));
    }

    pub(super) fn fail(&mut self) {
        (self.outcome, self.result) = ("unavailable", Code::SYSTEM_FAILURE.0);
    }

    pub fn observe(&self, metrics: &Metrics) {
        let Self { kind, peer, outcome, result, call, began, took } = self;
        let elapsed = took.unwrap_or_else(|| began.elapsed());
        let labels = [
            KeyValue::new("kind", *kind),
            KeyValue::new("peer", peer.clone()),
            KeyValue::new("outcome", *outcome),
            KeyValue::new("result", i64::from(*result)),
        ];
        metrics.activity.note(peer, *outcome != "ok", *began);
        metrics.exchanges.add(1, &labels);
        metrics.exchange_duration.record(elapsed.as_secs_f64(), &labels[..2]);
        telemetry::describe_span(|| {
            labels.into_iter().chain(call.map(|call| KeyValue::new("call", call.to_string())))
        });
        let call = call.map(tracing::field::display);
        // Strangers and floods must not fill the log either.
        if (peer.is_empty() && *outcome != "ok" && took.is_none()) || *result == Code::CONGESTION.0
        {
            tracing::debug!(outcome, result, "{kind}");
        } else {
            let trace = telemetry::trace_id().map(tracing::field::display);
            tracing::info!(
                peer,
                outcome,
                result,
                call,
                trace,
                ms = elapsed.as_millis() as u64,
                "{kind}"
            );
        }
    }
}
