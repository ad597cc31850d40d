//! The serving path's SQL: take the write lock, and load the calls that a batch could concern.

use std::sync::Arc;

use sqlx::{ConnectOptions, PgConnection, Postgres, Row, pool::PoolConnection};

use super::{CONNECT_DEADLINE, Error, Result, Store, column, within};
use crate::call::{Call, CallId, Lookup, Time};

/// A durable commit whatever the server's default; index plans even while the tables are still
/// small; and a limit on how long a node that froze can keep the write lock.
///
/// A plan made for an empty table is kept as that grows. So no statement leaves it to a join to
/// find its rows: each names them in an index condition.
const SETTINGS: &str = "
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
    SET default_transaction_isolation = 'read committed';
    SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET jit = off;
    SET statement_timeout = '10s';
    SET idle_in_transaction_session_timeout = '5s'";

/// Writers on all nodes take turns under this one lock. Batching keeps that cheap, and it gives
/// the record a single order. The key spells "lrf".
macro_rules! write_lock {
    () => {
        7107174
    };
}
pub(super) use write_lock;

const LOCK: &str = concat!("BEGIN; SELECT pg_advisory_xact_lock(", write_lock!(), ")");
const TAKE_TURN: &str =
    concat!("BEGIN; SELECT nextval('turns') FROM pg_advisory_xact_lock(", write_lock!(), ")");

/// Few handles have more calls than their scope admits, so one probe usually finds them all.
const LOAD: &str = "
    SELECT state::text FROM calls WHERE id = ANY ($1 || ARRAY(
        SELECT unnest(CASE WHEN cardinality(top) <= least(live, ended) THEN top ELSE ARRAY(
            (SELECT call_id FROM call_handles WHERE handle = wanted AND until = 'infinity' LIMIT live)
            UNION ALL
            (SELECT call_id FROM call_handles WHERE handle = wanted AND until >= since AND until < 'infinity'
             ORDER BY until DESC LIMIT ended)) END)
        FROM (
            SELECT *, ARRAY(SELECT call_id FROM call_handles WHERE handle = wanted AND until >= since LIMIT ended + 1) AS top
            FROM (SELECT unnest($2::bigint[]) AS wanted, unnest($3::timestamptz[]) AS since,
                unnest($4::int[]) AS live, unnest($5::int[]) AS ended) AS lookup
            OFFSET 0
        ) AS probed))";

/// A place in the order of all transactions that may change calls.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Turn {
    /// After a failover, what the former primary shows says nothing about it.
    pub server: Time,
    pub(super) number: i64,
}

impl Turn {
    pub fn next(self) -> Self {
        Self { number: self.number + 1, ..self }
    }
}

/// A connection of one task's own, opened when needed.
///
/// After an error or a missed deadline, call `reset`. Dropping the connection also rolls back.
pub struct Session {
    store: Store,
    connection: Option<PgConnection>,
    borrowed: Option<PoolConnection<Postgres>>,
    is_in_transaction: bool,
    server: Time,
}

impl Drop for Session {
    fn drop(&mut self) {
        // The pool must not get back a transaction that was given up half way.
        self.borrowed
            .iter_mut()
            .filter(|_| self.is_in_transaction)
            .for_each(PoolConnection::close_on_drop);
    }
}

impl Session {
    pub(super) fn new(store: Store) -> Self {
        Self {
            store,
            connection: None,
            borrowed: None,
            is_in_transaction: false,
            server: Time::default(),
        }
    }

    pub(super) fn borrowing(store: Store, connection: PoolConnection<Postgres>) -> Self {
        let mut session = Self::new(store);
        session.borrowed = Some(connection);
        session
    }

    pub fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    /// When its server was started, which tells one server from another.
    pub async fn server(&mut self) -> Result<Time> {
        self.connection().await?;
        Ok(self.server)
    }

    pub fn reset(&mut self) {
        self.connection = None;
    }

    pub(super) async fn connection(&mut self) -> Result<&mut PgConnection> {
        if !self.store.is_migrated() {
            return Err(Error::NotMigrated);
        }
        if let Some(borrowed) = &mut self.borrowed {
            return Ok(borrowed);
        }
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                // Boxed, or every future that runs a statement would carry the room for this one.
                let connecting = Box::pin(self.store.options.connect());
                let mut connection = within(CONNECT_DEADLINE, connecting).await?;
                sqlx::raw_sql(SETTINGS).execute(&mut connection).await?;
                let started = sqlx::query_scalar("SELECT pg_postmaster_start_time()");
                self.server = started.fetch_one(&mut connection).await?;
                connection
            }
        };
        Ok(self.connection.insert(connection))
    }

    /// Starts a transaction and waits for the write lock.
    pub async fn begin(&mut self) -> Result<Turn> {
        self.is_in_transaction = true;
        let rows = sqlx::raw_sql(TAKE_TURN).fetch_all(self.connection().await?).await?;
        let number = rows.first().ok_or(sqlx::Error::RowNotFound)?.try_get(0)?;
        Ok(Turn { server: self.server, number })
    }

    /// The same for one that changes no call and starts no watch, and so needs no turn.
    pub(super) async fn begin_aside(&mut self) -> Result<()> {
        self.begin_with(LOCK).await
    }

    pub(super) async fn begin_with(&mut self, statements: &'static str) -> Result<()> {
        self.is_in_transaction = true;
        sqlx::raw_sql(statements).execute(self.connection().await?).await?;
        Ok(())
    }

    pub async fn load(&mut self, ids: &[CallId], lookups: &[Lookup]) -> Result<Vec<Arc<Call>>> {
        if ids.is_empty() && lookups.is_empty() {
            return Ok(Vec::new());
        }
        let states: Vec<String> = sqlx::query_scalar(LOAD)
            .bind(ids)
            .bind(column(lookups, |lookup| lookup.handle.0))
            .bind(column(lookups, |lookup| lookup.scope.since))
            .bind(column(lookups, |lookup| i32::from(lookup.scope.live)))
            .bind(column(lookups, |lookup| i32::from(lookup.scope.ended)))
            .fetch_all(self.connection().await?)
            .await?;
        states.iter().map(|state| Ok(Arc::new(serde_json::from_str(state)?))).collect()
    }

    pub async fn commit(&mut self) -> Result<()> {
        sqlx::raw_sql("COMMIT").execute(self.connection().await?).await?;
        self.is_in_transaction = false;
        Ok(())
    }

    /// Live calls with no report since `cutoff`.
    pub async fn silent_since(&mut self, cutoff: Time, limit: i32) -> Result<Vec<CallId>> {
        let query = "SELECT id FROM calls WHERE ended_at IS NULL AND id < $1 AND reported_at <= $2 ORDER BY id LIMIT $3";
        let started_before = crate::clock::first_id_at(cutoff);
        Ok(sqlx::query_scalar(query)
            .bind(started_before)
            .bind(cutoff)
            .bind(limit)
            .fetch_all(self.connection().await?)
            .await?)
    }
}
