//! What operators and auditors hand in: cell sites, key ranges, boundaries, keys and checkpoints.
#![no_main]

use lrf_fuzz::{
    ledger::{Checkpoint, PublicKey, SigningKey},
    routing::{Boundary, CellSites, Jurisdiction, KeyRange, Territory},
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = String::from_utf8_lossy(bytes);
    let _ = CellSites::from_csv(bytes);
    if let Ok(range) = text.parse::<KeyRange>() {
        assert!(range.overlaps(&range));
        assert!(range.keys(100).iter().flatten().all(|key| range.contains(key)));
    }
    if let Ok(boundary) = Boundary::from_geojson(bytes) {
        Jurisdiction::new(vec![(Territory::default(), boundary); 2]).overlaps();
    }
    let _ = text.parse::<SigningKey>();
    let (key, note) = text.split_once('\n').unwrap_or_default();
    if let Ok(key) = key.parse::<PublicKey>() {
        let _ = Checkpoint::open(note, &[key]);
    }
});
