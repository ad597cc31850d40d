//! Where handset messages wait for their calls: a file in `data_dir`, and copies for other nodes.

use std::{
    fs::{File, OpenOptions},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};
use uuid::Uuid;

use super::{Result, Session, column};
use crate::call::{Handle, Time};

const MESSAGES: TableDefinition<u128, &str> = TableDefinition::new("messages");
const CACHE: usize = 4 << 20;

/// A message as it is stored.
#[derive(Clone)]
pub struct Parked {
    pub id: Uuid,
    pub until: Time,
    pub handles: Vec<Handle>,
    pub json: String,
}

/// Every call blocks.
pub struct WaitingFile {
    path: PathBuf,
    /// redb refuses all work after an I/O error, so one closes it.
    database: Option<Database>,
}

impl WaitingFile {
    pub fn at(data_dir: &Path) -> Self {
        Self { path: data_dir.join("handsets.redb"), database: None }
    }

    fn with<T>(&mut self, work: impl FnOnce(&Database) -> anyhow::Result<T>) -> anyhow::Result<T> {
        let database = match self.database.take() {
            Some(database) => database,
            None => {
                // Made here, so that nobody else may read it.
                OpenOptions::new()
                    .read(true)
                    .write(true)
                    .create(true)
                    .truncate(false)
                    .mode(0o600)
                    .open(&self.path)?;
                self.path.parent().map(|folder| File::open(folder)?.sync_all()).transpose()?;
                Database::builder().set_cache_size(CACHE).create(&self.path)?
            }
        };
        work(&database).inspect(|_| self.database = Some(database))
    }

    pub fn read(&mut self) -> anyhow::Result<Vec<String>> {
        self.write(&[], &[])?;
        self.with(|database| {
            database
                .begin_read()?
                .open_table(MESSAGES)?
                .iter()?
                .map(|entry| Ok(entry?.1.value().into()))
                .collect()
        })
    }

    /// Both changes are on disk when this returns.
    pub fn write(&mut self, added: &[Parked], removed: &[Uuid]) -> anyhow::Result<()> {
        self.with(|database| {
            let transaction = database.begin_write()?;
            let mut table = transaction.open_table(MESSAGES)?;
            for message in added {
                table.insert(message.id.as_u128(), message.json.as_str())?;
            }
            for id in removed {
                table.remove(id.as_u128())?;
            }
            drop(table);
            Ok(transaction.commit()?)
        })
    }
}

impl Session {
    /// Also drops what has waited past `now`, which a lost node may have left.
    pub async fn share_waiting(
        &mut self,
        added: &[Parked],
        removed: &[Uuid],
        now: Time,
    ) -> Result<()> {
        let rows: Vec<_> = added
            .iter()
            .flat_map(|message| message.handles.iter().map(move |handle| (handle.0, message)))
            .collect();
        let query = "WITH gone AS (DELETE FROM waiting_messages WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM waiting_messages WHERE id = ANY ($5) OR until < $6 FOR UPDATE SKIP LOCKED)))
            INSERT INTO waiting_messages SELECT * FROM unnest($1::bigint[], $2::uuid[], $3::timestamptz[], $4::text[]) AS new (handle, id)
            WHERE id <> ALL ($5) ON CONFLICT DO NOTHING";
        sqlx::query(query)
            .bind(column(&rows, |(handle, _)| *handle))
            .bind(column(&rows, |(_, message)| message.id))
            .bind(column(&rows, |(_, message)| message.until))
            .bind(column(&rows, |(_, message)| message.json.as_str()))
            .bind(removed)
            .bind(now)
            .execute(self.connection().await?)
            .await?;
        Ok(())
    }

    pub async fn waiting_under(&mut self, handles: &[Handle], now: Time) -> Result<Vec<String>> {
        let query = sqlx::query_scalar(
            "SELECT DISTINCT ON (id) message FROM waiting_messages WHERE handle = ANY ($1) AND until >= $2 ORDER BY id LIMIT 1000",
        );
        Ok(query
            .bind(column(handles, |handle| handle.0))
            .bind(now)
            .fetch_all(self.connection().await?)
            .await?)
    }
}
