//! A call is stored as JSON. What one release wrote, every later one must read.

use sha2::{Digest, Sha256};

use super::*;

const STORED: &str = include_str!("stored_call.json");

#[test]
fn a_stored_call_reads_back_whole() {
    let call: Call = serde_json::from_str(STORED).unwrap();
    assert_eq!(
        serde_json::to_value(&call).unwrap(),
        serde_json::from_str::<serde_json::Value>(STORED).unwrap()
    );
    assert_eq!(
        (call.initial().map(|fix| latitude(&fix.position)), call.esrk().map(ToString::to_string)),
        (Some(38.5), Some("LOCAL:MUC-7".into()))
    );
}

#[test]
fn stored_handles_keep_their_spelling() {
    let call: Call = serde_json::from_str(STORED).unwrap();
    let spellings = [
        "esrd:2025550191",
        "esrk:2025550190",
        "esrk:MUC-7",
        "id:c2VjcmV0",
        "imei:00100000000042",
        "imsi:001010000000042",
        "req:gmlc-a:7",
        "tel:12025550142",
        "tel:9110000042",
    ];
    let mut expected = spellings
        .map(|text| Handle(i64::from_be_bytes(Sha256::digest(text)[..8].try_into().unwrap())));
    expected.sort();
    assert_eq!(call.stored_handles(), expected);
}
