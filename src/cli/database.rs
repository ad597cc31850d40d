//! The database as a command visits it.

use std::sync::Arc;

use anyhow::{Result, anyhow, ensure};
use nix::unistd::{User, getuid};

use super::output::complain;
use crate::{
    audit::{self, Records, Signer},
    call::CallId,
    config::Config,
    journal::{self, Entry, Written},
    store::{Cluster, Store},
};

/// If no gateway is running the private cluster, the command runs it for as long as it needs.
pub struct Database {
    pub store: Store,
    pub config: Arc<Config>,
    _cluster: Option<Cluster>,
}

impl Database {
    pub async fn open(config: Arc<Config>) -> Result<Self> {
        let (cluster, store) = match &config.database_url {
            Some(url) => (None, Store::at(url).map_err(|error| anyhow!("{error}"))?),
            None => {
                ensure!(
                    Cluster::exists(&config.data_dir),
                    "{} holds no database yet; run `lrf serve` first",
                    config.data_dir.display()
                );
                (Cluster::start_unless_running(&config.data_dir)?, Cluster::store(&config.data_dir))
            }
        };
        store.check_schema().await.map_err(|error| anyhow!("{error}"))?;
        Ok(Self { store, config, _cluster: cluster })
    }

    pub fn records(&self) -> Records {
        Records::new(&self.store, self.config.clone(), None)
    }

    pub fn signer(&self) -> Result<Signer> {
        Ok(Signer::new(&self.config, self.config.audit.signing_key()?))
    }

    pub async fn write(&self, entry: Entry) -> Result<Written> {
        let (mut session, key) = (self.store.session(), self.signer()?.key);
        journal::append_once(&mut session, &self.config, &key, &entry)
            .await
            .map_err(|error| anyhow!("{error}"))
    }

    /// Records this command line as an access. Someone with the database's password and no
    /// signing key could read it with psql too, so they are only told.
    pub async fn record_access(&self, call: Option<CallId>) -> Result<()> {
        if !self.config.audit.key_file.exists() {
            complain("Note: there is no signing key here, so this access is not recorded.");
            return Ok(());
        }
        let words: Vec<_> =
            std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
        self.write(audit::access(&operator(), None, &format!("lrf {}", words.join(" ")), call))
            .await
            .map(drop)
    }
}

/// Who runs this command, as the record names them. No peer's id can hold a colon.
pub fn operator() -> String {
    format!(
        "shell:{}",
        User::from_uid(getuid())
            .ok()
            .flatten()
            .map_or_else(|| getuid().to_string(), |user| user.name)
    )
}
