//! The one writer. It takes whatever waited during its last commit, and commits that together.

use std::{collections::BTreeMap, sync::Arc};

use tokio::sync::{mpsc, oneshot};

use super::{Gateway, SQL_DEADLINE, Unavailable};
use crate::{
    call::{Call, CallId, Effect, Lookup, Registry, Report, Sighting, Time},
    config::Config,
    mlp::read::Warnings,
    store::{self, Batch, Detail, Event, Exchange, Outcome, Session},
};

const QUEUE: usize = 8192;
const BATCH_EXCHANGES: usize = 512;
const BATCH_BYTES: usize = 4 << 20;

/// An exchange to record, with what it does to the calls.
pub struct Job {
    pub exchange: Exchange,
    pub events: Vec<Event>,
    pub change: Change,
}

pub enum Change {
    None,
    Reports(Vec<Report>),
    /// A network has answered a rebid.
    Located {
        call: CallId,
        sighting: Box<Sighting>,
        at: Time,
    },
    Expire(CallId),
}

#[derive(Clone)]
pub struct Written {
    pub outcome: Outcome,
    /// The call that the change was about, as committed.
    pub call: Option<Arc<Call>>,
}

type Reply = oneshot::Sender<Result<Written, Unavailable>>;

pub struct Writer(mpsc::Sender<(Job, Reply)>);

impl Writer {
    pub fn new() -> (Self, mpsc::Receiver<(Job, Reply)>) {
        let (sender, receiver) = mpsc::channel(QUEUE);
        (Self(sender), receiver)
    }

    /// Returns once the job is committed, or is known not to be acknowledged.
    pub async fn submit(&self, job: Job) -> Result<Written, Unavailable> {
        let (reply, verdict) = oneshot::channel();
        self.0.try_send((job, reply)).map_err(|_| Unavailable::Busy)?;
        verdict.await.unwrap_or(Err(Unavailable::Database))
    }
}

pub async fn run(gateway: Arc<Gateway>, mut queue: mpsc::Receiver<(Job, Reply)>) {
    let mut session = gateway.store.session();
    while let Some(first) = queue.recv().await {
        let (jobs, replies): (Vec<_>, Vec<_>) = gather(first, &mut queue).into_iter().unzip();
        gateway.metrics.write_queue.record(queue.len() as u64, &[]);
        gateway.metrics.batch_size.record(jobs.len() as u64, &[]);
        let mut verdicts = commit(&gateway, &mut session, &jobs).await;
        if verdicts.first().is_some_and(|verdict| matches!(verdict, Err(Unavailable::Rejected)))
            && jobs.len() > 1
        {
            // One bad job must fail alone.
            verdicts.clear();
            for job in jobs.chunks(1) {
                verdicts.extend(commit(&gateway, &mut session, job).await);
            }
        }
        if verdicts.iter().any(|verdict| matches!(verdict, Err(Unavailable::Database))) {
            // Those who queued behind a dead database have waited long enough. Dropping tells them.
            (0..queue.len()).for_each(|_| drop(queue.try_recv()));
        }
        for (reply, verdict) in replies.into_iter().zip(verdicts) {
            let _ = reply.send(verdict);
        }
    }
}

fn gather(first: (Job, Reply), queue: &mut mpsc::Receiver<(Job, Reply)>) -> Vec<(Job, Reply)> {
    let size = |(job, _): &(Job, Reply)| job.exchange.request.len() + job.exchange.response.len();
    let mut bytes = size(&first);
    let mut batch = vec![first];
    while batch.len() < BATCH_EXCHANGES && bytes < BATCH_BYTES {
        let Ok(next) = queue.try_recv() else { break };
        bytes += size(&next);
        batch.push(next);
    }
    batch
}

