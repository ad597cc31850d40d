//! Units and reference systems, by name or by EPSG's code, bare or at the end of a URI.

use super::number::size;

/// A length of more metres than this is a code for "unknown".
pub const HALF_THE_EARTH: f64 = 20_000_000.0;

/// In metres. A unit after the number comes before `unit`, the metres in a bare number.
pub fn length(text: &str, unit: Option<f64>) -> Option<f64> {
    let number = text.trim_end_matches(|c: char| !c.is_ascii_digit());
    let unit = match text.get(number.len()..)?.trim() {
        "" | "." | "," => unit,
        suffix => metres_in(suffix),
    };
    Some(size(number)? * unit?).filter(|metres| metres.is_finite())
}

pub fn metres_in(unit: &str) -> Option<f64> {
    Some(match plain(unit).replace("metre", "meter").replace("feet", "foot").as_str() {
        "9001" | "m" | "mtr" | "meter" => 1.0,
        "9036" | "km" | "kilometer" => 1000.0,
        "dm" | "decimeter" => 0.1,
        "1033" | "cm" | "centimeter" => 0.01,
        "1025" | "mm" | "millimeter" => 0.001,
        "9002" | "ft" | "foot" | "internationalfoot" => 0.3048,
        "9003" | "surveyfoot" | "ussurveyfoot" | "usft" => 1200.0 / 3937.0,
        "9096" | "yd" | "yard" => 0.9144,
        "9093" | "mi" | "mile" | "statutemile" => 1609.344,
        "9030" | "nmi" | "nauticalmile" => 1852.0,
        _ => return None,
    })
}

pub fn degrees_in(unit: &str) -> Option<f64> {
    match plain(unit).as_str() {
        "9102" | "9122" | "deg" | "degree" => Some(1.0),
        "9101" | "rad" | "radian" => Some(1f64.to_degrees()),
        _ => None,
    }
}

/// EPSG's code for the reference system that an `srsName` names.
pub fn epsg_code(name: &str) -> Option<u32> {
    match plain(name).as_str() {
        "wgs84" | "wgs1984" => Some(4326),
        _ => name.rsplit(|c: char| !c.is_ascii_digit()).next()?.parse().ok(),
    }
}

/// The last part of a name, in the singular, in lower case and without punctuation.
fn plain(name: &str) -> String {
    let last = name.rsplit([':', '#', '/']).next().unwrap_or(name);
    let last = last.replace(|c: char| !c.is_alphanumeric(), "").to_ascii_lowercase();
    last.trim_start_matches("epsg").trim_end_matches('s').into()
}
