//! Checks the database, and brings its tables up to date.

use std::{sync::atomic::Ordering, time::Duration};

use sqlx::{ConnectOptions, Connection, PgConnection, migrate::Migrator};
use uuid::Uuid;

use super::{CONNECT_DEADLINE, Error, Result, Store, nodes::HEARTBEAT, within};

static MIGRATIONS: Migrator = sqlx::migrate!();

/// A node of storage format 1 looks for others once a second.
const NOTICE: Duration = Duration::from_secs(2);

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
