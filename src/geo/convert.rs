//! Turns a shape into another that covers it.

use ::geo::{Area, LineString, Polygon, Validation};
use serde::{Deserialize, Serialize};

use super::{Coord, Offset, Shape, ShapeKind, coord::wrapped};

/// The sides of a polygon drawn round another shape. TS 23.032 allows 15 points.
const SIDES: u32 = 12;

/// The shapes that a client can read, each with its preference. Higher is better.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ShapePreferences(pub Vec<(ShapeKind, f64)>);

impl ShapePreferences {
    fn of(&self, kind: ShapeKind) -> f64 {
        self.0.iter().find(|(listed, _)| *listed == kind).map_or(0.0, |(_, weight)| *weight)
    }

    /// The client's most preferred shape that covers `shape`; on a tie, `shape` itself.
    ///
    /// A client that reads no area gets the middle as a point. One that reads nothing we can make
    /// gets the original, which is of more use than an error.
    pub fn choose(&self, shape: &Shape) -> Shape {
        // An area round a bare point would state an uncertainty that nobody measured.
        if shape.kind() == ShapeKind::Point && self.of(ShapeKind::Point) > 0.0 {
            return shape.clone();
        }
        let mut kinds: Vec<_> = self.0.iter().filter(|(_, weight)| *weight > 0.0).collect();
        kinds.sort_by(|a, b| {
            b.1.total_cmp(&a.1).then((b.0 == shape.kind()).cmp(&(a.0 == shape.kind())))
        });
        let mut covers = kinds.iter().filter_map(|(kind, _)| shape.covered_by(*kind));
        match covers.next() {
            Some(band) if circles_the_earth(&band) => covers.next().unwrap_or(band),
            Some(cover) => cover,
            None if self.of(ShapeKind::Point) > 0.0 => Shape::Point { centre: shape.middle() },
            None if self.of(ShapeKind::MultiPoint) > 0.0 => {
                Shape::MultiPoint { points: vec![shape.middle()] }
            }
            None => shape.clone(),
        }
    }
}

fn closed(mut ring: Vec<Coord>) -> Vec<Coord> {
    if ring.first() != ring.last() {
        ring.extend(ring.first().copied());
    }
    ring
}

pub fn circles_the_earth(shape: &Shape) -> bool {
    matches!(shape, Shape::Box { south_west, north_east } if north_east.lon - south_west.lon >= 360.0)
}

impl Shape {
    /// A shape of this kind that holds all of `self`, if that kind can.
    pub fn covered_by(&self, kind: ShapeKind) -> Option<Shape> {
        Some(match (self, kind) {
            _ if self.kind() == kind => self.clone(),
            (Self::Point { centre }, ShapeKind::MultiPoint) => {
                Self::MultiPoint { points: vec![*centre] }
            }
            (Self::Line { points }, ShapeKind::MultiLine) => {
                Self::MultiLine { lines: vec![points.clone()] }
            }
            (
                _,
                ShapeKind::Point | ShapeKind::MultiPoint | ShapeKind::Line | ShapeKind::MultiLine,
            ) => return None,
            (_, ShapeKind::Circle) => {
                let (centre, radius) = self.enclosing_circle();
                Self::Circle { centre, radius }
            }
            (_, ShapeKind::Ellipse) => {
                let (centre, radius) = self.enclosing_circle();
                Self::Ellipse { centre, semi_major: radius, semi_minor: radius, angle: 0.0 }
            }
            (_, ShapeKind::Arc) => {
                let (centre, outer) = self.enclosing_circle();
                Self::Arc { centre, inner: 0.0, outer, start: 0.0, sweep: 360.0 }
            }
            (_, ShapeKind::Polygon) => {
                Self::Polygon { outer: self.ring_round(), holes: Vec::new() }
            }
            (_, ShapeKind::Ring) => Self::Ring { points: self.ring_round() },
            (_, ShapeKind::Box) => self.box_round(),
            (
                Self::Circle { .. }
                | Self::Ellipse { .. }
                | Self::Arc { .. }
                | Self::Polygon { .. }
                | Self::Box { .. },
                ShapeKind::MultiPolygon,
            ) => Self::MultiPolygon { parts: vec![self.clone()] },
            (_, ShapeKind::MultiPolygon) => {
                Self::MultiPolygon { parts: vec![self.covered_by(ShapeKind::Polygon)?] }
            }
        })
    }

