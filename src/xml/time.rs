//! Dates and times, in the notations that have one meaning.

use chrono::{DateTime, Datelike, NaiveDateTime, TimeDelta, Timelike, Utc};

/// A date and a time of day, to the second.
pub struct Timestamp {
    pub local: NaiveDateTime,
    /// From UTC, where the text states it.
    pub offset: Option<TimeDelta>,
    pub has_seconds: bool,
}

impl Timestamp {
    /// From the year down to the minute or further, with or without ISO 8601's marks.
    pub fn read(text: &str) -> Option<Self> {
        let (digits, zone) = digits_and_zone(text)?;
        let has_seconds = digits.len() == 14;
        let digits = format!("{digits:0<14}");
        let parse = |digits: &str| {
            let time = NaiveDateTime::parse_from_str(digits, "%Y%m%d%H%M%S").ok()?;
            // A leap second counts as the second before it.
            time.with_nanosecond(0).filter(|time| (1970..9000).contains(&time.year()))
        };
        let local = match digits.strip_suffix("240000") {
            Some(day) => parse(&format!("{day}000000"))? + TimeDelta::days(1),
            None => parse(&digits)?,
        };
        // Java and Go name the zone after its offset: `+01:00[Europe/Paris]`, `+0100 CET`.
        let is_name =
            |name: &str| name.starts_with(char::is_alphabetic) && name != "AM" && name != "PM";
        let offset = match zone.split_once(['[', ' ']) {
            Some((offset, name)) if !offset.is_empty() && is_name(&name.to_ascii_uppercase()) => {
                Some(utc_offset(offset)?)
            }
            _ if zone.is_empty() => None,
            _ => Some(utc_offset(zone)?),
        };
        Some(Self { local, offset, has_seconds })
    }
}

/// Ten digits of seconds, or thirteen of milliseconds. A date cut short can look the same.
pub fn unix_time(text: &str) -> Option<DateTime<Utc>> {
    let seconds = match text.len() {
        10 => text.parse().ok()?,
        13 => text.parse::<i64>().ok()? / 1000,
        _ => return None,
    };
    DateTime::from_timestamp(seconds, 0)
}

/// The 12 or 14 digits from the year on, and what follows any fraction of a second.
fn digits_and_zone(text: &str) -> Option<(String, &str)> {
    let (mut digits, mut rest) = (String::new(), text);
    for (width, marks) in [(4, ""), (2, "-/."), (2, "-/."), (2, "Tt _-"), (2, ":"), (2, ":")] {
        let unmarked = rest.strip_prefix(|c| marks.contains(c)).unwrap_or(rest);
        match unmarked.split_at_checked(width) {
            Some((field, after)) if field.bytes().all(|byte| byte.is_ascii_digit()) => {
                digits.push_str(field);
                rest = after;
            }
            // Between marks, a field may lack its leading zero.
            _ if unmarked.len() < rest.len()
                && unmarked.starts_with(|c: char| c.is_ascii_digit()) =>
            {
                let (digit, after) = unmarked.split_at_checked(1)?;
                digits.extend(["0", digit]);
                rest = after;
            }
            _ if digits.len() == 12 => break,
            _ => return None,
        }
    }
    let after_digits = |text| str::trim_start_matches(text, |c: char| c.is_ascii_digit());
    let zone = match rest.strip_prefix(['.', ',']) {
        Some(fraction) if digits.len() == 14 => after_digits(fraction),
        // Milliseconds with no mark before them.
        _ if rest.len() - after_digits(rest).len() == 3 => after_digits(rest),
        _ => rest,
    };
    (!zone.starts_with(|c: char| c.is_ascii_digit())).then(|| (digits, zone.trim()))
}

/// `Z`, `UTC`, `+01:00`, `0100`, `GMT-5` and the like.
pub fn utc_offset(text: &str) -> Option<TimeDelta> {
    let text = text.to_ascii_uppercase().replace('−', "-");
    let text = ["UTC", "GMT", "Z"].iter().find_map(|name| text.strip_prefix(name)).unwrap_or(&text);
    if text.is_empty() {
        return Some(TimeDelta::zero());
    }
    let (sign, digits) =
        text.strip_prefix('-').map_or((1, text.trim_start_matches('+')), |digits| (-1, digits));
    let digits = digits.replacen(':', "", 1);
    let value: i64 = digits
        .parse()
        .ok()
        .filter(|_| digits.len() <= 4 && digits.bytes().all(|byte| byte.is_ascii_digit()))?;
    let (hours, minutes) = if digits.len() <= 2 { (value, 0) } else { (value / 100, value % 100) };
    (hours <= 14 && minutes < 60).then(|| TimeDelta::minutes(sign * (hours * 60 + minutes)))
}
