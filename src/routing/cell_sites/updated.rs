//! When a row of a cell table was last changed.

use chrono::{NaiveDate, TimeDelta};

use super::columns::Unit;

/// A spreadsheet counts days from 1900, and this is its number for the first of 1970.
const SPREADSHEET_EPOCH: f64 = 25_569.0;

/// In Unix time. `order` is the column's, for a date that does not show its own.
pub fn seconds(text: &str, order: Unit) -> Option<u32> {
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let is_number = fraction.bytes().all(|byte| byte.is_ascii_digit());
    let Some(number) = whole.parse::<u64>().ok().filter(|_| is_number) else {
        return written(text, order);
    };
    let seconds = match whole.len() {
        5 if number as f64 > SPREADSHEET_EPOCH => {
            let days: f64 = text.replace(',', ".").parse().ok()?;
            ((days - SPREADSHEET_EPOCH) * 86_400.0).round() as u64
        }
        8 | 12 | 14 if whole.starts_with("20") => return compact(whole),
        // A small number, such as a year or a revision, still puts rows in order.
        ..=10 => number,
        12 | 13 => number / 1000,
        16 => number / 1_000_000,
        _ => return None,
    };
    seconds.try_into().ok()
}

/// Whether the month or the day comes first, if these dates agree on it.
pub fn order<'a>(dates: impl Iterator<Item = &'a str>) -> Option<Unit> {
    let mut orders = dates.filter_map(|text| own_order(date_and_clock(text).0));
    orders.next().filter(|first| orders.all(|order| order == *first))
}

/// Dates with points have the day first everywhere.
fn own_order(date: &str) -> Option<Unit> {
    match numbers(date, &['-', '/', '.'])? {
        [first, _, year] if first > 31 || year < 1000 => None,
        [13..=31, _, _] => Some(Unit::DayFirst),
        [_, 13..=31, _] => Some(Unit::MonthFirst),
        _ => date.contains('.').then_some(Unit::DayFirst),
    }
}

fn date_and_clock(text: &str) -> (&str, &str) {
    text.split_once([' ', 'T']).unwrap_or((text, ""))
}

/// Up to three numbers, with 0 for those that are left out.
fn numbers(text: &str, marks: &[char]) -> Option<[u32; 3]> {
    let mut numbers = [0; 3];
    for (place, part) in text.split(marks).enumerate() {
        *numbers.get_mut(place)? = part.parse::<u16>().ok()?.into();
    }
    Some(numbers)
}

/// `20260315`, perhaps with hours, minutes and seconds.
fn compact(digits: &str) -> Option<u32> {
    let pair = |at: usize| digits.get(at..at + 2).and_then(|pair| pair.parse().ok()).unwrap_or(0);
    unix([2000 + pair(2), pair(4), pair(6)], [pair(8), pair(10), pair(12)], 0)
}

fn written(text: &str, order: Unit) -> Option<u32> {
    let (date, clock) = date_and_clock(text);
    let [a, b, c] = numbers(date, &['-', '/', '.'])?;
    let date = match own_order(date).unwrap_or(order) {
        _ if a > 31 => [a, b, c],
        Unit::MonthFirst => [c, a, b],
        Unit::DayFirst => [c, b, a],
        _ if a == b => [c, a, b],
        _ => return None,
    };
    let clock = clock.trim();
    let end = clock.find(|c: char| !c.is_ascii_digit() && c != ':').unwrap_or(clock.len());
    let (time, rest) = clock.split_at(end);
    let [hour, minute, second] = if time.is_empty() { [0; 3] } else { numbers(time, &[':'])? };
    let rest = rest.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.').trim();
    let (hour, offset) = match rest {
        "" | "Z" | "UTC" | "GMT" => (hour, 0),
        "AM" | "am" if hour <= 12 => (hour % 12, 0),
        "PM" | "pm" if hour <= 12 => (hour % 12 + 12, 0),
        zone => (hour, minutes_east(zone)?),
    };
    unix(date, [hour, minute, second], offset)
}

/// Of `+01`, `-0500` or `+05:30`.
fn minutes_east(zone: &str) -> Option<i64> {
    let [hours, minutes, _] = numbers(zone.strip_prefix(['+', '-'])?, &[':'])?;
    let minutes = if hours < 24 { hours * 60 + minutes } else { hours / 100 * 60 + hours % 100 };
    Some(i64::from(minutes) * if zone.starts_with('-') { -1 } else { 1 })
}

fn unix([year, month, day]: [u32; 3], [hour, minute, second]: [u32; 3], east: i64) -> Option<u32> {
    let date = NaiveDate::from_ymd_opt(year.try_into().ok()?, month, day)?;
    let time =
        date.and_hms_opt(hour, minute, second)?.checked_sub_signed(TimeDelta::minutes(east))?;
    time.and_utc().timestamp().try_into().ok()
}