async fn commit(
    gateway: &Gateway,
    session: &mut Session,
    jobs: &[Job],
) -> Vec<Result<Written, Unavailable>> {
    let config = gateway.config();
    let unavailable = loop {
        let was_connected = session.is_connected();
        let error = match store::within(SQL_DEADLINE, transaction(session, &config, jobs)).await {
            Ok(written) => {
                gateway.note_database(None);
                return written.into_iter().map(Ok).collect();
            }
            Err(error) => error,
        };
        session.reset();
        if error.is_about_data() {
            tracing::error!(exchanges = jobs.len(), "a write was rejected: {error}");
            break Unavailable::Rejected;
        }
        // A connection may have died while idle, so a new one gets a try. If the first try did
        // commit, the exchanges' ids make the second fail rather than double them.
        if !was_connected || matches!(error, store::Error::Late) {
            gateway.note_database(Some(&error));
            break Unavailable::Database;
        }
    };
    vec![Err(unavailable); jobs.len()]
}

async fn transaction(
    session: &mut Session,
    config: &Config,
    jobs: &[Job],
) -> store::Result<Vec<Written>> {
    let (mut ids, mut lookups) = (Vec::new(), Vec::<Lookup>::new());
    for job in jobs {
        match &job.change {
            Change::None => {}
            Change::Reports(reports) => {
                lookups.extend(reports.iter().flat_map(|report| report.lookups(&config.rules)))
            }
            Change::Located { call, .. } | Change::Expire(call) => ids.push(*call),
        }
    }
    session.begin().await?;
    let loaded = if ids.is_empty() && lookups.is_empty() {
        Vec::new()
    } else {
        session.load(&ids, &lookups.iter().collect::<Vec<_>>()).await?
    };
    let (batch, written) = apply(loaded, config, jobs);
    session.write(&batch).await?;
    session.commit().await?;
    Ok(written)
}

/// Runs the rules over the jobs in order, so that each sees what those before it did.
fn apply(loaded: Vec<Arc<Call>>, config: &Config, jobs: &[Job]) -> (Batch, Vec<Written>) {
    let before: BTreeMap<_, _> = loaded.iter().map(|call| (call.id, call.clone())).collect();
    let mut registry: Registry = loaded.into_iter().collect();
    let mut changed = BTreeMap::new();
    let (mut batch, mut written) = (Batch::default(), Vec::new());
    for job in jobs {
        let (mut exchange, mut events) = (job.exchange.clone(), job.events.clone());
        let mut subject = None;
        for (Effect { call, is_subject, fix }, detail) in
            job.change.apply(&mut registry, config, &mut exchange)
        {
            events.push(Event {
                call: call.id,
                detail: Detail { bystander: !is_subject, learned: fix, ..detail },
            });
            subject = subject.or(is_subject.then(|| call.clone()));
            changed.insert(call.id, call);
        }
        // A report, or another node, may have got to a silent call first.
        let is_moot = matches!(job.change, Change::Expire(_)) && subject.is_none();
        written.push(Written { outcome: exchange.outcome, call: subject });
        batch.exchanges.extend((!is_moot).then_some((exchange, events)));
    }
    batch.calls = changed.into_values().map(|call| (before.get(&call.id).cloned(), call)).collect();
    (batch, written)
}

impl Change {
    fn apply(
        &self,
        registry: &mut Registry,
        config: &Config,
        exchange: &mut Exchange,
    ) -> Vec<(Effect, Detail)> {
        let route = |call: &mut Call| config.jurisdiction.route(call);
        let plain = |effect: Option<Effect>| {
            effect.into_iter().map(|effect| (effect, Detail::default())).collect()
        };
        match self {
            Self::None => Vec::new(),
            Self::Located { call, sighting, at } => {
                plain(registry.located(*call, sighting, *at, route))
            }
            Self::Expire(call) => plain(registry.expire(*call, &config.rules, exchange.at)),
            Self::Reports(reports) => {
                let mut all = Vec::new();
                for report in reports {
                    let effects =
                        registry.report(report, &config.rules, &mut exchange.warnings, route);
                    if effects.is_empty() {
                        exchange.outcome = Outcome::Unmatched;
                    }
                    all.extend(effects.into_iter().map(|effect| {
                        (effect, Detail { trigger: Some(report.trigger), ..Detail::default() })
                    }));
                }
                let mut warnings = Warnings::default();
                warnings.extend(exchange.warnings.drain(..));
                exchange.warnings = warnings.into_vec();
                all
            }
        }
    }
}
