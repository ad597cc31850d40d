//! Starts a node's journal, and does by the clock what that needs: expire silent calls, break the
//! leases of lost nodes, say that this one is running, and finish an upgrade.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result, bail};
use futures_util::future::join_all;
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use super::{Change, Entry, Journal, storage::Postgres, view::MAX_LIVE, writer::Writer};
use crate::{
    clock,
    config::Settings,
    ledger::SigningKey,
    store::{self, Exchange, Kind, SpoolFile, Store, within},
    task::Shutdown,
    telemetry::Metrics,
};

/// How long the start waits for the database before the node serves without it.
const START_WAIT: Duration = Duration::from_secs(3);
const TICK: Duration = Duration::from_millis(250);
const EXPIRED_AT_ONCE: usize = 500;
const LEASE_CHECK: Duration = Duration::from_secs(1);
/// One heartbeat for this many checks.
const HEARTBEAT: u64 = 10;
const DEADLINE: Duration = Duration::from_secs(5);
const UPGRADE_RETRY: Duration = Duration::from_secs(60);

pub struct Running {
    pub journal: Arc<Journal>,
    /// The same after every restart.
    pub node: Uuid,
    stop: CancellationToken,
}

/// Starting is an outage like any other, which is usually over before this returns. It fails only
/// on what waiting cannot mend.
pub async fn start(
    settings: &Settings,
    store: &Store,
    key: Arc<SigningKey>,
    metrics: &Metrics,
    shutdown: &Shutdown,
) -> Result<Running> {
    let data_dir = &settings.get().data_dir;
    let spool = SpoolFile::open(data_dir)
        .with_context(|| format!("data_dir {} cannot be used", data_dir.display()))?;
    let (journal, queue) = Journal::new(settings.clone(), metrics.clone(), clock::now);
    let running =
        Running { journal: journal.clone(), node: spool.node, stop: CancellationToken::new() };
    let (database, node, stop) =
        (Postgres::new(store.clone(), key), running.node, running.stop.clone());
    let ((opened, opening), (failed, failure)) = (oneshot::channel(), oneshot::channel());

    // Every exchange waits for the writer, so it has a thread of its own and never queues behind them.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    std::thread::Builder::new().name("journal".into()).spawn(move || {
        let _context = runtime.enter();
        let writer = match Writer::new((journal, queue), node, database, spool) {
            Ok(writer) => writer,
            Err(error) => return drop(opened.send(Err(error))),
        };
        let (_, mut failed) = (opened.send(Ok(())), Some(failed));
        runtime.block_on(stop.run_until_cancelled(writer.run(|error| {
            let is_permanent = error.downcast_ref().is_some_and(store::Error::is_permanent);
            failed
                .take()
                .into_iter()
                .for_each(|first| _ = first.send(is_permanent.then(|| error.to_string())));
        })));
    })?;
    opening.await?.context("the spool cannot be read")?;
    tokio::spawn(keep_company(store.clone(), node, shutdown.clone()));
    tokio::spawn(finish_upgrade(running.journal.clone(), store.clone(), shutdown.clone()));
    tokio::spawn(expire(running.journal.clone(), shutdown.clone()));

    let mut status = running.journal.status.subscribe();
    tokio::select! {
        _ = tokio::time::timeout(START_WAIT, status.wait_for(|status| status.is_ready)) => {}
        Ok(permanent) = failure => if let Some(cause) = permanent { bail!(cause) },
    }
    Ok(running)
}

impl Running {
    /// Whatever is left in the spool, the next start deals with.
    pub async fn stop(&self, store: &Store) {
        let is_ready = self.journal.status().is_ready;
        self.stop.cancel();
        if is_ready {
            let _ = within(LEASE_CHECK, store.session().sign_off(self.node)).await;
        }
    }
}

async fn keep_company(store: Store, node: Uuid, shutdown: Shutdown) {
    let (mut session, mut checks) = (store.session(), 0u64);
    while shutdown.rest(LEASE_CHECK).await {
        checks += 1;
        let round = async {
            if session.break_leases().await? > 0 {
                tracing::warn!("a session that held a lock and had fallen silent was ended");
            }
            if checks.is_multiple_of(HEARTBEAT) && store.is_migrated() {
                session.heartbeat(node).await?;
            }
            store::Result::Ok(())
        };
        // An outage is logged where it begins.
        if within(DEADLINE, round).await.is_err() {
            session.reset();
        }
    }
}

async fn finish_upgrade(journal: Arc<Journal>, store: Store, shutdown: Shutdown) {
    let mut status = journal.status.subscribe();
    while status.wait_for(|status| status.is_ready).await.is_ok() {
        match store.finish_upgrade().await {
            Ok(true) => return,
            Ok(false) => {}
            // An outage is logged where it begins.
            Err(error) if error.is_silence() => {}
            Err(error) => tracing::warn!("the upgrade will be finished later: {error}"),
        }
        if !shutdown.rest(UPGRADE_RETRY).await {
            return;
        }
    }
}

async fn expire(journal: Arc<Journal>, shutdown: Shutdown) {
    loop {
        let silent: Vec<_> = {
            let (cutoff, view) =
                (clock::now() - journal.settings.get().rules.idle_limit, journal.view());
            let calls = view.committed();
            journal.metrics.live_calls.record(calls.open_count() as u64, &[]);
            journal.metrics.unlocated_calls.record(calls.unlocated_count() as u64, &[]);
            let surplus = calls.open_count().saturating_sub(MAX_LIVE);
            let due = calls
                .open()
                .enumerate()
                .take_while(|(n, call)| *n < surplus || call.reported_at <= cutoff);
            due.map(|(_, call)| call.id).take(EXPIRED_AT_ONCE).collect()
        };
        // One that fails is still silent at the next tick.
        let expiry =
            |call| journal.append(Entry::new(Exchange::begin(Kind::Expiry), Change::Expire(call)));
        if journal.status().is_ready {
            join_all(silent.into_iter().map(expiry)).await;
        }
        if !shutdown.rest(TICK).await {
            return;
        }
    }
}
