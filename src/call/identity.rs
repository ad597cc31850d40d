//! A caller's identities, compared by what they mean rather than how they are written.

use compact_str::{CompactString, format_compact};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Handle;
use crate::spelled::spelled;

spelled! {
    pub enum IdKind {
        Msisdn = "MSISDN",
        Imsi = "IMSI",
        Imei = "IMEI",
        Min = "MIN",
        Mdn = "MDN",
        EmeMsid = "EME_MSID",
        Asid = "ASID",
        OpeId = "OPE_ID",
        Ipv4 = "IPV4",
        Ipv6 = "IPV6",
        SessId = "SESSID",
        SipUri = "SIP_URI",
        TelUrl = "TEL_URL",
        Nai = "NAI",
        Uri = "URI",
        Anonymous = "ANONYMOUS",
        VenueId = "VENUE_ID",
        LocationId = "LOCATION_ID",
    }
}

/// An identity as it was written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Identity {
    #[serde(rename = "type")]
    pub kind: IdKind,
    pub value: String,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub encrypted: bool,
}

/// Comparing identities makes many short texts. These need no allocation.
pub(super) type Digits = CompactString;

/// A phone number reduced to its digits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Number {
    pub digits: Digits,
    /// It was written with a plus sign, so it is no national number.
    international: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Meaning {
    Number(Number),
    Imsi(Digits),
    /// The first 14 digits. The rest is a check digit or a software version.
    Imei(Digits),
    Other(IdKind, CompactString),
}

impl Identity {
    pub fn new(kind: IdKind, value: impl Into<String>) -> Self {
        Self { kind, value: value.into(), encrypted: false }
    }

    pub fn number(&self) -> Option<Number> {
        match self.kind {
            _ if self.encrypted => None,
            IdKind::Msisdn | IdKind::Mdn | IdKind::TelUrl | IdKind::SipUri | IdKind::Uri => {
                Number::parse(&self.value)
            }
            _ => None,
        }
    }

    /// Whether it only fills a mandatory field. Unrelated callers share such values.
    pub fn is_placeholder(&self) -> bool {
        let user = uri_user(&self.value);
        user.chars().all(|c| c == '0' || c == '+' || is_separator(c))
            || ["anonymous", "unknown", "unavailable"]
                .iter()
                .any(|word| user.eq_ignore_ascii_case(word))
    }

    pub(super) fn meaning(&self) -> Meaning {
        let value = self.value.trim();
        let digits = || digits_of(value).unwrap_or_else(|| value.into());
        match (self.kind, self.number()) {
            (_, Some(number)) => Meaning::Number(number),
            (IdKind::Imsi, _) if !self.encrypted => Meaning::Imsi(digits()),
            (IdKind::Imei, _) if !self.encrypted => {
                let mut imei = digits();
                imei.truncate(imei.char_indices().nth(14).map_or(imei.len(), |(end, _)| end));
                Meaning::Imei(imei)
            }
            (kind, _) => Meaning::Other(kind, value.into()),
        }
    }
}

impl Number {
    /// Reads a number as a person writes it, a `tel:` URI, or a `sip:` URI with a numeric user.
    pub fn parse(text: &str) -> Option<Self> {
        if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) {
            return Some(Self { digits: text.into(), international: false });
        }
        let user = uri_user(text);
        // RFC 3966, 5.1.5: a local number continues its context.
        let context = text.split_once(";phone-context=+").filter(|_| !user.starts_with('+'));
        let context = context.and_then(|(_, rest)| digits_of(rest.split([';', '@']).next()?));
        let (digits, plus) = match user.strip_prefix('+').or_else(|| user.strip_prefix("%2B")) {
            Some(rest) => (digits_of(rest)?, true),
            None => (digits_of(user)?, false),
        };
        Some(Self {
            international: plus || context.is_some(),
            digits: context.unwrap_or_default() + &digits,
        })
    }
}

/// The user part of a `tel:` or `sip:` URI. Any other text is returned whole.
fn uri_user(text: &str) -> &str {
    match text.trim().split_once(':') {
        Some((scheme, rest))
            if ["tel", "sip", "sips"].iter().any(|known| scheme.eq_ignore_ascii_case(known)) =>
        {
            rest.split(['@', ';']).next().unwrap_or(rest)
        }
        _ => text.trim(),
    }
}

fn is_separator(c: char) -> bool {
    matches!(c, '-' | '.' | '(' | ')' | '/') || c.is_whitespace()
}

/// The digits of a text that holds nothing but digits and separators.
pub(super) fn digits_of(text: &str) -> Option<Digits> {
    let mut digits = Digits::new(text);
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        digits.retain(|c| !is_separator(c));
    }
    (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())).then_some(digits)
}

/// The country's numbering, as far as matching needs it.
#[derive(Clone, Debug)]
pub struct Numbering {
    pub country_code: Option<String>,
    pub non_dialable_prefix: Option<String>,
}

impl Default for Numbering {
    fn default() -> Self {
        Self { country_code: None, non_dialable_prefix: Some("911".into()) }
    }
}

