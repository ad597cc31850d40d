//! Bytes to a checked tree, and back. Pure.

mod decode;
mod mask;
mod parse;
mod tree;
mod writer;

pub use decode::{Decoded, charset, decode};
pub use mask::mask_passwords;
pub use parse::parse;
pub use tree::Element;
pub use writer::Writer;

/// Whether XML 1.0 can carry this character at all.
fn is_legal(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}

/// Outside text, cut to a length fit for an error message.
pub fn excerpt(text: &str) -> String {
    const LENGTH: usize = 60;
    match text.char_indices().nth(LENGTH) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
