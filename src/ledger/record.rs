//! What is hashed and signed of an exchange.
//!
//! A leaf holds no personal data, only salted digests of it. A purge erases the data with its salt,
//! and leaves the leaf as it was.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{Hash, PublicKey, SigningKey, bytes::sha256_of_fields, merkle::leaf_hash, sha256};

/// The part of an exchange that is kept for ever. Its JSON, in this order, is the leaf.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Header {
    pub id: Uuid,
    /// Microseconds since 1970.
    pub at: i64,
    pub kind: String,
    pub outcome: String,
    pub peer: Option<String>,
    pub service: Option<String>,
    pub status: Option<i32>,
    pub result: Option<i32>,
    pub elapsed_ms: i32,
    /// The digest of its `Content`.
    pub content: Hash,
    pub events: Vec<Commitment>,
}

/// Names a call that the exchange touched, with the digest of its `EventRow`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Commitment {
    pub call: Uuid,
    pub digest: Hash,
}

/// The part of an exchange that a purge erases.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Content {
    pub salt: Uuid,
    pub address: Option<String>,
    pub request: String,
    pub response: String,
    pub warnings: Vec<String>,
}

/// What an exchange meant for a call, as it is stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EventRow {
    /// Its place among the exchange's events.
    pub ordinal: i32,
    pub salt: Uuid,
    /// JSON.
    pub detail: String,
    /// The SHA-256 of the call's state afterwards, if the exchange changed it.
    pub state: Option<Hash>,
}

impl Header {
    pub fn leaf(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    pub fn leaf_hash(&self) -> Hash {
        leaf_hash(self.leaf().as_bytes())
    }

    /// Whether the exchange vouches for this event of this call.
    pub fn commits_to(&self, call: Uuid, event: &EventRow) -> bool {
        usize::try_from(event.ordinal).ok().and_then(|index| self.events.get(index))
            == Some(&Commitment { call, digest: event.digest() })
    }
}

impl Commitment {
    const BYTES: usize = 48;

    pub fn pack(commitments: &[Self]) -> Vec<u8> {
        commitments
            .iter()
            .flat_map(|Self { call, digest }| call.into_bytes().into_iter().chain(digest.0))
            .collect()
    }

    /// A damaged tail becomes a commitment too, so that the leaf changes.
    pub fn unpack(bytes: &[u8]) -> Vec<Self> {
        let one = |chunk: &[u8]| {
            let (call, digest) = chunk.split_first_chunk().unwrap_or((&[0; 16], &[]));
            Self { call: Uuid::from_bytes(*call), digest: Hash::from_stored(digest) }
        };
        bytes.chunks(Self::BYTES).map(one).collect()
    }
}

impl Content {
    pub fn digest(&self) -> Hash {
        let texts = [self.address.as_deref().unwrap_or_default(), &self.request, &self.response];
        let texts =
            texts.into_iter().chain(self.warnings.iter().map(String::as_str)).map(str::as_bytes);
        sha256_of_fields([&self.salt.as_bytes()[..]].into_iter().chain(texts))
    }
}

impl EventRow {
    pub fn digest(&self) -> Hash {
        sha256_of_fields([
            &self.salt.as_bytes()[..],
            self.detail.as_bytes(),
            self.state.as_ref().map_or(&[], |state| &state.0[..]),
        ])
    }
}

/// The writer's signature over the leaves of one commit, stored with the last of them.
///
/// Sealing follows a moment later and takes rows as it finds them. This is what tells a row that
/// the gateway wrote from one that was slipped in, or changed, meanwhile.
pub struct BatchSignature<'a> {
    pub key_id: [u8; 4],
    pub count: usize,
    signature: &'a [u8],
}

impl<'a> BatchSignature<'a> {
    pub fn make(leaves: &[Hash], key: &SigningKey) -> Vec<u8> {
        [
            &key.public.id()[..],
            &(leaves.len() as u32).to_be_bytes(),
            &key.sign(&Self::message(leaves)),
        ]
        .concat()
    }

    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        let (key_id, rest) = bytes.split_first_chunk()?;
        let (count, signature) = rest.split_first_chunk()?;
        Some(Self { key_id: *key_id, count: u32::from_be_bytes(*count) as usize, signature })
    }

    pub fn covers(&self, leaves: &[Hash], key: &PublicKey) -> bool {
        key.has_signed(&Self::message(leaves), self.signature)
    }

    /// It holds a NUL, which no signed note can.
    fn message(leaves: &[Hash]) -> Vec<u8> {
        let parts: Vec<_> = leaves.iter().map(|leaf| &leaf.0[..]).collect();
        [&b"lrf batch\0"[..], &sha256(&parts).0].concat()
    }
}
