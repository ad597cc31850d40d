//! `lrf reload` and SIGHUP: the gateway takes a new configuration whole, or keeps the old one.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};
use tokio::{signal::unix::Signal, sync::Mutex, task::spawn_blocking};

use super::{
    output::say,
    socket::{self, Request},
};
use crate::{
    config::{Config, Settings},
    telemetry::Metrics,
};

/// How long exchanges that began under the old configuration are waited for, to free it for them.
const LETTING_GO: Duration = Duration::from_secs(60);

pub struct Reloader {
    pub settings: Settings,
    pub metrics: Metrics,
    pub file: PathBuf,
    /// Reloads take turns.
    pub turn: Mutex<()>,
    /// Why the latest was refused, if it was.
    pub refusal: std::sync::Mutex<Option<String>>,
}

#[derive(Serialize, Deserialize)]
pub struct Reloaded {
    changes: Vec<String>,
    warnings: Vec<String>,
}

impl Reloader {
    pub async fn on_hangup(self: Arc<Self>, mut hangup: Signal) {
        while hangup.recv().await.is_some() {
            let _ = self.reload().await;
        }
    }

    pub async fn reload(&self) -> Result<Reloaded, String> {
        let _turn = self.turn.lock().await;
        let (old, file) = (self.settings.get(), self.file.clone());
        // A million cells take seconds to read, and calls go on meanwhile.
        let loaded = spawn_blocking(move || successor(&old, &file))
            .await
            .unwrap_or_else(|error| Err(error.to_string()));
        *crate::task::lock(&self.refusal) = loaded.as_ref().err().cloned();
        let (config, changes) = loaded.inspect_err(|cause| {
            self.metrics.config_is_current.record(0, &[]);
            tracing::error!("the new configuration is refused, and the old one stays: {cause}");
        })?;
        let (old, warnings) = (self.settings.get(), config.warnings.clone());
        super::node::announce(&config, &self.metrics);
        self.settings.replace(config);
        let _ = std::thread::Builder::new().spawn(move || let_go(old));
        changes.iter().for_each(|change| tracing::info!("{change}"));
        tracing::info!("the configuration was reloaded");
        Ok(Reloaded { changes, warnings })
    }
}

fn successor(old: &Config, file: &Path) -> Result<(Arc<Config>, Vec<String>), String> {
    let new = Config::load(file).map_err(|invalid| invalid.to_string())?;
    match (old.needs_restart_for(&new), old.changes_to(&new)) {
        (Some(name), _) => Err(format!("changing {name} needs a restart")),
        (None, changes) => Ok((new.into(), changes)),
    }
}

/// Freeing a country's data takes time, which must not fall to the exchange that uses it last.
fn let_go(old: Arc<Config>) {
    let began = Instant::now();
    while Arc::strong_count(&old) > 1 && began.elapsed() < LETTING_GO {
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub async fn run(file: &Path) -> Result<()> {
    let outcome: Result<Reloaded, String> = socket::ask(file, Request::Reload).await?;
    let Reloaded { changes, warnings } = outcome.map_err(|cause| {
        anyhow!("the reload was refused, and the old configuration stays: {cause}")
    })?;
    warnings.iter().for_each(|warning| say(format!("Warning: {warning}")));
    say(if changes.is_empty() { "Reloaded. Nothing has changed." } else { "Reloaded:" });
    changes.iter().for_each(|change| say(format!("  {change}")));
    Ok(())
}
