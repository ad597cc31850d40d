//! Carries on while PostgreSQL is away: exchanges go to a spool, and calls are found in the node's own view.
//!
//! The node stays degraded until the spool is empty again, so that nothing overtakes what is in it.

mod follow;
mod replay;
mod view;

use std::{
    collections::HashSet,
    sync::{
        Arc, Mutex,
        atomic::{AtomicI32, Ordering::Relaxed},
    },
};

use tokio::sync::watch;
use uuid::Uuid;

use self::view::View;
use super::{
    Gateway, Job, Unavailable, Written,
    apply::{Applied, Context},
    job::needs,
    lock,
};
use crate::{
    call::{CallId, Failure, Found, Lookup, Registry, Time},
    config::Config,
    store::{self, Batch, Spool},
};

/// Marks each exchange that went through the spool.
pub const DEGRADED: &str =
    "handled while the database was away, from this node's own view of the calls";

pub struct Outage {
    is_on: watch::Sender<bool>,
    /// Held while appending to the spool, and while replaying the last of it.
    pub spooling: tokio::sync::Mutex<()>,
    spool: Arc<Mutex<Spool>>,
    sight: Mutex<Sight>,
    writer: AtomicI32,
    pub node: Uuid,
}

/// The view, and how far it can be trusted.
#[derive(Default)]
struct Sight {
    view: View,
    /// When it last had everything in the database. `None` until it first has.
    complete_at: Option<Time>,
    is_alone: bool,
    /// The calls that this outage has changed, and those of them that a network reported.
    changed: HashSet<CallId>,
    reported: HashSet<CallId>,
    /// Entries and bytes, as last counted.
    depth: (u64, u64),
    is_full: bool,
}

impl Outage {
    pub fn open(config: &Config, is_database_away: bool) -> anyhow::Result<Self> {
        let spool = Spool::open(&config.data_dir).map_err(|error| {
            error.context(format!("data_dir {} cannot be used", config.data_dir.display()))
        })?;
        let outage = Self {
            is_on: watch::Sender::new(is_database_away || spool.count > 0),
            spooling: tokio::sync::Mutex::default(),
            sight: Mutex::new(Sight { depth: (spool.count, spool.bytes), ..Sight::default() }),
            writer: AtomicI32::new(new_writer()),
            node: spool.node,
            spool: Arc::new(Mutex::new(spool)),
        };
        // What an earlier process spooled is all that this one knows until the database is back.
        let mut next = 0;
        while let entries @ [.., (last, _)] = &lock(&outage.spool).read(next, 512)?[..] {
            let jobs: Vec<Job> = entries
                .iter()
                .filter_map(|(_, entry)| serde_json::from_slice(entry).ok())
                .collect();
            outage.remember(&outage.apply(config, &jobs)?.batch, &jobs);
            next = last + 1;
        }
        Ok(outage)
    }

    pub fn start(gateway: &Arc<Gateway>) {
        tokio::spawn(follow::run(gateway.clone()));
        tokio::spawn(replay::run(gateway.clone()));
    }

    pub fn is_on(&self) -> bool {
        *self.is_on.borrow()
    }

    pub fn begin(&self, cause: &store::Error) {
        if self.is_on.send_if_modified(|is_on| !std::mem::replace(is_on, true)) {
            tracing::error!("the database is away, so exchanges go to the spool: {cause}");
        }
    }

    /// Runs SQL, but gives up as soon as another task finds the database away.
    pub async fn unless_begun<T>(
        &self,
        work: impl Future<Output = store::Result<T>>,
    ) -> store::Result<T> {
        let mut is_on = self.is_on.subscribe();
        tokio::select! {
            biased;
            done = work => done,
            _ = is_on.wait_for(|is_on| *is_on) => Err(store::Error::Late),
        }
    }

    /// Marks this node's exchanges in the log. It changes after an outage, so that the follower
    /// takes in what was replayed.
    pub fn writer(&self) -> i32 {
        self.writer.load(Relaxed)
    }

    /// Keeps the view current with what this node has committed.
    pub fn note(&self, batch: &Batch) {
        let mut changed = batch.calls().peekable();
        if changed.peek().is_some() {
            let mut sight = lock(&self.sight);
            changed.for_each(|(call, state)| sight.view.put(call, state));
        }
    }

    pub fn candidates(&self, ids: &[CallId], lookups: &[Lookup]) -> Registry {
        lock(&self.sight).view.load(ids, lookups)
    }

