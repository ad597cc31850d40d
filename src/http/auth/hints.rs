//! What a node remembers of hashed passwords across a restart: ten bits of each.
//!
//! A whole fast digest would make the Argon2 hash pointless. Ten bits sort out all but one wrong
//! password in 1,024, and speed up guessing by no more than that. They are keyed with the Argon2 hash,
//! so they are of no use without the configuration. They are the same at every start and on every
//! node, so copies do not add up.

use std::{
    collections::BTreeMap,
    fs,
    io::{self, Write},
    path::Path,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};

use crate::{config::Secret, ledger::sha256};

const FILE: &str = "password-hints.json";
const BITS: u32 = 10;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Hint {
    /// Tells which hash it is for, since a peer's password may be changed.
    hash: String,
    bits: u16,
}

impl Hint {
    pub fn of(hash: &Secret, password: &str) -> Self {
        let hash = hash.expose().as_bytes();
        let [high, low, ..] = sha256(&[b"hint\0", hash, b"\0", password.as_bytes()]).0;
        Self {
            hash: BASE64_STANDARD.encode(&sha256(&[b"name\0", hash]).0[..9]),
            bits: u16::from_be_bytes([high, low]) >> (u16::BITS - BITS),
        }
    }
}

/// By peer.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Hints(BTreeMap<String, Hint>);

impl Hints {
    /// Blocks. Hints only order a queue, so the node works without them.
    pub fn load(data_dir: &Path) -> Self {
        match fs::read(data_dir.join(FILE)).and_then(|bytes| Ok(serde_json::from_slice(&bytes)?)) {
            Ok(hints) => hints,
            Err(error) => {
                if error.kind() != io::ErrorKind::NotFound {
                    // The error's own text may quote the file.
                    tracing::warn!("{FILE} cannot be read, and is made anew: {}", error.kind());
                }
                Self::default()
            }
        }
    }

    /// Blocks. The file is private, and is not worth making a peer wait for an fsync.
    pub fn save(&self, data_dir: &Path) {
        let write = || -> io::Result<()> {
            let mut draft = tempfile::NamedTempFile::new_in(data_dir)?;
            draft.write_all(&serde_json::to_vec(self)?)?;
            draft.persist(data_dir.join(FILE))?;
            Ok(())
        };
        if let Err(error) = write() {
            tracing::warn!("{FILE} cannot be written: {error}");
        }
    }

    /// `None` if there is no hint for that peer's present hash.
    pub fn fits(&self, peer: &str, offered: &Hint) -> Option<bool> {
        self.0.get(peer).filter(|hint| hint.hash == offered.hash).map(|hint| hint == offered)
    }

    /// Whether that is news.
    pub fn learn(&mut self, peer: &str, hint: &Hint) -> bool {
        self.0.insert(peer.into(), hint.clone()).as_ref() != Some(hint)
    }
}
