//! Random shapes, and a containment check that shares no code with the conversions it judges.

use proptest::{prelude::*, test_runner::RngSeed};

use super::{Coord, Offset, Shape};

/// Below the resolution of any coordinate format, in metres.
const TOLERANCE: f64 = 0.03;

/// `PROPTEST_CASES` asks for a longer run.
pub fn seeded(cases: u32) -> ProptestConfig {
    let cases =
        std::env::var("PROPTEST_CASES").ok().and_then(|text| text.parse().ok()).unwrap_or(cases);
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(112),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Anywhere people live, with the date line far likelier than by chance.
pub fn any_coord() -> impl Strategy<Value = Coord> {
    let lon = prop_oneof![-180.0..180.0, 179.99..180.0, -180.0..-179.99];
    (-80.0..80.0, lon).prop_map(|(lat, lon)| Coord { lat, lon })
}

pub fn any_shape() -> impl Strategy<Value = Shape> {
    let size = prop_oneof![1.0..200.0, 200.0..35_000.0];
    (0..11, any_coord(), size, 0.05..1.0, 0.0..360.0, 1.0..360.0).prop_map(
        |(kind, centre, size, ratio, angle, sweep): (_, _, f64, f64, f64, f64)| {
            let at = |bearing: f64, metres| centre.moved(Offset::polar(bearing, metres));
            let corner = |i: u8| {
                at(
                    angle + f64::from(i) * 60.0,
                    if i.is_multiple_of(2) { size } else { size * ratio },
                )
            };
            let points: Vec<_> = (0..6).map(corner).collect();
            let closed = [&points[..], &points[..1]].concat();
            let circle = Shape::Circle { centre, radius: size };
            match kind {
                0 => Shape::Point { centre },
                1 => circle,
                2 => Shape::Ellipse {
                    centre,
                    semi_major: size,
                    semi_minor: size * ratio,
                    angle: angle / 2.0,
                },
                3 => Shape::Arc { centre, inner: size * ratio, outer: size, start: angle, sweep },
                4 => Shape::Polygon { outer: closed, holes: vec![] },
                5 => Shape::Box { south_west: at(225.0, size), north_east: at(45.0, size * ratio) },
                6 => Shape::Ring { points: closed },
                7 => Shape::Line { points },
                8 => Shape::MultiPoint { points },
                9 => Shape::MultiLine { lines: vec![points[..2].to_vec(), points[2..].to_vec()] },
                _ => Shape::MultiPolygon {
                    parts: vec![
                        circle,
                        Shape::Circle { centre: at(angle, size * 3.0), radius: size * ratio },
                    ],
                },
            }
        },
    )
}

/// Points of the shape, most of them on its edge and off the steps that `outline` takes.
pub fn points_within(shape: &Shape) -> Vec<Coord> {
    let fractions = || (0..=37).map(|i| f64::from(i) / 37.0);
    match shape {
        &Shape::Circle { centre, radius } => {
            fractions().map(|f| centre.moved(Offset::polar(f * 360.0, radius))).collect()
        }
        &Shape::Ellipse { centre, semi_major, semi_minor, angle } => fractions()
            .map(|f| {
                centre.moved(Offset::polar(
                    angle + f * 360.0,
                    ellipse_radius(semi_major, semi_minor, f * 360.0),
                ))
            })
            .collect(),
        &Shape::Arc { centre, inner, outer, start, sweep } => fractions()
            .flat_map(|f| {
                [inner, outer].map(|metres| centre.moved(Offset::polar(start + f * sweep, metres)))
            })
            .collect(),
        &Shape::Box { south_west: low, north_east: high } => fractions()
            .flat_map(|f| {
                let lon = (low.lon + f * (high.lon - low.lon).rem_euclid(360.0) + 180.0)
                    .rem_euclid(360.0)
                    - 180.0;
                [Coord { lat: low.lat, lon }, Coord { lat: high.lat, lon }]
            })
            .collect(),
        Shape::MultiPolygon { parts } => parts.iter().flat_map(points_within).collect(),
        _ => shape.outline(),
    }
}

fn ellipse_radius(major: f64, minor: f64, off_axis: f64) -> f64 {
    let (sin, cos) = off_axis.to_radians().sin_cos();
    if major == 0.0 { 0.0 } else { major * minor / (minor * cos).hypot(major * sin) }
}

pub fn contains(shape: &Shape, point: Coord) -> bool {
    let near = |corner: &Coord| corner.distance(point) <= TOLERANCE;
    match shape {
        Shape::Circle { centre, radius } => centre.distance(point) <= radius + TOLERANCE,
        &Shape::Ellipse { centre, semi_major, semi_minor, angle } => {
            let offset = centre.offset_to(point);
            let (along, across) = (offset.along(angle), offset.along(angle + 90.0));
            (along / (semi_major + TOLERANCE)).hypot(across / (semi_minor + TOLERANCE)) <= 1.0
        }
        &Shape::Arc { centre, inner, outer, start, sweep } => {
            let offset = centre.offset_to(point);
            let play = (TOLERANCE / offset.length()).to_degrees();
            (inner - TOLERANCE..=outer + TOLERANCE).contains(&offset.length())
                && (near(&centre)
                    || (offset.bearing() - start + play).rem_euclid(360.0) <= sweep + 2.0 * play)
        }
        Shape::Box { south_west: low, north_east: high } => {
            let width =
                if high.lon >= low.lon { high.lon - low.lon } else { high.lon - low.lon + 360.0 };
            (low.lat - 3e-7..=high.lat + 3e-7).contains(&point.lat)
                && (point.lon - low.lon + 3e-7).rem_euclid(360.0) <= width + 6e-7
        }
        Shape::Polygon { outer: ring, .. } | Shape::Ring { points: ring } => {
            // Seen from a point inside, the corners go once round the compass.
            let turn = |side: &[Coord]| {
                (point.offset_to(side[1]).bearing() - point.offset_to(side[0]).bearing() + 180.0)
                    .rem_euclid(360.0)
                    - 180.0
            };
            ring.iter().any(near) || ring.windows(2).map(turn).sum::<f64>().abs() > 180.0
        }
        Shape::MultiPolygon { parts } => parts.iter().any(|part| contains(part, point)),
        _ => shape.outline().iter().any(near),
    }
}