    fn ring_round(&self) -> Vec<Coord> {
        closed(match self {
            Self::Polygon { outer: points, .. } | Self::Ring { points } => points.clone(),
            _ => self.corners_round(),
        })
    }

    /// A convex polygon of twelve corners that covers the shape.
    pub fn simple_cover(&self) -> Shape {
        Self::Polygon { outer: closed(self.corners_round()), holes: Vec::new() }
    }

    /// The shape's own corners as a polygon, if it has such and their ring does not cross itself.
    pub fn simple_polygon(&self) -> Option<Shape> {
        let mut outer = match *self {
            Self::Polygon { .. } | Self::Ring { .. } => self.outline(),
            Self::Box { mut south_west, mut north_east } => {
                // A straight side bows towards the pole, and must still clear the box's parallel.
                // A hundredth more than half the width allows for the ellipsoid.
                let half = (north_east.lon - south_west.lon).rem_euclid(360.0).to_radians() * 0.505;
                let cleared = |lat: f64| (lat.to_radians().tan() * half.cos()).atan().to_degrees();
                south_west.lat = south_west.lat.min(cleared(south_west.lat));
                north_east.lat = north_east.lat.max(cleared(north_east.lat));
                Self::Box { south_west, north_east }.outline()
            }
            _ => return None,
        };
        outer.dedup();
        let (outer, middle) = (closed(outer), self.middle());
        let on_plane = outer.iter().map(|corner| middle.offset_to(*corner));
        let ring: LineString = on_plane.map(|Offset { east, north }| (east, north)).collect();
        let plane = Polygon::new(ring, Vec::new());
        (plane.unsigned_area() > 0.01 && plane.is_valid())
            .then_some(Self::Polygon { outer, holes: Vec::new() })
    }

    /// Clockwise, as MLP 5.7.5.5 asks: each side is pushed out from the middle until it clears the
    /// outline, and neighbouring sides meet at the corners.
    fn corners_round(&self) -> Vec<Coord> {
        let middle = self.middle();
        let outline: Vec<_> =
            self.outline().into_iter().map(|point| middle.offset_to(point)).collect();
        let reach = outline.iter().map(|offset| offset.length()).fold(0.0, f64::max);
        let slack = self.slack(middle, reach);
        let side =
            |bearing| outline.iter().map(|o| o.along(bearing)).fold(f64::MIN, f64::max) + slack;
        let turn = 360.0 / f64::from(SIDES);
        let (sin, cos) = turn.to_radians().sin_cos();
        let corner = |index| {
            let bearing = self.axis() + turn * f64::from(index);
            let (this, next) = (side(bearing), side(bearing + turn));
            let along_side = Offset::polar(bearing + 90.0, (next - this * cos) / sin);
            middle.moved(Offset::polar(bearing, this).plus(along_side))
        };
        (0..SIDES).map(corner).collect()
    }

    /// The bearing that the shape is symmetric about.
    fn axis(&self) -> f64 {
        match *self {
            Self::Ellipse { angle, .. } => angle,
            Self::Arc { start, sweep, .. } => start + sweep / 2.0,
            _ => 0.0,
        }
    }

