//! MLP's names for things, and the version in which each name first appears.

use super::Version;
use crate::{
    call::{IdKind, Method},
    geo::ShapeKind,
};

pub const SHAPES: [(ShapeKind, &str); 11] = [
    (ShapeKind::Circle, "CircularArea"),
    (ShapeKind::Ellipse, "EllipticalArea"),
    (ShapeKind::Polygon, "Polygon"),
    (ShapeKind::Arc, "CircularArcArea"),
    (ShapeKind::Box, "Box"),
    (ShapeKind::Ring, "LinearRing"),
    (ShapeKind::MultiPolygon, "MultiPolygon"),
    (ShapeKind::Point, "Point"),
    (ShapeKind::MultiPoint, "MultiPoint"),
    (ShapeKind::Line, "LineString"),
    (ShapeKind::MultiLine, "MultiLineString"),
];

pub fn shape_name(kind: ShapeKind) -> &'static str {
    SHAPES.iter().find(|(listed, _)| *listed == kind).map_or("Point", |(_, name)| name)
}

pub fn shape_kind(name: &str) -> Option<ShapeKind> {
    SHAPES.iter().find(|(_, listed)| listed.eq_ignore_ascii_case(name)).map(|(kind, _)| *kind)
}

const CIVIC_LABELS: &str = "COUNTRY A1 A2 A3 A4 A5 A6 PRD POD STS HNO HNS LMK LOC FLR NAM PC BLD UNIT ROOM PLC PCN \
                            POBOX ADDCODE SEAT RD RDSEC RDBR RDSUBBR PRM POM";
const CIVIC_LABELS_35: &str =
    "PN MP STP HNP STPS LMKP VENUE_NAME VENUE_ID VENUE_SPECIFIC_NAME IANA";

/// A civic address label in its proper spelling, if `version` has it.
pub fn civic_label(text: &str, version: Version) -> Option<&'static str> {
    let later = if version >= Version::V35 { CIVIC_LABELS_35 } else { "" };
    CIVIC_LABELS
        .split_whitespace()
        .chain(later.split_whitespace())
        .find(|label| label.eq_ignore_ascii_case(text))
}

pub const POSITIONING_MODES: &[&str] = &["UE-BASED", "UE-ASSISTED", "CONVENTIONAL"];
pub const CONSTELLATIONS: &[&str] =
    &["GALILEO", "SBAS", "MODERNIZED-GPS", "QZSS", "GLONASS", "BDS", "NavIC", "UNKNOWN", "OTHER"];

pub fn id_kind_since(kind: IdKind) -> Version {
    match kind {
        IdKind::SipUri | IdKind::TelUrl => Version::V32,
        IdKind::Nai | IdKind::Uri => Version::V34,
        IdKind::Anonymous | IdKind::VenueId | IdKind::LocationId => Version::V35,
        _ => Version::V30,
    }
}

pub fn method_since(method: Method) -> Version {
    use Method::*;
    match method {
        Cell | Otdoa | Gps | AGps | EOtd | UTdoa | Aflt | Eflt | Unknown | Other => Version::V32,
        Gnss | AGnss | ECid => Version::V34,
        _ => Version::V35,
    }
}
