//! One attempt to deliver a push.

use std::{sync::Arc, time::Duration};

use chrono::TimeDelta;

use super::Receivers;
use crate::{
    call::Time,
    config::Settings,
    journal::{Journal, Summary},
    mlp::{self, Code},
    peers::{self, Clients},
    store::{Detail, Event, Exchange, Kind, Outcome, Queued},
    telemetry::Metrics,
};

/// A push with this many waiting behind it makes way for them.
pub const MAX_BEHIND: i64 = 1000;
const ANSWER_WAIT: Duration = Duration::from_secs(10);
const FIRST_RETRY: TimeDelta = TimeDelta::milliseconds(250);
const LAST_RETRY: TimeDelta = TimeDelta::seconds(5);
/// Even with no linger at all, a release gets this long.
const LEAST_LIFE: TimeDelta = TimeDelta::seconds(1);
/// The most of a PSAP's reply that is kept, in bytes.
const KEPT: usize = 8 << 10;

/// How long after its `failures`th failed attempt began a push is tried again.
fn backoff(failures: u32) -> TimeDelta {
    (FIRST_RETRY * (1 << failures.saturating_sub(1).min(8))).min(LAST_RETRY)
}

/// Whether a status, after so many attempts, shows that the message itself is the trouble.
fn is_rejection(status: u16, attempts: u32) -> bool {
    matches!((status, attempts), (400 | 413 | 415 | 422, 3..) | (500, 8..))
}

pub struct Pusher {
    pub journal: Arc<Journal>,
    pub receivers: Arc<Receivers>,
    pub clients: Arc<Clients>,
    pub settings: Settings,
    pub metrics: Metrics,
}

impl Pusher {
    /// Returns when to try again. `None` means that its delivery or abandonment is in the record.
    pub(super) async fn deliver(
        &self,
        queued: &Queued,
        lease_lost: impl Future<Output = ()>,
    ) -> Option<Time> {
        let (Queued { push, failures, behind, .. }, config) = (queued, self.settings.get());
        let mut exchange = Exchange {
            peer: Some(push.receiver.psap.clone()),
            service: Some(push.service.clone()),
            request: push.message.clone(),
            ..Exchange::begin(Kind::Push)
        };
        let (now, attempt) = (exchange.at, failures + 1);
        let retry_at = Some(now + backoff(attempt));
        let call = push.call.and_then(|id| self.journal.call(id));
        // The key's next call may have been announced ahead of it.
        let is_misleading = call.as_ref().is_some_and(|call| {
            !push.is_emerep()
                && push.names_its_key()
                && self.journal.view().registry().own_esrk(call).is_none()
        });
        let is_wanted = match call {
            Some(call) => call.is_answerable(&config.rules, now),
            None => now < push.at + config.rules.linger,
        };
        let endpoint = match self.receivers.endpoint(&config, &push.receiver) {
            _ if !is_wanted && now > push.at + LEAST_LIFE => Err("the call is over".into()),
            _ if is_misleading => Err("the key that it names is no longer its call's".into()),
            _ if *behind >= MAX_BEHIND => {
                Err(format!("{MAX_BEHIND} newer messages wait behind it"))
            }
            endpoint => endpoint.ok_or("its address is no longer configured".to_owned()),
        };

        let (problem, is_over) = match endpoint {
            Err(cause) => {
                (Some(format!("given up after {failures} failed attempts: {cause}")), true)
            }
            Ok(endpoint) => {
                let message =
                    mlp::write::from_sender(&push.message, push.version, &endpoint.credentials);
                (exchange.address, exchange.request) =
                    (Some(endpoint.url.to_string()), Exchange::keepable(&message));
                let posted = tokio::select! {
                    biased;
                    () = lease_lost => Err(peers::Error::Late),
                    posted = self.clients.post(&endpoint, message, ANSWER_WAIT) => posted,
                };
                let cause = match posted {
                    Ok(reply) => {
                        (exchange.status, exchange.response) =
                            (Some(reply.status), Exchange::keepable(&reply.body.text));
                        exchange.response.truncate(exchange.response.floor_char_boundary(KEPT));
                        (!(200..300).contains(&reply.status))
                            .then(|| format!("HTTP {}", reply.status))
                    }
                    Err(error) => Some(error.to_string()),
                };
                let is_in_the_way = *behind > 0
                    && exchange.status.is_some_and(|status| is_rejection(status, attempt));
                match cause {
                    None => (None, true),
                    Some(cause) if is_in_the_way => (
                        Some(format!(
                            "given up after {attempt} failed attempts: it gets {cause}, and newer messages wait"
                        )),
                        true,
                    ),
                    Some(cause) => (Some(format!("attempt {attempt} failed: {cause}")), false),
                }
            }
        };

        let is_delivered = problem.is_none();
        // A dead PSAP must not fill the disk, so failures are kept ever more rarely. All are counted.
        let is_kept = is_over || attempt.is_power_of_two();
        if let Some(problem) = problem {
            exchange.outcome = Outcome::Failed;
            exchange.result = is_over.then_some(Code::TIMEOUT.0);
            if is_kept {
                let call = push.call.map(tracing::field::display);
                tracing::warn!(peer = push.receiver.psap, call, "a push: {problem}");
            }
            exchange.warnings.push(problem);
        }
        if !is_kept {
            Summary::of(&exchange, push.call).observe(&self.metrics);
            return retry_at;
        }
        let details = push.details.iter().map(|detail| match is_delivered {
            true => detail.clone(),
            false => Detail { trigger: detail.trigger, ..Detail::default() },
        });
        let mut details: Vec<_> = details.collect();
        details.resize(if is_delivered { details.len().max(1) } else { 1 }, Detail::default());
        let events =
            details.into_iter().filter_map(|detail| Some(Event { call: push.call?, detail }));
        let is_recorded = self.journal.record(exchange, events.collect()).await.is_ok();
        retry_at.filter(|_| !is_over || !is_recorded)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_back_off_to_five_seconds_and_no_further() {
        let waits =
            [1, 2, 3, 4, 5, 6, u32::MAX].map(|failures| backoff(failures).num_milliseconds());
        assert_eq!(waits, [250, 500, 1000, 2000, 4000, 5000, 5000]);
    }
}
