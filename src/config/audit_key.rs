//! The key that signs the record. It lives in a file, never in the database.

use std::{
    fs::{self, DirBuilder},
    io::Write,
    os::unix::fs::{DirBuilderExt, MetadataExt, chown},
    path::PathBuf,
};

use anyhow::{Context, Result, anyhow};
use chrono::TimeDelta;

use crate::ledger::{PublicKey, SigningKey};

#[derive(Clone, Debug)]
pub struct Audit {
    pub key_file: PathBuf,
    /// The keys of other nodes, and retired ones.
    pub trusted_keys: Vec<PublicKey>,
    /// `None` keeps everything.
    pub retention: Option<TimeDelta>,
}

impl Audit {
    pub fn signing_key(&self) -> Result<SigningKey> {
        let unusable = || format!("the signing key {} cannot be used", self.key_file.display());
        fs::read_to_string(&self.key_file)
            .with_context(unusable)?
            .parse()
            .map_err(|cause| anyhow!("{}: {cause}", unusable()))
    }

    pub fn signing_key_or_new(&self) -> Result<SigningKey> {
        if !self.key_file.exists() {
            self.create().with_context(|| {
                format!("the signing key {} cannot be made", self.key_file.display())
            })?;
        }
        self.signing_key()
    }

    /// The file appears whole or not at all, and never replaces one that another node just made.
    fn create(&self) -> Result<()> {
        let folder = self.key_file.parent().context("it has no folder")?;
        DirBuilder::new().recursive(true).mode(0o711).create(folder)?;
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).map_err(|error| anyhow!("{error}"))?;
        let key = SigningKey::new(format!("lrf/{}", uuid::Uuid::new_v4().simple()), seed);
        let mut draft = tempfile::NamedTempFile::new_in(folder)?;
        writeln!(draft, "{}", key.to_secret_text())?;
        draft.as_file().sync_all()?;
        if let Err(error) = draft.persist_noclobber(&self.key_file)
            && !self.key_file.exists()
        {
            return Err(error.into());
        }
        Ok(fs::File::open(folder)?.sync_all()?)
    }

    /// Makes a new key. The old one's public half stays trusted, and its secret half is destroyed.
    pub fn replace_key(&self) -> Result<SigningKey> {
        let (old, retired) = (self.signing_key()?, self.retired_file());
        let replace = || {
            let mut list = fs::OpenOptions::new().append(true).create(true).open(&retired)?;
            writeln!(list, "{}", old.public)?;
            list.sync_all()?;
            let owner = fs::metadata(&self.key_file)?;
            fs::remove_file(&self.key_file)?;
            self.create()?;
            // The gateway must be able to read a key that root has made.
            anyhow::Ok(chown(&self.key_file, Some(owner.uid()), Some(owner.gid()))?)
        };
        replace().with_context(|| {
            format!("the signing key {} cannot be replaced", self.key_file.display())
        })?;
        self.signing_key()
    }

    fn retired_file(&self) -> PathBuf {
        self.key_file.with_added_extension("retired")
    }

    /// The keys whose signatures count: this node's, if it can be read, those that it has replaced,
    /// and the configured ones.
    pub fn public_keys(&self) -> Vec<PublicKey> {
        let retired = fs::read_to_string(self.retired_file()).unwrap_or_default();
        self.signing_key()
            .ok()
            .map(|key| key.public)
            .into_iter()
            .chain(retired.lines().filter_map(|line| line.parse().ok()))
            .chain(self.trusted_keys.iter().cloned())
            .collect()
    }
}
