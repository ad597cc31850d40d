//! Finds a message's character encoding and decodes it.

use std::str::Utf8Chunk;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::excerpt;

/// How far into a message its XML declaration is looked for.
const DECLARATION_WINDOW: usize = 1024;

#[derive(Debug)]
pub struct Decoded {
    pub text: String,
    /// What had to be assumed or replaced.
    pub repair: Option<String>,
}

/// Decodes a message. Never fails: markup, numbers and coordinates are ASCII, so a wrong label
/// can garble a street name at worst, and that is no reason to drop a call.
///
/// A byte-order mark or the zero bytes of UTF-16 decide first. Then come the labels, transport
/// before declaration (RFC 7303, 3.2), each only if the bytes are valid in it.
pub fn decode(bytes: &[u8], charset: Option<&str>) -> Decoded {
    if let Some((encoding, mark)) = Encoding::for_bom(bytes).or_else(|| unmarked_utf16(bytes)) {
        let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
        let repair =
            damaged.then(|| format!("bytes that are not {} were replaced", encoding.name()));
        return Decoded { text: text.into_owned(), repair };
    }
    let labels = [charset, declared(bytes)];
    let strictly = |encoding: &'static Encoding| {
        encoding.decode_without_bom_handling_and_without_replacement(bytes).map(String::from)
    };
    let mut named: Vec<_> =
        labels.iter().flatten().filter_map(|label| Encoding::for_label(label.as_bytes())).collect();
    // Markup that reads as ASCII is not UTF-16, whatever its label says.
    named.retain(|encoding| ![UTF_16LE, UTF_16BE].contains(encoding));
    // Some HTTP stacks label every body Latin-1. Text that is valid UTF-8 and says so is UTF-8.
    named.sort_by_key(|encoding| *encoding != UTF_8);
    if let Some(text) = named.into_iter().find_map(strictly) {
        return Decoded { text, repair: None };
    }
    let label = labels.into_iter().flatten().next().map(excerpt);
    if let Some(text) = strictly(UTF_8) {
        let repair = label.map(|label| format!("labelled as encoding '{label}' but read as UTF-8"));
        return Decoded { text, repair };
    }
    // Legacy text hardly ever forms UTF-8 sequences by chance, so a few bad bytes among them are damage.
    let count = |(good, bad), chunk: Utf8Chunk| {
        (
            good + chunk.valid().chars().filter(|c| !c.is_ascii()).count(),
            bad + chunk.invalid().len(),
        )
    };
    if let (good @ 1.., bad) = bytes.utf8_chunks().fold((0, 0), count)
        && good >= bad
    {
        let repair = Some("bytes that are not UTF-8 were replaced".into());
        return Decoded { text: String::from_utf8_lossy(bytes).into(), repair };
    }
    let label = label.unwrap_or_else(|| "UTF-8".into());
    Decoded {
        text: WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned(),
        repair: Some(format!("not valid in encoding '{label}'; read as windows-1252")),
    }
}

/// The `charset` parameter of a Content-Type.
pub fn charset(content_type: &str) -> Option<&str> {
    let mut parameters = content_type.split(';').filter_map(|parameter| parameter.split_once('='));
    parameters
        .find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))
        .map(|(_, value)| value.trim().trim_matches('"'))
}

fn unmarked_utf16(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    match bytes {
        [1..=255, 0, 1..=255, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=255, 0, 1..=255, ..] => Some((UTF_16BE, 0)),
        _ => None,
    }
}

fn declared(bytes: &[u8]) -> Option<&str> {
    let start = bytes.trim_ascii_start().strip_prefix(b"<?xml")?;
    let end = start.iter().take(DECLARATION_WINDOW).position(|&byte| byte == b'>')?;
    let (_, rest) = str::from_utf8(&start[..end]).ok()?.split_once("encoding")?;
    rest.split(['"', '\'']).nth(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn document(encoding: &str) -> String {
        format!("\n\n<?xml version='1.0' encoding = '{encoding}'?><a>Straße</a>")
    }

    fn latin1(text: &str) -> Vec<u8> {
        WINDOWS_1252.encode(text).0.into_owned()
    }

    #[test]
    fn utf16_is_recognised_with_or_without_a_mark() {
        let text = document("UTF-16");
        for mark in ["", "\u{feff}"] {
            let units = || mark.encode_utf16().chain(text.encode_utf16());
            let little: Vec<u8> = units().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = units().flat_map(u16::to_be_bytes).collect();
            assert_eq!(decode(&little, None).text, text);
            assert_eq!(decode(&big, Some("utf-8")).text, text);
        }
    }

    #[test]
    fn a_declared_or_transport_label_selects_a_legacy_encoding() {
        let text = document("ISO-8859-1");
        let decoded = decode(&latin1(&text), None);
        assert_eq!((decoded.text, decoded.repair), (text, None));
        let cyrillic = encoding_rs::KOI8_R.encode("<a>Улица</a>").0;
        assert_eq!(decode(&cyrillic, Some("koi8-r")).text, "<a>Улица</a>");
    }

    #[test]
    fn one_stray_byte_does_not_garble_the_rest() {
        let decoded = decode(&["<a>Straße".as_bytes(), b"\xa0</a>"].concat(), None);
        assert_eq!(
            (decoded.text.as_str(), decoded.repair.is_some()),
            ("<a>Straße\u{fffd}</a>", true)
        );
    }

    #[test]
    fn a_label_that_the_bytes_contradict_is_set_aside() {
        let text = document("UTF-8");
        assert_eq!(decode(text.as_bytes(), Some("ISO-8859-1")).text, text);
        let decoded = decode(&latin1(&text), None);
        assert_eq!(decoded.text, text);
        assert!(decoded.repair.unwrap().contains("windows-1252"));
        let text = document("UTF-16");
        let decoded = decode(text.as_bytes(), None);
        assert_eq!(decoded.text, text);
        assert!(decoded.repair.unwrap().contains("UTF-16"));
    }
}
