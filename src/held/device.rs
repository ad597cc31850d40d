//! `device` (RFC 6155): how a request names the caller, and how the answer repeats that.

use std::net::IpAddr;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::{
    call::{IdKind, Identity, MAX_TEXT, Target},
    name_addr,
    xml::{Element, Writer},
};

pub(super) const ID_NAMESPACE: &str = "urn:ietf:params:xml:ns:geopriv:held:id";

/// What an `anyURI` cannot hold.
const NOT_IN_URI: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'#')
    .add(b'<')
    .add(b'>')
    .add(b'[')
    .add(b'\\')
    .add(b']')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

pub fn read(device: &Element) -> Vec<Identity> {
    let all = device.all_children().flat_map(identities);
    let all = all.filter(|identity| (1..=MAX_TEXT).contains(&identity.value.len()));
    let (addresses, names): (Vec<_>, Vec<_>) = all
        .take(Target::MAX_IDENTITIES)
        .partition(|identity| matches!(identity.kind, IdKind::Ipv4 | IdKind::Ipv6));
    // Beside a number, an address is as likely the proxy's.
    if names.is_empty() { addresses } else { names }
}

fn identities(element: &Element) -> Vec<Identity> {
    let text = element.text();
    let kind = match (element.name.to_ascii_lowercase().as_str(), text.parse()) {
        // A SIP proxy may copy a whole header, with every identity that was asserted.
        ("uri", _) => {
            return name_addr::listed(text).map(|address| Identity::of_uri(address.uri)).collect();
        }
        ("msisdn" | "tel", _) => IdKind::Msisdn,
        ("mdn", _) => IdKind::Mdn,
        ("min", _) => IdKind::Min,
        ("imsi", _) => IdKind::Imsi,
        ("imei", _) => IdKind::Imei,
        ("nai", _) => IdKind::Nai,
        ("ip", Ok(IpAddr::V4(_))) => IdKind::Ipv4,
        ("ip", Ok(IpAddr::V6(_))) => IdKind::Ipv6,
        _ => return Vec::new(),
    };
    vec![Identity::new(kind, text)]
}

/// An identity that its own element cannot hold as it was written goes as a URI.
pub fn write(w: &mut Writer, identities: &[Identity]) {
    w.element_with("device", &[("xmlns", Some(ID_NAMESPACE))], |w| {
        for Identity { kind, value, .. } in identities {
            let has_digits = |lengths: std::ops::RangeInclusive<usize>| {
                lengths.contains(&value.len()) && value.bytes().all(|byte| byte.is_ascii_digit())
            };
            let mut uri = |scheme| w.leaf("uri", format_args!("{scheme}{}", escaped(value)));
            match kind {
                IdKind::Msisdn if has_digits(6..=15) => w.leaf("msisdn", value),
                IdKind::Mdn if has_digits(6..=15) => w.leaf("mdn", value),
                IdKind::Imsi if has_digits(6..=15) => w.leaf("imsi", value),
                IdKind::Imei if has_digits(1..=15) => w.leaf("imei", value),
                IdKind::Min if has_digits(10..=10) => w.leaf("min", value),
                IdKind::Nai if !value.contains('\\') => w.leaf("nai", value),
                IdKind::Ipv4 => w.leaf_with("ip", &[("v", Some("4"))], value),
                IdKind::Ipv6 => w.leaf_with("ip", &[("v", Some("6"))], value),
                IdKind::Imei => uri("urn:gsma:imei:"),
                IdKind::Msisdn | IdKind::Mdn | IdKind::Min if !value.contains(':') => uri("tel:"),
                _ => uri(""),
            }
        }
    });
}

/// Escapes that it has already are kept.
fn escaped(uri: &str) -> String {
    let uri = utf8_percent_encode(uri, NOT_IN_URI).to_string();
    let is_escape = |rest: &str| {
        rest.get(..2).is_some_and(|code| code.bytes().all(|byte| byte.is_ascii_hexdigit()))
    };
    let mut parts = uri.split('%');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |uri, rest| uri + if is_escape(rest) { "%" } else { "%25" } + rest)
}
