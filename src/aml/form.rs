//! A URL-encoded form. It can carry medical details, which are masked before anything is kept.

use percent_encoding::percent_decode_str;

use super::{
    Reading,
    fields::{
        Fields, HEIGHTS, LATITUDES, LONGITUDES, MASK, PERCENT, SECONDS, Stated, holds_a_field,
    },
    sms,
};
use crate::{call::Time, geo::rounded};

/// The fields whose values are kept. A name that ends with `_` stands for all that begin so.
const KEPT: [&str; 7] =
    ["v", "time", "source", "emergency_number", "location_", "device_", "cell_"];
const KEPT_OF_SMS: [&str; 20] = [
    "a\"ml", "lt", "lg", "rd", "top", "lc", "pm", "al", "si", "ei", "mcc", "mnc", "ml", "en", "et",
    "lo", "lz", "ls", "nc", "hc",
];

/// `is_signature` says whether the second bytes are the HMAC of the first.
pub fn form(bytes: &[u8], is_signature: impl Fn(&[u8], &[u8]) -> bool) -> Reading {
    let bytes = bytes.trim_ascii_end();
    let text = String::from_utf8_lossy(bytes);
    if let Some(reading) = sms::of_text(text.trim_end_matches('\0')) {
        return Reading { text: masked(&text, ';', &KEPT_OF_SMS), ..reading };
    }
    let pairs = text.split('&').filter_map(|pair| pair.split_once('='));
    let mut fields = Fields::of(pairs.map(|(name, value)| (decoded(name), decoded(value))));
    let is_signed = signature(bytes).is_some_and(|(signed, digest)| is_signature(signed, &digest));
    if !is_signed && fields.text("hmac").is_some() {
        fields.warnings.push("its hmac is wrong, so it counts as unsigned".into());
    }
    let confidence = fields.number("location_confidence", PERCENT).filter(|share| *share > 0.0);
    let confidence =
        confidence.map(|share| if share <= 1.0 { rounded(100.0 * share, 4) } else { share });
    let stated = Stated {
        place: [
            fields.number("location_latitude", LATITUDES),
            fields.number("location_longitude", LONGITUDES),
        ],
        radius: fields.length("location_accuracy"),
        time: fields
            .number("location_time", 0.0..=1000.0 * SECONDS.end())
            .and_then(|millis| Time::from_timestamp_millis(millis as i64)),
        confidence: confidence.or_else(|| fields.number("location_certainty", PERCENT)),
        height: [
            fields.number("location_altitude", HEIGHTS),
            fields.length("location_vertical_accuracy"),
        ],
        method: fields.short_text("location_source"),
        floor: fields.short_text("location_floor"),
        speed: fields.number("location_speed", 0.0..=1000.0),
        bearing: fields.number("location_bearing", 0.0..=360.0),
    };
    // A plus sign that was not escaped has become a space, and has been trimmed.
    let is_international = text.split('&').any(|pair| pair.starts_with("device_number=+"));
    let number = fields
        .short_text("device_number")
        .map(|number| if is_international { format!("+{number}") } else { number });
    let position = stated.position(&mut fields.warnings);
    Reading {
        number,
        imei: fields.short_text("device_imei"),
        position,
        is_signed,
        text: masked(&text, '&', &KEPT),
        warnings: fields.warnings,
    }
}

fn decoded(text: &str) -> String {
    percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into()
}

/// What is signed, and the digest.
fn signature(bytes: &[u8]) -> Option<(&[u8], Vec<u8>)> {
    let (rest, digits) = bytes.split_last_chunk::<40>()?;
    let byte = |pair: &[u8]| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
    rest.strip_suffix(b"&hmac=").zip(digits.chunks(2).map(byte).collect())
}

/// Masks each value whose name is not among `kept`, and whole pairs that have no plain name.
fn masked(text: &str, separator: char, kept: &[&str]) -> String {
    let mask = |pair: &str| {
        let Some((name, value)) = pair.split_once('=') else {
            return if pair.trim().is_empty() { pair.into() } else { MASK.into() };
        };
        let plain = decoded(name).trim().to_ascii_lowercase();
        let is_name = plain.len() <= 64
            && plain.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.\"".contains(&byte));
        let is_kept = kept.iter().any(|known| {
            if known.ends_with('_') { plain.starts_with(known) } else { plain == *known }
        });
        match () {
            () if !is_name => MASK.into(),
            () if value.is_empty() || (is_kept && !holds_a_field(value)) => pair.into(),
            () => format!("{name}={MASK}"),
        }
    };
    text.split(separator).map(mask).collect::<Vec<String>>().join(&separator.to_string())
}
