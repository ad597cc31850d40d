//! A durable queue in `data_dir`, for exchanges that PostgreSQL cannot take yet. Every call blocks.

use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io::{Read, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};
use uuid::Uuid;

const ENTRIES: TableDefinition<u64, &[u8]> = TableDefinition::new("entries");
/// Storage format 1 noted here which calls a half-done replay had merged.
const ALIASES: TableDefinition<u128, u128> = TableDefinition::new("aliases");
const CACHE: usize = 8 << 20;

/// An entry with its number.
pub type Spooled = (u64, Vec<u8>);

pub struct SpoolFile {
    folder: PathBuf,
    /// Open only while there is a file. redb refuses all work after an I/O error, so one closes it.
    database: Option<Database>,
    next: u64,
    pub count: u64,
    pub bytes: u64,
    /// The same after every restart.
    pub node: Uuid,
    _lock: File,
}

impl SpoolFile {
    pub fn open(data_dir: &Path) -> Result<Self> {
        DirBuilder::new().recursive(true).mode(0o711).create(data_dir)?;
        let mut lock =
            private(OpenOptions::new().read(true).append(true), &data_dir.join("node-id"))?;
        ensure!(lock.try_lock().is_ok(), "another lrf is running with it");
        let mut text = String::new();
        lock.read_to_string(&mut text)?;
        let node = text.trim().parse().unwrap_or_else(|_| Uuid::new_v4());
        if text.is_empty() {
            writeln!(lock, "{node}")?;
        }
        let mut spool = Self {
            folder: data_dir.into(),
            database: None,
            next: 0,
            count: 0,
            bytes: 0,
            node,
            _lock: lock,
        };
        if spool.path().exists() {
            spool.database().context("its spool cannot be read")?;
        }
        Ok(spool)
    }

    fn path(&self) -> PathBuf {
        self.folder.join("spool.redb")
    }

    fn database(&mut self) -> Result<&Database> {
        let database = match self.database.take() {
            Some(database) => database,
            None => {
                if !self.path().exists() {
                    self.create()?;
                }
                let database = Database::builder().set_cache_size(CACHE).open(self.path())?;
                (self.count, self.bytes) = (0, 0);
                for entry in database.begin_read()?.open_table(ENTRIES)?.iter()? {
                    let (key, value) = entry?;
                    (self.next, self.count, self.bytes) =
                        (key.value() + 1, self.count + 1, self.bytes + value.value().len() as u64);
                }
                database
            }
        };
        Ok(self.database.insert(database))
    }

    /// Under another name first, so that a full disk or a kill leaves no half-made spool.
    fn create(&self) -> Result<()> {
        let draft = tempfile::NamedTempFile::new_in(&self.folder)?;
        let database = Database::create(draft.path())?;
        let transaction = database.begin_write()?;
        drop((transaction.open_table(ENTRIES)?, transaction.open_table(ALIASES)?));
        transaction.commit()?;
        drop(database);
        draft.persist(self.path())?;
        Ok(File::open(&self.folder)?.sync_all()?)
    }

    fn write(
        &mut self,
        change: impl FnOnce(&redb::WriteTransaction, u64) -> Result<()>,
    ) -> Result<()> {
        let attempt = || {
            let transaction = self.database()?.begin_write()?;
            change(&transaction, self.next)?;
            Ok(transaction.commit()?)
        };
        attempt().inspect_err(|_| self.database = None)
    }

    /// All of them are on disk when this returns the number of the last.
    pub fn append(&mut self, entries: &[Vec<u8>]) -> Result<u64> {
        self.write(|transaction, next| {
            let mut table = transaction.open_table(ENTRIES)?;
            (next..)
                .zip(entries)
                .try_for_each(|(key, entry)| Ok(table.insert(key, entry.as_slice()).map(drop)?))
        })?;
        self.next += entries.len() as u64;
        self.count += entries.len() as u64;
        self.bytes += entries.iter().map(|entry| entry.len() as u64).sum::<u64>();
        Ok(self.next.saturating_sub(1))
    }

    /// The oldest entries from `first` on, with their keys: `limit` of them, or a few megabytes.
    pub fn read(&mut self, first: u64, limit: usize) -> Result<Vec<Spooled>> {
        let (mut entries, mut bytes) = (Vec::new(), 0);
        if self.count > 0 {
            let reading = self.database()?.begin_read()?;
            let id = |number: redb::AccessGuard<u128>| Uuid::from_u128(number.value()).to_string();
            let aliases = reading
                .open_table(ALIASES)?
                .iter()?
                .map(|pair| pair.map(|(a, b)| (id(a), id(b))))
                .collect::<Result<Vec<_>, _>>()?;
            for entry in reading.open_table(ENTRIES)?.range(first..)? {
                let (key, value) = entry?;
                if entries.len() == limit || bytes > 4 << 20 {
                    break;
                }
                bytes += value.value().len();
                let renamed = aliases.iter().fold(value.value().to_vec(), |entry, (from, to)| {
                    String::from_utf8_lossy(&entry).replace(from, to).into()
                });
                entries.push((key.value(), renamed));
            }
        }
        Ok(entries)
    }

    /// Forgets entries that are now in PostgreSQL.
    pub fn remove(&mut self, entries: &[Spooled]) -> Result<()> {
        if entries.len() as u64 == self.count {
            // Freed pages would keep personal data, so the whole file goes. That needs no room, either.
            self.database = None;
            fs::remove_file(self.path())?;
        } else {
            self.write(|transaction, _| {
                let mut table = transaction.open_table(ENTRIES)?;
                entries.iter().try_for_each(|(key, _)| Ok(table.remove(key).map(drop)?))
            })?;
        }
        self.count = self.count.saturating_sub(entries.len() as u64);
        self.bytes =
            self.bytes.saturating_sub(entries.iter().map(|(_, entry)| entry.len() as u64).sum());
        Ok(())
    }

    /// Keeps an entry that PostgreSQL will never take, where an operator can find it.
    pub fn set_aside(&self, entry: &[u8]) -> Result<()> {
        let mut file =
            private(OpenOptions::new().append(true), &self.folder.join("spool-rejected.jsonl"))?;
        file.write_all(&[entry, b"\n"].concat())?;
        Ok(file.sync_all()?)
    }
}

fn private(options: &mut OpenOptions, path: &Path) -> std::io::Result<File> {
    options.create(true).mode(0o600).open(path)
}
