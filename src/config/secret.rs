//! Passwords, kept out of every message and log.

use std::fmt;

use argon2::{
    Argon2,
    password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde::{Deserialize, Deserializer, de::Error};

#[derive(Clone, PartialEq)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("***")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // serde's own message would quote the value.
        String::deserialize(deserializer)
            .map(Self)
            .map_err(|_| D::Error::custom("this value must be text in quotes"))
    }
}

/// What an incoming password is checked against.
#[derive(Clone, Debug, PartialEq)]
pub enum Verifier {
    Plain(Secret),
    /// An Argon2 hash as a PHC string.
    Hashed(Secret),
}

impl Verifier {
    pub(super) fn hashed(hash: Secret) -> Result<Self, String> {
        let parsed = PasswordHash::new(hash.expose()).ok();
        let is_usable = parsed.is_some_and(|parsed| {
            parsed.algorithm.as_str().starts_with("argon2") && parsed.hash.is_some()
        });
        is_usable.then_some(Self::Hashed(hash)).ok_or_else(|| {
            "password_hash is not an Argon2 hash; make one with `lrf hash-password`".into()
        })
    }
}

impl Secret {
    /// Whether this Argon2 hash was made from `password`. Takes tens of milliseconds of processor time.
    pub fn is_hash_of(&self, password: &str) -> bool {
        PasswordHash::new(&self.0)
            .is_ok_and(|hash| Argon2::default().verify_password(password.as_bytes(), &hash).is_ok())
    }
}

pub fn hash_password(password: &str) -> Result<String, String> {
    Argon2::default()
        .hash_password(password.as_bytes())
        .map(|hash| hash.to_string())
        .map_err(|error| error.to_string())
}

/// 144 random bits, in characters that need no quoting in XML, TOML, a URL or a shell.
pub fn random_password() -> std::io::Result<String> {
    let mut bytes = [0; 18];
    getrandom::fill(&mut bytes).map_err(|error| std::io::Error::other(error.to_string()))?;
    Ok(BASE64_URL_SAFE_NO_PAD.encode(bytes))
}
