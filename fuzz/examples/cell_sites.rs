//! The cell-site table, and the key ranges of the configuration.
#![no_main]

use lrf_fuzz::routing::{CellSites, KeyRange};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = CellSites::from_csv(bytes);
    let _ = String::from_utf8_lossy(bytes).parse::<KeyRange>();
});
