//! Any HELD request, answered with any position that MLP can bring.
#![no_main]

use lrf_fuzz::{
    call::Failure,
    held::{self, Presence, Response},
    mlp::read,
    xml,
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = xml::decode(bytes, None).text;
    let (answer, request) = text.split_once('~').unwrap_or((&text, "<locationRequest/>"));
    let entries = read::answer_text(answer, Default::default(), &mut read::Warnings::default())
        .unwrap_or_default()
        .entries;
    let position =
        entries.into_iter().find_map(|entry| entry.observation.position).ok_or(Failure::NoPosition);
    let chosen = held::location_request(request, &mut Vec::new())
        .and_then(|request| request.choose(position, false));
    let reply = match chosen {
        Ok((position, _)) => {
            let presence = position.map(|position| Presence {
                position,
                circle_first: true,
                ..Presence::default()
            });
            held::response(&Response { presence, ..Response::default() })
        }
        Err(error) => held::error(&error),
    };
    assert!(xml::parse(&reply).is_ok() && !reply.contains('\n'), "{reply}");
});
