//! Checks the database, and brings its tables up to date.

use std::{sync::atomic::Ordering, time::Duration};

use sqlx::{ConnectOptions, Connection, PgConnection, migrate::Migrator};
use uuid::Uuid;

use super::{Error, Result, Store, deadline::CONNECT_DEADLINE, nodes::HEARTBEAT, within};

static MIGRATIONS: Migrator = sqlx::migrate!();

/// A node of storage format 1 looks for others once a second.
const NOTICE: Duration = Duration::from_secs(2);

/// SQL for whether `calls_by_end` can be used. A build that was interrupted leaves one that cannot.
macro_rules! has_index_of_ends {
    () => {
        "EXISTS (SELECT FROM pg_index WHERE indexrelid = to_regclass('calls_by_end') AND indisvalid)"
    };
}
pub(super) use has_index_of_ends;

/// Each must be sent alone, since neither runs in a transaction.
const BUILD_INDEX_OF_ENDS: [&str; 2] = [
    "DROP INDEX CONCURRENTLY IF EXISTS calls_by_end",
    "CREATE INDEX CONCURRENTLY calls_by_end ON calls (ended_at) WHERE ended_at IS NOT NULL",
];

impl Store {
    pub fn is_migrated(&self) -> bool {
        self.is_migrated.load(Ordering::Acquire)
    }

    /// Applies the embedded migrations that the database lacks. Nodes that start together take turns.
    pub async fn migrate(&self, node: Uuid) -> Result<()> {
        let (mut connection, applied) = self.inspect().await?;
        if applied != Some(true) {
            self.is_migrated.store(false, Ordering::Release);
            if applied.is_some()
                && within(CONNECT_DEADLINE, announce(&mut connection, node)).await?
            {
                tokio::time::sleep(NOTICE).await;
            }
            let backend = sqlx::query_scalar("SELECT pg_backend_pid()").fetch_one(&mut connection);
            let backend = within(CONNECT_DEADLINE, backend).await?;
            tokio::select! {
                done = MIGRATIONS.run_direct(None, &mut connection, false) => done?,
                error = self.stalled(backend) => return Err(error),
            }
        }
        self.is_migrated.store(true, Ordering::Release);
        within(CONNECT_DEADLINE, connection.close()).await
    }

    /// Builds the index that the migrations leave out of a large database, while calls go on. Returns
    /// whether it is there, which it is not while another node is building it.
    pub async fn finish_upgrade(&self) -> Result<bool> {
        let asking = async {
            // Under this name, its wait for an auditor's transaction breaks no lease.
            let mut connection =
                self.options.clone().application_name("lrf upgrade").connect().await?;
            let unlimited = "SET statement_timeout = 0; SET lock_timeout = 0";
            sqlx::raw_sql(unlimited).execute(&mut connection).await?;
            let query = sqlx::query_as(concat!(
                "SELECT pg_backend_pid(), pg_try_advisory_lock(7107176), ",
                has_index_of_ends!()
            ));
            query.fetch_one(&mut connection).await.map(|state| (connection, state))
        };
        let (mut connection, (backend, is_ours, is_built)): (_, (i32, bool, bool)) =
            within(CONNECT_DEADLINE, Box::pin(asking)).await?;
        if is_ours && !is_built {
            tracing::info!("an index that the upgrade left out is being built; calls go on");
            for statement in BUILD_INDEX_OF_ENDS {
                tokio::select! {
                    done = sqlx::raw_sql(statement).execute(&mut connection) => done?,
                    error = self.stalled(backend) => return Err(error),
                };
            }
            tracing::info!("the upgrade is complete");
        }
        within(CONNECT_DEADLINE, connection.close()).await.map(|()| is_ours || is_built)
    }

    /// For commands that visit a database and must not change its schema under a running gateway.
    pub async fn check_schema(&self) -> Result<()> {
        let (connection, Some(true)) = self.inspect().await? else {
            return Err(Error::NotMigrated);
        };
        self.is_migrated.store(true, Ordering::Release);
        within(CONNECT_DEADLINE, connection.close()).await
    }

    /// A connection, and whether the migrations are exactly this version's. `None` with none at all.
    async fn inspect(&self) -> Result<(PgConnection, Option<bool>)> {
        let inspecting = async {
            let mut connection = self.options.connect().await?;
            let query =
                "SELECT current_setting('server_encoding'), to_regclass('nodes') IS NOT NULL";
            let (encoding, has_tables): (String, bool) =
                sqlx::query_as(query).fetch_one(&mut connection).await?;
            if encoding != "UTF8" {
                return Err(Error::Encoding(encoding));
            }
            if !has_tables {
                return Ok((connection, None));
            }
            let query =
                sqlx::query_scalar("SELECT checksum FROM _sqlx_migrations ORDER BY version");
            let applied: Vec<Vec<u8>> = query.fetch_all(&mut connection).await?;
            let is_current = MIGRATIONS
                .iter()
                .map(|ours| &ours.checksum[..])
                .eq(applied.iter().map(Vec::as_slice));
            Ok((connection, Some(is_current)))
        };
        within(CONNECT_DEADLINE, Box::pin(inspecting)).await
    }

    /// A migration of a large database may take long, and looks no different from a link that has
    /// fallen silent. This ends only once a fresh connection cannot see it at work.
    async fn stalled(&self, backend: i32) -> Error {
        let query = "SELECT EXISTS (SELECT FROM pg_stat_activity WHERE pid = $1
            AND (wait_event_type IS DISTINCT FROM 'Client' OR state_change > now() - interval '5 s'))";
        loop {
            tokio::time::sleep(CONNECT_DEADLINE).await;
            let asking = async {
                let mut connection = self.options.connect().await?;
                sqlx::query_scalar(query).bind(backend).fetch_one(&mut connection).await
            };
            if !within(CONNECT_DEADLINE, Box::pin(asking)).await.unwrap_or(false) {
                return Error::Late;
            }
        }
    }
}

/// An older node that is still running can commit nothing after the migration. It must know by then
/// that it is not alone, or it would trust its view for ever. Returns whether there is one.
async fn announce(connection: &mut PgConnection, node: Uuid) -> sqlx::Result<bool> {
    sqlx::query(HEARTBEAT).bind(node).execute(&mut *connection).await?;
    let others =
        "SELECT EXISTS (SELECT FROM nodes WHERE id <> $1 AND seen_at > now() - interval '5 s')";
    sqlx::query_scalar(others).bind(node).fetch_one(connection).await
}
