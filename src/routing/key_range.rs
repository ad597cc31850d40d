//! A set of keys as the configuration writes it, or as it was pasted from a letter or a spreadsheet.

use std::{fmt, str::FromStr};

use crate::call::{AskedKey, Key, KeyType};

const DASHES: [char; 7] = ['-', '‐', '‑', '‒', '–', '—', '−'];
/// A text with this many digits, and hardly a letter, was meant as phone numbers.
const LOCAL_NUMBER: usize = 7;
/// One with this many was meant as a range, whatever else it holds.
const TWO_NUMBERS: usize = 20;
/// The digits of a North American number, and those of its area code and exchange.
const NATIONAL: usize = 10;
const EXCHANGE: usize = 6;
/// Each stands for any digit at a key's end.
const OPEN: [char; 4] = ['X', 'x', '?', '#'];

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
        && (letters == 0
            || (numerals >= LOCAL_NUMBER && letters <= 2)
            || numerals >= TWO_NUMBERS
            || has_phone_number(text));
    // The two ends of a range would otherwise pass for the beginning of one long number.
    let beginning = |stem: &str| {
        digits(stem).filter(|digits| {
            essence(kind, digits).len() <= NATIONAL || stem.starts_with('+') || is_digits(stem)
        })
    };
    // A label, a comment or a mistyped LOCAL: would become part of a key that no network sends.
    let literal = |values| match kind == KeyType::Na && text.contains([' ', '\t', '\u{a0}', ':']) {
        true => Err("have words in them; give only the keys, with LOCAL: in front of local ones"),
        false => Ok(values),
    };
    if text.is_empty() {
        return Err("are empty");
    }
    if let Some(prefix) = text.strip_suffix('*').map(|prefix| prefix.trim_end_matches('*')) {
        return match beginning(prefix.trim()) {
            _ if prefix.contains('*') => Err("have a '*' that does not stand at the end"),
            Some(digits) => Ok(Values::Prefix(digits)),
            None if is_numeric => Err("do not begin with a number"),
            None => literal(Values::Prefix(prefix.into())),
        };
    }
    let plain = ["...", "..", "…", " to ", " thru ", " through ", "~"]
        .iter()
        .fold(text.to_lowercase(), |text, word| text.replace(word, "-"));
    let halves =
        || plain.match_indices(DASHES).map(|(at, dash)| (&plain[..at], &plain[at + dash.len()..]));
    let end = |text: &str, filler: &str| {
        let stem =
            if kind == KeyType::Na { text.trim().trim_end_matches(OPEN) } else { text.trim() };
        Some(beginning(stem)? + &filler.repeat(text.trim().len() - stem.len()))
    };
    let ends = |(low, high)| end(low, "0").zip(end(high, "9"));
    // 202-555-3100-99 has six digits on either side of a dash, and is no range between them.
    let range = halves().find_map(|(first, last)| {
        let (low, high) = ends((first, last))?;
        let length = essence(kind, &low).len();
        let is_alike = length >= NATIONAL || groups(first).eq(groups(last));
        (length == essence(kind, &high).len() && is_alike).then_some((low, high))
    });
    let open = || ends((text, text)).filter(|(low, high)| low != high);
    if let Some((low, high)) = range.or_else(open) {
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
        _ if halves().any(|halves| ends(halves).is_some()) => Err(UPWARDS),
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

const UPWARDS: &str = "must run upwards between two keys of the same length, both written in full";

/// The lengths of the groups in which a number's digits are written.
fn groups(text: &str) -> impl Iterator<Item = usize> {
    text.split(|c: char| !c.is_ascii_digit() && !OPEN.contains(&c)).map(str::len).filter(|n| *n > 0)
}

/// Whether a text with letters is a phone number with a label, or one with letters for its last digits.
fn has_phone_number(text: &str) -> bool {
    let mut numbers = text.split(char::is_alphabetic).map(phone_digits);
    let is_masked = text.matches(char::is_alphabetic).all(|letter| "NXYZnxyz".contains(letter))
        && numbers.clone().next().flatten().is_some_and(|digits| digits.len() >= EXCHANGE);
    let is_whole = |digits: String| {
        let national = essence(KeyType::Na, &digits);
        national.len() == NATIONAL && !national.starts_with(['0', '1'])
    };
    is_masked || numbers.any(|digits| digits.is_some_and(is_whole))
}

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

    /// Whether it is taken letter for letter, though it may have been meant as numbers.
    pub fn is_doubtful_text(&self) -> bool {
        let (Values::Between(text, _) | Values::Prefix(text)) = &self.values;
        let stem = text.trim_end_matches(OPEN);
        match self.kind {
            KeyType::Na => !text.is_empty() && !is_digits(text),
            KeyType::Local => stem != text && stem.ends_with(|c: char| c.is_ascii_digit()),
        }
    }

    /// Whether it is of `NA` numbers that cannot have ten digits.
    pub fn has_odd_length(&self) -> bool {
        let length = |digits| essence(self.kind, digits).len();
        self.kind == KeyType::Na
            && match &self.values {
                Values::Between(low, _) => is_digits(low) && length(low) != NATIONAL,
                Values::Prefix(prefix) => is_digits(prefix) && length(prefix) > NATIONAL,
            }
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

    #[test]
    fn a_range_may_have_open_digits_at_its_ends() {
        for text in [
            "20255501XX-20255502XX",
            "202-555-01XX-202-555-02XX",
            "20255501xx..20255502xx",
            "2025550100-20255502XX",
        ] {
            assert_eq!(read(text).as_deref(), Ok("2025550100-2025550299"), "{text}");
        }
    }

    #[test]
    fn a_number_with_a_label_a_mask_or_a_shortened_end_is_refused() {
        for text in [
            "202-555-01XX/02XX",
            "202555NNNN",
            "202-555-0yyy",
            "ESRK2025550100",
            "ESRK-202-555-0100",
            "2025550100(VZW)",
            "202-555-3100-99",
            "(202) 555-3100 to 99",
            "2025550100-01XX",
            "2025550100-20255501*",
        ] {
            assert!(read(text).is_err(), "{text} is read as {:?}", read(text));
        }
        for text in ["MUC-7", "123456ABCD", "MUC0000000001", "LOCAL:ESRK2025550100", "100-199"] {
            assert_eq!(read(text).as_deref(), Ok(text));
        }
        assert_eq!(read("555-0100 to 555-0199").unwrap(), "5550100-5550199");
    }
}
