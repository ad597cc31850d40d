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

/// The shape itself if PIDF-LO has its kind, and otherwise a polygon without holes that covers it.
pub fn simplified(shape: &Shape) -> Shape {
    let polygon = |outer| Shape::Polygon { outer, holes: Vec::new() };
    match shape {
        Shape::Point { .. } | Shape::Circle { .. } | Shape::Ellipse { .. } | Shape::Arc { .. } => {
            shape.clone()
        }
        Shape::Polygon { .. } | Shape::Ring { .. } | Shape::Box { .. } => polygon(shape.outline()),
        Shape::MultiPolygon { parts } if parts.len() == 1 => simplified(&parts[0]),
        Shape::MultiPoint { points } if points.len() == 1 => Shape::Point { centre: points[0] },
        _ => shape.covered_by(ShapeKind::Polygon).unwrap_or_else(|| polygon(shape.outline())),
    }
}

/// `shape` is `simplified`. An altitude of unstated uncertainty is taken to be as uncertain as the place.
pub fn write(w: &mut Writer, shape: &Shape, altitude: Option<Measure>) {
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
            let name = if altitude.is_some() { "gs:Sphere" } else { "gs:Circle" };
            return round(name, centre, &[("gs:radius", rounded_up(radius))], &[]);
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
            let Some((middle, reach)) = height.zip(vertical.filter(|metres| *metres > 0.0)) else {
                return polygon(w, &system, shape, height);
            };
            return w.element_with("gs:Prism", &system, |w| {
                w.element("gs:base", |w| polygon(w, &[], shape, Some(middle - reach)));
                w.leaf_with("gs:height", &[("uom", Some(METRES))], rounded_up(2.0 * reach));
            });
        }
    };
    let mut axes =
        vec![("gs:semiMajorAxis", rounded_up(major)), ("gs:semiMinorAxis", rounded_up(minor))];
    axes.extend(altitude.map(|_| ("gs:verticalAxis", rounded_up(vertical.unwrap_or(major)))));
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
    let mut corners = oriented(&shape.outline(), true);
    // GML demands four positions even of a ring that encloses nothing.
    corners.extend(
        corners
            .first()
            .map(|first| vec![*first; 4usize.saturating_sub(corners.len())])
            .unwrap_or_default(),
    );
    let list: Vec<_> = corners.into_iter().map(|corner| pos(corner, height)).collect();
    w.element_with("gml:Polygon", system, |w| {
        w.element("gml:exterior", |w| {
            w.element("gml:LinearRing", |w| w.leaf("gml:posList", list.join(" ")))
        });
    });
}

fn pos(Coord { lat, lon }: Coord, height: Option<f64>) -> String {
    let height = height.map(|metres| format!(" {}", rounded(metres, 3))).unwrap_or_default();
    format!("{} {}{height}", rounded(lat, 8), rounded(lon, 8))
}

/// To the centimetre. Rounding never shrinks an uncertainty.
fn rounded_up(metres: f64) -> f64 {
    (metres * 100.0 - 1e-4).ceil() / 100.0 + 0.0
}
