//! All SQL, and the private PostgreSQL cluster.

mod batch;
mod cluster;
mod derived;
mod history;
mod nodes;
mod outbox;
mod pools;
mod purge;
mod record;
mod sealing;
mod session;
mod spool;
mod statistics;
mod watches;
mod write;
mod yardstick;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

pub use batch::{Batch, Transition};
pub use cluster::Cluster;
pub use history::{CallFilter, CallState, ExchangeList};
pub use outbox::{Parcel, Push, Receiver};
pub use purge::Purged;
pub use record::{Detail, Event, Exchange, Kind, Outcome, Told};
pub use sealing::{LeafTile, Stored};
pub use session::{Session, Turn};
pub use spool::{Aliases, Spool};
use sqlx::{
    ConnectOptions, Connection, PgPool,
    migrate::{MigrateError, Migrator},
    postgres::{PgConnectOptions, PgPoolOptions},
};
pub use statistics::Traffic;
pub use watches::{Deferred, Due, Errand, Errands, Mark, Order, Step, Triggered, Watch};
pub use write::Author;

use crate::config::Secret;

/// The connections that auditors share, and as many for PSAPs' rarer reads. The hot paths have their own.
const POOL_SIZE: u32 = 4;
const CONNECT_DEADLINE: Duration = Duration::from_secs(3);
const READ_DEADLINE: Duration = Duration::from_secs(30);
const MIGRATION_DEADLINE: Duration = Duration::from_secs(3600);

static MIGRATIONS: Migrator = sqlx::migrate!();

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("PostgreSQL did not answer in time")]
    Late,
    #[error(
        "the database is not set up for this version of lrf; `lrf serve` of the newer version does that"
    )]
    NotMigrated,
    #[error("PostgreSQL: {}", describe(.0))]
    Sql(#[from] sqlx::Error),
    #[error("the database cannot be brought up to date: {0}")]
    Migration(#[from] MigrateError),
    #[error("a stored row is unreadable at its column {}", .0.column())]
    Unreadable(#[from] serde_json::Error),
}

/// The server's message about bad data can quote that data, so only its code is given.
fn describe(error: &sqlx::Error) -> String {
    match error.as_database_error() {
        Some(error) if error.code().is_some_and(|code| code.starts_with("22")) => {
            format!("bad data, SQLSTATE {}", error.code().unwrap_or_default())
        }
        Some(error) => error.message().into(),
        None => error.to_string(),
    }
}

impl Error {
    /// Whether the fault lies with what was being written, so that other writes can succeed.
    pub fn is_about_data(&self) -> bool {
        matches!(self, Self::Unreadable(_)) || self.is_in_class(&["21", "22", "23", "54", "P0"])
    }

    /// Whether waiting cannot help: a wrong password, a missing database, a schema from the future.
    pub fn is_permanent(&self) -> bool {
        matches!(
            self,
            Self::Migration(MigrateError::VersionMissing(_) | MigrateError::VersionMismatch(_))
        ) || self.is_in_class(&["28", "3D", "42"])
    }

    fn is_in_class(&self, classes: &[&str]) -> bool {
        let (Self::Sql(error)
        | Self::Migration(
            MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _),
        )) = self
        else {
            return false;
        };
        error
            .as_database_error()
            .and_then(|error| error.code())
            .is_some_and(|code| classes.iter().any(|class| code.starts_with(class)))
    }
}

pub type Result<T> = std::result::Result<T, Error>;

/// sqlx has no deadlines of its own, and a hung server never says so.
pub async fn within<T, E: Into<Error>>(
    deadline: Duration,
    work: impl Future<Output = std::result::Result<T, E>>,
) -> Result<T> {
    tokio::time::timeout(deadline, work).await.map_err(|_| Error::Late)?.map_err(Into::into)
}

/// One field of many rows, to be bound as an array.
fn column<'a, R, T>(rows: &'a [R], field: impl Fn(&'a R) -> T) -> Vec<T> {
    rows.iter().map(field).collect()
}

#[derive(Clone)]
pub struct Store {
    options: PgConnectOptions,
    pool: PgPool,
    serving: PgPool,
    is_migrated: Arc<AtomicBool>,
}

impl Store {
    /// Connects only when first used.
    pub fn at(url: &Secret) -> Result<Self> {
        Ok(Self::with(url.expose().parse()?))
    }

    fn with(options: PgConnectOptions) -> Self {
        let options = options.application_name("lrf").disable_statement_logging();
        let pool = || {
            PgPoolOptions::new()
                .max_connections(POOL_SIZE)
                .acquire_timeout(CONNECT_DEADLINE)
                .connect_lazy_with(options.clone())
        };
        Self { pool: pool(), serving: pool(), options, is_migrated: Arc::default() }
    }

    /// Applies the embedded migrations, once. Nodes that start together take turns.
    pub async fn migrate(&self) -> Result<()> {
        if !self.is_migrated() {
            let mut connection = within(CONNECT_DEADLINE, self.options.connect()).await?;
            within(MIGRATION_DEADLINE, MIGRATIONS.run_direct(None, &mut connection, false)).await?;
            self.is_migrated.store(true, Ordering::Release);
            within(CONNECT_DEADLINE, connection.close()).await?;
        }
        Ok(())
    }

    /// For commands that visit a database and must not change its schema under a running gateway.
    pub async fn check_schema(&self) -> Result<()> {
        let mut connection = within(CONNECT_DEADLINE, self.options.connect()).await?;
        let applied = sqlx::query_scalar("SELECT max(version) FROM _sqlx_migrations")
            .fetch_one(&mut connection);
        let applied: Option<i64> = match within(READ_DEADLINE, applied).await {
            Err(error) if error.is_in_class(&["42P01"]) => None,
            applied => applied?,
        };
        if applied != MIGRATIONS.iter().map(|migration| migration.version).max() {
            return Err(Error::NotMigrated);
        }
        self.is_migrated.store(true, Ordering::Release);
        within(CONNECT_DEADLINE, connection.close()).await
    }

    pub fn is_migrated(&self) -> bool {
        self.is_migrated.load(Ordering::Acquire)
    }

    pub fn session(&self) -> Session {
        Session::new(self.clone())
    }

    /// A session on a connection of the pool, for a piece of an auditor's work.
    pub async fn borrow_session(&self) -> Result<Session> {
        Ok(Session::borrowing(self.clone(), self.pool.acquire().await?))
    }

    pub async fn serving_session(&self) -> Result<Session> {
        Ok(Session::borrowing(self.clone(), self.serving.acquire().await?))
    }

    pub async fn close(&self) {
        // A hung server must not hold up the exit.
        let _ = tokio::time::timeout(Duration::from_secs(1), async {
            tokio::join!(self.pool.close(), self.serving.close())
        })
        .await;
    }
}
