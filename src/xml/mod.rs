//! Bytes to a checked tree, and back; and the spellings of values that all protocols share. Pure.

mod decode;
mod mask;
mod number;
mod parse;
mod text;
mod time;
mod tree;
mod unit;
mod writer;

pub use decode::{Decoded, charset, decode};
pub use mask::mask_passwords;
pub use number::decimal;
pub use parse::parse;
pub use text::excerpt;
pub use time::{Timestamp, unix_time, utc_offset};
pub use tree::Element;
pub use unit::{HALF_THE_EARTH, degrees_in, epsg_code, length, metres_in};
pub use writer::Writer;
