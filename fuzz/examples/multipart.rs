//! Any body, with its first line as its Content-Type.
#![no_main]

use lrf_fuzz::sip::{Message, multipart};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let message =
        Message::parse(&[b"INVITE urn:service:sos SIP/2.0\r\nContent-Type: ", bytes].concat())
            .unwrap();
    let parts = multipart::parts(&message.headers, &message.body);
    assert!(
        parts.len() <= 32
            && parts.iter().map(|part| part.body.len()).sum::<usize>() <= message.body.len()
    );
});
