//! What operators and auditors hand in: cell sites, key ranges, boundaries, keys and checkpoints.
#![no_main]

use lrf_fuzz::{
    ledger::{Checkpoint, PublicKey, SigningKey},
    routing::{CellSites, Jurisdiction, KeyList, Layer, Sheet, Territory},
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = String::from_utf8_lossy(bytes);
    let _ = CellSites::read(&[Sheet { name: String::new(), text: text.clone() }]);
    for range in text.parse().map_or(Vec::new(), |KeyList(ranges)| ranges) {
        assert!(range.overlaps(&range));
        assert!((0..100).filter_map(|place| range.nth(place)).all(|key| range.contains(&key)));
    }
    if let Ok(layer) = Layer::from_json(&text) {
        let areas = layer.features.into_iter().map(|feature| feature.area).collect();
        let all = Jurisdiction::new(vec![(Territory::default(), areas); 2]);
        all.shared_ground(Default::default());
        all.strays();
    }
    let _ = text.parse::<SigningKey>();
    let (key, note) = text.split_once('\n').unwrap_or_default();
    if let Ok(key) = key.parse::<PublicKey>() {
        let _ = Checkpoint::open(note, &[key]);
    }
});
