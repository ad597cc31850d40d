//! Watches the PSAPs' key pools. The keys themselves are given out as a report is decided.

use std::{sync::Arc, time::Duration};

use opentelemetry::KeyValue;
use tokio::time::Instant;

use crate::{clock, config::Settings, journal::Journal, task::Shutdown, telemetry::Metrics};

const SOONEST: Duration = Duration::from_millis(500);
const LATEST: Duration = Duration::from_secs(60);

pub async fn count_free_keys(
    journal: Arc<Journal>,
    settings: Settings,
    metrics: Metrics,
    shutdown: Shutdown,
) {
    loop {
        let (config, began) = (settings.get(), Instant::now());
        for psap in config.psaps.keys() {
            if let Some(pool) = config.jurisdiction.pool(psap) {
                let (keys, now) =
                    ((0..pool.len()).filter_map(|place| pool.nth(place)), clock::now());
                let is_free = |key: &_| journal.view().registry().is_free(key, &config.rules, now);
                let labels = [KeyValue::new("psap", psap.clone())];
                metrics.pool_size.record(pool.len() as u64, &labels);
                metrics.pool_free.record(keys.filter(is_free).count() as u64, &labels);
                metrics.keys_refused.add(0, &labels);
                tokio::task::yield_now().await;
            }
        }
        drop(config);
        // Large pools are counted less often, so that it takes a hundredth of the time at most.
        if !shutdown.rest((began.elapsed() * 100).clamp(SOONEST, LATEST)).await {
            return;
        }
    }
}
