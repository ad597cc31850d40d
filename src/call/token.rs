//! The secret part of a call's location URI.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use subtle::ConstantTimeEq;
use uuid::Uuid;

use super::{Call, CallId};

/// A call's random secret, then its id masked with that. Any node can open it, in an outage too.
pub struct Token {
    pub call: CallId,
    secret: Uuid,
}

impl Token {
    pub fn parse(text: &str) -> Option<Self> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).ok()?;
        let (secret, masked) = bytes.split_at_checked(16)?;
        let (secret, masked) = (Uuid::from_slice(secret).ok()?, Uuid::from_slice(masked).ok()?);
        Some(Self { call: Uuid::from_u128(masked.as_u128() ^ secret.as_u128()), secret })
    }

    pub fn opens(&self, call: &Call) -> bool {
        let mut secrets = call.former_ids.iter().map(|former| former.secret).chain([call.secret]);
        secrets.any(|secret| {
            !secret.is_nil() && self.secret.as_bytes().ct_eq(secret.as_bytes()).into()
        })
    }
}

impl Call {
    /// `base` ends with a slash.
    pub fn location_uri(&self, base: &str) -> String {
        let parts = [self.secret.as_u128(), self.secret.as_u128() ^ self.id.as_u128()];
        format!(
            "{base}loc/{}",
            BASE64_URL_SAFE_NO_PAD.encode(parts.map(u128::to_be_bytes).concat())
        )
    }
}
