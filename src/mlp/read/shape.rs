//! The eleven shapes. A bad size costs the size, and a bad coordinate the shape.

use super::{
    Warnings,
    coord::Frame,
    value::{decimal, number, optional_number, required},
};
use crate::{
    geo::{Coord, MAX_RADIUS, Shape, ShapeKind},
    mlp::vocabulary::shape_kind,
    xml::{Element, excerpt},
};

const MAX_POINTS: usize = 1000;
const MAX_PARTS: usize = 32;
/// From the deepest mine to above any aircraft, in metres.
pub const ALTITUDES: std::ops::RangeInclusive<f64> = -11_000.0..=32_767.0;

pub struct ReadShape {
    pub shape: Shape,
    /// The first `Z` among its coordinates.
    pub altitude: Option<f64>,
    /// Its size was unreadable, so only its centre is left.
    pub lost_size: bool,
}

/// The shape that `parent` holds.
pub fn within(parent: &Element, warnings: &mut Warnings) -> Result<ReadShape, String> {
    within_frame(parent, &Frame::Wgs84, warnings)
}

pub fn is_held_by(parent: &Element) -> bool {
    parent.children().any(|child| shape_kind(&child.name).is_some())
}

pub fn within_frame(
    parent: &Element,
    frame: &Frame,
    warnings: &mut Warnings,
) -> Result<ReadShape, String> {
    let mut shapes = parent.children().filter_map(|child| Some((child, shape_kind(&child.name)?)));
    let (element, kind) =
        shapes.next().ok_or_else(|| format!("<{}> holds no shape", parent.name))?;
    let mut reader = Reader { warnings, points: 0, altitude: None };
    let shape = reader.shape(element, kind, frame)?;
    let is_round = matches!(kind, ShapeKind::Circle | ShapeKind::Ellipse | ShapeKind::Arc);
    if !is_round && shape.enclosing_circle().1 > MAX_RADIUS {
        return Err(format!("<{}> reaches farther than {} km", element.name, MAX_RADIUS / 1000.0));
    }
    Ok(ReadShape {
        lost_size: is_round && shape.kind() == ShapeKind::Point,
        shape,
        altitude: reader.altitude,
    })
}

struct Reader<'a> {
    warnings: &'a mut Warnings,
    points: usize,
    altitude: Option<f64>,
}

