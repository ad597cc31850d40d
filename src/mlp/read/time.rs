//! Times, in MLP's notation and in the others that have one meaning.

use chrono::{Datelike, MappedLocalTime, NaiveDateTime, Offset, TimeDelta, TimeZone, Timelike};
use chrono_tz::TzOffset;

use super::{Dialect, Warnings};
use crate::{
    call::Time,
    xml::{Element, excerpt},
};

impl Dialect {
    fn offset_at(self, local: NaiveDateTime) -> TimeDelta {
        let from_utc = |offset: TzOffset| TimeDelta::seconds(offset.fix().local_minus_utc().into());
        match self.zone.offset_from_local_datetime(&local).map(from_utc) {
            MappedLocalTime::Single(offset) => offset,
            MappedLocalTime::Ambiguous(summer, winter) => {
                let has_come = local.and_utc() - winter <= self.now + TimeDelta::minutes(1);
                if has_come { winter } else { summer }
            }
            // A clock that shows the skipped hour has not been put forward.
            MappedLocalTime::None => {
                from_utc(self.zone.offset_from_utc_datetime(&(local - TimeDelta::days(1))))
            }
        }
    }
}

/// `yyyyMMddhhmmss` with its `utc_off`, ISO 8601, or Unix time.
pub fn time(element: &Element, sender: Dialect, warnings: &mut Warnings) -> Result<Time, String> {
    let (name, text) = (&element.name, element.text());
    let unreadable = || format!("{name} '{}' is not yyyyMMddhhmmss", excerpt(text));
    if let Some(time) = unix(text, sender.now) {
        warnings.add(format!("{name} is read as Unix time"));
        return Ok(time);
    }
    let (mut digits, zone) = digits_and_zone(text).ok_or_else(unreadable)?;
    if digits.len() == 12 {
        warnings.add(format!("{name} has no seconds; read as the start of the minute"));
        digits.push_str("00");
    }
    if !text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        warnings.add(format!("{name} is not yyyyMMddhhmmss; it is read as ISO 8601"));
    }
    let local = NaiveDateTime::parse_from_str(&digits, "%Y%m%d%H%M%S")
        .ok()
        .filter(|time| (1970..9000).contains(&time.year()));
    // A leap second counts as the second before it.
    let local = local.and_then(|time| time.with_nanosecond(0)).ok_or_else(unreadable)?;
    let stated = element.attribute("utc_off").map(|offset| {
        utc_offset(offset).ok_or_else(|| format!("utc_off '{}' is not ±hhmm", excerpt(offset)))
    });
    let own = (!zone.is_empty()).then(|| utc_offset(zone).ok_or_else(unreadable));
    let offset = match (own.transpose()?, stated.transpose()?) {
        // A `utc_off` of zero may be no more than the DTD's default.
        (Some(own), Some(stated)) if own != stated && !stated.is_zero() => {
            return Err(format!("{name} has an offset of its own that contradicts utc_off"));
        }
        (Some(offset), _) | (None, Some(offset)) => offset,
        (None, None) => {
            if element.attributes.iter().any(|(name, _)| name == "utc_off") {
                warnings.add(format!("utc_off is empty; read as {}", sender.zone));
            }
            sender.offset_at(local)
        }
    };
    Some(local.and_utc() - offset).filter(|time| *time >= Time::UNIX_EPOCH).ok_or_else(unreadable)
}

/// Seconds or milliseconds. Only being within a day of now tells these from a date cut short.
fn unix(text: &str, now: Time) -> Option<Time> {
    let seconds = match text.len() {
        10 => text.parse().ok()?,
        13 => text.parse::<i64>().ok()? / 1000,
        _ => return None,
    };
    Time::from_timestamp(seconds, 0).filter(|time| (*time - now).abs() < TimeDelta::days(1))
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

fn utc_offset(text: &str) -> Option<TimeDelta> {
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
