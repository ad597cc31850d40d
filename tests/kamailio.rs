//! A real Kamailio on loopback, with the example configurations. Run by `make test-kamailio`.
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
    net::{SocketAddr, UdpSocket},
    process::{Child, Command},
    time::Duration,
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use support::*;

struct Kamailio(Child);

impl Kamailio {
    fn start(g: &Gateway, file: &str, definition: &str) -> (Self, SocketAddr) {
        let address = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let file = format!("{}/deploy/kamailio/{file}", env!("CARGO_MANIFEST_DIR"));
        let mut command = Command::new("/usr/sbin/kamailio");
        command
            .args([
                "-DD",
                "-E",
                "-f",
                &file,
                "-l",
                &format!("udp:{address}"),
                "-A",
                definition,
                "-Y",
            ])
            .arg(g.path(""));
        (Self(command.spawn().unwrap()), address)
    }
}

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

    let held = g.mlp.replace("//", &format!("//psap-a:{}@", password("psap-a")));
    let (_kamailio, address) =
        Kamailio::start(&g, "kamailio.cfg", &format!("LRF_HELD=\"lrf=>{held}/held\""));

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

#[test]
fn as_an_e_cscf_it_follows_the_redirect_and_the_psap_locates_the_caller_by_key_and_by_reference() {
    let [default, psap] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let mut setup = Setup::new().with_sip();
    setup.psap_a = setup.psap_a.replace("psap.example", &default.local_addr().unwrap().to_string());
    setup.psap_b = setup.psap_b.replace("psap.example", &psap.local_addr().unwrap().to_string());
    setup.rest = setup.rest.replace("id = 'ims'", "id = 'ims'\nsubscribe = false");
    let g = setup.start();
    let (_kamailio, address) =
        Kamailio::start(&g, "e-cscf.cfg", &format!("LRF=\"sip:{}\"", g.address("sip").unwrap()));
    eventually("Kamailio listens", || {
        let (probe, phone) =
            (UdpSocket::bind("127.0.0.1:0").unwrap(), Cscf::new(&address.to_string()));
        probe.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
        probe
            .send_to(
                phone.text("OPTIONS", "").replace(";branch", ";rport;branch").as_bytes(),
                address,
            )
            .and_then(|_| probe.recv(&mut [0; 2048]))
            .is_ok()
    });
    let answer = |desk: &UdpSocket, status: &str| {
        let mut buffer = [0; 16_384];
        desk.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        let (length, source) = desk.recv_from(&mut buffer).unwrap();
        let invite = String::from_utf8_lossy(&buffer[..length]).into_owned();
        let echoed = invite.lines().filter(|line| {
            ["Via:", "From:", "To:", "Call-ID:", "CSeq:"].iter().any(|name| line.starts_with(name))
        });
        let echoed: String = echoed
            .map(|line| {
                format!("{line}{}\r\n", if line.starts_with("To:") { ";tag=desk" } else { "" })
            })
            .collect();
        desk.send_to(
            format!("SIP/2.0 {status}\r\n{echoed}Content-Length: 0\r\n\r\n").as_bytes(),
            source,
        )
        .unwrap();
        invite
    };
    let uri_in =
        |invite: &str, name: &str| values(invite, name)[0].trim_matches(['<', '>']).to_owned();
    let fetch = |invite: &str, id: &str| {
        send(CLIENT.get(uri_in(invite, "Geolocation")).basic_auth(id, Some(password(id)))).body
    };

    let phone = Cscf::new(&address.to_string());
    phone.send("INVITE", &pidf(17));
    let invite = answer(&psap, "486 Busy Here");
    let key = uri_in(&invite, "P-Asserted-Identity").replace("tel:+1", "");
    let located = g.post(query("psap-b", &tag("esrk", &key), "LAST", ""));
    assert_eq!(
        (key.as_str(), located.text("msid"), located.text("radius")),
        ("5553000000", phone.caller.number.as_str(), "17")
    );
    assert!(fetch(&invite, "psap-b").contains(">17<"));
    assert!(fetch(&answer(&default, "200 OK"), "psap-a").contains(">17<"));
    phone.reply(200);
    assert_eq!(g.events(&phone.caller, "kind"), ["route", "query", "query", "query"]);
}
