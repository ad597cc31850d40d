//! A set of keys as the configuration writes it, or as it was pasted from a letter or a spreadsheet.

use std::{fmt, str::FromStr};

use crate::call::{AskedKey, Key, KeyType};

const DASHES: [char; 7] = ['-', '‐', '‑', '‒', '–', '—', '−'];
/// A text with this many digits, and hardly a letter, was meant as phone numbers.
const LOCAL_NUMBER: usize = 7;
/// One with this many was meant as a range, whatever else it holds.
const TWO_NUMBERS: usize = 20;

/// `2025110000`, `2025110000-2025119999` or `MUC-*`, each perhaps after `NA:` or `LOCAL:`.
#[derive(Clone, Debug, PartialEq)]
pub struct KeyRange {
    pub(super) kind: KeyType,
    pub(super) values: Values,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Values {
    /// From one value to another of the same length. They differ only if both are digits.
    Between(String, String),
    Prefix(String),
}

/// One or more ranges, between commas, semicolons or line ends. A type holds for all that follow it.
pub struct KeyList(pub Vec<KeyRange>);

impl FromStr for KeyList {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (mut ranges, mut kind) = (Vec::new(), KeyType::Na);
        let parts: Vec<_> =
            text.split([',', ';', '\n']).filter(|part| !part.trim().is_empty()).collect();
        if parts.len() > 2
            && parts[1..].iter().all(|part| part.len() == 3 && is_digits(part))
            && !text.contains(':')
        {
            return Err(format!(
                "'{text}' may be one key with its thousands marked; write it without commas"
            ));
        }
        for part in parts {
            let asked = AskedKey::from_text(part);
            kind = asked.kind.unwrap_or(kind);
            let values = values(kind, &asked.value)
                .map_err(|cause| format!("the keys '{}' {cause}", part.trim()))?;
            ranges.push(KeyRange { kind, values });
        }
        if ranges.is_empty() { Err("a key cannot be empty".into()) } else { Ok(Self(ranges)) }
    }
}

fn values(kind: KeyType, text: &str) -> Result<Values, &'static str> {
    let digits = |text: &str| match kind {
        KeyType::Na => phone_digits(text),
        KeyType::Local => is_digits(text.trim()).then(|| text.trim().to_owned()),
    };
    let (numerals, letters) =
        (text.matches(|c: char| c.is_numeric()).count(), text.matches(char::is_alphabetic).count());
    let is_numeric = kind == KeyType::Na
        && numerals > 0
        && (letters == 0 || (numerals >= LOCAL_NUMBER && letters <= 2) || numerals >= TWO_NUMBERS);
    // A label, a comment or a mistyped LOCAL: would become part of a key that no network sends.
    let literal = |values| match kind == KeyType::Na && text.contains([' ', '\t', '\u{a0}', ':']) {
        true => Err("have words in them; give only the keys, with LOCAL: in front of local ones"),
        false => Ok(values),
    };
    if text.is_empty() {
        return Err("are empty");
    }
    if let Some(prefix) = text.strip_suffix('*').map(|prefix| prefix.trim_end_matches('*')) {
        return match digits(prefix) {
            _ if prefix.contains('*') => Err("have a '*' that does not stand at the end"),
            Some(digits) => Ok(Values::Prefix(digits)),
            None if is_numeric => Err("do not begin with a number"),
            None => literal(Values::Prefix(prefix.into())),
        };
    }
    let stem = text.trim_end_matches(['X', 'x', '?', '#']);
    if let Some(digits) = digits(stem).filter(|_| kind == KeyType::Na && stem != text) {
        let open = text.len() - stem.len();
        return Ok(between(
            kind,
            &(digits.clone() + &"0".repeat(open)),
            &(digits + &"9".repeat(open)),
        ));
    }
    let plain = ["...", "..", "…", " to ", " thru ", " through ", "~"]
        .iter()
        .fold(text.to_lowercase(), |text, word| text.replace(word, "-"));
    let halves =
        || plain.match_indices(DASHES).map(|(at, dash)| (&plain[..at], &plain[at + dash.len()..]));
    let numbers = || halves().filter_map(|(low, high)| digits(low).zip(digits(high)));
    if let Some((low, high)) =
        numbers().find(|(low, high)| essence(kind, low).len() == essence(kind, high).len())
    {
        return if essence(kind, &low) <= essence(kind, &high) {
            Ok(between(kind, &low, &high))
        } else {
            Err(UPWARDS)
        };
    }
    let repeats = |(low, high): (&str, &str)| {
        let [low, high] =
            [low, high].map(|key| key.trim().trim_end_matches(|c: char| c.is_ascii_digit()));
        !low.is_empty() && low == high && plain.ends_with(|c: char| c.is_ascii_digit())
    };
    match digits(text) {
        Some(key) if is_digits(text) || key.len() == 10 || essence(kind, &key).len() == 10 => {
            Ok(between(kind, &key, &key))
        }
        _ if numbers().next().is_some() => Err(UPWARDS),
        _ if is_numeric => {
            Err("are not a key, a range such as 2025550100-2025550199, or a prefix with '*'")
        }
        _ if text.contains('*') => Err("have a '*' that does not stand at the end"),
        _ if halves().any(repeats) || text.contains(&DASHES[1..]) => Err(
            "look like a range, which can only be of digits; give a prefix with '*', or each key",
        ),
        _ => literal(Values::Between(text.into(), text.into())),
    }
}

const UPWARDS: &str = "must run upwards between two keys of the same length";

fn between(kind: KeyType, low: &str, high: &str) -> Values {
    let (short_low, short_high) = (essence(kind, low), essence(kind, high));
    match short_low.len() == short_high.len() {
        true => Values::Between(short_low, short_high),
        false => Values::Between(low.into(), high.into()),
    }
}

