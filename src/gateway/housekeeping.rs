//! What the gateway does by the clock: expire silent calls, count free keys, seal and purge.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use opentelemetry::KeyValue;
use tokio::time::Instant;

use super::{
    Change, Gateway, Job, SQL_DEADLINE,
    audit::{self, retention, sealer::Sealer},
};
use crate::{
    clock,
    store::{self, Exchange, Kind, Session},
};

const TICK: Duration = Duration::from_millis(250);
const FLOOD_REPORT: Duration = Duration::from_secs(60);
const EXPIRED_AT_ONCE: i32 = 500;

const SEAL_EVERY: Duration = Duration::from_secs(1);
const PURGE_EVERY: Duration = Duration::from_secs(60);

pub fn start(gateway: &Arc<Gateway>) {
    tokio::spawn(tidy(gateway.clone()));
    tokio::spawn(count_keys(gateway.clone()));
    tokio::spawn(seal(gateway.clone()));
    tokio::spawn(purge(gateway.clone()));
}

async fn count_keys(gateway: Arc<Gateway>) {
    while !gateway.draining.is_cancelled() {
        let (config, began) = (gateway.config(), Instant::now());
        for psap in config.psaps.keys() {
            let (pool, labels) =
                (config.jurisdiction.pool(psap), [KeyValue::new("psap", psap.clone())]);
            let ended_before = clock::now() - config.rules.linger;
            if !pool.is_empty()
                && let Ok(free) =
                    gateway.read(async |session| session.free_keys(pool, ended_before).await).await
            {
                gateway.metrics.pool_size.record(pool.len() as u64, &labels);
                gateway.metrics.pool_free.record(free.len() as u64, &labels);
                gateway.metrics.keys_refused.add(0, &labels);
            }
        }
        drop(config);
        // Large pools are counted less often, so that it takes a hundredth of the time at most.
        tokio::time::sleep((began.elapsed() * 100).clamp(TICK * 2, FLOOD_REPORT)).await;
    }
}

async fn seal(gateway: Arc<Gateway>) {
    let mut sealer = Sealer::new(gateway.store.session());
    let (mut complete_at, mut complaint) = (clock::now(), None);
    while !gateway.draining.is_cancelled() {
        let began = clock::now();
        let round = sealer.round(&gateway.key).await;
        match &round {
            Ok(sealed) => complete_at = sealed.oldest.unwrap_or(began),
            Err(audit::Error::Tampered(cause)) if complaint.as_ref() != Some(cause) => {
                tracing::error!("{cause}");
                complaint = Some(cause.clone());
            }
            // An outage is logged where it begins.
            Err(_) => {}
        }
        gateway
            .metrics
            .sealing_lag
            .record((clock::now() - complete_at).as_seconds_f64().max(0.0), &[]);
        if !round.is_ok_and(|sealed| !sealed.is_up_to_date) {
            tokio::time::sleep(SEAL_EVERY).await;
        }
    }
}

async fn purge(gateway: Arc<Gateway>) {
    while !gateway.draining.is_cancelled() {
        let config = gateway.config();
        if config.audit.retention.is_some() {
            match retention::purge(&mut gateway.store.session(), &config, &gateway.key, None).await
            {
                Ok((0, 0)) => {}
                Ok((calls, messages)) => tracing::info!(calls, messages, "purged"),
                Err(error) => tracing::warn!("the purge has stopped until its next turn: {error}"),
            }
        }
        let retention = config.audit.retention.and_then(|retention| retention.to_std().ok());
        drop(config);
        tokio::time::sleep(retention.unwrap_or(PURGE_EVERY).clamp(SEAL_EVERY, PURGE_EVERY)).await;
    }
}

async fn tidy(gateway: Arc<Gateway>) {
    let mut session = gateway.store.session();
    let mut flood_reported = Instant::now();
    while !gateway.draining.is_cancelled() {
        if gateway.outage.is_on() || expire(&gateway, &mut session).await.is_err() {
            session.reset();
        }
        if flood_reported.elapsed() >= FLOOD_REPORT {
            flood_reported = Instant::now();
            gateway.record_flood().await;
        }
        tokio::time::sleep(TICK).await;
    }
}

async fn expire(gateway: &Gateway, session: &mut Session) -> store::Result<()> {
    let cutoff = clock::now() - gateway.config().rules.idle_limit;
    let silent = store::within(SQL_DEADLINE, session.silent_since(cutoff, EXPIRED_AT_ONCE)).await?;
    let job = |call| Job::new(Exchange::begin(Kind::Expiry), Change::Expire(call));
    // One that fails is still silent at the next tick.
    join_all(silent.into_iter().map(|call| gateway.write(job(call)))).await;
    Ok(())
}
