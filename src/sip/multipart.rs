//! The parts of a body (RFC 2046, 5.1).

use std::borrow::Cow;

use base64::{Engine, prelude::BASE64_STANDARD};

use super::message::{Headers, parameter, split_head};

const MAX_PARTS: usize = 32;
const MAX_DEPTH: usize = 4;

pub struct Part<'a> {
    pub headers: Headers,
    pub body: Cow<'a, [u8]>,
}

/// Every part that is no multipart itself. Any other body is its own one part.
pub fn parts<'a>(headers: &Headers, body: &'a [u8]) -> Vec<Part<'a>> {
    let mut all = Vec::new();
    gather(headers.clone(), body, MAX_DEPTH, &mut all);
    all
}

fn gather<'a>(headers: Headers, body: &'a [u8], depth: usize, all: &mut Vec<Part<'a>>) {
    let lines = || body.split_inclusive(|byte| *byte == b'\n');
    let name_in = |line: &'a [u8]| line.trim_ascii().strip_prefix(b"--");
    // Where the stated boundary is missing or wrong, the body's first line shows the real one.
    let stated =
        headers.get("Content-Type").and_then(|kind| parameter(kind, "boundary")).map(str::as_bytes);
    let stated = stated.filter(|stated| lines().any(|line| name_in(line) == Some(stated)));
    let boundary = stated.or_else(|| name_in(lines().find(|line| !line.trim_ascii().is_empty())?));
    let Some(boundary) = boundary.filter(|_| depth > 0) else {
        let is_encoded = headers
            .get("Content-Transfer-Encoding")
            .is_some_and(|name| name.eq_ignore_ascii_case("base64"));
        let decoded = is_encoded.then(|| {
            BASE64_STANDARD
                .decode(
                    body.iter()
                        .copied()
                        .filter(|byte| !byte.is_ascii_whitespace())
                        .collect::<Vec<_>>(),
                )
                .ok()
        });
        return all.push(Part { body: decoded.flatten().map_or(body.into(), Cow::Owned), headers });
    };
    let (mut start, mut at, mut pieces) = (None, 0, Vec::new());
    let mut quotes_a_message = false;
    for line in lines() {
        // Where the last delimiter is missing too, only its request line shows the next message.
        if line.trim_ascii_end().ends_with(b" SIP/2.0") && !std::mem::take(&mut quotes_a_message) {
            break;
        }
        quotes_a_message |= line.windows(11).any(|word| word.eq_ignore_ascii_case(b"message/sip"));
        if let Some(end @ (b"" | b"--")) =
            name_in(line).and_then(|name| name.strip_prefix(boundary))
        {
            pieces.extend(start.map(|start| &body[start..at]));
            (start, quotes_a_message) = (end.is_empty().then_some(at + line.len()), false);
            // After a wrong Content-Length, what follows the last part is another caller's message.
            if start.is_none() {
                break;
            }
        }
        at += line.len();
    }
    // The last delimiter may have been cut off.
    for piece in pieces.into_iter().chain(start.map(|start| &body[start..at])) {
        if all.len() < MAX_PARTS {
            let (head, body) =
                split_head(piece).filter(|_| !piece.starts_with(b"<")).unwrap_or((&[], piece));
            let body = body.strip_suffix(b"\r\n").unwrap_or(body);
            gather(Headers::parse(String::from_utf8_lossy(head).lines()), body, depth - 1, all);
        }
    }
}
