//! The Contact of a 300: a PSAP's URI, with the headers that the E-CSCF is to add to the INVITE.

use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::call::{Key, KeyType};

/// All but the `unreserved` characters of RFC 3261, 25.1.
const RESERVED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'!').remove(b'~').remove(b'*');
/// What would end a URI between angle brackets.
const DELIMITERS: &AsciiSet = &CONTROLS.add(b' ').add(b'<').add(b'>').add(b'"');

/// What a PSAP can ask by.
#[derive(Clone, Copy, Default)]
pub struct Carried<'a> {
    /// With the host for a `LOCAL` one's URI.
    pub key: Option<(&'a Key, &'a str)>,
    pub reference: Option<&'a str>,
}

/// Whether a URI from outside can stand in a message as it is.
pub fn is_writable(uri: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"<>\"\\".contains(&byte);
    uri.len() <= 1024
        && uri.bytes().all(is_plain)
        && uri.split_once(':').is_some_and(|(scheme, rest)| !scheme.is_empty() && !rest.is_empty())
}

/// A `tel:` URI has no place for headers.
pub fn contact(uri: &str, Carried { key, reference }: Carried, preference: &str) -> String {
    let identity = key.map(|(key, host)| match (key.kind, key.essence()) {
        (KeyType::Na, digits) if digits.bytes().all(|byte| byte.is_ascii_digit()) => {
            format!("tel:+1{digits}")
        }
        (_, text) => format!("sip:{}@{host}", utf8_percent_encode(text, RESERVED)),
    });
    let headers = [("P-Asserted-Identity", identity.as_deref()), ("Geolocation", reference)];
    let mut text = utf8_percent_encode(uri, DELIMITERS).to_string();
    for (name, value) in headers.into_iter().filter_map(|(name, value)| Some((name, value?))) {
        if !uri.get(..4).is_some_and(|scheme| scheme.eq_ignore_ascii_case("tel:")) {
            let mark = if text.rsplit('@').next().is_some_and(|host| host.contains('?')) {
                '&'
            } else {
                '?'
            };
            text = format!(
                "{text}{mark}{name}={}",
                utf8_percent_encode(&format!("<{value}>"), RESERVED)
            );
        }
    }
    format!("<{text}>;q={preference}")
}
