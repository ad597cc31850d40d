//! Positions and periods in words, for people. Pure.

use chrono::TimeDelta;

use crate::{
    call::{Measure, Position},
    geo::{Coord, Shape},
};

/// Such as "1 call" or "2 calls".
pub fn count(number: impl std::fmt::Display, noun: &str) -> String {
    let number = number.to_string();
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

pub fn coord(Coord { lat, lon }: Coord) -> String {
    format!("{lat:.5}, {lon:.5}")
}

pub fn metres(length: f64) -> String {
    if length < 10_000.0 {
        format!("{} m", (length - 1e-6).ceil().abs())
    } else {
        format!("{} km", (length / 100.0).ceil() / 10.0)
    }
}

pub fn period(period: TimeDelta) -> String {
    match period.num_seconds().abs() {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds @ ..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}

/// Exactly, such as "1 hour 30 minutes".
pub fn in_words(period: TimeDelta) -> String {
    let units = [
        (86_400_000, "day"),
        (3_600_000, "hour"),
        (60_000, "minute"),
        (1000, "second"),
        (1, "millisecond"),
    ];
    let mut rest = period.num_milliseconds();
    let parts = units.into_iter().filter_map(|(size, name)| {
        let number = rest / size;
        rest %= size;
        (number > 0).then(|| count(number, name))
    });
    Some(parts.collect::<Vec<_>>().join(" "))
        .filter(|words| !words.is_empty())
        .unwrap_or("no time".into())
}

pub fn shape(shape: &Shape) -> String {
    let (middle, reach) = shape.enclosing_circle();
    let (middle, reach) = (coord(middle), metres(reach));
    match shape {
        Shape::Point { .. } => format!("{middle}, uncertainty not stated"),
        Shape::Circle { .. } => format!("{middle} within {reach}"),
        Shape::Ellipse { .. } => format!("{middle} within {reach} (ellipse)"),
        Shape::Arc { .. } => format!("{middle} within {reach} (arc)"),
        Shape::Polygon { .. } | Shape::Ring { .. } | Shape::Box { .. } => {
            format!("{middle} within {reach} (polygon)")
        }
        Shape::Line { .. } => format!("{middle} within {reach} (line)"),
        Shape::MultiPoint { .. } | Shape::MultiLine { .. } | Shape::MultiPolygon { .. } => {
            format!("{middle} within {reach} (several parts)")
        }
    }
}

/// Everything but the time, on one line.
pub fn position(position: &Position) -> String {
    let measure = |name: &str, unit: &str, Measure { value, uncertainty }| match uncertainty {
        Some(uncertainty) => format!("{name} {value} ± {uncertainty}{unit}"),
        None => format!("{name} {value}{unit}"),
    };
    let parts = [
        position.shape.as_ref().map(shape),
        position.civic.as_ref().map(|civic| {
            civic
                .elements
                .iter()
                .map(|element| {
                    if element.kind() == "FLR" {
                        format!("floor {}", element.value)
                    } else {
                        element.value.clone()
                    }
                })
                .collect::<Vec<_>>()
                .join(" ")
        }),
        position.confidence.map(|percent| format!("{percent}% confidence")),
        position.method.map(|method| format!("by {method}")),
        position.source.map(|source| format!("from the {source}")),
        position.altitude.map(|altitude| measure("altitude", " m", altitude)),
        position.floor.map(|floor| measure("floor", "", floor)),
        position.speed.map(|speed| format!("{speed} m/s")),
        position.direction.map(|degrees| format!("heading {degrees}°")),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