impl Reader<'_> {
    fn shape(
        &mut self,
        element: &Element,
        kind: ShapeKind,
        frame: &Frame,
    ) -> Result<Shape, String> {
        let frame = &frame.within(element)?;
        Ok(match kind {
            ShapeKind::Point => {
                Shape::Point { centre: self.coord(required(element, "coord")?, frame)? }
            }
            ShapeKind::Circle | ShapeKind::Ellipse | ShapeKind::Arc => {
                let centre = self.coord(required(element, "coord")?, frame)?;
                let round = Round { element, centre, unit: frame.unit() }.read(kind, self.warnings);
                self.warnings
                    .salvage(round, "the centre is kept as a point")
                    .unwrap_or(Shape::Point { centre })
            }
            ShapeKind::Line => Shape::Line { points: self.coords(element, frame, 2)? },
            ShapeKind::Ring => {
                let mut points = self.coords(element, frame, 3)?;
                if points.first() != points.last() {
                    self.warnings.add("<LinearRing> is open; it is closed");
                    points.extend(points.first().copied());
                }
                Shape::Ring { points }
            }
            ShapeKind::Polygon => Shape::Polygon {
                outer: self.boundary(required(element, "outerBoundaryIs")?, frame)?,
                holes: element
                    .children_named("innerBoundaryIs")
                    .map(|hole| self.boundary(hole, frame))
                    .collect::<Result<_, _>>()?,
            },
            ShapeKind::Box => self.extent(element, frame)?,
            ShapeKind::MultiPoint => {
                let parts = self.parts(element, frame, MAX_POINTS, &[ShapeKind::Point])?;
                Shape::MultiPoint { points: parts.iter().map(Shape::middle).collect() }
            }
            ShapeKind::MultiLine => {
                let parts = self.parts(element, frame, MAX_POINTS, &[ShapeKind::Line])?;
                Shape::MultiLine { lines: parts.iter().map(Shape::outline).collect() }
            }
            ShapeKind::MultiPolygon => {
                use ShapeKind::{Arc, Box, Circle, Ellipse, Polygon};
                Shape::MultiPolygon {
                    parts: self.parts(
                        element,
                        frame,
                        MAX_PARTS,
                        &[Polygon, Box, Circle, Arc, Ellipse],
                    )?,
                }
            }
        })
    }

    /// The caller may be in any part, so one unreadable part spoils the whole.
    fn parts(
        &mut self,
        element: &Element,
        frame: &Frame,
        limit: usize,
        kinds: &[ShapeKind],
    ) -> Result<Vec<Shape>, String> {
        let wrong = |what: &str| format!("<{}> has {what}", element.name);
        let mut parts = Vec::new();
        for (child, kind) in
            element.children().filter_map(|child| Some((child, shape_kind(&child.name)?)))
        {
            if parts.len() == limit {
                return Err(wrong(&format!("more than {limit} parts")));
            }
            let part = kinds.contains(&kind).then(|| self.shape(child, kind, frame)).transpose()?;
            parts.push(
                part.filter(|part| kinds.contains(&part.kind()))
                    .ok_or_else(|| wrong("a part that it cannot hold"))?,
            );
        }
        if parts.is_empty() { Err(wrong("no parts")) } else { Ok(parts) }
    }

    fn boundary(&mut self, boundary: &Element, frame: &Frame) -> Result<Vec<Coord>, String> {
        let ring = boundary.child("LinearRing").unwrap_or(boundary);
        self.coords(ring, &frame.within(ring)?, 3)
    }

    fn extent(&mut self, element: &Element, frame: &Frame) -> Result<Shape, String> {
        let corners: Vec<_> = element.children_named("coord").collect();
        let [first, second] = corners[..] else {
            return Err("<Box> does not have two corners".into());
        };
        let (a, b) = (self.coord(first, frame)?, self.coord(second, frame)?);
        if frame.is_grid(first) {
            // A grid's axes are not meridians and parallels.
            let outer =
                vec![a, frame.grid_point(first, second)?, b, frame.grid_point(second, first)?, a];
            return Ok(Shape::Polygon { outer, holes: Vec::new() });
        }
        // The short way round is meant, which may cross the date line.
        let (west, east) = if (b.lon - a.lon).rem_euclid(360.0) <= 180.0 {
            (a.lon, b.lon)
        } else {
            (b.lon, a.lon)
        };
        if b.lon - a.lon >= 360.0 {
            return Err("<Box> circles the earth".into());
        }
        Ok(Shape::Box {
            south_west: Coord { lat: a.lat.min(b.lat), lon: west },
            north_east: Coord { lat: a.lat.max(b.lat), lon: east },
        })
    }

    fn coords(
        &mut self,
        element: &Element,
        frame: &Frame,
        least: usize,
    ) -> Result<Vec<Coord>, String> {
        let points: Vec<_> = element
            .children_named("coord")
            .map(|coord| self.coord(coord, frame))
            .collect::<Result<_, _>>()?;
        if points.len() < least {
            Err(format!("<{}> has fewer than {least} points", element.name))
        } else {
            Ok(points)
        }
    }

    fn coord(&mut self, coord: &Element, frame: &Frame) -> Result<Coord, String> {
        self.points += 1;
        if self.points > MAX_POINTS {
            return Err(format!("the shape has more than {MAX_POINTS} points"));
        }
        self.altitude =
            self.altitude.or_else(|| optional_number(coord, "Z", ALTITUDES, self.warnings));
        frame.coord(coord, self.warnings)
    }
}

/// A circle, ellipse or arc whose centre has been read.
struct Round<'a> {
    element: &'a Element,
    centre: Coord,
    unit: f64,
}

