//! Shapes in GML, as RFC 5491 allows them: latitude first, metres, degrees from north.

use crate::{
    call::Measure,
    geo::{Coord, Shape, ShapeKind, oriented, rounded},
    xml::Writer,
};

const FLAT: &str = "urn:ogc:def:crs:EPSG::4326";
const SOLID: &str = "urn:ogc:def:crs:EPSG::4979";
const METRES: &str = "urn:ogc:def:uom:EPSG::9001";
const DEGREES: &str = "urn:ogc:def:uom:EPSG::9102";

/// A first polygon has no more corners than this (RFC 5491, 5.1).
const MAX_CORNERS: usize = 15;

/// A shape that PIDF-LO has. Only a point has an altitude without its uncertainty.
pub struct Geodetic {
    pub shape: Shape,
    altitude: Option<Measure>,
}

/// The shapes that together say what was measured and no more, the most widely readable first.
pub fn renderings(exact: &Shape, altitude: Option<Measure>, circle_first: bool) -> Vec<Geodetic> {
    let flat = |shape| Geodetic { shape, altitude: None };
    let area = simplified(exact);
    if area.kind() == ShapeKind::Point {
        return vec![Geodetic { shape: area, altitude }];
    }
    let solid = altitude.filter(|altitude| altitude.uncertainty.is_some_and(|metres| metres > 0.0));
    let mut all = Vec::new();
    if circle_first && (area.kind() != ShapeKind::Circle || solid.is_some()) {
        all.extend(exact.covered_by(ShapeKind::Circle).map(flat));
    }
    let cover = |altitude| Geodetic { shape: exact.simple_cover(), altitude };
    match &area {
        // An arc band has no third dimension, so a prism round it follows.
        Shape::Arc { .. } => {
            all.extend([flat(area)].into_iter().chain(solid.map(|_| cover(solid))))
        }
        Shape::Polygon { outer, .. } if outer.len() > MAX_CORNERS + 1 => {
            all.extend([cover(solid), Geodetic { shape: area, altitude: solid }])
        }
        _ => all.push(Geodetic { shape: area, altitude: solid }),
    }
    // A solid would state a vertical uncertainty that nobody measured (RFC 7459, 3.2).
    if altitude.is_some() && solid.is_none() {
        all.push(Geodetic { shape: Shape::Point { centre: exact.middle() }, altitude });
    }
    all
}

/// The shape itself if PIDF-LO has its kind, and otherwise a polygon that covers it, has no holes
/// and does not cross itself.
fn simplified(shape: &Shape) -> Shape {
    match shape {
        Shape::Point { .. } | Shape::Circle { .. } | Shape::Ellipse { .. } | Shape::Arc { .. } => {
            shape.clone()
        }
        Shape::MultiPolygon { parts } if parts.len() == 1 => simplified(&parts[0]),
        Shape::MultiPoint { points } if points.len() == 1 => Shape::Point { centre: points[0] },
        _ => shape.simple_polygon().unwrap_or_else(|| shape.simple_cover()),
    }
}

pub fn write(w: &mut Writer, Geodetic { shape, altitude }: &Geodetic) {
    let system = [("srsName", Some(if altitude.is_some() { SOLID } else { FLAT }))];
    let height = altitude.map(|altitude| altitude.value);
    let vertical = altitude.and_then(|altitude| altitude.uncertainty);
    let mut round =
        |name, centre, lengths: &[(&'static str, f64)], angles: &[(&'static str, f64)]| {
            w.element_with(name, &system, |w| {
                w.leaf("gml:pos", pos(centre, height));
                lengths
                    .iter()
                    .for_each(|(name, metres)| w.leaf_with(name, &[("uom", Some(METRES))], metres));
                angles.iter().for_each(|(name, degrees)| {
                    w.leaf_with(name, &[("uom", Some(DEGREES))], rounded(*degrees, 6))
                });
            });
        };
    let (centre, major, minor, angle) = match *shape {
        Shape::Point { centre } => return round("gml:Point", centre, &[], &[]),
        Shape::Circle { centre, radius } if vertical.is_none() => {
            return round("gs:Circle", centre, &[("gs:radius", rounded_up(radius))], &[]);
        }
        Shape::Circle { centre, radius } => (centre, radius, radius, 0.0),
        Shape::Ellipse { centre, semi_major, semi_minor, angle } => {
            (centre, semi_major, semi_minor, angle)
        }
        Shape::Arc { centre, inner, outer, start, sweep } => {
            let radii = [
                ("gs:innerRadius", 0.0 - rounded_up(-inner)),
                ("gs:outerRadius", rounded_up(outer)),
            ];
            return round(
                "gs:ArcBand",
                centre,
                &radii,
                &[("gs:startAngle", start), ("gs:openingAngle", sweep)],
            );
        }
        _ => {
            let Some((middle, reach)) = height.zip(vertical) else {
                return polygon(w, &system, shape, None);
            };
            return w.element_with("gs:Prism", &system, |w| {
                w.element("gs:base", |w| polygon(w, &[], shape, Some(middle - reach)));
                w.leaf_with("gs:height", &[("uom", Some(METRES))], rounded_up(2.0 * reach));
            });
        }
    };
    let mut axes =
        vec![("gs:semiMajorAxis", rounded_up(major)), ("gs:semiMinorAxis", rounded_up(minor))];
    axes.extend(vertical.map(|metres| ("gs:verticalAxis", rounded_up(metres))));
    round(
        if altitude.is_some() { "gs:Ellipsoid" } else { "gs:Ellipse" },
        centre,
        &axes,
        &[("gs:orientation", angle)],
    );
}

/// Closed, and counter-clockwise seen from above, which also makes a prism rise from it.
fn polygon(
    w: &mut Writer,
    system: &[(&'static str, Option<&str>)],
    shape: &Shape,
    height: Option<f64>,
) {
    let corners = oriented(&shape.outline(), true);
    let list: Vec<_> = corners.into_iter().map(|corner| pos(corner, height)).collect();
    w.element_with("gml:Polygon", system, |w| {
        w.element("gml:exterior", |w| {
            w.element("gml:LinearRing", |w| w.leaf("gml:posList", list.join(" ")))
        });
    });
}

fn pos(Coord { lat, lon }: Coord, height: Option<f64>) -> String {
    let height = height.map(|metres| format!(" {:.3}", rounded(metres, 3))).unwrap_or_default();
    format!("{:.8} {:.8}{height}", rounded(lat, 8), rounded(lon, 8))
}

/// To the centimetre. Rounding never shrinks an uncertainty.
fn rounded_up(metres: f64) -> f64 {
    (metres * 100.0 - 1e-4).ceil() / 100.0 + 0.0
}
