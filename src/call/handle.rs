//! Handles: the numbers under which calls are indexed.
//!
//! A handle only gathers candidates, and the rules then judge them. Handles do not depend on the
//! configuration, so changing it cannot hide a stored call.

use sha2::{Digest, Sha256};

use super::{
    AskedKey, CallId, Cell, IdKind, Identity, Key, Numbering,
    identity::Meaning,
    key::indexed,
    number::{Digits, significant, tail},
};

/// The first eight bytes of the SHA-256 of a text such as `tel:12025550142`. An index of numbers
/// is smaller and quicker than one of texts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Handle(pub i64);

/// How much of a phone number goes into its handle.
pub(super) type Cut = fn(&str) -> &str;

impl Handle {
    pub(super) fn new(scheme: &str, value: &str) -> Self {
        let digest = Sha256::new().chain_update(scheme).chain_update(":").chain_update(value);
        Self(digest.finalize().iter().take(8).fold(0, |high, &byte| high << 8 | i64::from(byte)))
    }

    pub(super) fn of_meaning(meaning: &Meaning, cut: Cut) -> Self {
        match meaning {
            Meaning::Number(number) => Self::new("tel", cut(&number.digits)),
            Meaning::Imsi(imsi) => Self::new("imsi", imsi),
            Meaning::Imei(imei) => Self::new("imei", imei),
            Meaning::Other(_, text) => Self::new("id", text),
        }
    }

    pub fn of_esrk(key: &Key) -> Self {
        Self::new("esrk", &indexed(key))
    }

    pub fn of_esrd(key: &Key) -> Self {
        Self::new("esrd", &indexed(key))
    }

    /// Zeros in front of its codes do not count.
    pub fn of_cell(cell: &Cell) -> Self {
        let name = cell.to_string();
        let codes: Vec<_> =
            name.split([' ', '-']).map(|code| code.trim_start_matches('0')).collect();
        Self::new("cell", &codes.join("-"))
    }

    pub fn of_former_id(id: CallId) -> Self {
        Self::new("call", &id.to_string())
    }

    pub(super) fn of_dialog(call_id: &str) -> Self {
        Self::new("dialog", call_id)
    }

    pub(super) fn of_req_id(network: &str, req_id: &str) -> Self {
        Self::new("req", &format!("{network}:{req_id}"))
    }

    /// Every one of `Call::handles` under which a like identity could be.
    pub(super) fn near(meaning: &Meaning, numbering: &Numbering) -> Vec<Self> {
        Self::spellings(meaning, numbering, tail)
    }

    /// Every one of `Call::stored_handles` under which the same identity could be.
    pub fn for_identity(identity: &Identity, numbering: &Numbering) -> Vec<Self> {
        Self::spellings(&identity.stored_meaning(), numbering, significant)
    }

    fn spellings(meaning: &Meaning, numbering: &Numbering, cut: Cut) -> Vec<Self> {
        let Meaning::Number(number) = meaning else { return vec![Self::of_meaning(meaning, cut)] };
        let spellings = numbering.spellings(number);
        let mut texts: Vec<_> = spellings.iter().map(|digits| cut(digits)).collect();
        texts.dedup();
        texts.into_iter().map(|text| Self::new("tel", text)).collect()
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
