//! Shapes and coordinates. Rounding only ever makes a shape larger.

use super::value::{rounded_down, rounded_up};
use crate::{
    geo::{Coord, Crs, Shape, ShapeKind, circles_the_earth, rounded},
    mlp::{Form, Version, vocabulary::shape_name},
    xml::Writer,
};

/// The system that ordinates are written in.
pub enum Frame {
    Wgs84,
    Other {
        crs: Box<Crs>,
        names_zone: bool,
        has_northing_in_x: bool,
    },
    /// Metres east and north of a reference point.
    Relative(Coord),
}

/// Writes a shape in the client's system where that reaches all of it, and otherwise in WGS84.
/// `srsName` says which.
pub fn in_system(w: &mut Writer, area: &Shape, form: &Form) {
    let crs = form
        .crs
        .filter(|_| !circles_the_earth(area))
        .and_then(Crs::from_epsg)
        .filter(|crs| written_points(area).iter().all(|point| crs.project(*point).is_some()));
    shape(
        w,
        area,
        &crs.map_or(Frame::Wgs84, |crs| Frame::Other {
            has_northing_in_x: crs.has_northing_in_x(form.axis_order),
            crs: Box::new(crs),
            names_zone: form.version >= Version::V34,
        }),
    );
}

fn written_points(area: &Shape) -> Vec<Coord> {
    match area {
        Shape::Circle { centre, .. }
        | Shape::Ellipse { centre, .. }
        | Shape::Arc { centre, .. } => vec![*centre],
        Shape::Polygon { outer, holes } => {
            outer.iter().chain(holes.iter().flatten()).copied().collect()
        }
        Shape::Box { .. } => {
            area.covered_by(ShapeKind::Ring).map(|ring| ring.outline()).unwrap_or_default()
        }
        Shape::MultiPolygon { parts } => parts.iter().flat_map(written_points).collect(),
        _ => area.outline(),
    }
}

pub fn point(w: &mut Writer, at: Coord, altitude: Option<f64>) {
    w.element_with("Point", &[("srsName", Some(&Frame::Wgs84.name()))], |w| {
        w.element("coord", |w| {
            degrees(w, at.lat, at.lon);
            w.optional("Z", altitude);
        });
    });
}

pub fn shape(w: &mut Writer, area: &Shape, frame: &Frame) {
    let coords = |w: &mut Writer, points: &[Coord]| {
        points.iter().for_each(|point| frame.coord(w, frame.ordinates(*point)))
    };
    let ring = |w: &mut Writer, boundary, points| {
        w.element(boundary, |w| w.element("LinearRing", |w| coords(w, points)))
    };
    // A length with no unit would be read in the system's own (MLP 5.3.27).
    let unit = matches!(frame, Frame::Other { crs, .. } if crs.unit() != 1.0).then_some("meter");
    w.element_with(shape_name(area.kind()), &[("srsName", Some(&frame.name()))], |w| match area {
        Shape::Point { centre } => coords(w, &[*centre]),
        &Shape::Circle { centre, radius } => {
            coords(w, &[centre]);
            w.leaf("radius", rounded_up(radius));
            w.optional("distanceUnit", unit);
        }
        &Shape::Ellipse { centre, semi_major, semi_minor, angle } => {
            coords(w, &[centre]);
            w.leaf("angle", rounded(angle, 6));
            w.leaf("semiMajor", rounded_up(semi_major));
            w.leaf("semiMinor", rounded_up(semi_minor));
            w.optional("distanceUnit", unit);
        }
        &Shape::Arc { centre, inner, outer, start, sweep } => {
            coords(w, &[centre]);
            w.leaf("inRadius", rounded_down(inner));
            w.leaf("outRadius", rounded_up(outer));
            w.leaf("startAngle", rounded_down(start) % 360);
            w.leaf("stopAngle", (rounded_up(start + sweep) - rounded_down(start)).clamp(1, 360));
            w.optional("distanceUnit", unit);
        }
        Shape::Polygon { outer, holes } => {
            ring(w, "outerBoundaryIs", outer);
            holes.iter().for_each(|hole| ring(w, "innerBoundaryIs", hole));
        }
        Shape::Box { south_west, north_east } => match frame {
            Frame::Other { crs, .. } if !crs.is_geographic() => {
                // The grid's axes are turned against the meridians, so the box has to grow.
                let points: Vec<_> =
                    written_points(area).into_iter().map(|point| frame.ordinates(point)).collect();
                for pick in [f64::min, f64::max] {
                    let corner =
                        points.iter().copied().reduce(|a, b| (pick(a.0, b.0), pick(a.1, b.1)));
                    frame.coord(w, corner.unwrap_or_default());
                }
            }
            _ => coords(w, &[*south_west, *north_east]),
        },
        Shape::Ring { points } | Shape::Line { points } => coords(w, points),
        Shape::MultiPoint { points } => {
            points.iter().for_each(|point| w.element("Point", |w| coords(w, &[*point])))
        }
        Shape::MultiLine { lines } => {
            lines.iter().for_each(|line| w.element("LineString", |w| coords(w, line)))
        }
        Shape::MultiPolygon { parts } => parts.iter().for_each(|part| shape(w, part, frame)),
    });
}

