//! The use cases: take a report, answer a query, ask the network, push, expire.

mod apply;
pub mod audit;
mod commit;
mod courier;
mod finder;
mod held;
mod housekeeping;
mod job;
mod load;
mod outage;
mod query;
mod rebid;
mod refusals;
mod report;
mod requests;
mod subscriptions;
mod telling;
mod vault;
mod writer;

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

pub use held::Inquiry;
pub use job::Job;
use opentelemetry::KeyValue;
pub use requests::{Asking, Declined};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use self::{
    finder::{Candidates, Finder},
    job::{Change, Written},
    load::Load,
    outage::Outage,
    rebid::Rebids,
    refusals::Allowance,
    vault::Vault,
    writer::Writer,
};
use crate::{
    call::{CallId, Lookup},
    config::Config,
    ledger::SigningKey,
    mlp::Code,
    peers::Clients,
    store::{Author, Event, Exchange, Store},
    telemetry::{self, Metrics},
};

/// How long a round of SQL on the serving path may take before the database counts as away.
const SQL_DEADLINE: Duration = Duration::from_secs(1);
/// On shutdown, how long queries may go on waiting for a network before they are answered from store.
const DRAIN_WAIT: Duration = Duration::from_secs(5);

/// Why an exchange could not be made durable. Its sender must be told to try again.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Unavailable {
    #[error("the database is away, and the spool or its disk is full; send the message again")]
    SpoolFull,
    #[error("too many messages are waiting; send the message again")]
    Busy,
    #[error("the message could not be stored")]
    Rejected,
    #[error("the database is away, and this node cannot do that without it")]
    Away,
}

pub struct Gateway {
    pub store: Store,
    pub metrics: Metrics,
    pub key: SigningKey,
    /// Work that must finish before the process ends.
    pub tasks: TaskTracker,
    pub load: Load,
    config: Mutex<Arc<Config>>,
    clients: Clients,
    writer: Writer,
    finder: Finder,
    rebids: Rebids,
    allowance: Mutex<Allowance>,
    outage: Outage,
    vault: Vault,
    /// Tells the courier that a commit may have given it work.
    errands: tokio::sync::Notify,
    /// Cancelled when shutdown begins.
    draining: CancellationToken,
    /// Cancelled when shutdown can wait for networks no longer.
    hurry: CancellationToken,
}

impl Gateway {
    pub fn start(config: Arc<Config>, store: Store, metrics: Metrics) -> anyhow::Result<Arc<Self>> {
        let store_is_ready = store.is_migrated();
        let (writer, jobs) = Writer::new();
        let (finder, lookups) = Finder::new();
        let key = config.audit.signing_key_or_new()?;
        let gateway = Arc::new(Self {
            vault: Vault::new(&key)?,
            key,
            errands: tokio::sync::Notify::new(),
            store,
            metrics,
            tasks: TaskTracker::new(),
            config: Mutex::new(config.clone()),
            clients: Clients::default(),
            load: Load::default(),
            writer,
            finder,
            rebids: Rebids::default(),
            allowance: Mutex::default(),
            outage: Outage::open(&config, !store_is_ready)?,
            draining: CancellationToken::new(),
            hurry: CancellationToken::new(),
        });
        gateway.reconfigure(config);
        gateway.metrics.config_is_current.record(1, &[]);
        writer::start(gateway.clone(), jobs)?;
        tokio::spawn(finder::run(gateway.clone(), lookups));
        gateway.tasks.spawn(courier::run(gateway.clone()));
        Outage::start(&gateway);
        housekeeping::start(&gateway);
        Ok(gateway)
    }

    pub fn config(&self) -> Arc<Config> {
        lock(&self.config).clone()
    }

    /// Exchanges in progress finish under the configuration that they began with.
    pub fn reconfigure(&self, config: Arc<Config>) {
        config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        if let Some(expiry) = config.tls.as_ref().and_then(|tls| tls.expires_at) {
            self.metrics.certificate_expiry.record(expiry.timestamp().max(0).cast_unsigned(), &[]);
        }
        // The old one may be large, and is freed outside the lock.
        let _old = std::mem::replace(&mut *lock(&self.config), config);
    }

