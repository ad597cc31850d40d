//! The database, and the pools of connections to it.

use std::{
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

use sqlx::{
    ConnectOptions, PgPool,
    postgres::{PgConnectOptions, PgPoolOptions},
};

use super::{Result, deadline::CONNECT_DEADLINE};
use crate::config::Secret;

/// The connections that auditors share, and as many for PSAPs' rarer reads. The hot paths have their own.
const POOL_SIZE: u32 = 4;

#[derive(Clone)]
pub struct Store {
    pub(super) options: PgConnectOptions,
    pub(super) pool: PgPool,
    pub(super) serving: PgPool,
    pub(super) is_migrated: Arc<AtomicBool>,
}

impl Store {
    /// Connects only when first used.
    pub fn at(url: &Secret) -> Result<Self> {
        Ok(Self::with(url.expose().parse()?))
    }

    pub(super) fn with(options: PgConnectOptions) -> Self {
        let options = options.application_name("lrf").disable_statement_logging();
        let pool = || {
            PgPoolOptions::new()
                .max_connections(POOL_SIZE)
                .acquire_timeout(CONNECT_DEADLINE)
                .connect_lazy_with(options.clone())
        };
        Self { pool: pool(), serving: pool(), options, is_migrated: Arc::default() }
    }

    pub async fn close(&self) {
        // A hung server must not hold up the exit.
        let _ = tokio::time::timeout(Duration::from_secs(1), async {
            tokio::join!(self.pool.close(), self.serving.close())
        })
        .await;
    }
}