impl Round<'_> {
    fn read(&self, kind: ShapeKind, warnings: &mut Warnings) -> Result<Shape, String> {
        let centre = self.centre;
        match kind {
            ShapeKind::Ellipse => {
                let (major, minor) = (self.length("semiMajor")?, self.length("semiMinor")?);
                let Some(angle) =
                    warnings.salvage(self.angle("angle"), "the ellipse is widened to a circle")
                else {
                    return Ok(Shape::Circle { centre, radius: major.max(minor) });
                };
                if minor > major {
                    warnings.add("semiMinor exceeds semiMajor; the axes are swapped");
                }
                let angle = if minor > major {
                    (angle + 90.0).rem_euclid(180.0)
                } else {
                    angle.rem_euclid(360.0)
                };
                Ok(Shape::Ellipse {
                    centre,
                    semi_major: major.max(minor),
                    semi_minor: major.min(minor),
                    angle,
                })
            }
            ShapeKind::Arc => {
                let (mut inner, mut outer) = (self.length("inRadius")?, self.length("outRadius")?);
                if inner > outer {
                    // Either they are swapped, or outRadius is TS 23.032's width of the band.
                    warnings.add(
                        "inRadius exceeds outRadius; the band is widened to cover either meaning",
                    );
                    (inner, outer) = (outer, (inner + outer).min(MAX_RADIUS));
                }
                let sweep = self.angle("stopAngle").and_then(|sweep| {
                    if sweep > 0.0 { Ok(sweep) } else { Err("stopAngle is not above 0".into()) }
                });
                let angles = self
                    .angle("startAngle")
                    .and_then(|start| Ok((start.rem_euclid(360.0), sweep?)));
                let (start, sweep) = warnings
                    .salvage(angles, "the arc is widened to a full ring")
                    .unwrap_or((0.0, 360.0));
                Ok(Shape::Arc { centre, inner, outer, start, sweep })
            }
            _ => Ok(Shape::Circle { centre, radius: self.length("radius")? }),
        }
    }

    fn length(&self, name: &str) -> Result<f64, String> {
        let unit = match self.element.child_text("distanceUnit") {
            Some(unit) => metres_in(unit)
                .ok_or_else(|| format!("distanceUnit '{}' is unknown", excerpt(unit)))?,
            None => self.unit,
        };
        Ok(number(required(self.element, name)?, 0.0..=(MAX_RADIUS / unit).floor())?.abs() * unit)
    }

    fn angle(&self, name: &str) -> Result<f64, String> {
        let text = required(self.element, name)?.text();
        let unit = self.element.child_text("angularUnit").unwrap_or("degrees").to_ascii_lowercase();
        let degrees = match unit.as_str() {
            "degrees" | "degree" | "deg" => decimal(text),
            // A full turn is usually written a little over 2π.
            "radians" | "radian" | "rad" => decimal(text)
                .map(f64::to_degrees)
                .map(|d| if (360.0..361.0).contains(&d) { 360.0 } else { d }),
            _ => return Err(format!("angularUnit '{}' is unknown", excerpt(&unit))),
        };
        degrees
            .filter(|degrees| degrees.abs() <= 360.0)
            .ok_or_else(|| format!("{name} '{}' is not an angle", excerpt(text)))
    }
}

fn metres_in(unit: &str) -> Option<f64> {
    let unit: String =
        unit.chars().filter(char::is_ascii_alphabetic).collect::<String>().to_ascii_lowercase();
    Some(match unit.replace("metre", "meter").replace("feet", "foot").trim_end_matches('s') {
        "m" | "meter" => 1.0,
        "km" | "kilometer" => 1000.0,
        "dm" | "decimeter" => 0.1,
        "cm" | "centimeter" => 0.01,
        "mm" | "millimeter" => 0.001,
        "ft" | "foot" | "internationalfoot" => 0.3048,
        "surveyfoot" | "ussurveyfoot" | "usft" => 1200.0 / 3937.0,
        "yd" | "yard" => 0.9144,
        "mi" | "mile" | "statutemile" => 1609.344,
        "nmi" | "nauticalmile" => 1852.0,
        _ => return None,
    })
}
