//! A real Kamailio on loopback, with the example configuration. Run by `make test-kamailio`.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

#[allow(dead_code, unused_imports, reason = "this test needs little of it")]
#[path = "gateway/support/mod.rs"]
mod support;

use std::{
    net::UdpSocket,
    process::{Child, Command},
    time::Duration,
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use support::*;

struct Kamailio(Child);

impl Drop for Kamailio {
    fn drop(&mut self) {
        // On SIGTERM it stops its children too.
        let _ = kill(Pid::from_raw(self.0.id().cast_signed()), Signal::SIGTERM);
        let _ = self.0.wait();
    }
}

#[test]
fn kamailio_fetches_a_location_and_dereferences_its_uri() {
    let g = Setup {
        psap_a: "circle_first = true".into(),
        rest: "[held]\nopen_uris = true".into(),
        ..Setup::new()
    }
    .start();
    let ((caller, _), moved) =
        (g.call(), Fix { radius: 7, more: "<alt>30</alt>".into(), ..Fix::aged(0) });
    g.gmlc.locates(&caller, &moved);

    let address = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let held = g.mlp.replace("//", &format!("//psap-a:{}@", password("psap-a")));
    let mut command = Command::new("/usr/sbin/kamailio");
    command.args([
        "-DD",
        "-E",
        "-f",
        concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/kamailio/kamailio.cfg"),
        "-l",
        &format!("udp:{address}"),
    ]);
    command.args(["-A", &format!("LRF_HELD=\"lrf=>{held}/held\""), "-Y"]).arg(g.path(""));
    let _kamailio = Kamailio(command.spawn().unwrap());

    let invite = |number: &str| {
        let phone = UdpSocket::bind("127.0.0.1:0").unwrap();
        phone.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        phone.connect(address).unwrap();
        let message = format!(
            "INVITE sip:112@{address} SIP/2.0\r\nVia: SIP/2.0/UDP {};branch=z9hG4bK{number}\r\n\
             From: \"Caller\" <sip:+{number}@example.org>;tag=1\r\nTo: <sip:112@example.org>\r\n\
             Call-ID: {number}\r\nCSeq: 1 INVITE\r\nContent-Length: 0\r\n\r\n",
            phone.local_addr().unwrap()
        );
        let mut buffer = [0; 16_384];
        let length = until("Kamailio answers", || {
            phone.send(message.as_bytes()).and_then(|_| phone.recv(&mut buffer)).ok()
        });
        Message { body: String::from_utf8_lossy(&buffer[..length]).into(), ..Message::default() }
    };
    let located = invite(&caller.number);
    assert!(
        located.body.starts_with("SIP/2.0 302")
            && located.body.contains(&format!("Geolocation: <{}/loc/", g.mlp)),
        "{}",
        located.body
    );
    assert_eq!((located.texts("gs:Circle").len(), located.text("gs:radius")), (1, "7"));
    assert_eq!(g.events(&caller, "service"), ["emerep", "held", "dereference", "eme_lir"]);
    assert!(invite(&Caller::new().number).body.starts_with("SIP/2.0 404"));
}
