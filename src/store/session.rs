//! A connection of one task's own, and its transactions.

use sqlx::{ConnectOptions, PgConnection, Postgres, pool::PoolConnection};

use super::{Error, Result, Store, deadline::CONNECT_DEADLINE, within};

/// A durable commit whatever the server's default, and index plans even while the tables are still
/// small. Every caller has a deadline of its own, so a statement may take its time; but one that has
/// been given up must not queue for a lock for ever.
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
    SET statement_timeout = '10min';
    SET lock_timeout = '10s';
    SET idle_in_transaction_session_timeout = '10s'";

/// It connects when first used. After an error or a missed deadline, call `reset`. Dropping the
/// connection also rolls back.
pub struct Session {
    store: Store,
    connection: Option<PgConnection>,
    borrowed: Option<PoolConnection<Postgres>>,
    is_in_transaction: bool,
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

impl Store {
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
}

impl Session {
    fn new(store: Store, borrowed: Option<PoolConnection<Postgres>>) -> Self {
        Self { store, connection: None, borrowed, is_in_transaction: false }
    }

    pub fn reset(&mut self) {
        (self.connection, self.is_in_transaction) = (None, false);
    }

    pub(super) async fn connection(&mut self) -> Result<&mut PgConnection> {
        if !self.store.is_migrated() {
            return Err(Error::NotMigrated);
        }
        self.any_connection().await
    }

    /// The same whatever tables there are.
    pub(super) async fn any_connection(&mut self) -> Result<&mut PgConnection> {
        if let Some(borrowed) = &mut self.borrowed {
            return Ok(borrowed);
        }
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                let connecting = async {
                    let mut connection = self.store.options.connect().await?;
                    sqlx::raw_sql(SETTINGS).execute(&mut connection).await.map(|_| connection)
                };
                // Boxed, or every future that runs a statement would carry the room for this one.
                within(CONNECT_DEADLINE, Box::pin(connecting)).await?
            }
        };
        Ok(self.connection.insert(connection))
    }

    /// Starts a transaction and waits for the write lock. Writers on all nodes take turns under this
    /// one lock, in the order in which they ask, and that gives the journal a single order.
    pub async fn lock(&mut self) -> Result<()> {
        self.begin_with("BEGIN; SELECT lock_journal()").await
    }

    pub(super) async fn begin_with(&mut self, statements: &'static str) -> Result<()> {
        self.is_in_transaction = true;
        sqlx::raw_sql(statements).execute(self.connection().await?).await?;
        Ok(())
    }

    /// Ends the transaction, if there is one.
    pub async fn commit(&mut self) -> Result<()> {
        if self.is_in_transaction {
            sqlx::raw_sql("COMMIT").execute(self.connection().await?).await?;
            self.is_in_transaction = false;
        }
        Ok(())
    }
}
