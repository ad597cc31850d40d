//! Seals exchanges into the tree, off the serving path, and signs a checkpoint over it.

use std::{collections::BTreeSet, time::Duration};

use super::{Error, Result, Signer};
use crate::{
    call::Time,
    ledger::{Checkpoint, Hash, TILE, TileId, Tree},
    store::{self, Session},
};

/// The exchanges, and the tiles of other nodes' sealing, that one step takes.
const EXCHANGES: i32 = 2048;
const TILES: i32 = 256;
const DEADLINE: Duration = Duration::from_secs(60);

pub struct Sealer {
    session: Session,
    signer: Signer,
}

pub struct Sealed {
    pub checkpoint: Checkpoint,
    pub note: String,
    /// When the first exchange of this round arrived.
    pub oldest: Option<Time>,
    pub is_up_to_date: bool,
}

/// The tree as it grows, held against the last checkpoint that the key has signed.
struct Growing {
    tree: Tree,
    last_signed: Option<Checkpoint>,
    oldest: Option<Time>,
}

fn broken(cause: &str) -> Error {
    Error::Tampered(format!("nothing more is sealed, because {cause}; run `lrf audit verify`"))
}

impl Growing {
    fn push(&mut self, leaf: Hash) -> Result<Vec<TileId>> {
        let changed = self.tree.push(leaf);
        match self.last_signed {
            Some(Checkpoint { size, root })
                if size == self.tree.size() && Some(root) != self.tree.root() =>
            {
                Err(Error::Forked)
            }
            _ => Ok(changed),
        }
    }

    fn is_short(&self) -> bool {
        self.last_signed.is_some_and(|signed| self.tree.size() < signed.size)
    }
}

impl Sealer {
    pub fn new(session: Session, signer: &Signer) -> Self {
        Self { session, signer: signer.clone() }
    }

    /// Seals all that has been committed so far.
    pub async fn catch_up(&mut self) -> Result<Sealed> {
        loop {
            let sealed = self.round().await?;
            if sealed.is_up_to_date {
                return Ok(sealed);
            }
        }
    }

    pub async fn round(&mut self) -> Result<Sealed> {
        let sealing = tokio::time::timeout(DEADLINE, Box::pin(self.transaction()));
        sealing
            .await
            .unwrap_or(Err(store::Error::Late.into()))
            .inspect_err(|_| self.session.reset())
    }

    async fn transaction(&mut self) -> Result<Sealed> {
        let signer = self.signer.clone();
        self.session.begin_sealing().await?;
        let stored = self.session.checkpoint_of(&signer.key.public).await?;
        let opened = stored
            .as_ref()
            .map(|note| Checkpoint::open(note, std::slice::from_ref(&signer.key.public)));
        let base =
            opened.transpose().map_err(|_| broken("the stored checkpoint is not this node's"))?;
        let last_signed = signer.last_signed()?;

        // The tree's edge is trusted only because it gives the root that this key signed.
        let size = base.map_or(0, |base| base.size);
        let tree = self.tree_at(size).await?;
        if base.is_some_and(|base| tree.root() != Some(base.root)) {
            return Err(broken("the stored tree does not match its checkpoint"));
        }
        if let Some(signed) =
            last_signed.filter(|signed| signed.size <= size && Some(*signed) != base)
            && self.tree_at(signed.size).await?.root() != Some(signed.root)
        {
            return Err(Error::Forked);
        }
        let mut growing = Growing { tree, last_signed, oldest: None };
        let mut is_up_to_date = self.grow(&mut growing).await?;
        while growing.is_short() {
            if is_up_to_date {
                return Err(Error::Forked);
            }
            is_up_to_date = self.grow(&mut growing).await?;
        }

        let root = growing.tree.root().ok_or_else(|| broken("a part of the tree is missing"))?;
        let checkpoint = Checkpoint { size: growing.tree.size(), root };
        let note = match stored.filter(|_| base == Some(checkpoint) && last_signed == base) {
            Some(note) => note,
            None => {
                let signing = tokio::task::spawn_blocking(move || signer.sign(checkpoint));
                let note = signing.await.map_err(anyhow::Error::from)??;
                self.session.save_checkpoint(&self.signer.key.public, &note).await?;
                note
            }
        };
        self.session.commit().await?;
        Ok(Sealed { checkpoint, note, oldest: growing.oldest, is_up_to_date })
    }

    async fn tree_at(&mut self, size: u64) -> Result<Tree> {
        let edge: Vec<_> = Tree::tiles_above(size, size).collect();
        Ok(Tree::at(size, self.session.tiles(&edge).await?))
    }

    /// Adds what other keys have sealed, and then what waits. Returns whether that was all.
    async fn grow(&mut self, growing: &mut Growing) -> Result<bool> {
        let (session, size) = (&mut self.session, growing.tree.size());
        let mut last = session.last_leaf_tile().await?;
        if last.end() > size {
            for tile in session.leaf_tiles(size / TILE, TILES).await? {
                let known = growing.tree.size().checked_sub(tile.index.saturating_mul(TILE));
                let known = known.ok_or_else(|| broken("a part of the tree is missing"))?;
                tile.hashes
                    .iter()
                    .skip(known as usize)
                    .try_for_each(|hash| growing.push(*hash).map(drop))?;
            }
        }
        match growing.tree.size() {
            now if now == last.end() => {}
            now if now == size => {
                return Err(broken("the stored tree is shorter than its checkpoint"));
            }
            _ => return Ok(false),
        }
        let (waiting, mut unsaved) =
            (session.headers_after(last.last_seq, EXCHANGES).await?, BTreeSet::new());
        for (count, exchange) in (1..).zip(&waiting) {
            if growing.tree.size().is_multiple_of(TILE) {
                last.ids.clear();
            }
            last.ids.push(exchange.header.id);
            unsaved.extend(growing.push(exchange.header.leaf_hash())?);
            if count == waiting.len() || growing.tree.size().is_multiple_of(TILE) {
                for id in std::mem::take(&mut unsaved) {
                    let leaves = (id.level == 0).then_some((&last.ids[..], exchange.seq));
                    session.save_tile(id, growing.tree.tile(id), leaves).await?;
                }
            }
        }
        let first = waiting.first().and_then(|first| Time::from_timestamp_micros(first.header.at));
        growing.oldest = growing.oldest.or(first);
        Ok(waiting.len() < EXCHANGES as usize)
    }
}
