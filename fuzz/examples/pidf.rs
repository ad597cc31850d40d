//! Any PIDF-LO. What is read from it can be stored, and written again.
#![no_main]

use lrf_fuzz::{
    call::{Position, Time},
    held::{self, Presence, read_pidf},
    xml,
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (text, arrival) = (xml::decode(bytes, None).text, Time::default());
    let Ok(places) = read_pidf::places(&text, arrival, &mut Vec::new()) else { return };
    let position = read_pidf::Place::combine(places, arrival, &mut Vec::new()).unwrap();
    assert_eq!(
        serde_json::from_str::<Position>(&serde_json::to_string(&position).unwrap()).unwrap(),
        position
    );
    assert!(position.uncertainty().is_none_or(f64::is_finite));
    let written = held::presence(&Presence { position, circle_first: true, ..Presence::default() });
    assert!(xml::parse(&written).is_ok(), "{written}");
});
