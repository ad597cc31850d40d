//! The sealed record: an RFC 9162 Merkle tree under C2SP checkpoints. Pure.
//!
//! `docs/audit.md` specifies every format here. None of them may change.

mod bytes;
mod evidence;
mod merkle;
mod note;
mod record;

#[cfg(test)]
mod tests;

pub use bytes::{Hash, sha256};
pub use evidence::{Evidence, Exhibit, Inclusion};
pub use merkle::{TILE, TileId, Tree};
pub use note::{Checkpoint, NoteError, PublicKey, SigningKey};
pub use record::{BatchSignature, Commitment, Content, EventRow, Header};
