//! All that the journal asks of PostgreSQL and of the spool's file. A simulation stands in for both.

use std::{sync::Arc, time::Duration};

use uuid::Uuid;

use crate::{
    call::{Call, CallId},
    ledger::SigningKey,
    store::{
        Batch, Changes, Following, Place, Recorded, Result, Session, SpoolFile, Spooled, Store,
        within,
    },
};

/// How long a heartbeat may take. It is the last step of connecting.
const GREETING: Duration = Duration::from_secs(5);

/// After an error or a missed deadline, the next call is `connect`.
pub trait Database {
    /// Opens a fresh connection, brings the tables up to date, and says that this node is running.
    async fn connect(&mut self, node: Uuid) -> Result<()>;
    /// Lets go of the connection, and with it of the lock.
    fn disconnect(&mut self);
    /// Waits its turn for the write lock, so that nobody else can append until `unlock`.
    async fn lock(&mut self) -> Result<()>;
    /// Commits what was appended under the lock, if that is held.
    async fn unlock(&mut self) -> Result<()>;
    /// `patience` is for each row, since a whole view may take long on a slow link.
    async fn follow(&mut self, asked: Following, patience: Duration) -> Result<Changes>;
    async fn load(&mut self, ids: &[CallId]) -> Result<Vec<Arc<Call>>>;
    async fn recorded_among(&mut self, ids: &[Uuid]) -> Result<Vec<Recorded>>;
    /// Adds the batch only if the journal still ends at `after`, and returns where it then ends.
    async fn append(&mut self, after: Place, batch: &Batch) -> Result<Option<Place>>;
}

/// A durable queue. Its calls block, and the writer has a thread of its own for that.
pub trait Spool {
    /// Entries, and their bytes.
    fn depth(&self) -> (u64, u64);
    /// Returns the number of the last.
    fn append(&mut self, entries: &[Vec<u8>]) -> anyhow::Result<u64>;
    fn read(&mut self, first: u64, limit: usize) -> anyhow::Result<Vec<Spooled>>;
    fn remove(&mut self, entries: &[Spooled]) -> anyhow::Result<()>;
    /// Keeps an entry that the database will never take.
    fn set_aside(&mut self, entry: &[u8]) -> anyhow::Result<()>;
}

pub struct Postgres {
    store: Store,
    session: Session,
    key: Arc<SigningKey>,
}

impl Postgres {
    pub fn new(store: Store, key: Arc<SigningKey>) -> Self {
        Self { session: store.session(), store, key }
    }
}

impl Database for Postgres {
    async fn connect(&mut self, node: Uuid) -> Result<()> {
        self.session.reset();
        // Every time, since the database may have been restored from an older release's backup.
        Box::pin(self.store.migrate(node)).await?;
        within(GREETING, self.session.heartbeat(node)).await
    }

    fn disconnect(&mut self) {
        self.session.reset();
    }

    async fn lock(&mut self) -> Result<()> {
        self.session.lock().await
    }

    async fn unlock(&mut self) -> Result<()> {
        self.session.commit().await
    }

    async fn follow(&mut self, asked: Following, patience: Duration) -> Result<Changes> {
        self.session.follow(asked, patience).await
    }

    async fn load(&mut self, ids: &[CallId]) -> Result<Vec<Arc<Call>>> {
        self.session.load(ids).await
    }

    async fn recorded_among(&mut self, ids: &[Uuid]) -> Result<Vec<Recorded>> {
        self.session.recorded_among(ids).await
    }

    async fn append(&mut self, after: Place, batch: &Batch) -> Result<Option<Place>> {
        self.session.append(Some(after), batch, &self.key).await
    }
}

impl Spool for SpoolFile {
    fn depth(&self) -> (u64, u64) {
        (self.count, self.bytes)
    }

    fn append(&mut self, entries: &[Vec<u8>]) -> anyhow::Result<u64> {
        self.append(entries)
    }

    fn read(&mut self, first: u64, limit: usize) -> anyhow::Result<Vec<Spooled>> {
        self.read(first, limit)
    }

    fn remove(&mut self, entries: &[Spooled]) -> anyhow::Result<()> {
        self.remove(entries)
    }

    fn set_aside(&mut self, entry: &[u8]) -> anyhow::Result<()> {
        SpoolFile::set_aside(self, entry)
    }
}
