//! Any PIDF-LO. What is read from it can be stored, and written again.
#![no_main]

use lrf_fuzz::{
    call::{Position, Time},
    held::{self, Presence, read_pidf},
    xml,
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(position) =
        read_pidf::position(&xml::decode(bytes, None).text, Time::default(), &mut Vec::new())
    else {
        return;
    };
    assert_eq!(
        serde_json::from_str::<Position>(&serde_json::to_string(&position).unwrap()).unwrap(),
        position
    );
    assert!(position.uncertainty().is_none_or(f64::is_finite));
    let written = held::presence(&Presence { position, circle_first: true, ..Presence::default() });
    assert!(xml::parse(&written).is_ok(), "{written}");
});
