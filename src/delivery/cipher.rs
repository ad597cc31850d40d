//! Encrypts the passwords that PSAPs give in `pushaddr`. They must outlive a restart, and a copy of
//! the database or the spool must not reveal them.

use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use base64::{Engine, prelude::BASE64_STANDARD};

use crate::ledger::{SigningKey, sha256};

pub struct Cipher(RandomizedNonceKey);

impl Cipher {
    /// Its key is derived from the signing key, which every node has and the database does not.
    pub fn new(key: &SigningKey) -> anyhow::Result<Self> {
        let secret = sha256(&[b"lrf pushaddr\n", key.to_secret_text().as_bytes()]);
        Ok(Self(RandomizedNonceKey::new(&AES_256_GCM, &secret.0)?))
    }

    pub fn seal(&self, text: &str) -> Option<String> {
        let mut bytes = text.as_bytes().to_vec();
        let nonce = self.0.seal_in_place_append_tag(Aad::empty(), &mut bytes).ok()?;
        Some(BASE64_STANDARD.encode([&nonce.as_ref()[..], &bytes].concat()))
    }

    pub fn open(&self, sealed: &str) -> Option<String> {
        let mut bytes = BASE64_STANDARD.decode(sealed).ok()?;
        let (nonce, rest) = bytes.split_at_mut_checked(NONCE_LEN)?;
        let text = self
            .0
            .open_in_place(Nonce::try_assume_unique_for_key(nonce).ok()?, Aad::empty(), rest)
            .ok()?;
        String::from_utf8(text.to_vec()).ok()
    }
}
