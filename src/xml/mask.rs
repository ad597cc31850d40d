//! Removes passwords from a message before it is recorded.
//!
//! This works on text rather than on a tree, since malformed messages are recorded too and the
//! rest must stay as it was sent.

use std::ops::Range;

const MASK: &str = "***";

/// Masks the content of each `pwd` or `password` element, the password in any URL, and the
/// DOCTYPE's entity values if a password refers to one.
pub fn mask_passwords(text: &str) -> String {
    // ASCII case folding keeps every offset, so ranges found in the copy fit the original.
    let folded = text.to_ascii_lowercase();
    let mut secrets = password_elements(&folded);
    if secrets.iter().any(|range| folded[range.clone()].contains('&')) {
        secrets.extend(entity_values(&folded));
    }
    secrets.extend(url_passwords(&folded));
    secrets.sort_by_key(|range| range.start);

    let mut masked = String::with_capacity(text.len());
    let mut copied = 0;
    for secret in secrets.into_iter().filter(|range| !range.is_empty()) {
        if secret.start >= copied {
            masked.push_str(&text[copied..secret.start]);
            masked.push_str(MASK);
        }
        copied = copied.max(secret.end);
    }
    masked + &text[copied..]
}

fn password_elements(text: &str) -> Vec<Range<usize>> {
    let mut found = Vec::new();
    let mut at = 0;
    while let Some(open) = text[at..].find('<').map(|offset| at + offset) {
        let tag = &text[open + 1..];
        at = open + 1 + name_of(tag).len();
        if !is_password(tag) {
            continue;
        }
        // A start tag that lost its '>' runs straight into the password.
        if let Some(end) =
            text[at..].find(['>', '<']).filter(|&end| text[at + end..].starts_with('>'))
        {
            at += end + 1;
            if text[..at].ends_with("/>") {
                continue;
            }
        }
        let end = content_end(text, at);
        found.push(at..end);
        at = end;
    }
    found
}

fn is_password(tag: &str) -> bool {
    let name = name_of(tag);
    ["pwd", "password"]
        .iter()
        .filter_map(|word| name.strip_suffix(word))
        .any(|prefix| prefix.is_empty() || prefix.ends_with(':'))
}

fn name_of(tag: &str) -> &str {
    tag.split(|c: char| c.is_whitespace() || matches!(c, '<' | '>' | '/')).next().unwrap_or(tag)
}

/// Where a password's content ends: at its own end tag, or with the text if that is missing.
fn content_end(text: &str, mut at: usize) -> usize {
    while let Some(open) = find_from(text, at, "<") {
        let rest = &text[open..];
        if rest.strip_prefix("</").is_some_and(is_password) {
            return open;
        }
        let opaque = [("<![cdata[", "]]>"), ("<!--", "-->"), ("<?", "?>")]
            .into_iter()
            .find(|(start, _)| rest.starts_with(start));
        at = opaque
            .map_or(Some(open + 1), |(start, end)| find_from(text, open + start.len(), end))
            .unwrap_or(text.len());
    }
    text.len()
}

fn entity_values(text: &str) -> Vec<Range<usize>> {
    let mut found = Vec::new();
    let mut at = 0;
    while let Some(declaration) = find_from(text, at, "<!entity") {
        let Some(quote) = text[declaration..].find(['"', '\'']).map(|i| declaration + i) else {
            break;
        };
        at = find_from(text, quote + 1, &text[quote..=quote]).unwrap_or(text.len());
        found.push(quote + 1..at);
    }
    found
}

fn url_passwords(text: &str) -> impl Iterator<Item = Range<usize>> {
    text.match_indices("://").filter_map(|(scheme_end, separator)| {
        let start = scheme_end + separator.len();
        let authority =
            text[start..].split(|c: char| c.is_whitespace() || "/<".contains(c)).next()?;
        let (user_info, _) = authority.rsplit_once('@')?;
        Some(start + user_info.find(':')? + 1..start + user_info.len())
    })
}

fn find_from(text: &str, at: usize, needle: &str) -> Option<usize> {
    text[at..].find(needle).map(|offset| at + offset)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_password_changes() {
        let text = "<client><id>é</id><pwd>secret</pwd><pwd/><pwd></pwd><pwdx>kept</pwdx></client>";
        assert_eq!(mask_passwords(text), text.replace("secret", "***"));
    }

    #[test]
    fn no_spelling_of_a_password_survives() {
        for text in [
            "<PWD >secret</PWD>",
            "<m:pwd enc='x'>\n secret \n</m:pwd>",
            "<pwd><![CDATA[a</pwd>secret]]></pwd>",
            "<pwd>a<!-- </pwd> -->secret</pwd>",
            "<pwd><x></x>secret</pwd>",
            "<pwd>a<secret</pwd>",
            "<pwd secret</pwd>",
            "<pwd>secret",
            "<!-- <pwd>secret</pwd> -->",
            "<!DOCTYPE a [<!ENTITY p 'secret'>]><pwd>&p;</pwd>",
            "<url>https://user:secret@psap.example/</url>",
        ] {
            assert!(!mask_passwords(text).contains("secret"), "{text}");
        }
    }
}
