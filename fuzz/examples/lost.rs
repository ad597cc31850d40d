//! Any answer of a LoST server.
#![no_main]

use lrf_fuzz::{
    call::Time,
    geo::Coord,
    lost::{self, Answer, Cache},
    sip, xml,
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(Answer::Mapping(mapping)) = lost::answer(&xml::decode(bytes, None).text) {
        assert!(sip::is_writable(&mapping.uri) && !mapping.uri.contains('?'));
        let mut cache = Cache::default();
        cache.keep("urn:service:sos", &mapping, Time::default());
        cache.find("urn:service:sos", Coord { lat: 39.5, lon: -104.5 }, Time::default());
    }
});
