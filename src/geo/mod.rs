//! Shapes on the WGS84 ellipsoid, and other reference systems. Pure.

mod convert;
mod coord;
mod crs;
mod shape;

pub use convert::ShapePreferences;
pub use coord::{Coord, Offset, oriented};
pub use crs::Crs;
pub use shape::{MAX_RADIUS, Shape, ShapeKind};

#[cfg(test)]
pub mod testing;
