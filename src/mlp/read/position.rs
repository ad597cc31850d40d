//! `pd`: a position with its time.

use super::{
    Dialect, Warnings,
    coord::Frame,
    shape::{self, ALTITUDES, ReadShape},
    time::time,
    value::{
        optional_choice, optional_number, optional_text, required, required_text, short_attribute,
        text,
    },
};
use crate::{
    call::{Civic, CivicElement, Measure, Method, Motion, Position, Technique},
    geo::Shape,
    mlp::{
        Version,
        form::ReferencePoint,
        vocabulary::{CONSTELLATIONS, POSITIONING_MODES, civic_label},
    },
    xml::{Element, excerpt},
};

const MAX_LIST: usize = 64;
const FLOORS: std::ops::RangeInclusive<f64> = -1000.0..=1000.0;

/// Reads the `pd` of `entry`, with an `address` from beside it. Without its own time a position could
/// pass for a new one, so it is refused.
pub fn position(
    entry: &Element,
    pd: &Element,
    address: Option<Civic>,
    dialect: Dialect,
    warnings: &mut Warnings,
) -> Result<Position, String> {
    let stamp = required(pd, "time").or_else(|cause| entry.child("time").ok_or(cause))?;
    let mut position = Position { time: time(stamp, dialect, warnings)?, ..Position::default() };
    position.civic = pd.child("civicloc").and_then(|element| civic(element, warnings)).or(address);
    let mut number = |name, range| optional_number(pd, name, range, warnings);
    let mut altitude = number("alt", ALTITUDES);
    let mut floor = number("floor_number", FLOORS);
    let altitude_uncertainty =
        number("alt_unc", 0.0..=100_000.0).or_else(|| number("alt_acc", 0.0..=100_000.0));
    let floor_uncertainty = number("floor_number_unc", 0.0..=1000.0);
    position.speed = number("speed", 0.0..=20_000.0);
    position.direction = number("direction", 0.0..=360.0);
    // TS 23.032, 6.5: 0 is "no information".
    position.confidence = number("lev_conf", 0.0..=100.0).filter(|percent| *percent > 0.0);

    let frame = Frame::of(dialect.axis_order);
    let holder = [pd, entry].into_iter().find(|parent| shape::is_held_by(parent));
    let shape = match (holder, pd.child("relativelocation")) {
        (Some(holder), _) => shape::within(holder, &frame, warnings),
        (None, Some(relative)) => required(relative, "ReferencePoint")
            .and_then(|element| reference_point(element, &frame, warnings))
            .and_then(|origin| {
                // Heights are relative too (MLP 5.2.2.3).
                let read = shape::within(relative, &Frame::relative_to(origin.point), warnings)?;
                altitude = altitude
                    .or(read.altitude)
                    .zip(origin.altitude)
                    .map(|(above, base)| base + above);
                floor = floor.zip(origin.floor).map(|(above, base)| base + above);
                Ok(ReadShape { altitude: None, ..read })
            }),
        (None, None) if position.civic.is_some() => Err(String::new()),
        (None, None) => Err("<pd> holds no shape".into()),
    };
    match shape.and_then(somewhere) {
        Ok(read) => {
            altitude = altitude.or(read.altitude);
            position.confidence = position.confidence.filter(|_| !read.is_damaged);
            position.shape = Some(read.shape);
        }
        Err(cause) if position.civic.is_none() => return Err(cause),
        Err(cause) if cause.is_empty() => {}
        Err(cause) => warnings.add(format!("{cause}; only the civic address is kept")),
    }
    position.altitude = altitude.map(|value| Measure { value, uncertainty: altitude_uncertainty });
    position.floor = floor.map(|value| Measure { value, uncertainty: floor_uncertainty });
    position.motion = pd
        .child("MotionStateList")
        .and_then(|list| warnings.salvage(motion(list), "the motion state is left out"));
    position.pressure = optional_text(pd, "uncompensatedBarometricPressure", warnings);
    position.method = method(entry, "pos_method", warnings);
    position.techniques = entry
        .children_named("positioning_data")
        .take(MAX_LIST)
        .map(|data| technique(data, warnings))
        .collect();
    Ok(position)
}

