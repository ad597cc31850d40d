//! Hashes, written as base64.

use std::fmt;

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize, Serializer, ser::Error};
use sha2::{Digest, Sha256};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Hash(pub [u8; 32]);

pub fn sha256(parts: &[&[u8]]) -> Hash {
    Hash(
        parts
            .iter()
            .fold(Sha256::new(), |hasher, part| hasher.chain_update(part))
            .finalize()
            .into(),
    )
}

/// Each field goes in after its length as 8 bytes, big-endian, so that none can run into the next.
pub(super) fn sha256_of_fields<'a>(fields: impl IntoIterator<Item = &'a [u8]>) -> Hash {
    let add = |hasher: Sha256, field: &[u8]| {
        hasher.chain_update((field.len() as u64).to_be_bytes()).chain_update(field)
    };
    Hash(fields.into_iter().fold(Sha256::new(), add).finalize().into())
}

impl Hash {
    /// Bytes of the wrong length give a hash that nothing has, so that a check fails rather than stops.
    pub fn from_stored(bytes: &[u8]) -> Self {
        Self(bytes.try_into().unwrap_or_default())
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&BASE64_STANDARD.encode(self.0))
    }
}

impl Serialize for Hash {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut text = [0; 44];
        BASE64_STANDARD.encode_slice(self.0, &mut text).map_err(S::Error::custom)?;
        serializer.serialize_str(str::from_utf8(&text).map_err(S::Error::custom)?)
    }
}

impl TryFrom<String> for Hash {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        BASE64_STANDARD
            .decode(text)
            .ok()
            .and_then(|bytes| bytes.try_into().ok())
            .map(Self)
            .ok_or("not 32 bytes in base64")
    }
}
