//! Handles: the numbers under which calls are indexed.
//!
//! A handle only gathers candidates, and the rules then judge them. Handles do not depend on the
//! configuration, so changing it cannot hide a stored call.

use sha2::{Digest, Sha256};

use super::{
    AskedKey, IdKind, Identity, Key, Numbering, Time,
    identity::{Digits, Meaning, significant},
    key::indexed,
};

/// The first eight bytes of the SHA-256 of a text such as `tel:12025550142`. An index of numbers
/// is smaller and quicker than one of texts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Handle(pub i64);

impl Handle {
    fn new(scheme: &str, value: &str) -> Self {
        let digest = Sha256::new().chain_update(scheme).chain_update(":").chain_update(value);
        Self(digest.finalize().iter().take(8).fold(0, |high, &byte| high << 8 | i64::from(byte)))
    }

    pub(super) fn of_meaning(meaning: &Meaning) -> Self {
        match meaning {
            Meaning::Number(number) => Self::of_number(&number.digits),
            Meaning::Imsi(imsi) => Self::new("imsi", imsi),
            Meaning::Imei(imei) => Self::new("imei", imei),
            Meaning::Other(_, text) => Self::new("id", text),
        }
    }

    pub(super) fn of_number(digits: &str) -> Self {
        Self::new("tel", significant(digits))
    }

    pub fn of_esrk(key: &Key) -> Self {
        Self::new("esrk", &indexed(key))
    }

    pub fn of_esrd(key: &Key) -> Self {
        Self::new("esrd", &indexed(key))
    }

    pub(super) fn of_promise(network: &str, req_id: &str) -> Self {
        Self::new("req", &format!("{network}:{req_id}"))
    }

    /// Every handle under which the same identity could be indexed.
    pub fn for_identity(identity: &Identity, numbering: &Numbering) -> Vec<Self> {
        Self::for_meaning(&identity.meaning(), numbering)
    }

    pub(super) fn for_meaning(meaning: &Meaning, numbering: &Numbering) -> Vec<Self> {
        match meaning {
            Meaning::Number(number) => Self::each("tel", numbering.spellings(number)),
            _ => vec![Self::of_meaning(meaning)],
        }
    }

    /// The same for text of no stated type, as a person types it into a search.
    pub fn for_text(text: &str, numbering: &Numbering) -> Vec<Self> {
        let mut kinds = vec![IdKind::Msisdn, IdKind::Imsi, IdKind::OpeId];
        kinds.extend(
            (text.chars().filter(char::is_ascii_digit).count() <= 16).then_some(IdKind::Imei),
        );
        kinds
            .into_iter()
            .flat_map(|kind| Self::for_identity(&Identity::new(kind, text), numbering))
            .collect()
    }

    pub fn for_esrk(key: &AskedKey, numbering: &Numbering) -> Vec<Self> {
        Self::each("esrk", key.spellings(numbering))
    }

    pub fn for_esrd(key: &AskedKey, numbering: &Numbering) -> Vec<Self> {
        Self::each("esrd", key.spellings(numbering))
    }

    fn each(scheme: &str, spellings: Vec<Digits>) -> Vec<Self> {
        spellings.iter().map(|spelling| Self::new(scheme, spelling)).collect()
    }
}

/// Which of a handle's calls the rules need to see: live ones first, then the latest to end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Scope {
    /// Calls that ended before this are left out.
    pub since: Time,
    pub live: u16,
    pub ended: u16,
}

impl Scope {
    /// With this many live calls on one handle, no rule claims to have seen them all.
    pub const CROWD: u16 = 256;
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lookup {
    pub handle: Handle,
    pub scope: Scope,
}

impl Lookup {
    pub(super) fn each(
        handles: Vec<Handle>,
        since: Time,
        ended: u16,
    ) -> impl Iterator<Item = Self> {
        handles
            .into_iter()
            .map(move |handle| Self { handle, scope: Scope { since, live: Scope::CROWD, ended } })
    }
}
