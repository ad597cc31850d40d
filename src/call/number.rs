//! Phone numbers, and when two spellings are the same number.

use std::borrow::Cow;

use compact_str::{CompactString, format_compact};
use percent_encoding::percent_decode_str;

/// Comparing identities makes many short texts. These need no allocation.
pub(super) type Digits = CompactString;

/// Two numbers that share fewer last digits than this are never taken for one another.
const SHARED_DIGITS: usize = 8;

/// A phone number reduced to its digits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Number {
    pub digits: Digits,
    /// It was written with a plus sign, so it is no national number.
    international: bool,
}

impl Number {
    /// Reads a number as a person writes it, a `tel:` URI, or a `sip:` URI with a numeric user.
    pub fn parse(text: &str) -> Option<Self> {
        if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) {
            return Some(Self { digits: text.into(), international: false });
        }
        let user = unescaped(uri_user(text));
        if let Some(rest) = user.strip_prefix('+') {
            return Some(Self { digits: digits_of(rest)?, international: true });
        }
        let digits = digits_of(&user)?;
        let context = text.split([';', '@']).find_map(|parameter| {
            let (name, value) = parameter.split_once('=')?;
            digits_of(unescaped(value).strip_prefix('+')?)
                .filter(|_| name.trim().eq_ignore_ascii_case("phone-context"))
        });
        let full = context.and_then(|context| in_context(&digits, &context));
        Some(Self { international: full.is_some(), digits: full.unwrap_or(digits) })
    }

    /// The reading that stored handles are made from. It may never change.
    pub(super) fn parse_as_stored(text: &str) -> Option<Self> {
        let user = uri_user(text);
        let context = text.split_once(";phone-context=+").filter(|_| !user.starts_with('+'));
        let context = context.and_then(|(_, rest)| digits_of(rest.split([';', '@']).next()?));
        let (digits, plus) = match user.strip_prefix('+').or_else(|| user.strip_prefix("%2B")) {
            Some(rest) => (digits_of(rest)?, true),
            None => (digits_of(user)?, false),
        };
        Some(Self {
            international: plus || context.is_some(),
            digits: context.unwrap_or_default() + &digits,
        })
    }

    /// Whether the two differ only by what is dialled first: `00`, `011`, a trunk 0, or a country
    /// code on one side.
    pub(super) fn resembles(&self, other: &Self) -> bool {
        let is_country_code = |digits: &str| digits.strip_suffix('0').unwrap_or(digits).len() <= 3;
        let extends = |(long, _): (&str, bool), (short, has_code): (&str, bool)| {
            short.len() >= SHARED_DIGITS
                && long
                    .strip_suffix(short)
                    .is_some_and(|first| first.is_empty() || (!has_code && is_country_code(first)))
        };
        self.readings().any(|a| other.readings().any(|b| extends(a, b) || extends(b, a)))
    }

    /// Its digits without an access code, and whether they begin with a country code. `011` is an
    /// access code in North America and a trunk 0 with an area code elsewhere.
    fn readings(&self) -> impl Iterator<Item = (&str, bool)> {
        let plain =
            (significant(&self.digits), self.international || self.digits.starts_with("00"));
        [Some(plain), self.digits.strip_prefix("011").map(|rest| (rest, true))]
            .into_iter()
            .flatten()
    }
}

/// The international form of a local number, where its `phone-context` shows it. A context says
/// where the number is valid, and is not always what goes in front of it (RFC 3966, 5.1.5).
fn in_context(local: &str, context: &str) -> Option<Digits> {
    const WITH_AREA_CODE: usize = 9;
    const WITH_COUNTRY_CODE: usize = 11;
    // A trunk or access code makes it whole as it is, and an extension has no such form.
    if local.starts_with('0') || context.len() + local.len() < SHARED_DIGITS {
        return None;
    }
    let is_north_american = context.starts_with('1');
    let repeats_area_code = |length: &usize| {
        let area = context.get(*length..).filter(|area| !area.is_empty());
        local.len() >= WITH_AREA_CODE && area.is_some_and(|area| local.starts_with(area))
    };
    let kept = match local.len() {
        WITH_COUNTRY_CODE.. if local.starts_with(context) => 0,
        WITH_COUNTRY_CODE if is_north_american && local.starts_with('1') => 0,
        10 if is_north_american => 1,
        _ => (1..=3).find(repeats_area_code).unwrap_or(context.len()),
    };
    Some(format_compact!("{}{local}", context.get(..kept)?))
}

