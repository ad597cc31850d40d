//! Whose call it is, and where its cell is. Pure.

mod boundary;
mod cell_sites;
mod jurisdiction;
mod key_range;

pub use boundary::Boundary;
pub use cell_sites::CellSites;
pub use jurisdiction::{Jurisdiction, Territory};
pub use key_range::KeyRange;
