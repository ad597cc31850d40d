//! Shapes on the WGS84 ellipsoid, and other reference systems. Pure.

mod convert;
mod coord;
mod crs;
mod epsg;
mod shape;

pub use convert::{ShapePreferences, circles_the_earth};
pub use coord::{Coord, Offset, oriented};
pub use crs::{AxisOrder, Crs};
pub use shape::{CELL_REACH, MAX_RADIUS, Shape, ShapeKind};

/// To at most `places` decimals, and never a negative zero.
pub fn rounded(value: f64, places: i32) -> f64 {
    let scale = 10f64.powi(places);
    (value * scale).round() / scale + 0.0
}

#[cfg(test)]
pub mod testing;
