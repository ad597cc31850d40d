//! Whose call it is, and where its cell is. Pure.

mod boundary;
mod cell_sites;
mod destination;
mod geojson;
mod jurisdiction;
mod key_index;
mod key_range;
mod layer;
mod notes;

pub use boundary::Area;
pub use cell_sites::{CellSites, Reading, Sheet};
pub use destination::{Destination, RoutedBy};
pub use jurisdiction::{Jurisdiction, Territory};
pub use key_range::{KeyList, KeyRange};
pub use layer::{Feature, Fields, Layer, Ring, crs_named, unknown_crs};
pub use notes::Notes;
