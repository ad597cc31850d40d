//! SIP messages, framing, transactions and subscriptions, in virtual time.

use std::{cell::RefCell, net::SocketAddr, rc::Rc};

use proptest::prelude::*;
use uuid::Uuid;

use super::*;
use crate::{
    call::{Key, KeyType, Time},
    geo::testing::seeded,
};

const SOURCE: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 7)), 40_000);
const HEAD: &str = "Via: SIP/2.0/UDP 192.0.2.7:5062;branch=z9hG4bK1\r\nFrom: <tel:+12025550199>;tag=a\r\nTo: <urn:service:sos>\r\nCall-ID: one\r\nCSeq: 1 INVITE\r\n";

fn text(more: &str, body: &str) -> String {
    format!(
        "INVITE urn:service:sos.fire SIP/2.0\r\n{HEAD}{more}Content-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

fn parse(text: &str) -> Message {
    Message::parse(text.as_bytes()).unwrap()
}

fn read(text: &str) -> Invite {
    Invite::read(&parse(text), Time::default(), &mut Vec::new())
}

fn point(lat: u8) -> String {
    format!(
        "<presence><tuple><status><geopriv><Point><pos>{lat} -77</pos></Point></geopriv></status></tuple></presence>"
    )
}

#[derive(Clone, Default)]
struct Wire(Rc<RefCell<Vec<String>>>, bool);

impl Flow for Wire {
    fn is_reliable(&self) -> bool {
        self.1
    }

    fn send(&self, message: &str) {
        self.0.borrow_mut().push(message.into());
    }
}

impl Wire {
    /// Ticks through a span of milliseconds, and returns when something was sent.
    fn times(&self, span: std::ops::Range<u64>, mut tick: impl FnMut(Duration)) -> Vec<u64> {
        let is_sent = |at: &u64| {
            tick(ms(*at));
            !self.0.take().is_empty()
        };
        span.step_by(100).filter(is_sent).collect()
    }
}

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

#[test]
fn every_spelling_of_an_invite_says_the_same() {
    let more = "P-Asserted-Identity: \"A, <tel:1>\" <tel:+12025550142>, sip:ann@ims.example\r\nContact: <sip:x@y>;+sip.instance=\"<urn:gsma:imei:00100000-000042-0>\"\r\n";
    let plain = text(more, &point(38));
    let values: Vec<_> =
        read(&plain).observation.identities.into_iter().map(|identity| identity.value).collect();
    assert_eq!(values, ["tel:+12025550142", "sip:ann@ims.example", "001000000000420"]);
    for other in [
        format!("\r\n\r\n{plain}"),
        format!("</rest-of-a-body>{plain}"),
        plain.replace("\r\n", "\n"),
        plain
            .replace("Call-ID:", "I :")
            .replace("Contact:", "m:")
            .replace("From:", "f:")
            .replace("P-Asserted", "p-asserted"),
        plain.replace(", sip:ann", ",\r\n\tsip:ann").replace("Call-ID: ", "Call-ID:\r\n "),
        plain.replace("Content-Length: ", "Content-Length: 9"),
    ] {
        let [ours, theirs] = [&plain, &other].map(|text| read(text));
        assert_eq!(
            (theirs.dialog, theirs.observation, &*theirs.service),
            (ours.dialog, ours.observation, "urn:service:sos.fire"),
            "{other}"
        );
    }
}

#[test]
fn the_part_that_geolocation_names_counts_and_a_broken_multipart_still_gives_one() {
    let part = |lat| format!("--b\r\nContent-ID: <{lat}@x>\r\n\r\n{}\r\n", point(lat));
    let body = format!("{}{}--b--\r\n", part(10), part(20));
    let latitude = |more: &str, body: &str| {
        read(&text(more, body)).observation.position.unwrap().shape.unwrap().middle().lat
    };
    let kind = "Content-Type: multipart/mixed; boundary=\"b\"\r\n";
    assert_eq!(
        latitude(&format!("{kind}Geolocation: <https://x.example/>, <cid:20%40x>\r\n"), &body),
        20.0
    );
    assert_eq!(latitude(&format!("{kind}Geolocation: <cid:none>\r\n"), &body), 10.0);
    assert_eq!(latitude("Content-Type: multipart/mixed;boundary=wrong\r\n", &part(30)), 30.0);
    assert_eq!(
        latitude(
            kind,
            &format!(
                "--b\r\nContent-Type: multipart/related;boundary=c\r\n\r\n{}",
                part(40).replace("--b", "--c")
            )
        ),
        40.0
    );
}

#[test]
fn a_length_that_takes_in_the_next_message_does_not_take_in_its_position() {
    let invite = |part: &str| {
        text(
            "Content-Type: multipart/mixed;boundary=b\r\n",
            &format!("--b\r\n\r\n{part}\r\n--b--\r\n"),
        )
    };
    let mut stream = Stream::default();
    stream.push(invite("v=0").replace("Content-Length: ", "Content-Length: 99").as_bytes());
    stream.push(invite(&point(38)).as_bytes());
    assert_eq!(stream.pop(), None);
    let Some(Framed::Whole(bytes)) = stream.give_up() else { panic!("the INVITE is lost") };
    assert_eq!(read(str::from_utf8(&bytes).unwrap()).observation.position, None);
}

fn address(parts: &str) -> String {
    format!("<tuple><geopriv><civicAddress>{parts}</civicAddress></geopriv></tuple>")
}

#[test]
fn a_shape_in_another_part_is_not_lost_to_the_address_that_geolocation_names() {
    let body = format!(
        "--b\r\nContent-ID: <a>\r\n\r\n{}\r\n--b\r\nContent-Type: message/sipfrag\r\n\r\nINVITE x SIP/2.0\r\n\
        --b\r\n\r\n{}\r\n--b\r\n\r\n{}\r\n--b--\r\n",
        address("<FLR>3</FLR>"),
        address("<RD>Mill</RD>"),
        point(38)
    );
    let position = read(&text("Geolocation: <cid:a>\r\n", &body)).observation.position.unwrap();
    let parts: Vec<_> =
        position.civic.unwrap().elements.into_iter().map(|part| part.value).collect();
    assert_eq!((position.shape.unwrap().middle().lat, parts.join(" ")), (38.0, "Mill 3".into()));
}

#[test]
fn a_body_with_no_last_delimiter_does_not_take_in_the_next_messages_shape() {
    let next = text("", &format!("--b\r\n\r\n{}\r\n--b--\r\n", point(38)));
    let body = format!("--b\r\n\r\n{}\r\n--b\r\n\r\nv=0{next}", address("<RD>Mill</RD>"));
    let position = read(&text("", &body)).observation.position.unwrap();
    assert!(position.shape.is_none() && position.civic.is_some());
}

#[test]
fn a_cell_that_was_last_seen_long_ago_is_kept_with_its_age() {
    for (age, seconds) in [("86400", Some(86_400)), ("99999999999", Some(u32::MAX)), ("old", None)]
    {
        let header = format!(
            "Cellular-Network-Info: 3GPP-GERAN;cgi-3gpp=00101001A0ABC;cell-info-age={age}\r\n"
        );
        let observation = read(&text(&header, "")).observation;
        assert_eq!((observation.cell.is_some(), observation.cell_age), (true, seconds));
    }
}

#[test]
fn a_cell_is_split_by_its_length_and_the_networks_word_comes_first() {
    let cell = |more: &str| {
        read(&text(&format!("P-Access-Network-Info: {more}\r\n"), ""))
            .observation
            .cell
            .map(|cell| cell.to_string())
    };
    for (header, wanted) in [
        ("3GPP-GERAN;cgi-3gpp=00101001A0ABC", "CGI 001-01-26-2748"),
        ("3GPP-UTRAN-FDD; utran-cell-id-3gpp=\"001123001a0010abc\"", "CGI 001-123-26-2748"),
        ("3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=001123001A0000007", "LTE 001-123-7"),
        ("3GPP-E-UTRAN;utran-cell-id-3gpp=0010100001A0000007", "LTE 001-01-7"),
        (
            "3GPP-NR-TDD;utran-cell-id-3gpp=0010100001A000000007, 3GPP-NR;utran-cell-id-3gpp=0010100001A000000008;network-provided",
            "NR 001-01-8",
        ),
        (
            "IEEE-802.11;i-wlan-node-id=ff\r\nCellular-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=00101001A0000009",
            "LTE 001-01-9",
        ),
    ] {
        assert_eq!(cell(header).as_deref(), Some(wanted));
    }
    assert_eq!(
        ["3GPP-NR;utran-cell-id-3gpp=ü0101", "3GPP-E-UTRAN;utran-cell-id-3gpp=00101001AFFFFFFF"]
            .map(cell),
        [None, None]
    );
}

#[test]
fn a_reply_goes_to_the_source_address_whatever_the_via_says() {
    for (via, port, stamped) in [
        ("192.0.2.7:5062;branch=b", 5062, "192.0.2.7:5062;branch=b"),
        (
            "far.example;maddr=192.0.2.9;received=192.0.2.9",
            5060,
            "far.example;maddr=192.0.2.9;received=192.0.2.7",
        ),
        (
            "[2001:db8::1];rport;branch=b",
            40_000,
            "[2001:db8::1];rport=40000;branch=b;received=192.0.2.7",
        ),
    ] {
        let headers = parse(&text("", "").replace("192.0.2.7:5062;branch=z9hG4bK1", via)).headers;
        assert_eq!(headers.reply_address(SOURCE), SocketAddr::new(SOURCE.ip(), port));
        assert!(
            Echo::of(&headers, SOURCE, "lrf")
                .reply(Status::OK, [])
                .contains(&format!("Via: SIP/2.0/UDP {stamped}\r\n"))
        );
    }
}

#[test]
fn a_contact_escapes_its_headers_and_a_tel_uri_takes_none() {
    let key = Key::new(KeyType::Local, "M 7&x");
    let carried = Carried { key: Some((&key, "lrf.example")), reference: Some("http://h/") };
    assert_eq!(
        contact("sip:sos@p.example?X=1", carried, "1"),
        "<sip:sos@p.example?X=1&P-Asserted-Identity=%3Csip%3AM%25207%2526x%40lrf.example%3E&Geolocation=%3Chttp%3A%2F%2Fh%2F%3E>;q=1"
    );
    assert_eq!(contact("tel:+12025550100", carried, "1"), "<tel:+12025550100>;q=1");
}

#[test]
fn a_digest_is_masked_and_the_rest_stays() {
    let masked = Message::mask_credentials(&text(
        "Proxy-Authorization: Digest a,\r\n response=\"secret\"\r\n",
        "body",
    ));
    assert_eq!(masked, text("Proxy-Authorization: ***\r\n ***\r\n", "body"));
}

fn transaction(wire: &Wire) -> (Transactions<Wire, &'static str>, Id, Echo) {
    let (headers, mut all) = (parse(&text("", "")).headers, Transactions::default());
    let (id, echo) =
        (Id::of("ims", "INVITE", &headers).unwrap(), Echo::of(&headers, SOURCE, "lrf"));
    assert_eq!(all.arrive(id, (wire, &echo), true, "working", ms(0)), Arrival::New);
    (all, id, echo)
}

#[test]
fn udp_repeats_a_final_reply_ever_more_slowly_until_it_gives_up() {
    let wire = Wire::default();
    let (mut all, id, _) = transaction(&wire);
    assert_eq!(wire.times(0..1000, |now| drop(all.tick(now))), [200]);
    all.answer(id, "300".into(), Some("subscribe"), ms(1000));
    let mut unacknowledged = Vec::new();
    let times = wire.times(1000..40_000, |now| unacknowledged.extend(all.tick(now)));
    assert_eq!(
        times,
        [1000, 1500, 2500, 4500, 8500, 12_500, 16_500, 20_500, 24_500, 28_500, 32_500]
    );
    assert_eq!((unacknowledged.len(), all.count()), (1, 0));
}

#[test]
fn an_ack_or_a_connection_ends_the_repeats_and_a_retransmission_gets_the_same_reply() {
    for is_reliable in [false, true] {
        let wire = Wire(Rc::default(), is_reliable);
        let (mut all, id, echo) = transaction(&wire);
        assert_eq!(
            (all.acknowledge(id).is_none(), all.to_cancel(id)),
            (true, Some(Some(&"working")))
        );
        all.answer(id, "300".into(), Some("subscribe"), ms(0));
        assert_eq!(
            wire.times(0..1000, |now| drop(all.tick(now))).len(),
            if is_reliable { 1 } else { 2 }
        );
        let ack = Id::of("ims", "ACK", &parse(&text("", "").replace("z9hG4bK1", "other")).headers)
            .unwrap();
        assert_eq!(
            [all.acknowledge(ack), all.acknowledge(id)].map(|taken| taken.map(|(_, word)| word)),
            [Some("subscribe"), None]
        );
        assert!(wire.times(1000..9000, |now| drop(all.tick(now))).is_empty());
        assert_eq!(
            (all.arrive(id, (&wire, &echo), true, "", ms(9000)), wire.0.take()),
            (Arrival::Repeat, vec!["300".into()])
        );
        assert_eq!((all.to_cancel(id), all.to_cancel(ack)), (Some(None), None));
    }
}

#[test]
fn a_flood_of_transactions_stays_within_the_limits() {
    let wire = Wire(Rc::default(), true);
    let (mut all, _, echo) = transaction(&wire);
    let id = |n: u32| {
        Id::of(&n.to_string(), "INVITE", &parse("INVITE x SIP/2.0\ni: 1\nCSeq: 1").headers).unwrap()
    };
    let admitted = (0..8100)
        .filter(|n| all.arrive(id(*n), (&wire, &echo), true, "", ms(0)) == Arrival::New)
        .count();
    assert_eq!(admitted, 7999);
    for n in 0..1500 {
        all.answer(id(n), "x".repeat(60_000), None, ms(1));
        wire.0.take();
    }
    all.tick(ms(2));
    assert_eq!(all.count(), 8000 - 1500 + (64 << 20) / 60_000);
}

fn subscribed(wire: &Wire) -> Subscriptions<Wire> {
    let (dialog, mut all) = (
        parse(&text("", "").replace(": one", ": one\"")).headers.nameable_dialog(),
        Subscriptions::default(),
    );
    let (network, subject, local) =
        ("ims".into(), "tel:+12025550142".into(), "192.0.2.1:5060".into());
    all.begin(
        Subscribe {
            call: Uuid::from_u128(1),
            nonce: Uuid::from_u128(2),
            network,
            subject,
            dialog,
            transport: "UDP",
            local,
        },
        wire.clone(),
        ms(0),
    );
    all
}

/// Answers the last SUBSCRIBE, and returns it.
fn respond(
    all: &mut Subscriptions<Wire>,
    wire: &Wire,
    (status, more): (u16, &str),
    now: u64,
) -> String {
    let request = wire.0.take().pop().unwrap();
    let reply = Echo::of(&parse(&request).headers, SOURCE, "")
        .reply(Status::OK, [])
        .replace("Content-Length", &format!("{more}Content-Length"));
    all.answered("stranger", 403, &parse(&reply).headers, ms(now));
    all.answered("ims", status, &parse(&reply).headers, ms(now));
    request
}

#[test]
fn a_subscription_falls_back_to_a_bare_event_and_is_refreshed_in_its_dialog_until_its_call_ends() {
    let wire = Wire::default();
    let mut all = subscribed(&wire);
    assert!(
        respond(&mut all, &wire, (489, ""), 10)
            .contains("Event: dialog;call-id=\"one\\\"\";to-tag=a\r\n")
    );
    let granted =
        "Expires: 600\r\nContact: <sip:cscf.example>\r\nRecord-Route: <sip:a;lr>, <sip:b;lr>\r\n";
    assert!(respond(&mut all, &wire, (200, granted), 20).contains("Event: dialog\r\n"));
    assert!(wire.times(100..536_000, |now| all.tick(now, |_| true)).is_empty());
    all.tick(ms(536_100), |_| true);
    let refresh = respond(&mut all, &wire, (481, ""), 536_200);
    assert!(
        refresh.starts_with("SUBSCRIBE sip:cscf.example ")
            && refresh.contains("Route: <sip:b;lr>\r\nRoute: <sip:a;lr>")
            && refresh.contains("CSeq: 3 ")
    );
    assert!(parse(&refresh).headers.tag("To").is_some());
    assert!(parse(&respond(&mut all, &wire, (200, ""), 536_300)).headers.tag("To").is_none());
    all.tick(ms(600_000), |_| false);
    assert_eq!((all.count(), all.failures), (0, 0));
}

#[test]
fn a_dialog_that_is_kept_only_as_a_digest_is_not_named_in_a_subscribe() {
    for (from, to) in [(": one", format!(": {}", "x".repeat(300))), ("tag=a", "tag=a/b".into())] {
        assert_eq!(parse(&text("", "").replace(from, &to)).headers.nameable_dialog(), None);
    }
}

#[test]
fn an_unanswered_or_twice_refused_subscription_is_given_up_and_counted() {
    let wire = Wire::default();
    let mut all = subscribed(&wire);
    assert_eq!(
        wire.times(0..60_000, |now| all.tick(now, |_| true))[..6],
        [0, 500, 1500, 3500, 7500, 11_500]
    );
    assert_eq!((all.count(), all.failures), (0, 1));
    let mut all = subscribed(&wire);
    respond(&mut all, &wire, (400, ""), 10);
    respond(&mut all, &wire, (489, ""), 20);
    assert_eq!((all.count(), all.failures, wire.0.take().len()), (0, 1, 0));
}

#[test]
fn a_stream_goes_on_after_a_message_that_is_too_large_or_too_short() {
    let (mut stream, whole) = (Stream::default(), text("", "body"));
    let large = text("", &whole.repeat(400));
    let frames: Vec<_> = (large + &whole)
        .as_bytes()
        .chunks(9000)
        .filter_map(|piece| {
            stream.push(piece);
            stream.pop()
        })
        .collect();
    assert!(
        matches!(&frames[..], [Framed::TooLarge(_), Framed::Whole(bytes)] if *bytes == whole.as_bytes())
    );
    stream.push(whole.replace("Length: 4", "Length: 44").as_bytes());
    assert!(
        stream.pop().is_none()
            && matches!(stream.give_up(), Some(Framed::Whole(bytes)) if bytes.ends_with(b"body"))
    );
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_stream_gives_the_same_messages_wherever_it_is_cut(bodies in prop::collection::vec("[a-z\r\n:<-]{0,40}", 1..5), size in 1..300usize) {
        let (messages, mut stream, mut got) = (bodies.iter().map(|body| text("", body)).collect::<Vec<_>>(), Stream::default(), Vec::new());
        for piece in messages.join("\r\n").as_bytes().chunks(size) {
            stream.push(piece);
            got.extend(std::iter::from_fn(|| stream.pop()));
        }
        prop_assert_eq!(got, messages.into_iter().map(|text| Framed::Whole(text.into())).collect::<Vec<_>>());
    }

    #[test]
    fn a_multipart_gives_back_its_parts(bodies in prop::collection::vec("[a-z][a-z\r\n -]{0,30}", 1..6), boundary in "[A-Z0-9'_]{1,20}") {
        let body: String = bodies.iter().map(|body| format!("--{boundary}\r\nContent-Type: text/plain\r\n\r\n{body}\r\n")).collect();
        let message = parse(&text(&format!("c: multipart/mixed;boundary={boundary}\r\n"), &format!("preamble\r\n{body}--{boundary}--\r\nepilogue")));
        let parts: Vec<_> = multipart::parts(&message.headers, &message.body).iter().map(|part| String::from_utf8_lossy(&part.body).into_owned()).collect();
        prop_assert_eq!(parts, bodies);
    }

    #[test]
    fn no_damage_to_an_invite_gets_a_line_of_its_own_into_the_reply(edits in prop::collection::vec((36..400usize, any::<u8>()), 0..12)) {
        let mut bytes = text("P-Charging-Vector: icid-value=1\r\n", &point(38).repeat(3)).into_bytes();
        edits.into_iter().for_each(|(at, byte)| bytes[at + 2] = byte);
        let message = Message::parse(&bytes).unwrap();
        Invite::read(&message, Time::default(), &mut Vec::new());
        let reply = Echo::of(&message.headers, SOURCE, "lrf").reply(Status::REDIRECT, []);
        let names = ["SIP/2.0 300", "Via: ", "From: ", "To: ", "Call-ID: ", "CSeq: ", "P-Charging-Vector: ", "Content-Length: 0"];
        prop_assert!(reply.trim_end().split("\r\n").all(|line| names.iter().any(|name| line.starts_with(name)) && !line.contains(char::is_control)), "{}", reply);
    }
}
