//! Times, in MLP's notation and in the others that have one meaning.

use chrono::{MappedLocalTime, NaiveDateTime, Offset, TimeDelta, TimeZone};
use chrono_tz::TzOffset;

use super::{Dialect, Warnings};
use crate::{
    call::Time,
    xml::{Element, Timestamp, excerpt, unix_time, utc_offset},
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
    // Only being within a day of now tells Unix time from a date cut short.
    if let Some(time) =
        unix_time(text).filter(|time| (*time - sender.now).abs() < TimeDelta::days(1))
    {
        warnings.add(format!("{name} is read as Unix time"));
        return Ok(time);
    }
    let Timestamp { local, offset: own, has_seconds } =
        Timestamp::read(text).ok_or_else(unreadable)?;
    if !has_seconds {
        warnings.add(format!("{name} has no seconds; read as the start of the minute"));
    }
    if !text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        warnings.add(format!("{name} is not yyyyMMddhhmmss; it is read as ISO 8601"));
    }
    let stated = element.attribute("utc_off").map(|offset| {
        utc_offset(offset).ok_or_else(|| format!("utc_off '{}' is not ±hhmm", excerpt(offset)))
    });
    let offset = match (own, stated.transpose()?) {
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
