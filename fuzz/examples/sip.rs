//! Any bytes on a stream. Each message is read as a request of every kind, and its reply must be well formed.
#![no_main]

use lrf_fuzz::{
    call::Time,
    sip::{Echo, Framed, Id, Invite, Message, Status, Stream, dialog_info},
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (mut stream, mut frames) = (Stream::default(), vec![Framed::Whole(bytes.into())]);
    for piece in bytes.chunks(usize::from(bytes.last().copied().unwrap_or(0)) * 8 + 1) {
        stream.push(piece);
        frames.extend(std::iter::from_fn(|| stream.pop()));
    }
    for frame in frames.into_iter().chain(stream.give_up()) {
        let (Framed::Whole(bytes) | Framed::TooLarge(bytes)) = frame else { continue };
        let Some(message) = Message::parse(&bytes) else { continue };
        let (headers, source) = (&message.headers, ([192, 0, 2, 1], 5060).into());
        Invite::read(&message, Time::default(), &mut Vec::new());
        dialog_info::read(&message);
        Id::of("ims", "INVITE", headers);
        Message::mask_credentials(&String::from_utf8_lossy(&bytes));
        assert_eq!(headers.reply_address(source).ip(), source.ip());
        assert!(!headers.subscriber().contains([' ', '<', '>']));
        let reply = Echo::of(headers, source, "lrf.example").reply(Status::OK, []);
        let head = reply.strip_suffix("\r\n\r\n").unwrap();
        assert!(
            head.split("\r\n").all(|line| !line.is_empty() && !line.contains(char::is_control)),
            "{reply}"
        );
    }
});
