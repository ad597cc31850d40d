//! Any SMS, as text or as data.
#![no_main]

use lrf_fuzz::{aml, call::Position};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let reading = aml::sms(bytes, None).unwrap_or_default();
    if let Some(position) = reading.position {
        assert_eq!(
            serde_json::from_str::<Position>(&serde_json::to_string(&position).unwrap()).unwrap(),
            position
        );
        assert!(position.time.timestamp() > 0 && position.uncertainty().is_none_or(f64::is_finite));
    }
});
