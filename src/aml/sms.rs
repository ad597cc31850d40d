//! An SMS, as text or as data.

use chrono::NaiveDateTime;

use super::{
    Reading,
    fields::{Fields, HEIGHTS, LATITUDES, LONGITUDES, PERCENT, SECONDS, Stated},
};
use crate::{call::Time, xml};

const HEADER: &str = "A\"ML=";

/// `None` for an SMS that is something else.
pub fn sms(bytes: &[u8], charset: Option<&str>) -> Option<Reading> {
    let spellings: [&dyn Fn() -> String; 3] =
        [&|| xml::decode(bytes, charset).text, &|| unpacked(bytes, false), &|| {
            unpacked(bytes, true)
        }];
    spellings.into_iter().find_map(|text| of_text(text().trim_end_matches(['\r', '\0'])))
}

/// Seven-bit characters, packed from each byte's lowest bit or from its highest. Those that a message
/// needs are the same in GSM's alphabet and in ASCII.
fn unpacked(bytes: &[u8], is_highest_first: bool) -> String {
    let bit = |at: usize| bytes[at / 8] >> (if is_highest_first { 7 - at % 8 } else { at % 8 }) & 1;
    let septet = |index: usize| {
        (0..7).fold(0, |code, place| {
            code | bit(7 * index + place) << (if is_highest_first { 6 - place } else { place })
        })
    };
    (0..bytes.len() * 8 / 7).map(|index| char::from(septet(index))).collect()
}

pub(super) fn of_text(text: &str) -> Option<Reading> {
    text.trim_start().get(..HEADER.len()).filter(|start| start.eq_ignore_ascii_case(HEADER))?;
    let mut fields = Fields::of(
        text.split(';')
            .filter_map(|pair| pair.split_once('='))
            .map(|(name, value)| (name.into(), value.into())),
    );
    let stated = match fields.text("a\"ml")?.parse() {
        Ok(1) => first_version(&mut fields),
        Ok(2) => second_version(&mut fields),
        _ => return None,
    };
    if fields.text("ml").is_some_and(|length| length.parse() != Ok(text.trim().chars().count())) {
        fields
            .warnings
            .push("ml is not the length of the message, which may have been cut short".into());
    }
    let position = stated.position(&mut fields.warnings);
    Some(Reading {
        imei: fields.short_text("ei"),
        position,
        text: text.into(),
        warnings: fields.warnings,
        ..Reading::default()
    })
}

fn first_version(fields: &mut Fields) -> Stated {
    let time = fields.short_text("top").and_then(|text| {
        let time =
            NaiveDateTime::parse_from_str(&text, "%Y%m%d%H%M%S").ok().filter(|_| text.len() == 14);
        time.map(|time| time.and_utc()).or_else(|| {
            fields.complain("top", &text);
            None
        })
    });
    Stated {
        place: [fields.number("lt", LATITUDES), fields.number("lg", LONGITUDES)],
        radius: fields.length("rd"),
        time,
        confidence: fields.number("lc", PERCENT),
        height: [fields.number("al", HEIGHTS), None],
        method: fields.short_text("pm"),
        ..Stated::default()
    }
}

/// Here `lt` is the seconds from the call's start to the position, and `lg` a language.
fn second_version(fields: &mut Fields) -> Stated {
    let (place, radius) = fields.measured("lo", [LATITUDES, LONGITUDES]);
    let ([height], uncertainty) = fields.measured("lz", [HEIGHTS]);
    let seconds = fields
        .number("et", SECONDS)
        .filter(|start| *start > 0.0)
        .zip(fields.number("lt", -1e9..=1e9));
    Stated {
        place,
        radius,
        time: seconds.and_then(|(start, after)| Time::from_timestamp((start + after) as i64, 0)),
        confidence: fields.number("lc", PERCENT),
        height: [height, uncertainty],
        method: fields.short_text("ls"),
        ..Stated::default()
    }
}
