//! All SQL, the spool's file, and the private PostgreSQL cluster.

mod append;
mod batch;
mod cluster;
mod derived;
mod filter;
mod follow;
mod history;
mod index;
mod nodes;
mod outbox;
mod packing;
mod purge;
mod record;
mod schema;
mod sealing;
mod session;
mod spool;
mod statistics;
mod waiting;
mod watches;
mod yardstick;

use std::{
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

pub use batch::{Batch, Transition};
pub use cluster::Cluster;
pub use filter::{CallFilter, CallState, ExchangeFilter, ExchangeList, FactFilter};
pub use follow::{Changes, Following, Place, Recorded};
pub use index::Facts;
pub use outbox::{Push, Queued, Receiver};
pub use purge::Purged;
pub use record::{Detail, Event, Exchange, Kind, Outcome, Told};
pub use sealing::{LeafTile, Stored};
pub use session::Session;
pub use spool::{SpoolFile, Spooled};
use sqlx::{
    ConnectOptions, PgPool,
    migrate::MigrateError,
    postgres::{PgConnectOptions, PgPoolOptions},
};
pub use statistics::{Counted, Traffic};
pub use waiting::{Parked, WaitingFile};
pub use watches::{Deferred, Due, Mark, Order, Outgoing, Step, Task, Triggered, Watch};

use crate::config::Secret;

/// The connections that auditors share, and as many for PSAPs' rarer reads. The hot paths have their own.
const POOL_SIZE: u32 = 4;
const CONNECT_DEADLINE: Duration = Duration::from_secs(5);
const READ_DEADLINE: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("PostgreSQL did not answer in time")]
    Late,
    #[error(
        "the database is not set up for this version of lrf; `lrf serve` of the newer version does that"
    )]
    NotMigrated,
    #[error(
        "the database's encoding is {0}, which cannot hold every message; create it with ENCODING 'UTF8'"
    )]
    Encoding(String),
    #[error("it has lost commits")]
    LostCommits,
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

    /// Whether no server was reached, or only one that is starting or stopping.
    pub fn is_silence(&self) -> bool {
        matches!(self, Self::Late | Self::Sql(sqlx::Error::Io(_)))
            || self.is_in_class(&["08", "57P"])
    }

    /// Whether waiting cannot help: a wrong password, a missing database, a schema from the future.
    pub fn is_permanent(&self) -> bool {
        matches!(
            self,
            Self::Encoding(_)
                | Self::Migration(
                    MigrateError::VersionMissing(_) | MigrateError::VersionMismatch(_)
                )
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

    pub fn session(&self) -> Session {
        Session::new(self.clone(), None)
    }

    /// A session on a connection of the pool, for a piece of an auditor's work.
    pub async fn borrow_session(&self) -> Result<Session> {
        Ok(Session::new(self.clone(), Some(self.pool.acquire().await?)))
    }

    pub async fn serving_session(&self) -> Result<Session> {
        Ok(Session::new(self.clone(), Some(self.serving.acquire().await?)))
    }

    pub async fn close(&self) {
        // A hung server must not hold up the exit.
        let _ = tokio::time::timeout(Duration::from_secs(1), async {
            tokio::join!(self.pool.close(), self.serving.close())
        })
        .await;
    }
}
