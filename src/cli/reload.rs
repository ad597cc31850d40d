//! SIGHUP: takes a new configuration whole, or keeps the old one.

use std::path::PathBuf;

use anyhow::{Result, bail};
use tokio::signal::unix::Signal;

use crate::{
    config::{Config, Settings},
    telemetry::Metrics,
};

pub async fn on_hangup(mut hangup: Signal, settings: Settings, metrics: Metrics, file: PathBuf) {
    while hangup.recv().await.is_some() {
        let (old, file) = (settings.get(), file.clone());
        // A million cells take seconds to read, and calls go on meanwhile.
        let loaded = tokio::task::spawn_blocking(move || successor(&old, Config::load(&file)?))
            .await
            .unwrap_or_else(|error| Err(error.into()));
        match loaded {
            Ok(config) => {
                super::node::announce(&config, &metrics);
                settings.replace(config.into());
                tracing::info!("the configuration was reloaded");
            }
            Err(error) => {
                metrics.config_is_current.record(0, &[]);
                tracing::error!(
                    "the new configuration is refused, and the old one stays: {error:#}"
                );
            }
        }
    }
}

fn successor(old: &Config, new: Config) -> Result<Config> {
    let fixed = [
        ("the listeners' addresses", old.listen == new.listen),
        ("data_dir", old.data_dir == new.data_dir),
        ("database_url", old.database_url == new.database_url),
        ("audit.key_file", old.audit.key_file == new.audit.key_file),
        ("log.format", old.log_format == new.log_format),
    ];
    match fixed.into_iter().find(|(_, is_same)| !is_same) {
        Some((name, _)) => bail!("changing {name} needs a restart"),
        None => Ok(new),
    }
}