impl Numbering {
    pub fn same(&self, a: &Number, b: &Number) -> bool {
        let Some(code) = &self.country_code else { return a.digits == b.digits };
        let is_national_form = |national: &Number, full: &Number| {
            !national.international
                && significant(&full.digits).strip_prefix(code.as_str())
                    == Some(significant(&national.digits))
        };
        significant(&a.digits) == significant(&b.digits)
            || is_national_form(a, b)
            || is_national_form(b, a)
    }

    /// The significant digits of every number that could be the `same` as this one.
    pub fn spellings(&self, number: &Number) -> Vec<Digits> {
        let digits = significant(&number.digits);
        let mut spellings = vec![digits.into()];
        if let Some(code) = &self.country_code {
            spellings.extend(
                digits.strip_prefix(code.as_str()).filter(|rest| !rest.is_empty()).map(Digits::new),
            );
            spellings.extend((!number.international).then(|| format_compact!("{code}{digits}")));
        }
        spellings
    }

    pub fn is_dialable(&self, number: &Number) -> bool {
        let Some(prefix) = &self.non_dialable_prefix else { return true };
        let national =
            self.country_code.as_deref().and_then(|code| number.digits.strip_prefix(code));
        ![Some(number.digits.as_str()), national]
            .into_iter()
            .flatten()
            .any(|digits| digits.strip_prefix(prefix.as_str()).is_some_and(|rest| rest.len() == 7))
    }

    /// The non-dialable callback number of a caller with an IMEI and no number (TS 23.271, 6.4.3).
    pub(super) fn stand_in_number(&self, identities: &[Identity]) -> Option<String> {
        if identities.iter().any(|identity| identity.number().is_some()) {
            return None;
        }
        let serial = identities.iter().find_map(|identity| match identity.meaning() {
            Meaning::Imei(imei) => digits_of(imei.get(7..14)?),
            _ => None,
        })?;
        Some(format!("{}{serial}", self.non_dialable_prefix.as_ref()?))
    }

    pub fn same_identity(&self, a: &Identity, b: &Identity) -> bool {
        self.same_meaning(&a.meaning(), &b.meaning())
    }

    fn same_meaning(&self, a: &Meaning, b: &Meaning) -> bool {
        match (a, b) {
            (Meaning::Number(a), Meaning::Number(b)) => self.same(a, b),
            _ => a == b,
        }
    }
}

/// A number without its trunk or international access zeros.
pub(super) fn significant(digits: &str) -> &str {
    digits.trim_start_matches('0')
}

/// How two sets of identities relate, from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Likeness {
    Conflict,
    /// Nothing is shared and nothing differs.
    Unrelated,
    /// Only a non-dialable number is shared, and two phones can share one.
    Weak,
    Strong,
}

/// What an identity can prove.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Dialable,
    Imsi,
    Imei,
    /// A non-dialable number that came in a message.
    NonDialable,
    /// A non-dialable number that the gateway made.
    StandIn,
    Other,
}

/// A set of identities, ready to be compared.
pub(super) struct Caller<'a> {
    numbering: &'a Numbering,
    marks: Vec<(Class, Meaning)>,
}

impl<'a> Caller<'a> {
    pub fn new(identities: &[Identity], stand_in: Option<&str>, numbering: &'a Numbering) -> Self {
        let class = |meaning: &Meaning| match meaning {
            Meaning::Number(number) if numbering.is_dialable(number) => Class::Dialable,
            Meaning::Number(_) => Class::NonDialable,
            Meaning::Imsi(_) => Class::Imsi,
            Meaning::Imei(_) => Class::Imei,
            Meaning::Other(..) => Class::Other,
        };
        let mut marks: Vec<_> = identities
            .iter()
            .map(Identity::meaning)
            .map(|meaning| (class(&meaning), meaning))
            .collect();
        marks.extend(
            stand_in
                .and_then(Number::parse)
                .map(|number| (Class::StandIn, Meaning::Number(number))),
        );
        Self { numbering, marks }
    }

    /// Every handle under which a call of this caller could be indexed.
    pub fn handles(&self) -> Vec<Handle> {
        let meanings = self.marks.iter().map(|(_, meaning)| meaning);
        meanings.flat_map(|meaning| Handle::for_meaning(meaning, self.numbering)).collect()
    }

    pub fn likeness(&self, other: &Caller) -> Likeness {
        let shared = |class| {
            self.of(class).any(|ours| {
                other.marks.iter().any(|(_, theirs)| self.numbering.same_meaning(ours, theirs))
            })
        };
        let differs = |class| {
            self.of(class).next().is_some() && other.of(class).next().is_some() && !shared(class)
        };
        let naming = [Class::Dialable, Class::Imsi, Class::Imei];
        if naming.into_iter().any(differs) {
            Likeness::Conflict
        } else if naming.into_iter().any(shared) || shared(Class::Other) {
            Likeness::Strong
        } else if shared(Class::NonDialable) || shared(Class::StandIn) {
            Likeness::Weak
        } else if differs(Class::NonDialable) {
            // Two phones can share such a number, but the network gives one phone only one.
            Likeness::Conflict
        } else {
            Likeness::Unrelated
        }
    }

    fn of(&self, class: Class) -> impl Iterator<Item = &Meaning> {
        self.marks.iter().filter(move |(marked, _)| *marked == class).map(|(_, meaning)| meaning)
    }
}
