//! One message, read generously: compact names, any case, folded lines, bare line feeds.

use crate::name_addr;

pub const MAX_MESSAGE: usize = 64 << 10;

/// RFC 3261, 7.3.3, and RFC 6665.
const COMPACT: [(&str, &str); 8] = [
    ("v", "Via"),
    ("f", "From"),
    ("t", "To"),
    ("i", "Call-ID"),
    ("m", "Contact"),
    ("l", "Content-Length"),
    ("c", "Content-Type"),
    ("o", "Event"),
];

#[derive(Clone, Debug, PartialEq)]
pub enum Start {
    /// The method is in capitals.
    Request {
        method: String,
        uri: String,
    },
    Response(u16),
}

/// The headers of a message or of a part of its body.
#[derive(Clone, Debug, Default)]
pub struct Headers(Vec<(String, String)>);

#[derive(Clone, Debug)]
pub struct Message {
    pub start: Start,
    pub headers: Headers,
    pub body: Vec<u8>,
}

/// The lines before the first empty one, and what follows that. `None` if there is no empty line.
pub(super) fn split_head(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut at = 0;
    for line in bytes.split_inclusive(|byte| *byte == b'\n') {
        if line == b"\n" || line == b"\r\n" {
            return Some((&bytes[..at], &bytes[at + line.len()..]));
        }
        at += line.len();
    }
    None
}

/// The value of a parameter that follows a semicolon, without its quotes. A flag has an empty one.
pub(super) fn parameter<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    name_addr::split(text, ';').find_map(|part| {
        let (known, value) = part.split_once('=').unwrap_or((part, ""));
        known.trim().eq_ignore_ascii_case(name).then(|| value.trim().trim_matches('"'))
    })
}

impl Start {
    fn of(line: &str) -> Option<Self> {
        let is_version =
            |word: &str| word.get(..4).is_some_and(|name| name.eq_ignore_ascii_case("SIP/"));
        let (first, rest) = line.trim().split_once([' ', '\t'])?;
        if is_version(first) {
            return rest.split_whitespace().next()?.parse().ok().map(Self::Response);
        }
        let (uri, version) = rest.rsplit_once([' ', '\t']).unwrap_or(("", rest));
        // After a wrong Content-Length, the end of the last body stands in front of the method.
        let method = first
            .rsplit(|c: char| !c.is_ascii_alphabetic())
            .next()
            .filter(|method| !method.is_empty())?
            .to_ascii_uppercase();
        let method = if method.ends_with("INVITE") { "INVITE".into() } else { method };
        is_version(version).then(|| Self::Request { method, uri: uri.trim().into() })
    }
}

impl Headers {
    /// No control character gets into a value, so a value can be written back as it is.
    pub(super) fn parse<'a>(lines: impl Iterator<Item = &'a str>) -> Self {
        let mut all: Vec<(String, String)> = Vec::new();
        for line in lines {
            let clean = |text: &str| text.replace(char::is_control, " ").trim().to_owned();
            match (line.starts_with([' ', '\t']), all.last_mut(), line.split_once(':')) {
                (true, Some((_, value)), _) => {
                    value.extend((!value.is_empty()).then_some(' '));
                    value.push_str(&clean(line));
                }
                (.., Some((name, value))) => {
                    let full =
                        COMPACT.iter().find(|(short, _)| short.eq_ignore_ascii_case(name.trim()));
                    all.push((full.map_or(name.trim(), |(_, full)| full).into(), clean(value)));
                }
                _ => {}
            }
        }
        Self(all)
    }

    /// Each line with this name that is not empty.
    pub fn all<'a>(&'a self, name: &'static str) -> impl Iterator<Item = &'a str> {
        let named = self.0.iter().filter(move |(known, _)| known.eq_ignore_ascii_case(name));
        named.map(|(_, value)| value.trim()).filter(|value| !value.is_empty())
    }

    pub fn get(&self, name: &'static str) -> Option<&str> {
        self.all(name).next()
    }

    /// Each item of those lines, which may list several with commas.
    pub fn items<'a>(&'a self, name: &'static str) -> impl Iterator<Item = &'a str> {
        self.all(name).flat_map(|line| name_addr::split(line, ','))
    }

    pub fn tag(&self, name: &'static str) -> Option<&str> {
        parameter(self.get(name)?, "tag").filter(|tag| !tag.is_empty())
    }

    /// The number and the method.
    pub fn sequence(&self) -> Option<(&str, &str)> {
        let text = self.get("CSeq")?;
        Some(text.split_once(' ').map_or((text, ""), |(number, method)| (number, method.trim())))
    }
}

impl Message {
    /// Whatever stands before its first line is passed over. All after its headers is its body,
    /// since senders miscount Content-Length.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut rest = bytes;
        let start = bytes.split_inclusive(|byte| *byte == b'\n').find_map(|line| {
            rest = &rest[line.len()..];
            Start::of(&String::from_utf8_lossy(line))
        })?;
        let (head, body) = split_head(rest).unwrap_or((rest, &[]));
        Some(Self {
            start,
            headers: Headers::parse(String::from_utf8_lossy(head).lines()),
            body: body.into(),
        })
    }

    pub fn method(&self) -> Option<&str> {
        match &self.start {
            Start::Request { method, .. } => Some(method),
            Start::Response(_) => None,
        }
    }

    /// A message's text without the digests that a password could be guessed from.
    pub fn mask_credentials(text: &str) -> String {
        let mut is_secret = false;
        let mask = |line: &str| {
            let name = line
                .split_once(':')
                .map(|(name, _)| name)
                .filter(|name| name.trim_end().to_ascii_lowercase().ends_with("authorization"));
            is_secret = name.is_some() || (is_secret && line.starts_with([' ', '\t']));
            let end = &line[line.trim_end_matches(['\r', '\n']).len()..];
            if is_secret {
                format!("{} ***{end}", name.map(|name| format!("{name}:")).unwrap_or_default())
            } else {
                line.into()
            }
        };
        text.split_inclusive('\n').map(mask).collect()
    }
}