impl Frame {
    fn name(&self) -> String {
        match self {
            Self::Wgs84 => "www.epsg.org#4326".into(),
            Self::Other { crs, .. } => format!("www.epsg.org#{}", crs.code()),
            // MLP names no relative system. This one, of RFC 7035, has X east and Y north.
            Self::Relative(_) => "urn:ietf:params:geopriv:relative:2d".into(),
        }
    }

    /// Easting and northing, or longitude and latitude.
    fn ordinates(&self, point: Coord) -> (f64, f64) {
        match self {
            Self::Wgs84 => (point.lon, point.lat),
            // `in_system` has checked that every point projects.
            Self::Other { crs, .. } => crs.project(point).unwrap_or((f64::NAN, f64::NAN)),
            Self::Relative(origin) => {
                let offset = origin.offset_to(point);
                (offset.east, offset.north)
            }
        }
    }

    fn coord(&self, w: &mut Writer, (x, y): (f64, f64)) {
        w.element("coord", |w| match self {
            Self::Wgs84 => degrees(w, y, x),
            Self::Other { crs, .. } if crs.is_geographic() => degrees(w, y, x),
            _ => {
                let is_swapped = matches!(self, Self::Other { has_northing_in_x: true, .. });
                let (x, y) = if is_swapped { (y, x) } else { (x, y) };
                w.leaf("X", format_args!("{:.2}", rounded(x, 2)));
                w.leaf("Y", format_args!("{:.2}", rounded(y, 2)));
                if let Self::Other { crs, names_zone: true, .. } = self
                    && let Some((zone, north)) = crs.utm_zone()
                {
                    w.leaf("Zone", zone);
                    w.leaf("Hemisphere", if north { "NORTH" } else { "SOUTH" });
                }
            }
        });
    }
}

fn degrees(w: &mut Writer, lat: f64, lon: f64) {
    w.leaf("X", dmsh(lat, 'N', 'S'));
    w.leaf("Y", dmsh(lon, 'E', 'W'));
}

/// Rounds once, to a thousandth of a second, so that no field can reach 60.
fn dmsh(degrees: f64, positive: char, negative: char) -> String {
    let total = (degrees.abs() * 3_600_000.0).round() as u64;
    let hemisphere = if degrees < 0.0 && total > 0 { negative } else { positive };
    format!(
        "{} {:02} {:02}.{:03}{hemisphere}",
        total / 3_600_000,
        total / 60_000 % 60,
        total / 1000 % 60,
        total % 1000
    )
}

#[cfg(test)]
mod tests {
    use super::dmsh;

    #[test]
    fn rounding_carries_instead_of_writing_sixty_seconds() {
        assert_eq!(dmsh(38.999_999_99, 'N', 'S'), "39 00 00.000N");
        assert_eq!(dmsh(-7.016_666_666, 'E', 'W'), "7 01 00.000W");
        assert_eq!(dmsh(-1e-9, 'N', 'S'), "0 00 00.000N");
    }
}
