//! A point on the ellipsoid, and the plane round it.

use std::sync::LazyLock;

use geographiclib_rs::{DirectGeodesic, Geodesic, InverseGeodesic};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

static WGS84: LazyLock<Geodesic> = LazyLock::new(Geodesic::wgs84);

/// Latitude and longitude in degrees, WGS84.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Coord {
    pub lat: f64,
    pub lon: f64,
}

/// Metres from an origin, in the azimuthal equidistant plane that touches it. Distance and bearing
/// from the origin are exact there, and the date line and the poles are nothing special.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Offset {
    pub east: f64,
    pub north: f64,
}

impl Coord {
    /// `None` if there is no such place.
    pub fn new(lat: f64, lon: f64) -> Option<Self> {
        (lat.abs() <= 90.0 && lon.abs() <= 180.0).then_some(Self { lat, lon })
    }

    /// The geodesic distance in metres.
    pub fn distance(self, to: Self) -> f64 {
        WGS84.inverse(self.lat, self.lon, to.lat, to.lon)
    }

    pub fn offset_to(self, to: Self) -> Offset {
        let (metres, bearing, _, _): (f64, f64, f64, f64) =
            WGS84.inverse(self.lat, self.lon, to.lat, to.lon);
        Offset::polar(bearing, metres)
    }

    /// The longitude, run on past 180° if that keeps it beside `other`.
    pub fn lon_near(self, other: Self) -> f64 {
        if (self.lon - other.lon).abs() <= 180.0 {
            self.lon
        } else {
            other.lon + wrapped(self.lon - other.lon)
        }
    }

    pub fn moved(self, by: Offset) -> Self {
        let (lat, lon) = WGS84.direct(self.lat, self.lon, by.bearing(), by.length());
        Self { lat, lon }
    }
}

/// As a person types it: `LAT,LON`, in degrees.
impl std::str::FromStr for Coord {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = |(lat, lon): (&str, &str)| {
            Self::new(lat.trim().parse().ok()?, lon.trim().parse().ok()?)
        };
        let parts = text.split_once(',').or_else(|| text.trim().split_once(' '));
        parts.and_then(read).ok_or("a place is LAT,LON in degrees, such as 38.8895,-77.0353")
    }
}

impl Offset {
    /// `bearing` is in degrees clockwise from north.
    pub fn polar(bearing: f64, metres: f64) -> Self {
        let (sin, cos) = bearing.to_radians().sin_cos();
        Self { east: metres * sin, north: metres * cos }
    }

    pub fn bearing(self) -> f64 {
        self.east.atan2(self.north).to_degrees()
    }

    pub fn length(self) -> f64 {
        self.east.hypot(self.north)
    }

    /// How far this reaches in the direction of `bearing`.
    pub fn along(self, bearing: f64) -> f64 {
        let unit = Self::polar(bearing, 1.0);
        self.east * unit.east + self.north * unit.north
    }

    pub fn plus(self, other: Self) -> Self {
        Self { east: self.east + other.east, north: self.north + other.north }
    }
}

/// A ring closed, and running counter-clockwise or clockwise as asked.
pub fn oriented(points: &[Coord], counter_clockwise: bool) -> Vec<Coord> {
    let mut ring = points.to_vec();
    let Some(&first) = points.first() else { return ring };
    ring.extend((points.last() != Some(&first)).then_some(first));
    let offsets: Vec<_> = ring.iter().map(|point| first.offset_to(*point)).collect();
    let twice_area: f64 = offsets
        .iter()
        .zip(offsets.iter().skip(1))
        .map(|(a, b)| a.east * b.north - b.east * a.north)
        .sum();
    if (twice_area > 0.0) != counter_clockwise {
        ring.reverse();
    }
    ring
}

/// A longitude, or a difference of two, brought into -180..180.
pub(super) fn wrapped(degrees: f64) -> f64 {
    (degrees + 180.0).rem_euclid(360.0) - 180.0
}
