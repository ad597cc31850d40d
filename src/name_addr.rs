//! The value of a SIP header that lists addresses (RFC 3261, 20.10). HELD clients copy these too. Pure.

/// Such as `"Desk" <sip:desk@psap.example;lr>;tag=1`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NameAddr<'a> {
    pub uri: &'a str,
    /// What follows the closing bracket. An address without brackets has its parameters in `uri`.
    pub parameters: &'a str,
}

/// The characters outside quotes, each with its offset and whether it is inside angle brackets.
fn unquoted(text: &str) -> impl Iterator<Item = (usize, char, bool)> {
    let (mut is_quoted, mut is_escaped, mut is_bracketed) = (false, false, false);
    text.char_indices().filter_map(move |(at, c)| {
        match c {
            _ if std::mem::take(&mut is_escaped) => {}
            '\\' if is_quoted => is_escaped = true,
            '"' if !is_bracketed => is_quoted = !is_quoted,
            _ if is_quoted => {}
            _ => {
                is_bracketed = (is_bracketed || c == '<') && c != '>';
                return Some((at, c, is_bracketed));
            }
        }
        None
    })
}

/// Splits at each `separator` that is neither in quotes nor in angle brackets.
pub fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let ends = unquoted(text).filter(move |&(_, c, is_bracketed)| c == separator && !is_bracketed);
    let mut start = 0;
    let parts = ends.map(|(at, ..)| at).chain([text.len()]).map(move |end| {
        text.get(std::mem::replace(&mut start, end + separator.len_utf8())..end).unwrap_or_default()
    });
    parts.map(str::trim).filter(|part| !part.is_empty())
}

/// Every address in a header's value. The caller writes the display name, which may hold anything.
pub fn listed(text: &str) -> impl Iterator<Item = NameAddr<'_>> {
    split(text, ',').map(|entry| {
        let opening = unquoted(entry).find(|(_, c, _)| *c == '<');
        let inside = opening.and_then(|(at, ..)| entry.get(at + 1..));
        let (uri, parameters) =
            inside.map_or((entry, ""), |inside| inside.split_once('>').unwrap_or((inside, "")));
        NameAddr { uri: uri.trim(), parameters }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_display_name_can_hide_no_address_and_add_none() {
        let header = r#""\" <tel:1>, \\" <sip:a@x;p=1,2>;tag="3,<4>", tel:+15550100"#;
        let uris: Vec<_> = listed(header).map(|address| address.uri).collect();
        assert_eq!(uris, ["sip:a@x;p=1,2", "tel:+15550100"]);
    }
}
