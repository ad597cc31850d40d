//! Routing keys: the ESRK, which names one live call, and the ESRD, which names a cell sector.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    IdKind, Identity, Numbering,
    number::{Digits, Number, significant, unescaped, uri_user},
};
use crate::named_enum::named_enum;

named_enum! {
    #[derive(Default)]
    pub enum KeyType {
        #[default]
        Na = "NA",
        Local = "LOCAL",
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Key {
    #[serde(rename = "type")]
    pub kind: KeyType,
    pub value: String,
}

impl Key {
    /// A North American key is a phone number, so only its digits count. A local one is any text.
    pub fn new(kind: KeyType, value: &str) -> Self {
        let digits = (kind == KeyType::Na).then(|| Number::parse(value)).flatten();
        Self {
            kind,
            value: digits.map_or_else(|| value.trim().into(), |number| number.digits.into()),
        }
    }

    /// The value to compare. The country code of a North American key is 1, and may be left out.
    pub fn essence(&self) -> &str {
        let is_international = self.kind == KeyType::Na && self.value.len() == 11;
        self.value.strip_prefix('1').filter(|_| is_international).unwrap_or(&self.value)
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind && self.essence() == other.essence()
    }
}

/// Written as the configuration writes it: `2025110000` or `LOCAL:MUC-7`.
impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.kind {
            KeyType::Na => write!(f, "{}", self.value),
            KeyType::Local => write!(f, "{}:{}", self.kind, self.value),
        }
    }
}

/// A key as a message gives it, perhaps without its type.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AskedKey {
    pub kind: Option<KeyType>,
    pub value: String,
}

impl AskedKey {
    /// Reads a key as a person types it, with or without `NA:` or `LOCAL:` in front.
    pub fn from_text(text: &str) -> Self {
        match text.split_once(':').and_then(|(kind, value)| Some((KeyType::parse(kind)?, value))) {
            Some((kind, value)) => Self { kind: Some(kind), value: value.trim().into() },
            None => Self { kind: None, value: text.trim().into() },
        }
    }

    /// The key that an identity might be: a PSAP receives its key in place of the caller's number.
    pub fn in_identity(identity: &Identity) -> Option<Self> {
        let value = identity.value.trim();
        match identity.kind {
            _ if identity.number().is_some() => Some(Self { kind: None, value: value.into() }),
            IdKind::EmeMsid | IdKind::Msisdn | IdKind::Mdn => {
                Some(Self { kind: None, value: value.into() })
            }
            // A key that is no number can only be a local one.
            IdKind::SipUri | IdKind::TelUrl | IdKind::Uri if !identity.encrypted => {
                let Self { value, .. } = Self::from_text(&unescaped(uri_user(value)));
                Some(Self { kind: Some(KeyType::Local), value })
            }
            _ => None,
        }
    }

    pub fn typed(&self, default: KeyType) -> Key {
        Key::new(self.kind.unwrap_or(default), &self.value)
    }

    pub fn fits(&self, key: &Key, numbering: &Numbering) -> bool {
        let same_number = || match (Number::parse(&self.value), Number::parse(&key.value)) {
            (Some(asked), Some(held)) if key.kind == KeyType::Na => {
                numbering.same(&asked, &held) || self.typed(KeyType::Na) == *key
            }
            // A local key is exact text, which may still arrive dressed as a phone number.
            (Some(asked), Some(_)) => asked.digits == key.value,
            _ => false,
        };
        self.kind.is_none_or(|kind| kind == key.kind) && (self.value == key.value || same_number())
    }

    /// The indexed form of every key that this one `fits`.
    pub(super) fn spellings(&self, numbering: &Numbering) -> Vec<Digits> {
        let mut spellings = Number::parse(&self.value).map_or_else(
            || vec![self.value.as_str().into()],
            |number| numbering.spellings(&number),
        );
        let plain = indexed(&self.typed(KeyType::Na));
        spellings.extend((!spellings.contains(&plain)).then_some(plain));
        spellings
    }
}

impl From<&Key> for AskedKey {
    fn from(key: &Key) -> Self {
        Self { kind: Some(key.kind), value: key.value.clone() }
    }
}

/// The form in which a key is indexed.
pub(super) fn indexed(key: &Key) -> Digits {
    Number::parse_as_stored(key.essence())
        .map_or_else(|| key.value.as_str().into(), |number| significant(&number.digits).into())
}

/// The identities of a message that name its caller: neither placeholders nor its own keys.
pub(super) fn naming<'a>(
    identities: &'a [Identity],
    keys: [&Option<AskedKey>; 2],
    numbering: &Numbering,
) -> impl Iterator<Item = &'a Identity> {
    let keys: Vec<_> = keys.into_iter().flatten().map(|key| key.typed(KeyType::Na)).collect();
    let is_key = move |identity| {
        let id = AskedKey::in_identity(identity).map(|id| AskedKey { kind: None, ..id });
        id.is_some_and(|id| keys.iter().any(|key| id.fits(key, numbering)))
    };
    let is_filler =
        |identity: &Identity| identity.number().is_some_and(|number| numbering.is_filler(&number));
    identities.iter().filter(move |identity| {
        !identity.is_placeholder() && !is_filler(identity) && !is_key(identity)
    })
}
