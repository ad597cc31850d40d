//! A caller's identities, compared by what they mean rather than how they are written.

use std::net::IpAddr;

use compact_str::{CompactString, ToCompactString};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Number, Numbering,
    number::{Digits, digits_of, is_separator, uri_user},
};
use crate::named_enum::named_enum;

named_enum! {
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

    /// The identity that a URI stands for.
    pub fn of_uri(uri: &str) -> Self {
        const IMEI: &str = "urn:gsma:imei:";
        let (start, rest) = uri.split_at_checked(IMEI.len()).unwrap_or_default();
        if start.eq_ignore_ascii_case(IMEI) {
            return Self::new(IdKind::Imei, rest.split(';').next().unwrap_or(rest));
        }
        match uri.split(':').next().map(str::to_ascii_lowercase).as_deref() {
            Some("sip" | "sips") => Self::new(IdKind::SipUri, uri),
            Some("tel") => Self::new(IdKind::TelUrl, uri),
            _ => Self::new(IdKind::Uri, uri),
        }
    }

    pub fn number(&self) -> Option<Number> {
        self.written_number(Number::parse).filter(|number| !self.is_imsi_in_uri(number))
    }

    fn written_number(&self, parse: fn(&str) -> Option<Number>) -> Option<Number> {
        match self.kind {
            _ if self.encrypted => None,
            IdKind::Msisdn | IdKind::Mdn | IdKind::TelUrl | IdKind::SipUri | IdKind::Uri => {
                parse(&self.value)
            }
            _ => None,
        }
    }

    /// A phone with no IMS identity of its own makes one from its IMSI and its home network's name
    /// (TS 23.003, 13.4B), in which a two-digit MNC has a zero in front.
    fn is_imsi_in_uri(&self, user: &Number) -> bool {
        let codes = || {
            let host = self.value.split_once('@')?.1.to_ascii_lowercase();
            let code =
                |name| host.split(['.', ';', ':']).find_map(|label| label.strip_prefix(name));
            let (rest, mnc) = (user.digits.strip_prefix(code("mcc")?)?, code("mnc")?);
            Some(
                rest.starts_with(mnc)
                    || mnc.strip_prefix('0').is_some_and(|mnc| rest.starts_with(mnc)),
            )
        };
        user.digits.len() == 15 && uri_user(&self.value) == user.digits && codes() == Some(true)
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
        match self.meaning_by(Number::parse) {
            Meaning::Number(number) if self.is_imsi_in_uri(&number) => Meaning::Imsi(number.digits),
            Meaning::Other(kind @ (IdKind::Ipv4 | IdKind::Ipv6), text) => {
                match text.parse().map(|address: IpAddr| address.to_canonical()) {
                    Ok(IpAddr::V4(address)) => {
                        Meaning::Other(IdKind::Ipv4, address.to_compact_string())
                    }
                    Ok(IpAddr::V6(address)) => {
                        Meaning::Other(IdKind::Ipv6, address.to_compact_string())
                    }
                    Err(_) => Meaning::Other(kind, text),
                }
            }
            meaning => meaning,
        }
    }

    /// What its stored handle is made from.
    pub(super) fn stored_meaning(&self) -> Meaning {
        self.meaning_by(Number::parse_as_stored)
    }

    fn meaning_by(&self, parse: fn(&str) -> Option<Number>) -> Meaning {
        let value = self.value.trim();
        let digits = || digits_of(value).unwrap_or_else(|| value.into());
        match (self.kind, self.written_number(parse)) {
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

impl Numbering {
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

    pub(super) fn same_meaning(&self, a: &Meaning, b: &Meaning) -> bool {
        match (a, b) {
            (Meaning::Number(a), Meaning::Number(b)) => self.same(a, b),
            _ => a == b,
        }
    }
}
