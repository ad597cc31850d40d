//! `pd`, as much of it as the version can carry.

use super::{
    shape::{self, Frame},
    value::{rounded_down, rounded_up, time},
};
use crate::{
    call::{Civic, Given, Measure, Method, Motion, Position},
    geo::{Shape, ShapeKind, rounded},
    mlp::{Form, Version, form::ReferencePoint, vocabulary::civic_label},
    xml::Writer,
};

/// Farther than this many metres from a reference point, a flat offset would mislead.
const RELATIVE_REACH: f64 = 100_000.0;

pub fn pd(w: &mut Writer, Given { position, quality_met }: &Given, form: &Form) {
    let version = form.version;
    let relative = form.reference.as_ref().zip(position.shape.as_ref());
    let relative = relative.filter(|(origin, area)| {
        version >= Version::V35 && origin.point.distance(area.middle()) < RELATIVE_REACH
    });
    // In a relative location, heights are relative too (MLP 5.2.2.3). Floors count from the ground by default.
    let above = |measure: Option<Measure>, base: Option<f64>| {
        Some(Measure { value: measure?.value - base?, ..measure? })
    };
    let (altitude, floor) = match relative {
        Some((origin, _)) => (
            above(position.altitude, origin.altitude),
            above(position.floor, origin.floor.or(Some(0.0))),
        ),
        None => (position.altitude, position.floor),
    };
    w.element("pd", |w| {
        time(w, "time", position.time);
        if let Some((origin, area)) = relative {
            relative_location(w, origin, area);
        } else {
            position
                .shape
                .iter()
                .for_each(|area| w.element("shape", |w| shape::in_system(w, area, form)));
            position.civic.iter().for_each(|address| civic(w, address, version));
        }
        if let Some(Measure { value, uncertainty }) = altitude {
            // What rounding takes from the altitude is added to its uncertainty.
            let uncertainty =
                uncertainty.map(|metres| rounded_up(metres + (value - value.round()).abs()));
            w.leaf("alt", rounded(value, 0));
            w.optional(if version >= Version::V32 { "alt_unc" } else { "alt_acc" }, uncertainty);
        }
        w.optional("speed", position.speed.map(|speed| rounded(speed, 0)));
        w.optional("direction", position.direction.map(|degrees| rounded(degrees, 0)));
        w.optional(
            "lev_conf",
            position.confidence.map(rounded_down).filter(|percent| *percent > 0),
        );
        if !quality_met && version >= Version::V32 {
            w.empty("qos_not_met", &[]);
        }
        position
            .motion
            .iter()
            .filter(|_| version >= Version::V34)
            .for_each(|states| motion(w, states));
        if version >= Version::V35 {
            w.optional("floor_number", floor.map(|floor| rounded(floor.value, 6)));
            w.optional("floor_number_unc", floor.and_then(|floor| floor.uncertainty).map(f64::abs));
            w.optional("uncompensatedBarometricPressure", position.pressure.as_ref());
        }
    });
}

pub fn techniques(w: &mut Writer, position: &Position) {
    for technique in &position.techniques {
        let method = ("positioning_method", technique.method.map(Method::name));
        w.empty(
            "positioning_data",
            &[
                method,
                ("positioning_mode", technique.mode.as_deref()),
                ("ganss_id", technique.constellation.as_deref()),
            ],
        );
    }
}

fn relative_location(w: &mut Writer, origin: &ReferencePoint, area: &Shape) {
    let is_allowed =
        matches!(area.kind(), ShapeKind::Point | ShapeKind::Circle | ShapeKind::Ellipse);
    let circle = area.covered_by(ShapeKind::Circle).filter(|_| !is_allowed);
    w.element("relativelocation", |w| {
        shape::shape(w, circle.as_ref().unwrap_or(area), &Frame::Relative(origin.point));
        let names = [
            ("referencepoint_id", Some(origin.id.as_str())),
            ("referencepoint_name", origin.name.as_deref()),
        ];
        w.element_with("ReferencePoint", &names, |w| {
            shape::point(w, origin.point, origin.altitude);
            w.optional("floor_number", origin.floor);
        });
    });
}

fn civic(w: &mut Writer, address: &Civic, version: Version) {
    w.element_with("civicloc", &[("xml:lang", address.language.as_deref())], |w| {
        for element in &address.elements {
            let attributes = [
                (
                    "element_type",
                    Some(civic_label(&element.label, version).unwrap_or(Civic::FREE_TEXT)),
                ),
                ("xml:lang", element.language.as_deref()),
                ("iana_type", element.iana_type.as_deref().filter(|_| version >= Version::V35)),
            ];
            w.leaf_with("civicloc_element", &attributes, &element.value);
        }
    });
}

fn motion(w: &mut Writer, motion: &Motion) {
    w.element("MotionStateList", |w| {
        w.element("PrimaryMotionState", |w| w.leaf("MotionState", &motion.primary));
        for state in &motion.secondary {
            w.element("SecondaryMotionState", |w| w.leaf("MotionState", state));
        }
        w.leaf("Confidence", &motion.confidence);
    });
}
