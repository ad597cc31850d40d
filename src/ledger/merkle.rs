//! The Merkle tree of RFC 9162, section 2.1, kept in tiles.
//!
//! A tile holds 256 neighbouring nodes of one height, and only every eighth height is kept. So a
//! root or a proof needs one or two tiles of each level, however large the tree.

use std::collections::BTreeMap;

use super::{Hash, sha256};

pub const TILE: u64 = 256;
const TILE_HEIGHT: u32 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TileId {
    pub level: u32,
    pub index: u64,
}

pub fn leaf_hash(leaf: &[u8]) -> Hash {
    sha256(&[&[0], leaf])
}

fn node_hash(left: Hash, right: Hash) -> Hash {
    sha256(&[&[1], &left.0, &right.0])
}

/// The largest power of two below `count`, which is at least 2.
fn split(count: u64) -> u64 {
    1 << (count - 1).ilog2()
}

/// A tree of `size` leaves, of which only some tiles are at hand.
#[derive(Clone, Debug, Default)]
pub struct Tree {
    size: u64,
    tiles: BTreeMap<TileId, Vec<Hash>>,
}

impl Tree {
    /// The tiles on the way up from a leaf. For `leaf == size` they are the tree's growing edge.
    pub fn tiles_above(leaf: u64, size: u64) -> impl Iterator<Item = TileId> {
        let levels = size.checked_ilog2().unwrap_or(0) / TILE_HEIGHT;
        (0..=levels)
            .map(move |level| TileId { level, index: (leaf >> (level * TILE_HEIGHT)) / TILE })
    }

    /// The tiles may come from the tree at a later size. What they hold beyond `size` is cut off.
    pub fn at(size: u64, tiles: impl IntoIterator<Item = (TileId, Vec<Hash>)>) -> Self {
        let mut tiles: BTreeMap<_, _> = tiles.into_iter().collect();
        for (id, hashes) in &mut tiles {
            let nodes = size.checked_shr(id.level.saturating_mul(TILE_HEIGHT)).unwrap_or(0);
            hashes.truncate(nodes.saturating_sub(id.index.saturating_mul(TILE)).min(TILE) as usize);
        }
        Self { size, tiles }
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn tile(&self, id: TileId) -> &[Hash] {
        self.tiles.get(&id).map_or(&[], Vec::as_slice)
    }

    /// Appends a leaf's hash, and returns the tiles that changed.
    pub fn push(&mut self, mut hash: Hash) -> Vec<TileId> {
        let mut changed = Vec::new();
        for id in Self::tiles_above(self.size, self.size + 1) {
            let tile = self.tiles.entry(id).or_default();
            tile.push(hash);
            changed.push(id);
            if tile.len() as u64 != TILE {
                break;
            }
            hash = fold(tile);
        }
        self.size += 1;
        changed
    }

    /// Forgets the full tiles, which neither `root` nor `push` needs.
    pub fn prune(&mut self) {
        self.tiles.retain(|_, hashes| (hashes.len() as u64) < TILE);
    }

    /// `None` if a tile is missing.
    pub fn root(&self) -> Option<Hash> {
        if self.size == 0 { Some(sha256(&[])) } else { self.subtree(0, self.size) }
    }

    /// RFC 9162, 2.1.3.1.
    pub fn inclusion_proof(&self, leaf: u64) -> Option<Vec<Hash>> {
        let (mut start, mut count, mut proof) = (0, self.size, Vec::new());
        while count > 1 {
            let left = split(count);
            if leaf < start + left {
                proof.push(self.subtree(start + left, count - left)?);
                count = left;
            } else {
                proof.push(self.subtree(start, left)?);
                (start, count) = (start + left, count - left);
            }
        }
        proof.reverse();
        (leaf < self.size).then_some(proof)
    }

    fn subtree(&self, start: u64, count: u64) -> Option<Hash> {
        if !count.is_power_of_two() {
            let left = split(count);
            return Some(node_hash(
                self.subtree(start, left)?,
                self.subtree(start + left, count - left)?,
            ));
        }
        let level = count.ilog2() / TILE_HEIGHT;
        let (first, nodes) = (start >> (level * TILE_HEIGHT), count >> (level * TILE_HEIGHT));
        let offset = (first % TILE) as usize;
        self.tile(TileId { level, index: first / TILE })
            .get(offset..offset + nodes as usize)
            .map(fold)
    }
}

/// The root over a power of two of nodes.
fn fold(nodes: &[Hash]) -> Hash {
    match nodes {
        [] => Hash::default(),
        [node] => *node,
        _ => {
            let (left, right) = nodes.split_at(nodes.len() / 2);
            node_hash(fold(left), fold(right))
        }
    }
}

/// The root that an inclusion proof leads to, by RFC 9162, 2.1.3.2.
pub fn root_by_proof(leaf: Hash, index: u64, size: u64, proof: &[Hash]) -> Option<Hash> {
    let (mut position, mut last, mut hash) =
        (index, size.checked_sub(1).filter(|last| index <= *last)?, leaf);
    for &sibling in proof {
        if last == 0 {
            return None;
        }
        if position & 1 == 1 || position == last {
            hash = node_hash(sibling, hash);
            while position & 1 == 0 && position != 0 {
                (position, last) = (position >> 1, last >> 1);
            }
        } else {
            hash = node_hash(hash, sibling);
        }
        (position, last) = (position >> 1, last >> 1);
    }
    (last == 0).then_some(hash)
}
