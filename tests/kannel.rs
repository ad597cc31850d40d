//! A real Kannel on loopback, behind a mock of an SMSC, with the example configuration. Run by `make test-kannel`.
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
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    process::{Child, Command},
    time::Duration,
};

use support::*;

/// SMPP 3.4's commands. A response has the top bit set too.
const BIND_TRANSCEIVER: u32 = 9;
const SUBMIT_SM: u32 = 4;
const DELIVER_SM: u32 = 5;
const RESPONSE: u32 = 1 << 31;

struct Program(Child);

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

struct Smsc(TcpStream);

impl Smsc {
    fn write(&mut self, command: u32, sequence: u32, body: &[u8]) {
        let head = [16 + body.len() as u32, command, 0, sequence].map(u32::to_be_bytes).concat();
        self.0.write_all(&[&head, body].concat()).unwrap();
    }

    /// The next command and its sequence number, unless the line stays silent.
    fn read(&mut self) -> Option<(u32, u32)> {
        let mut head = [0; 16];
        self.0.read_exact(&mut head).ok()?;
        let word = |index: usize| u32::from_be_bytes(head[4 * index..][..4].try_into().unwrap());
        self.0.read_exact(&mut vec![0; word(0) as usize - 16]).unwrap();
        Some((word(1), word(3)))
    }

    /// `coding` is 0 for text and 4 for data.
    fn deliver(&mut self, sender: &str, coding: u8, message: &[u8]) {
        let addresses = [b"\0\x01\x01", sender.as_bytes(), b"\0\0\x01112\0"].concat();
        self.write(
            DELIVER_SM,
            coding.into(),
            &[&addresses[..], &[0, 0, 0, 0, 0, 0, 0, coding, 0, message.len() as u8], message]
                .concat(),
        );
    }
}

fn packed(text: &str) -> Vec<u8> {
    let bits: Vec<_> =
        text.bytes().flat_map(|code| (0..7).map(move |place| code >> place & 1)).collect();
    bits.chunks(8).map(|bits| bits.iter().zip(0..).map(|(bit, place)| bit << place).sum()).collect()
}

/// Delivers a text and a data SMS, and returns whether Kannel sent anything back. The line is made
/// two-way for that, so that only `max-messages` stands in the way.
fn texts_back(edit: impl Fn(String) -> String) -> bool {
    let (g, smsc) = (Setup::new().with_aml().start(), TcpListener::bind("127.0.0.1:0").unwrap());
    let [admin, boxes] = [(); 2]
        .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|socket| socket.local_addr().unwrap().port().to_string());
    std::fs::create_dir(g.path("spool")).unwrap();
    let values = [
        ("admin_port", admin),
        ("admin_password", password("admin")),
        ("box_port", boxes.clone()),
        ("spool_folder", g.path("spool").display().to_string()),
        ("smsc_host", "127.0.0.1".into()),
        ("smsc_port", smsc.local_addr().unwrap().port().to_string()),
        ("smsc_user", "lrf".into()),
        ("smsc_password", "secret".into()),
        ("gateway_user", "smsc".into()),
        ("gateway_password", password("smsc")),
        ("gateway", g.address("aml").unwrap()),
    ];
    let template = include_str!("../deploy/kannel/kannel.conf")
        .replace("port = 0\nreceive-port", "transceiver-mode = true\nport");
    g.write(
        "kannel.conf",
        edit(
            values
                .iter()
                .fold(template, |text, (name, value)| text.replace(&format!("${{{name}}}"), value)),
        ),
    );
    let start = |name: &str| {
        Program(
            Command::new(format!("/usr/sbin/{name}"))
                .args(["-v", "3"])
                .arg(g.path("kannel.conf"))
                .spawn()
                .unwrap(),
        )
    };
    let _bearerbox = start("bearerbox");
    smsc.set_nonblocking(true).unwrap();
    let mut smsc = Smsc(until("Kannel connects", || smsc.accept().ok()).0);
    smsc.0.set_read_timeout(Some(Duration::from_secs(3))).unwrap();
    let (command, sequence) = until("Kannel binds", || smsc.read());
    assert_eq!(command, BIND_TRANSCEIVER);
    smsc.write(command | RESPONSE, sequence, b"mock\0");
    eventually("bearerbox listens", || TcpStream::connect(format!("127.0.0.1:{boxes}")).is_ok());
    let _smsbox = start("smsbox");

    let (texting, packing) = (Caller::new(), Caller::new());
    [&texting, &packing].iter().for_each(|caller| g.report("ORG", &caller.roughly()));
    smsc.deliver(&texting.number, 0, aml_text(38.5, 12, "").as_bytes());
    smsc.deliver(&packing.number, 4, &packed(&aml_text(38.5, 13, "")));
    eventually("both positions arrive", || {
        [g.radius(&texting), g.radius(&packing)] == ["12", "13"]
    });
    std::iter::from_fn(|| smsc.read()).any(|(command, _)| command == SUBMIT_SM)
}

#[test]
fn a_text_and_a_data_sms_reach_their_calls_and_nothing_goes_back_to_the_caller() {
    assert!(!texts_back(|config| config));
}

#[test]
fn without_max_messages_kannel_would_text_the_caller() {
    assert!(texts_back(|config| config.replace("max-messages = 0", "")));
}
