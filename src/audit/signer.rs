//! The signing key, with the latest checkpoint that it has signed.
//!
//! One key must never sign two histories, whatever the database says. So that checkpoint is kept
//! outside it, and every later one must extend it.

use std::{
    fs::{self, File, Permissions},
    io::{ErrorKind, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result};

use crate::{
    config::Config,
    ledger::{Checkpoint, SigningKey},
};

#[derive(Clone)]
pub struct Signer {
    pub key: Arc<SigningKey>,
    /// Beside the key, where all who share that file find it, or else in `data_dir`.
    files: [PathBuf; 2],
}

impl Signer {
    pub fn new(config: &Config, key: SigningKey) -> Self {
        let name = format!("checkpoint-{:08x}", u32::from_be_bytes(key.public.id()));
        let files = [config.audit.key_file.with_file_name(&name), config.data_dir.join(name)];
        Self { key: key.into(), files }
    }

    pub fn last_signed(&self) -> Result<Option<Checkpoint>> {
        let mut latest: Option<Checkpoint> = None;
        for file in &self.files {
            let unusable = || format!("{} cannot be read", file.display());
            let note = match fs::read_to_string(file) {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                note => note.with_context(unusable)?,
            };
            let kept = Checkpoint::open(&note, std::slice::from_ref(&self.key.public))
                .with_context(unusable)?;
            latest = latest.filter(|latest| latest.size > kept.size).or(Some(kept));
        }
        Ok(latest)
    }

    /// Returns the signed note only once it is on disk. It blocks.
    pub fn sign(&self, checkpoint: Checkpoint) -> Result<String> {
        let (note, [beside_key, in_data_dir]) = (checkpoint.signed(&self.key), &self.files);
        (keep(beside_key, &note).or_else(|_| keep(in_data_dir, &note)))
            .with_context(|| format!("{} cannot be written", in_data_dir.display()))?;
        Ok(note)
    }
}

/// Anyone may read it, so that a command that root ran does not lock the gateway out.
fn keep(file: &Path, note: &str) -> Result<()> {
    let folder = file.parent().context("it has no folder")?;
    let mut draft =
        tempfile::Builder::new().permissions(Permissions::from_mode(0o644)).tempfile_in(folder)?;
    draft.write_all(note.as_bytes())?;
    draft.as_file().sync_all()?;
    draft.persist(file)?;
    Ok(File::open(folder)?.sync_all()?)
}
