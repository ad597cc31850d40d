//! Handles: the strings under which calls are indexed.
//!
//! A handle only gathers candidates, and the rules then judge them. Handles do not depend on the
//! configuration, so changing it cannot hide a stored call.

use super::{
    AskedKey, IdKind, Identity, Key, Numbering, Time,
    identity::{Meaning, significant},
    key::indexed,
};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Handle(String);

impl Handle {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub(super) fn of_identity(identity: &Identity) -> Self {
        Self(match identity.meaning() {
            Meaning::Number(number) => format!("tel:{}", significant(&number.digits)),
            Meaning::Imsi(imsi) => format!("imsi:{imsi}"),
            Meaning::Imei(imei) => format!("imei:{imei}"),
            Meaning::Other(_, text) => format!("id:{text}"),
        })
    }

    pub fn of_esrk(key: &Key) -> Self {
        Self(format!("esrk:{}", indexed(key)))
    }

    pub fn of_esrd(key: &Key) -> Self {
        Self(format!("esrd:{}", indexed(key)))
    }

    pub(super) fn of_promise(network: &str, req_id: &str) -> Self {
        Self(format!("req:{network}:{req_id}"))
    }

    /// Every handle under which the same identity could be indexed.
    pub fn for_identity(identity: &Identity, numbering: &Numbering) -> Vec<Self> {
        match identity.number() {
            Some(number) => prefixed("tel", numbering.spellings(&number)),
            None => vec![Self::of_identity(identity)],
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
        prefixed("esrk", key.spellings(numbering))
    }

    pub fn for_esrd(key: &AskedKey, numbering: &Numbering) -> Vec<Self> {
        prefixed("esrd", key.spellings(numbering))
    }
}

fn prefixed(prefix: &str, spellings: Vec<String>) -> Vec<Handle> {
    spellings.into_iter().map(|spelling| Handle(format!("{prefix}:{spelling}"))).collect()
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