    /// Holds back what the view cannot vouch for. Another node may have been told of a key's next caller.
    pub fn vouch(
        &self,
        found: Result<Found, Failure>,
        config: &Config,
        now: Time,
    ) -> Result<Found, Failure> {
        let sight = lock(&self.sight);
        let complete_at = sight.complete_at.filter(|_| !sight.view.has_overflowed);
        let is_trusted =
            complete_at.is_some_and(|at| sight.is_alone || now - at <= config.ride_through);
        match found {
            Ok(found)
                if is_trusted
                    || found.asked.is_some()
                    || sight.reported.contains(&found.call.id) =>
            {
                Ok(found)
            }
            Ok(_) => Err(Failure::Unknowable),
            Err(Failure::NoCall) if !is_trusted => Err(Failure::Unknowable),
            Err(failure) => Err(failure),
        }
    }

    /// The exchanges in the spool, and whether it refuses more.
    pub fn depth(&self) -> (u64, bool) {
        let sight = lock(&self.sight);
        (sight.depth.0, sight.is_full)
    }

    /// Runs the rules on the view, and makes the jobs durable in the spool. The caller holds `spooling`.
    pub async fn spool(
        &self,
        config: &Config,
        mut jobs: Vec<Job>,
    ) -> Result<Vec<Written>, Unavailable> {
        jobs.iter_mut().for_each(|job| job.exchange.warnings.push(DEGRADED.into()));
        let Applied { written, batch } =
            self.apply(config, &jobs).map_err(|_| Unavailable::Rejected)?;
        let entries = jobs
            .iter()
            .map(serde_json::to_vec)
            .collect::<Result<Vec<_>, _>>()
            .map_err(|_| Unavailable::Rejected)?;
        let limit = config.spool_limit;
        let appended = self.with_spool(move |spool| {
            anyhow::ensure!(spool.bytes < limit, "it has reached spool_limit_mb");
            spool.append(&entries)
        });
        let appended = appended.await;
        match (std::mem::replace(&mut lock(&self.sight).is_full, appended.is_err()), appended) {
            (_, Ok(())) => {}
            (was_full, Err(error)) => {
                if !was_full {
                    tracing::error!("the spool takes nothing more, so messages get 503: {error:#}");
                }
                return Err(Unavailable::SpoolFull);
            }
        }
        self.remember(&batch, &jobs);
        Ok(written)
    }

    fn apply(&self, config: &Config, jobs: &[Job]) -> store::Result<Applied> {
        let (ids, lookups) = needs(jobs, config);
        Context::new(config, self.candidates(&ids, &lookups)).apply_all(jobs)
    }

    fn remember(&self, batch: &Batch, jobs: &[Job]) {
        self.note(batch);
        let mut sight = lock(&self.sight);
        sight.changed.extend(batch.calls().map(|(call, _)| call.id));
        let first_report =
            jobs.iter().filter(|job| !job.reports().is_empty()).map(|job| job.exchange.at).min();
        let reported = batch
            .calls()
            .filter(|(call, _)| first_report.is_some_and(|first| call.reported_at >= first));
        sight.reported.extend(reported.map(|(call, _)| call.id));
    }

    async fn with_spool<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Spool) -> anyhow::Result<T> + Send + 'static,
    ) -> anyhow::Result<T> {
        let spool = self.spool.clone();
        let run = move || {
            let mut spool = lock(&spool);
            (work(&mut spool), (spool.count, spool.bytes))
        };
        let (done, depth) = tokio::task::spawn_blocking(run).await?;
        lock(&self.sight).depth = depth;
        done
    }

    /// The spool is empty. What the outage made of the calls gives way to what the replay did.
    fn end(&self) {
        let mut sight = lock(&self.sight);
        let changed = std::mem::take(&mut sight.changed);
        sight.complete_at = sight.complete_at.filter(|_| changed.is_empty());
        changed.iter().for_each(|id| sight.view.remove(*id));
        (sight.reported, sight.is_full) = (HashSet::new(), false);
        self.writer.store(new_writer(), Relaxed);
        self.is_on.send_replace(false);
        tracing::info!("the database is available, and the spool is empty");
    }

    /// A node that has stopped takes no calls behind the others' backs.
    pub async fn sign_off(&self, store: &store::Store) -> store::Result<()> {
        store.session().sign_off(self.node).await
    }
}

fn new_writer() -> i32 {
    Uuid::new_v4().as_fields().0.cast_signed()
}
