//! Bytes to a checked tree, and back. Pure.

mod decode;
mod mask;
mod number;
mod parse;
mod text;
mod tree;
mod writer;

pub use decode::{Decoded, charset, decode};
pub use mask::mask_passwords;
pub use number::{decimal, size};
pub use parse::parse;
pub use text::excerpt;
pub use tree::Element;
pub use writer::Writer;