fn essence(kind: KeyType, digits: &str) -> String {
    Key::new(kind, digits).essence().into()
}

/// The digits of a phone number or of its beginning, without a country code that is set apart.
fn phone_digits(text: &str) -> Option<String> {
    let is_mark = |c: char| DASHES.contains(&c) || "().".contains(c) || c.is_whitespace();
    let text = text.trim();
    let national = text
        .strip_prefix("+1")
        .or_else(|| text.strip_prefix('1').filter(|rest| rest.starts_with(is_mark)));
    Some(national.unwrap_or(text.trim_start_matches('+')).replace(is_mark, ""))
        .filter(|digits| is_digits(digits))
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

impl KeyRange {
    pub fn contains(&self, key: &Key) -> bool {
        self.kind == key.kind
            && [key.essence(), &key.value].into_iter().any(|value| self.holds(value))
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.kind == other.kind
            && match (&self.values, &other.values) {
                (Values::Between(a, _), Values::Between(b, _)) => {
                    let holds = |range: &Self, value| range.contains(&Key::new(range.kind, value));
                    holds(self, b) || holds(other, a)
                }
                (Values::Prefix(a), Values::Prefix(b)) => a.starts_with(b) || b.starts_with(a),
                (Values::Prefix(prefix), Values::Between(low, _)) => {
                    let lowest = format!("{prefix:0<width$}", width = low.len());
                    low.starts_with(prefix) || other.holds(&lowest)
                }
                (Values::Between(..), Values::Prefix(_)) => other.overlaps(self),
            }
    }

    /// Whether it is a prefix that begins with the country code, which networks may leave out.
    pub fn needs_country_code(&self) -> bool {
        self.kind == KeyType::Na
            && matches!(&self.values, Values::Prefix(prefix) if prefix.starts_with('1'))
    }

    /// How many keys it has. A prefix has no end.
    pub fn key_count(&self) -> Option<u128> {
        match &self.values {
            Values::Between(low, high) if low == high => Some(1),
            Values::Between(low, high) => {
                high.parse::<u128>().ok()?.checked_sub(low.parse().ok()?)?.checked_add(1)
            }
            Values::Prefix(_) => None,
        }
    }

    /// Its key at this place, counting from 0.
    pub fn nth(&self, place: u128) -> Option<Key> {
        let Values::Between(low, _) = &self.values else { return None };
        let value = match place {
            0 => low.clone(),
            _ => format!("{:0width$}", low.parse::<u128>().ok()? + place, width = low.len()),
        };
        (Some(place) < self.key_count()).then_some(Key { kind: self.kind, value })
    }

    fn holds(&self, value: &str) -> bool {
        match &self.values {
            Values::Prefix(prefix) => value.starts_with(prefix),
            Values::Between(low, high) if low == high => value == low,
            Values::Between(low, high) => {
                value.len() == low.len()
                    && is_digits(value)
                    && (low.as_str()..=high.as_str()).contains(&value)
            }
        }
    }
}

impl fmt::Display for KeyRange {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let value = match &self.values {
            Values::Prefix(prefix) => format!("{prefix}*"),
            Values::Between(low, high) if low == high => low.clone(),
            Values::Between(low, high) => format!("{low}-{high}"),
        };
        Key { kind: self.kind, value }.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<String, String> {
        let ranges: Vec<_> = text.parse::<KeyList>()?.0.iter().map(KeyRange::to_string).collect();
        Ok(ranges.join(" "))
    }

    fn holds(range: &str, kind: KeyType, key: &str) -> bool {
        range.parse::<KeyList>().unwrap().0[0].contains(&Key::new(kind, key))
    }

    #[test]
    fn a_range_holds_keys_of_its_own_type_and_length() {
        assert!(holds("2025550100-2025550199", KeyType::Na, "202-555-0199"));
        assert!(!holds("2025550100-2025550199", KeyType::Na, "20255501500"));
        assert!(!holds("2025550100-2025550199", KeyType::Local, "2025550150"));
        assert!(holds("LOCAL:MUC-*", KeyType::Local, "MUC-7"));
        assert!(holds("local:MUC-7", KeyType::Local, "MUC-7"));
        assert!(!holds("LOCAL:MUC-*", KeyType::Na, "MUC-7"));
    }

    #[test]
    fn keys_are_read_as_people_type_them() {
        for text in [
            "2025550100–2025550199",
            "202-555-0100 - 202-555-0199",
            "202-555-0100-202-555-0199",
            "(202) 555-0100 to (202) 555-0199",
            "+1 202 555 0100..+1 202 555 0199",
            "12025550100-12025550199",
            "202-555-01XX",
        ] {
            assert_eq!(read(text).as_deref(), Ok("2025550100-2025550199"), "{text}");
        }
        assert_eq!(read("(202) 555-01*; 202-555-0100").unwrap(), "20255501* 2025550100");
        assert_eq!(read("LOCAL:100–199, MUC-7").unwrap(), "LOCAL:100-199 LOCAL:MUC-7");
    }

    #[test]
    fn keys_that_would_match_nothing_are_refused() {
        for text in [
            "",
            "200-100",
            "100-2000",
            "A*B",
            "202-555-0100-0199",
            "2025550100 2025550101",
            "2O25550100",
            "2.02555E+09",
            "2,025,550,100",
            "202555X100",
            "LOCAL:MUC-001-MUC-099",
            "LOCAL:MUC–7",
            "ESRK 2025550100",
            "ESRK:2025550100",
            "2025550100 until 2025550199",
            "2025550100-2025550199(wireless)",
            "LOCL:MUC-*",
            "LOCAL MUC-7",
        ] {
            assert!(read(text).is_err(), "{text}");
        }
    }
}