    /// What `/readyz` says. An error means that this node should get no traffic.
    pub fn readiness(&self) -> Result<String, &'static str> {
        match self.outage.depth() {
            _ if self.draining.is_cancelled() => Err("shutting down"),
            _ if !self.outage.is_on() => Ok("ready".into()),
            (_, true) => Err("degraded: the database is away and the spool is full"),
            (depth, false) => {
                Ok(format!("degraded: the database is away; {depth} exchanges are in the spool"))
            }
        }
    }

    /// Lets the exchanges in progress finish and be recorded. `listeners` ends once the last
    /// connection has closed.
    pub async fn drain(&self, listeners: impl Future) {
        self.draining.cancel();
        let mut finished = std::pin::pin!(async {
            listeners.await;
            self.record_flood().await;
            self.tasks.close();
            self.tasks.wait().await;
            // Whatever is left in the spool or unsealed, the next start deals with.
            if !self.outage.is_on() {
                let _ = audit::sealer::Sealer::new(self.store.session()).catch_up(&self.key).await;
                let _ = self.outage.sign_off(&self.store).await;
            }
        });
        if tokio::time::timeout(DRAIN_WAIT, &mut finished).await.is_err() {
            self.hurry.cancel();
            let _ = tokio::time::timeout(SQL_DEADLINE * 3, finished).await;
        }
    }

    /// Makes an exchange durable. Its answer may leave once this returns.
    pub async fn record(&self, exchange: Exchange, events: Vec<Event>) -> Result<(), Unavailable> {
        self.write(Job { exchange, events, change: Change::None }).await.map(drop)
    }

    pub async fn record_access(&self, access: Job) -> Result<(), Unavailable> {
        self.write(access).await.map(drop)
    }

    async fn write(&self, mut job: Job) -> Result<Written, Unavailable> {
        job.exchange.stop_clock();
        let mut summary = Summary::of(&job.exchange);
        summary.call = job.events.first().map(|event| event.call);
        let _waiting = self.load.wait();
        let written = self.writer.submit(job).await;
        match &written {
            Ok(written) => {
                summary.outcome = written.outcome.name();
                summary.call = summary.call.or(written.call.as_ref().map(|call| call.id));
            }
            Err(_) => (summary.outcome, summary.result) = ("unavailable", 1),
        }
        self.observe(&summary);
        written
    }

    /// One summary of each exchange feeds its span, the log and the metrics alike.
    fn observe(&self, Summary { kind, peer, outcome, result, call, at }: &Summary) {
        let seconds = (crate::clock::now() - *at).as_seconds_f64().max(0.0);
        let labels = [
            KeyValue::new("kind", *kind),
            KeyValue::new("peer", peer.clone()),
            KeyValue::new("outcome", *outcome),
            KeyValue::new("result", i64::from(*result)),
        ];
        self.metrics.exchanges.add(1, &labels);
        self.metrics.exchange_duration.record(seconds, &labels[..2]);
        telemetry::describe_span(|| {
            labels.into_iter().chain(call.map(|call| KeyValue::new("call", call.to_string())))
        });
        let call = call.map(tracing::field::display);
        // Strangers and floods must not fill the log either.
        if (peer.is_empty() && *outcome != "ok") || *result == Code::CONGESTION.0 {
            tracing::debug!(outcome, result, "{kind}");
        } else {
            let trace = telemetry::trace_id().map(tracing::field::display);
            tracing::info!(
                peer,
                outcome,
                result,
                call,
                trace,
                ms = (seconds * 1000.0) as u64,
                "{kind}"
            );
        }
    }

    fn author(&self) -> Author<'_> {
        Author { key: &self.key, writer: Some(self.outage.writer()) }
    }

    async fn candidates(&self, lookups: Vec<Lookup>) -> Result<Arc<Candidates>, Unavailable> {
        let _waiting = self.load.wait();
        self.finder.load(None, lookups).await
    }
}

/// An exchange without its personal data.
struct Summary {
    kind: &'static str,
    peer: String,
    outcome: &'static str,
    result: u16,
    call: Option<CallId>,
    at: crate::call::Time,
}

impl Summary {
    fn of(exchange: &Exchange) -> Self {
        Self {
            kind: exchange.kind.name(),
            peer: exchange.peer.clone().unwrap_or_default(),
            outcome: exchange.outcome.name(),
            result: exchange.result.unwrap_or(0),
            call: None,
            at: exchange.at,
        }
    }
}

/// No critical section here can leave its data half changed, so poisoning means nothing.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
