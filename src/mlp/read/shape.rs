//! The eleven shapes. A bad size widens the shape, and a bad coordinate costs it.

use super::{
    Warnings,
    coord::Frame,
    round::Round,
    value::{optional_number, required},
};
use crate::{
    geo::{Coord, MAX_RADIUS, Shape, ShapeKind},
    mlp::vocabulary::shape_kind,
    xml::Element,
};

const MAX_POINTS: usize = 1000;
const MAX_PARTS: usize = 32;
/// From the deepest mine to above any aircraft, in metres.
pub const ALTITUDES: std::ops::RangeInclusive<f64> = -11_000.0..=32_767.0;

pub struct ReadShape {
    pub shape: Shape,
    /// The first `Z` among its coordinates.
    pub altitude: Option<f64>,
    /// It is not the shape that the sender meant, so the sender's confidence is not about it.
    pub is_damaged: bool,
}

/// The shape that `parent` holds. Of a point and an area, the area says more.
pub fn within(
    parent: &Element,
    frame: &Frame,
    warnings: &mut Warnings,
) -> Result<ReadShape, String> {
    let mut shapes = Vec::new();
    gather(parent, frame, &mut shapes)?;
    let Found { element, kind, frame } =
        (shapes.into_iter().min_by_key(|found| !found.kind.is_area()))
            .ok_or_else(|| format!("<{}> holds no shape", parent.name))?;
    let mut reader = Reader { warnings, points: 0, altitude: None, is_damaged: false };
    let shape = reader.shape(element, kind, &frame)?;
    let is_round = matches!(shape.kind(), ShapeKind::Circle | ShapeKind::Ellipse | ShapeKind::Arc);
    if !is_round && shape.enclosing_circle().1 > MAX_RADIUS {
        return Err(format!("<{}> reaches farther than {} km", element.name, MAX_RADIUS / 1000.0));
    }
    Ok(ReadShape { shape, altitude: reader.altitude, is_damaged: reader.is_damaged })
}

pub fn is_held_by(parent: &Element) -> bool {
    let mut shapes = Vec::new();
    gather(parent, &Frame::of(None), &mut shapes).is_err() || !shapes.is_empty()
}

struct Found<'a> {
    element: &'a Element,
    kind: ShapeKind,
    frame: Frame,
}

/// Looks only inside wrappers that mean nothing of their own. A vendor's element may hold the mast.
fn gather<'a>(
    parent: &'a Element,
    frame: &Frame,
    shapes: &mut Vec<Found<'a>>,
) -> Result<(), String> {
    const WRAPPERS: [&str; 5] =
        ["shape", "geo_info", "polygonMember", "pointMember", "lineStringMember"];
    let frame = frame.within(parent)?;
    for element in parent.children() {
        match shape_kind(&element.name) {
            Some(kind) => shapes.push(Found { element, kind, frame: frame.clone() }),
            None if WRAPPERS.iter().any(|name| element.is(name)) => {
                gather(element, &frame, shapes)?
            }
            None => {}
        }
    }
    if parent.is("shape") && parent.children_named("coord").count() == 1 {
        shapes.push(Found { element: parent, kind: ShapeKind::Point, frame });
    }
    Ok(())
}

struct Reader<'a> {
    warnings: &'a mut Warnings,
    points: usize,
    altitude: Option<f64>,
    is_damaged: bool,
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
            ShapeKind::Point | ShapeKind::Circle | ShapeKind::Ellipse | ShapeKind::Arc => {
                let holder = element.child("Point").unwrap_or(element);
                let bare = holder.child("X").map(|_| holder);
                let centre =
                    self.coord(bare.map_or_else(|| required(holder, "coord"), Ok)?, frame)?;
                let mut round = Round { element, centre, unit: frame.unit(), damage: Vec::new() };
                let shape = round.read(kind, self.warnings);
                self.is_damaged |= !round.damage.is_empty();
                self.warnings.extend(round.damage);
                shape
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
            ShapeKind::Polygon => {
                let outer = element.child("outerBoundaryIs").or(element.child("exterior"));
                let holes = element
                    .children_named("innerBoundaryIs")
                    .chain(element.children_named("interior"));
                Shape::Polygon {
                    outer: self.boundary(outer.unwrap_or(element), frame)?,
                    holes: holes.filter_map(|hole| self.hole(hole, frame)).collect(),
                }
            }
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
        let (mut parts, mut found) = (Vec::new(), Vec::new());
        gather(element, frame, &mut found)?;
        for Found { element, kind, frame } in found {
            if parts.len() == limit {
                return Err(wrong(&format!("more than {limit} parts")));
            }
            let part =
                kinds.contains(&kind).then(|| self.shape(element, kind, &frame)).transpose()?;
            parts.push(
                part.filter(|part| kinds.contains(&part.kind()))
                    .ok_or_else(|| wrong("a part that it cannot hold"))?,
            );
        }
        if parts.is_empty() { Err(wrong("no parts")) } else { Ok(parts) }
    }

    fn boundary(&mut self, boundary: &Element, frame: &Frame) -> Result<Vec<Coord>, String> {
        let ring =
            boundary.child("LinearRing").or(boundary.child("LineString")).unwrap_or(boundary);
        self.coords(ring, &frame.within(ring)?, 3)
    }

    /// Without an unreadable hole, a polygon still holds the caller.
    fn hole(&mut self, boundary: &Element, frame: &Frame) -> Option<Vec<Coord>> {
        let ring = self.boundary(boundary, frame);
        self.is_damaged |= ring.is_err();
        self.warnings.salvage(ring, "the hole is left out")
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
        if (b.lon - a.lon).abs() >= 360.0 {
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
        frame.within(coord)?.coord(coord, self.warnings)
    }
}