    /// MLP 5.7.5.7 makes a box of minima and maxima, so one that holds the date line or a pole
    /// has to span every longitude.
    fn box_round(&self) -> Shape {
        const METRES_PER_DEGREE: f64 = 110_500.0;
        let (middle, reach) = self.enclosing_circle();
        let margin = self.slack(middle, reach) / METRES_PER_DEGREE;
        let outline = self.outline();
        let span = |value: &dyn Fn(&Coord) -> f64| {
            outline
                .iter()
                .map(value)
                .fold((f64::MAX, f64::MIN), |(low, high), v| (low.min(v), high.max(v)))
        };
        let (south, north) = span(&|point| point.lat);
        let holds_pole = |lat| middle.distance(Coord { lat, lon: 0.0 }) <= reach;
        let south = if holds_pole(-90.0) { -90.0 } else { (south - margin).max(-90.0) };
        let north = if holds_pole(90.0) { 90.0 } else { (north + margin).min(90.0) };
        let margin = margin / south.abs().max(north.abs()).to_radians().cos();
        let (west, east) = span(&|point| middle.lon + wrapped(point.lon - middle.lon));
        let (west, east) = match (west - margin, east + margin) {
            (west, east) if west >= -180.0 && east <= 180.0 => (west, east),
            _ => (-180.0, 180.0),
        };
        Self::Box {
            south_west: Coord { lat: south, lon: west },
            north_east: Coord { lat: north, lon: east },
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::geo::testing::{any_shape, contains, points_within, seeded};

    const HERE: Coord = Coord { lat: 38.9, lon: -77.03 };
    const ELLIPSE: Shape =
        Shape::Ellipse { centre: HERE, semi_major: 120.0, semi_minor: 30.0, angle: 40.0 };

    fn choose(shape: &Shape, weights: &[(ShapeKind, f64)]) -> Shape {
        ShapePreferences(weights.to_vec()).choose(shape)
    }

    #[test]
    fn the_most_preferred_shape_wins_and_a_tie_keeps_the_original() {
        let circle = Shape::Circle { centre: HERE, radius: 120.0 };
        assert_eq!(
            choose(&ELLIPSE, &[(ShapeKind::Ellipse, 0.2), (ShapeKind::Circle, 0.9)]),
            circle
        );
        assert_eq!(
            choose(&ELLIPSE, &[(ShapeKind::Circle, 1.0), (ShapeKind::Ellipse, 1.0)]),
            ELLIPSE
        );
    }

    #[test]
    fn a_point_stands_for_an_area_only_when_no_area_is_readable() {
        let preferred = choose(&ELLIPSE, &[(ShapeKind::Point, 1.0), (ShapeKind::Polygon, 0.1)]);
        assert_eq!(preferred.kind(), ShapeKind::Polygon);
        assert_eq!(choose(&ELLIPSE, &[(ShapeKind::Point, 1.0)]), Shape::Point { centre: HERE });
        assert_eq!(choose(&ELLIPSE, &[]), ELLIPSE);
    }

    #[test]
    fn a_narrow_arc_is_enclosed_where_the_caller_is_and_not_round_the_mast() {
        let arc =
            Shape::Arc { centre: HERE, inner: 2000.0, outer: 2200.0, start: 350.0, sweep: 20.0 };
        let (centre, radius) = arc.enclosing_circle();
        assert!(centre.distance(HERE.moved(Offset::polar(0.0, 2085.0))) < 5.0);
        assert!(radius < 410.0, "{radius}");
    }

    #[test]
    fn on_the_date_line_a_box_is_the_last_resort() {
        let circle = Shape::Circle { centre: Coord { lat: -16.8, lon: 179.9999 }, radius: 500.0 };
        let both = [(ShapeKind::Box, 1.0), (ShapeKind::Polygon, 0.5)];
        assert_eq!(choose(&circle, &both).kind(), ShapeKind::Polygon);
        assert!(circles_the_earth(&choose(&circle, &both[..1])));
    }

    proptest! {
        #![proptest_config(seeded(150))]

        #[test]
        fn every_conversion_covers_the_original_without_growing_wildly(shape in any_shape()) {
            use ShapeKind::*;
            let inside = points_within(&shape);
            for kind in [Circle, Ellipse, Arc, Polygon, Ring, Box, MultiPolygon] {
                let cover = shape.covered_by(kind).unwrap();
                prop_assert_eq!(cover.kind(), kind);
                for point in &inside {
                    prop_assert!(contains(&cover, *point), "{point:?} is outside {cover:?}");
                }
                if !circles_the_earth(&cover) {
                    prop_assert!(cover.enclosing_circle().1 <= 1.6 * shape.enclosing_circle().1 + 1.0);
                }
            }
        }
    }
}
