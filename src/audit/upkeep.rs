//! What a running node does for the record by the clock: seal it, index it, and purge it.

use std::time::Duration;

use super::{Error, Signer, indexer, retention, sealer::Sealer};
use crate::{clock, config::Settings, store::Store, task::Shutdown, telemetry::Metrics};

const SEAL_EVERY: Duration = Duration::from_secs(1);
const INDEX_EVERY: Duration = Duration::from_secs(5);
/// While calls keep the journal busy, the indexer rests this many times as long as it works.
const LONGEST_REST: u32 = 30;
const PURGE_EVERY: Duration = Duration::from_secs(60);

pub fn start(
    store: &Store,
    signer: &Signer,
    settings: &Settings,
    metrics: &Metrics,
    shutdown: &Shutdown,
) {
    tokio::spawn(seal(Sealer::new(store.session(), signer), metrics.clone(), shutdown.clone()));
    tokio::spawn(index(store.clone(), settings.clone(), metrics.clone(), shutdown.clone()));
    tokio::spawn(purge(store.clone(), signer.clone(), settings.clone(), shutdown.clone()));
}

async fn seal(mut sealer: Sealer, metrics: Metrics, shutdown: Shutdown) {
    let (mut complete_at, mut complaint) = (clock::now(), None);
    loop {
        let began = clock::now();
        let round = sealer.round().await;
        match &round {
            Ok(sealed) => (complete_at, complaint) = (sealed.oldest.unwrap_or(began), None),
            // An outage is logged where it begins.
            Err(Error::Unavailable(_)) => {}
            Err(error) if complaint.replace(error.to_string()) != complaint => {
                tracing::error!("{error}")
            }
            Err(_) => {}
        }
        metrics.sealing_lag.record((clock::now() - complete_at).as_seconds_f64().max(0.0), &[]);
        let has_more = round.is_ok_and(|sealed| !sealed.is_up_to_date);
        if !shutdown.rest(if has_more { Duration::ZERO } else { SEAL_EVERY }).await {
            return;
        }
    }
}

async fn index(store: Store, settings: Settings, metrics: Metrics, shutdown: Shutdown) {
    let (mut session, mut rest, mut head, mut complaint) = (store.session(), INDEX_EVERY, 0, None);
    while shutdown.rest(rest).await {
        let (numbering, began) =
            (settings.get().rules.numbering.clone(), tokio::time::Instant::now());
        match indexer::step(&mut session, &numbering).await {
            Ok(progress) => {
                // It takes half the time on an idle node, and less for every 50 exchanges a second.
                let rate =
                    progress.head.abs_diff(head) as f64 / (rest + began.elapsed()).as_secs_f64();
                let pause = began.elapsed() * ((rate / 50.0) as u32).clamp(1, LONGEST_REST);
                (rest, head) =
                    (if progress.backlog > 0 { pause } else { INDEX_EVERY }, progress.head);
                metrics.index_backlog.record(progress.backlog, &[]);
            }
            Err(error) => {
                rest = INDEX_EVERY;
                if error.is_about_data() && complaint.replace(error.to_string()) != complaint {
                    tracing::error!("the auditors' index is stuck: {error}");
                }
            }
        }
    }
}

async fn purge(store: Store, signer: Signer, settings: Settings, shutdown: Shutdown) {
    loop {
        let config = settings.get();
        if config.audit.retention.is_some() && store.is_migrated() {
            match retention::purge(&mut store.session(), &config, &signer.key, None).await {
                Ok((0, 0)) => {}
                Ok((calls, messages)) => tracing::info!(calls, messages, "purged"),
                Err(error) => tracing::warn!("the purge has stopped until its next turn: {error}"),
            }
        }
        let retention = config.audit.retention.and_then(|retention| retention.to_std().ok());
        drop(config);
        if !shutdown.rest(retention.unwrap_or(PURGE_EVERY).clamp(SEAL_EVERY, PURGE_EVERY)).await {
            return;
        }
    }
}
