//! Any form, with a medical detail after it.
#![no_main]

use lrf_fuzz::{aml, call::Position};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let kept = aml::form(&[bytes, b"&med_info=walnuts"].concat(), |_, _| true).text;
    assert!(
        !kept.contains("med_info=walnuts") || String::from_utf8_lossy(bytes).contains("walnuts"),
        "{kept}"
    );
    let reading = aml::form(bytes, |_, _| true);
    if let Some(position) = reading.position {
        assert_eq!(
            serde_json::from_str::<Position>(&serde_json::to_string(&position).unwrap()).unwrap(),
            position
        );
        assert!(position.time.timestamp() > 0 && position.uncertainty().is_none_or(f64::is_finite));
    }
});
