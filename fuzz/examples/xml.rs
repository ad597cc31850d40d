//! Decoding, parsing and password masking.
#![no_main]

use lrf_fuzz::xml::{self, Element};

fn assert_masked(element: &Element) {
    assert!(!element.is("pwd") || ["", "***"].contains(&element.text()), "a password survived");
    element.all_children().for_each(assert_masked);
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = xml::decode(bytes, None).text;
    let _ = xml::parse(&text);
    if let Ok(root) = xml::parse(&xml::mask_passwords(&text)) {
        assert_masked(&root);
    }
});
