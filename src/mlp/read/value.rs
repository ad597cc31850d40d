//! Numbers, times, enumerated attributes and short texts.

use std::{fmt::Display, ops::RangeInclusive};

use chrono::{Datelike, MappedLocalTime, NaiveDateTime, Offset, TimeDelta, TimeZone, Timelike};
use chrono_tz::{Tz, TzOffset};
use compact_str::format_compact;

use super::Warnings;
use crate::{
    call::{MAX_TEXT, Time},
    mlp::{Code, Fault},
    xml::{Element, excerpt},
};

pub fn decimal(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|value: &f64| value.is_finite())
}

pub fn number(element: &Element, range: RangeInclusive<f64>) -> Result<f64, String> {
    decimal(element.text()).filter(|value| range.contains(value)).ok_or_else(|| {
        let (name, text) = (&element.name, excerpt(element.text()));
        format!("{name} '{text}' is not a number from {} to {}", range.start(), range.end())
    })
}

pub fn required<'a>(parent: &'a Element, name: &str) -> Result<&'a Element, String> {
    parent.child(name).ok_or_else(|| format!("<{}> has no {name}", parent.name))
}

/// A number that a message can do without. A bad one is noted and left out.
pub fn optional_number(
    parent: &Element,
    name: &str,
    range: RangeInclusive<f64>,
    warnings: &mut Warnings,
) -> Option<f64> {
    warnings.salvage(number(parent.child(name)?, range), "it is left out")
}

pub fn text(element: &Element) -> Result<String, String> {
    match element.text() {
        "" => Err(format!("<{}> is empty", element.name)),
        text if text.len() > MAX_TEXT => {
            Err(format!("<{}> is longer than {MAX_TEXT} bytes", element.name))
        }
        text => Ok(text.into()),
    }
}

pub fn required_text(parent: &Element, name: &str) -> Result<String, String> {
    text(required(parent, name)?)
}

pub fn optional_text(parent: &Element, name: &str, warnings: &mut Warnings) -> Option<String> {
    warnings.salvage(text(parent.child(name)?), "it is left out")
}

pub fn short_attribute(element: &Element, name: &str) -> Option<String> {
    element.attribute(name).filter(|value| value.len() <= MAX_TEXT).map(String::from)
}

/// An attribute that takes one of `choices`, in any case.
pub fn choice<T: Copy + Display>(
    element: &Element,
    name: &str,
    choices: &[T],
    warnings: &mut Warnings,
) -> Result<Option<T>, Fault> {
    let Some(value) = element.attribute(name) else { return Ok(None) };
    let mut spellings = choices.iter().map(|choice| (*choice, format_compact!("{choice}")));
    let Some((choice, spelling)) =
        spellings.find(|(_, spelling)| spelling.eq_ignore_ascii_case(value))
    else {
        let choices: Vec<_> = choices.iter().map(T::to_string).collect();
        let (element, value, choices) = (&element.name, excerpt(value), choices.join(", "));
        return Err(Code::INVALID_ATTRIBUTE
            .because(format!("{element} {name} '{value}' is not one of {choices}")));
    };
    if spelling != value {
        warnings.add(format!("{} {name} '{value}' is read as {spelling}", element.name));
    }
    Ok(Some(choice))
}

/// The same where a bad value is noted and left out.
pub fn optional_choice<T: Copy + Display>(
    element: &Element,
    name: &str,
    choices: &[T],
    warnings: &mut Warnings,
) -> Option<T> {
    let choice = choice(element, name, choices, warnings).map_err(|fault| fault.info);
    warnings.salvage(choice, "it is left out").flatten()
}

/// How to read a time that has no `utc_off`.
#[derive(Clone, Copy, Debug, Default)]
pub struct LocalTime {
    pub zone: Tz,
    /// Decides in the hour that comes twice when summer time ends.
    pub now: Time,
}

impl LocalTime {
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

/// `yyyyMMddhhmmss` with its `utc_off`.
pub fn time(element: &Element, sender: LocalTime, warnings: &mut Warnings) -> Result<Time, String> {
    let text = element.text();
    let unreadable = || format!("{} '{}' is not yyyyMMddhhmmss", element.name, excerpt(text));
    let whole = text
        .split_once('.')
        .filter(|(_, fraction)| fraction.bytes().all(|b| b.is_ascii_digit()))
        .map_or(text, |(whole, _)| whole);
    let digits = match whole.len() {
        _ if !whole.bytes().all(|byte| byte.is_ascii_digit()) => return Err(unreadable()),
        14 => whole.to_owned(),
        12 => {
            warnings
                .add(format!("{} has no seconds; read as the start of the minute", element.name));
            format!("{whole}00")
        }
        _ => return Err(unreadable()),
    };
    let local = NaiveDateTime::parse_from_str(&digits, "%Y%m%d%H%M%S")
        .ok()
        .filter(|time| (1970..9000).contains(&time.year()));
    // A leap second counts as the second before it.
    let local = local.and_then(|time| time.with_nanosecond(0)).ok_or_else(unreadable)?;
    let offset = match element.attribute("utc_off") {
        Some(offset) => utc_offset(offset)
            .ok_or_else(|| format!("utc_off '{}' is not ±hhmm", excerpt(offset)))?,
        None => {
            if element.attributes.iter().any(|(name, _)| name == "utc_off") {
                warnings.add(format!("utc_off is empty; read as {}", sender.zone));
            }
            sender.offset_at(local)
        }
    };
    Some(local.and_utc() - offset).filter(|time| *time >= Time::UNIX_EPOCH).ok_or_else(unreadable)
}

fn utc_offset(text: &str) -> Option<TimeDelta> {
    if text.eq_ignore_ascii_case("Z") {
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
