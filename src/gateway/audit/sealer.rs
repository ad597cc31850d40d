//! Seals exchanges into the tree, off the serving path, and signs a checkpoint over it.

use std::{collections::BTreeSet, time::Duration};

use super::{Error, Result};
use crate::{
    call::Time,
    ledger::{Checkpoint, SigningKey, TILE, Tree},
    store::{self, Session},
};

/// The exchanges, and the tiles of other nodes' sealing, that one round takes.
const EXCHANGES: i32 = 2048;
const TILES: i32 = 256;
const DEADLINE: Duration = Duration::from_secs(20);

pub struct Sealer {
    session: Session,
    /// A log must never sign a checkpoint that contradicts an earlier one, whatever the database says.
    last_signed: Option<Checkpoint>,
}

pub struct Sealed {
    pub checkpoint: Checkpoint,
    pub note: String,
    /// When the first exchange of this round arrived.
    pub oldest: Option<Time>,
    pub is_up_to_date: bool,
}

impl Sealer {
    pub fn new(session: Session) -> Self {
        Self { session, last_signed: None }
    }

    /// Seals all that has been committed so far.
    pub async fn catch_up(&mut self, key: &SigningKey) -> Result<Sealed> {
        loop {
            let sealed = self.round(key).await?;
            if sealed.is_up_to_date {
                return Ok(sealed);
            }
        }
    }

    pub async fn round(&mut self, key: &SigningKey) -> Result<Sealed> {
        let sealed = tokio::time::timeout(DEADLINE, self.transaction(key))
            .await
            .unwrap_or(Err(store::Error::Late.into()));
        match &sealed {
            Ok(sealed) => self.last_signed = Some(sealed.checkpoint),
            Err(_) => self.session.reset(),
        }
        sealed
    }

    async fn transaction(&mut self, key: &SigningKey) -> Result<Sealed> {
        let broken = |cause: &str| {
            Error::Tampered(format!(
                "nothing more is sealed, because {cause}; run `lrf audit verify`"
            ))
        };
        let session = &mut self.session;
        session.begin_sealing().await?;
        let stored = session.checkpoint_of(&key.public).await?;
        let opened = stored
            .as_ref()
            .map(|note| Checkpoint::open(note, std::slice::from_ref(&key.public)))
            .transpose();
        let base = opened.map_err(|_| broken("the stored checkpoint is not this node's"))?;
        if base.map(|base| base.size) < self.last_signed.map(|signed| signed.size) {
            return Err(broken("the database has gone back to before a checkpoint"));
        }

        // The tree's edge is trusted only because it gives the root that this key signed.
        let size = base.map_or(0, |base| base.size);
        let mut tree = Tree::at(
            size,
            session.tiles(&Tree::tiles_above(size, size).collect::<Vec<_>>()).await?,
        );
        if base.is_some_and(|base| tree.root() != Some(base.root)) {
            return Err(broken("the stored tree does not match its checkpoint"));
        }
        let mut last = session.last_leaf_tile().await?;
        if last.end() > size {
            for tile in session.leaf_tiles(size / TILE, TILES).await? {
                let known = tree
                    .size()
                    .checked_sub(tile.index.saturating_mul(TILE))
                    .ok_or_else(|| broken("a part of the tree is missing"))?;
                tile.hashes.iter().skip(known as usize).for_each(|hash| drop(tree.push(*hash)));
            }
        }
        let has_caught_up = tree.size() == last.end();
        if !has_caught_up && tree.size() == size {
            return Err(broken("the stored tree is shorter than its checkpoint"));
        }
        let waiting = if has_caught_up {
            session.headers_after(last.last_seq, EXCHANGES).await?
        } else {
            Vec::new()
        };
        let mut unsaved = BTreeSet::new();
        for (count, exchange) in (1..).zip(&waiting) {
            if tree.size().is_multiple_of(TILE) {
                last.ids.clear();
            }
            last.ids.push(exchange.header.id);
            unsaved.extend(tree.push(exchange.header.leaf_hash()));
            if count == waiting.len() || tree.size().is_multiple_of(TILE) {
                for id in std::mem::take(&mut unsaved) {
                    session
                        .save_tile(
                            id,
                            tree.tile(id),
                            (id.level == 0).then_some((&last.ids[..], exchange.seq)),
                        )
                        .await?;
                }
            }
        }

        let checkpoint = Checkpoint {
            size: tree.size(),
            root: tree.root().ok_or_else(|| broken("a part of the tree is missing"))?,
        };
        let note = match stored.filter(|_| base == Some(checkpoint)) {
            Some(note) => note,
            None => {
                let note = checkpoint.signed(key);
                session.save_checkpoint(&key.public, &note).await?;
                note
            }
        };
        session.commit().await?;
        let oldest = waiting.first().and_then(|first| Time::from_timestamp_micros(first.header.at));
        Ok(Sealed {
            checkpoint,
            note,
            oldest,
            is_up_to_date: has_caught_up && waiting.len() < EXCHANGES as usize,
        })
    }
}