pub fn reference_point(
    element: &Element,
    frame: &Frame,
    warnings: &mut Warnings,
) -> Result<ReferencePoint, String> {
    let read = shape::within(element, frame, warnings)?;
    Ok(ReferencePoint {
        id: short_attribute(element, "referencepoint_id").unwrap_or_else(|| "0".into()),
        name: short_attribute(element, "referencepoint_name"),
        point: read.shape.middle(),
        altitude: read.altitude,
        floor: optional_number(element, "floor_number", FLOORS, warnings),
    })
}

/// Equipment that has no position fills its fields with zeros.
fn somewhere(read: ReadShape) -> Result<ReadShape, String> {
    let anchor = match read.shape {
        Shape::Arc { centre, .. } => centre,
        ref shape => shape.middle(),
    };
    // Less than the last digit of any coordinate format.
    let is_nowhere = anchor.lat.abs() < 1e-7 && anchor.lon.abs() < 1e-7;
    if is_nowhere { Err("latitude and longitude are both zero".into()) } else { Ok(read) }
}

fn method(element: &Element, attribute: &str, warnings: &mut Warnings) -> Option<Method> {
    let name = element.attribute(attribute)?;
    if Method::parse(name).is_none() {
        warnings.add(format!("{attribute} '{}' is read as OTHER", excerpt(name)));
        return Some(Method::Other);
    }
    optional_choice(element, attribute, Method::ALL, warnings)
}

fn technique(data: &Element, warnings: &mut Warnings) -> Technique {
    Technique {
        method: method(data, "positioning_method", warnings),
        mode: optional_choice(data, "positioning_mode", POSITIONING_MODES, warnings)
            .map(String::from),
        constellation: optional_choice(data, "ganss_id", CONSTELLATIONS, warnings)
            .map(String::from),
    }
}

fn civic(address: &Element, warnings: &mut Warnings) -> Option<Civic> {
    if address.children_named("civicloc_element").count() > MAX_LIST {
        warnings
            .add(format!("<civicloc> has more than {MAX_LIST} elements; the rest are left out"));
    }
    let part = |element: &Element| {
        let value = warnings.salvage(text(element), "it is left out")?;
        let given = element.attribute("element_type").unwrap_or_default();
        let label = civic_label(given, Version::V35).unwrap_or(Civic::FREE_TEXT);
        if label != given {
            warnings.add(format!("element_type '{}' is read as {label}", excerpt(given)));
        }
        let [language, iana_type] =
            ["xml:lang", "iana_type"].map(|name| short_attribute(element, name));
        Some(CivicElement { label: label.into(), value, language, iana_type })
    };
    let elements: Vec<_> =
        address.children_named("civicloc_element").take(MAX_LIST).filter_map(part).collect();
    (!elements.is_empty())
        .then(|| Civic { language: short_attribute(address, "xml:lang"), elements })
}

/// The address in the `caller_location` extension, as free text and a postcode. The customer's name
/// is left to the record.
pub fn caller_location(extension: &Element) -> Option<Civic> {
    let is_line = |part: &&Element| part.name.to_ascii_lowercase().starts_with("address_line");
    let lines = extension.all_children().filter(is_line).take(MAX_LIST);
    let lines =
        lines.filter_map(|line| Some(CivicElement::new(Civic::FREE_TEXT, text(line).ok()?)));
    let postcode = extension.all_children().find(|part| part.is("postcode"));
    Civic::of(
        lines.chain(postcode.and_then(|code| Some(CivicElement::new("PC", text(code).ok()?)))),
    )
}

fn motion(list: &Element) -> Result<Motion, String> {
    let state = |wrapper| required_text(wrapper, "MotionState");
    Ok(Motion {
        primary: state(required(list, "PrimaryMotionState")?)?,
        secondary: list
            .children_named("SecondaryMotionState")
            .take(MAX_LIST)
            .map(state)
            .collect::<Result<_, _>>()?,
        confidence: required_text(list, "Confidence")?,
    })
}
