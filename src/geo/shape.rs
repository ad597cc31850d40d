//! The eleven shapes of MLP, and how far each reaches.

use ::geo::{Intersects, Polygon};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Coord, Offset};

/// No uncertainty is larger than this many metres. It is above the 1,806 km that TS 23.032 can encode.
pub const MAX_RADIUS: f64 = 2_000_000.0;

/// The farthest that a GSM cell reaches, in metres. It stands in for a range that nobody stated.
pub const CELL_REACH: f64 = 35_000.0;

/// Degrees between the points that stand in for a curve.
const CURVE_STEP: f64 = 5.0;

/// Lengths are in metres, angles in degrees clockwise from north.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Shape {
    Point {
        centre: Coord,
    },
    Circle {
        centre: Coord,
        radius: f64,
    },
    Ellipse {
        centre: Coord,
        semi_major: f64,
        semi_minor: f64,
        angle: f64,
    },
    /// The part of a ring that begins at bearing `start` and runs clockwise through `sweep`.
    Arc {
        centre: Coord,
        inner: f64,
        outer: f64,
        start: f64,
        sweep: f64,
    },
    Polygon {
        outer: Vec<Coord>,
        holes: Vec<Vec<Coord>>,
    },
    /// Crosses the date line if its western longitude is the greater.
    Box {
        south_west: Coord,
        north_east: Coord,
    },
    Ring {
        points: Vec<Coord>,
    },
    Line {
        points: Vec<Coord>,
    },
    MultiPoint {
        points: Vec<Coord>,
    },
    MultiLine {
        lines: Vec<Vec<Coord>>,
    },
    /// Each part is a polygon, box, circle, arc or ellipse.
    MultiPolygon {
        parts: Vec<Shape>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ShapeKind {
    Point,
    Circle,
    Ellipse,
    Arc,
    Polygon,
    Box,
    Ring,
    Line,
    MultiPoint,
    MultiLine,
    MultiPolygon,
}

impl ShapeKind {
    pub fn is_area(self) -> bool {
        !matches!(self, Self::Point | Self::MultiPoint | Self::Line | Self::MultiLine)
    }
}

impl Shape {
    pub fn kind(&self) -> ShapeKind {
        match self {
            Self::Point { .. } => ShapeKind::Point,
            Self::Circle { .. } => ShapeKind::Circle,
            Self::Ellipse { .. } => ShapeKind::Ellipse,
            Self::Arc { .. } => ShapeKind::Arc,
            Self::Polygon { .. } => ShapeKind::Polygon,
            Self::Box { .. } => ShapeKind::Box,
            Self::Ring { .. } => ShapeKind::Ring,
            Self::Line { .. } => ShapeKind::Line,
            Self::MultiPoint { .. } => ShapeKind::MultiPoint,
            Self::MultiLine { .. } => ShapeKind::MultiLine,
            Self::MultiPolygon { .. } => ShapeKind::MultiPolygon,
        }
    }

    /// The middle of the area. For an arc this is not its `centre`, which is the mast.
    pub fn middle(&self) -> Coord {
        match self {
            Self::Point { centre } | Self::Circle { centre, .. } | Self::Ellipse { centre, .. } => {
                *centre
            }
            _ => middle_of(&self.outline()),
        }
    }

    /// A circle that holds the whole shape, as centre and radius.
    pub fn enclosing_circle(&self) -> (Coord, f64) {
        match *self {
            Self::Point { centre } => (centre, 0.0),
            Self::Circle { centre, radius } | Self::Ellipse { centre, semi_major: radius, .. } => {
                (centre, radius)
            }
            _ => {
                let outline = self.outline();
                let middle = middle_of(&outline);
                let reach = outline.iter().map(|point| middle.distance(*point)).fold(0.0, f64::max);
                let radius = reach + self.slack(middle, reach);
                match *self {
                    Self::Arc { centre, outer, .. } if outer <= radius => (centre, outer),
                    _ => (middle, radius),
                }
            }
        }
    }

    /// How far from the middle the caller may be, in metres. A bare point does not say.
    pub fn uncertainty(&self) -> Option<f64> {
        (self.kind() != ShapeKind::Point).then(|| self.enclosing_circle().1)
    }

    /// Points along the outside of the shape, curves in short steps. Holes are left out.
    pub fn outline(&self) -> Vec<Coord> {
        match self {
            Self::Point { centre } => vec![*centre],
            &Self::Circle { centre, radius } => {
                curve(centre, 0.0, 360.0, |b| Offset::polar(b, radius))
            }
            &Self::Ellipse { centre, semi_major, semi_minor, angle } => {
                curve(centre, 0.0, 360.0, |t| {
                    let (sin, cos) = t.to_radians().sin_cos();
                    Offset::polar(angle, semi_major * cos)
                        .plus(Offset::polar(angle + 90.0, semi_minor * sin))
                })
            }
            &Self::Arc { centre, inner, outer, start, sweep } => {
                let mut points = curve(centre, start, sweep, |b| Offset::polar(b, outer));
                points.extend(curve(centre, start + sweep, -sweep, |b| Offset::polar(b, inner)));
                points
            }
            &Self::Box { south_west, north_east } => vec![
                south_west,
                Coord { lat: north_east.lat, lon: south_west.lon },
                north_east,
                Coord { lat: south_west.lat, lon: north_east.lon },
            ],
            Self::Polygon { outer: points, .. }
            | Self::Ring { points }
            | Self::Line { points }
            | Self::MultiPoint { points } => points.clone(),
            Self::MultiLine { lines } => lines.concat(),
            Self::MultiPolygon { parts } => parts.iter().flat_map(Self::outline).collect(),
        }
    }

    /// The areas of the shape, for drawing. Each is an outer ring and then its holes.
    pub fn polygons(&self) -> Vec<Vec<Vec<Coord>>> {
        match self {
            Self::Polygon { outer, holes } => vec![[std::slice::from_ref(outer), holes].concat()],
            &Self::Arc { centre, inner, outer, sweep, .. } if sweep >= 360.0 => {
                let radii = [outer, inner].into_iter().filter(|radius| *radius > 0.0);
                vec![radii.map(|radius| Self::Circle { centre, radius }.outline()).collect()]
            }
            Self::MultiPolygon { parts } => parts.iter().flat_map(Self::polygons).collect(),
            _ if self.kind().is_area() => vec![vec![self.outline()]],
            _ => Vec::new(),
        }
    }

    /// Whether a place is inside the shape or on its edge.
    pub fn holds(&self, place: Coord) -> bool {
        let (middle, reach) = self.enclosing_circle();
        let on_plane = |coord: &Coord| {
            let Offset { east, north } = middle.offset_to(*coord);
            ::geo::coord! { x: east, y: north }
        };
        let covers = |rings: &Vec<Vec<Coord>>| {
            let mut rings = rings.iter().map(|ring| ring.iter().map(on_plane).collect());
            rings.next().is_some_and(|outer| {
                Polygon::new(outer, rings.collect()).intersects(&on_plane(&place))
            })
        };
        middle.distance(place) <= reach
            && (self.kind() == ShapeKind::Circle || self.polygons().iter().any(covers))
    }

    /// How far the true shape may bulge beyond its `outline`, which reaches `reach` metres from `middle`.
    pub(super) fn slack(&self, middle: Coord, reach: f64) -> f64 {
        // Readers join corners by geodesics or by straight lines on a map. Room is left for both.
        let latitude = (middle.lat.abs() + reach / 111_000.0).min(89.0);
        let bend = reach * reach / 6_300_000.0 * (1.0 + latitude.to_radians().tan());
        // A coordinate is written to a thousandth of a second, which moves it by up to 2 cm.
        let rounding = 0.05;
        self.largest_curve() * (1.0 - (CURVE_STEP / 2.0).to_radians().cos())
            + bend.min(reach)
            + rounding
    }

    fn largest_curve(&self) -> f64 {
        match self {
            Self::Circle { radius, .. }
            | Self::Ellipse { semi_major: radius, .. }
            | Self::Arc { outer: radius, .. } => *radius,
            Self::MultiPolygon { parts } => {
                parts.iter().map(Self::largest_curve).fold(0.0, f64::max)
            }
            _ => 0.0,
        }
    }
}

fn curve(centre: Coord, start: f64, sweep: f64, at: impl Fn(f64) -> Offset) -> Vec<Coord> {
    let steps = (sweep.abs() / CURVE_STEP).ceil().max(1.0);
    (0..=steps as u32)
        .map(|step| centre.moved(at(start + sweep * f64::from(step) / steps)))
        .collect()
}

/// The middle of the rectangle round some points.
fn middle_of(points: &[Coord]) -> Coord {
    let origin = points.first().copied().unwrap_or(Coord { lat: 0.0, lon: 0.0 });
    let (mut low, mut high) = (Offset::default(), Offset::default());
    for Offset { east, north } in points.iter().map(|point| origin.offset_to(*point)) {
        low = Offset { east: low.east.min(east), north: low.north.min(north) };
        high = Offset { east: high.east.max(east), north: high.north.max(north) };
    }
    origin
        .moved(Offset { east: (low.east + high.east) / 2.0, north: (low.north + high.north) / 2.0 })
}