/// A part of a URI without its `%` escapes.
pub(super) fn unescaped(text: &str) -> Cow<'_, str> {
    percent_decode_str(text).decode_utf8_lossy()
}

/// The last digits, which a number has in common with all that it `resembles`.
pub(super) fn tail(digits: &str) -> &str {
    let digits = significant(digits);
    digits.get(digits.len().saturating_sub(SHARED_DIGITS)..).unwrap_or(digits)
}

/// A number without its trunk or international access zeros.
pub(super) fn significant(digits: &str) -> &str {
    digits.trim_start_matches('0')
}

/// The user part of a `tel:` or `sip:` URI. Any other text is returned whole.
pub(super) fn uri_user(text: &str) -> &str {
    match text.trim().split_once(':') {
        Some((scheme, rest))
            if ["tel", "sip", "sips"].iter().any(|known| scheme.eq_ignore_ascii_case(known)) =>
        {
            rest.split(['@', ';']).next().unwrap_or(rest)
        }
        _ => text.trim(),
    }
}

pub(super) fn is_separator(c: char) -> bool {
    matches!(c, '-' | '.' | '(' | ')' | '/') || c.is_whitespace()
}

/// The digits of a text that holds nothing but digits and separators.
pub(super) fn digits_of(text: &str) -> Option<Digits> {
    let mut digits = Digits::new(text);
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        digits.retain(|c| !is_separator(c));
    }
    (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())).then_some(digits)
}

/// The country's numbering, as far as matching needs it.
#[derive(Clone, Debug)]
pub struct Numbering {
    pub country_code: Option<String>,
    pub non_dialable_prefix: Option<String>,
}

impl Default for Numbering {
    fn default() -> Self {
        Self { country_code: None, non_dialable_prefix: Some("911".into()) }
    }
}

impl Numbering {
    /// A number as `tel:` writes it: with a plus sign wherever its country is known.
    pub fn tel_uri(&self, number: &Number) -> String {
        let (digits, code) = (significant(&number.digits), self.country_code.as_deref());
        // Eleven digits are more than a national number has in most plans.
        let has_code = digits.len() >= 11 && !number.digits.starts_with('0');
        match code {
            _ if !self.is_dialable(number) => format!("tel:{}", number.digits),
            _ if number.international || has_code || number.digits.starts_with("00") => {
                format!("tel:+{digits}")
            }
            Some("1") if digits.len() == 10 => format!("tel:+1{digits}"),
            _ => format!("tel:{}", number.digits),
        }
    }

    pub fn same(&self, a: &Number, b: &Number) -> bool {
        let Some(code) = &self.country_code else { return a.digits == b.digits };
        let is_national_form = |national: &Number, full: &Number| {
            !national.international
                && significant(&full.digits).strip_prefix(code.as_str())
                    == Some(significant(&national.digits))
        };
        significant(&a.digits) == significant(&b.digits)
            || is_national_form(a, b)
            || is_national_form(b, a)
    }

    /// The significant digits of every number that could be the `same` as this one.
    pub fn spellings(&self, number: &Number) -> Vec<Digits> {
        let digits = significant(&number.digits);
        let mut spellings = vec![digits.into()];
        if let Some(code) = &self.country_code {
            spellings.extend(
                digits.strip_prefix(code.as_str()).filter(|rest| !rest.is_empty()).map(Digits::new),
            );
            spellings.extend((!number.international).then(|| format_compact!("{code}{digits}")));
        }
        spellings
    }

    pub fn is_dialable(&self, number: &Number) -> bool {
        self.serial(number).is_none()
    }

    /// The seven digits of a non-dialable callback number.
    pub(super) fn serial<'a>(&self, number: &'a Number) -> Option<&'a str> {
        self.after_prefix(number).find(|rest| rest.len() == 7)
    }

    /// Whether it is the non-dialable prefix with only zeros after it.
    pub(super) fn is_filler(&self, number: &Number) -> bool {
        self.after_prefix(number).any(|rest| significant(rest).is_empty())
    }

    fn after_prefix<'a>(&self, number: &'a Number) -> impl Iterator<Item = &'a str> {
        let national =
            self.country_code.as_deref().and_then(|code| number.digits.strip_prefix(code));
        let forms = [Some(number.digits.as_str()), national].into_iter().flatten();
        forms.filter_map(|digits| digits.strip_prefix(self.non_dialable_prefix.as_deref()?))
    }
}
