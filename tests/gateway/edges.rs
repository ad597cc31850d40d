//! What strangers can hold, and what they cannot keep from a peer.

use std::{
    io::{BufRead, BufReader, ErrorKind, Read, Write},
    net::TcpStream,
    os::unix::fs::PermissionsExt,
    time::Duration,
};

use argon2::{Argon2, Params, password_hash::PasswordHasher};
use base64::{Engine, prelude::BASE64_STANDARD};

use crate::support::*;

/// A request on a connection of its own, of which the last byte may be held back.
struct Client(TcpStream);

impl Client {
    fn stalls(g: &Gateway, path: &str, headers: &str, body: &str) -> Self {
        let mut stream = TcpStream::connect(g.mlp.trim_start_matches("http://")).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(40))).unwrap();
        let length = body.len() + 1;
        let request =
            format!("POST {path} HTTP/1.1\r\n{headers}Content-Length: {length}\r\n\r\n{body}");
        // The gateway may close a stranger's connection at any time.
        let _ = stream.write_all(request.as_bytes());
        Self(stream)
    }

    fn finishes(mut self) -> Self {
        let _ = self.0.write_all(b" ");
        self
    }

    fn posts(g: &Gateway, body: &str) -> Self {
        Self::stalls(g, "/", "", body).finishes()
    }

    fn is_waiting(&self) -> bool {
        self.0.set_nonblocking(true).unwrap();
        let peeked = self.0.peek(&mut [0]);
        self.0.set_nonblocking(false).unwrap();
        peeked.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }

    fn reply(&self) -> Message {
        let mut reader = BufReader::new(&self.0);
        let mut lines = reader.by_ref().lines().map(Result::unwrap);
        let status = lines.next().unwrap()[9..12].parse().unwrap();
        let mut reply = Message { status, ..Message::default() };
        for line in lines.take_while(|line| !line.is_empty()) {
            let (name, value) = line.split_once(": ").unwrap();
            let name: reqwest::header::HeaderName = name.parse().unwrap();
            reply.headers.insert(name, value.parse().unwrap());
        }
        let length = reply.header("content-length").parse().unwrap();
        reader.take(length).read_to_string(&mut reply.body).unwrap();
        reply
    }
}

fn origination(network: &str, padding: usize) -> String {
    report(network, "ORG", &Caller::new().at(format!("<!--{}-->", "x".repeat(padding))))
}

#[test]
fn a_large_report_is_answered_while_stalled_senders_still_wait() {
    let g = Gateway::start();
    let stalled: Vec<_> =
        (0..64).map(|_| Client::stalls(&g, "/", "", &"x".repeat(20_000))).collect();
    g.call();
    assert_eq!(Client::posts(&g, &origination("gmlc-a", 20_000)).reply().status, 200);
    assert!(stalled.iter().all(Client::is_waiting));
}

#[test]
fn when_memory_is_full_the_oldest_bodies_give_way_and_are_told_to_come_again() {
    let g = Gateway::start();
    let basic = BASE64_STANDARD.encode(format!("psap-a:{}", password("psap-a")));
    let held = format!("<locationRequest><!--{}--></locationRequest>", "x".repeat(20_000));
    let oldest = [
        Client::stalls(&g, "/", "", &origination("gmlc-a", 20_000)),
        Client::stalls(&g, "/held", &format!("Authorization: Basic {basic}\r\n"), &held),
    ];
    g.call();
    // So far beyond 64 MiB that it does not matter how much is still in the sockets' buffers.
    let filler = "x".repeat(1_000_000);
    let _stalled: Vec<_> = (0..160).map(|_| Client::stalls(&g, "/", "", &filler)).collect();
    // While the gateway is still reading those, they may count as newer.
    eventually("a large report is taken", || {
        Client::posts(&g, &origination("gmlc-a", 900_000)).reply().status == 200
    });

    let [mlp, held] = oldest.map(|client| client.finishes().reply());
    assert_eq!(mlp.refused(503, 101).valid().header("retry-after"), "1");
    assert_eq!((held.status, held.header("retry-after")), (503, "1"));
    assert!(held.body.contains("generalLisError"), "{held:?}");
}

/// A gateway where the network `hashed` has this hash.
fn with_hash(hash: &str, listen: &str) -> Gateway {
    let rest = format!("[[network]]\nid = 'hashed'\npassword_hash = '{hash}'");
    Setup { rest, listen: listen.into(), ..Setup::new() }.start()
}

/// So costly that a message gives up before 150 others have been checked, yet a busy machine checks a few.
fn slow_hash() -> String {
    let argon2 = Argon2::from(Params::new(Params::DEFAULT_M_COST, 10, 1, None).unwrap());
    argon2.hash_password(password("hashed").as_bytes()).unwrap().to_string()
}

/// No check against this one ends while a test runs.
fn endless_hash() -> String {
    format!("$argon2id$v=19$m=64,t=4000000000,p=1${}${}", "A".repeat(22), "A".repeat(43))
}

fn guesses(g: &Gateway, numbers: std::ops::Range<usize>, padding: usize) -> Vec<Client> {
    let guess = |n: usize| origination("hashed", padding).replace("secret", &n.to_string());
    numbers.map(|n| Client::posts(g, &guess(n))).collect()
}

#[test]
fn after_a_restart_a_peer_goes_before_wrong_passwords_from_its_own_address() {
    let g = with_hash(&slow_hash(), "");
    assert_eq!(g.post(origination("hashed", 0)).status, 200);
    let g = g.restart();
    let before = guesses(&g, 0..150, 0);
    let peer = Client::posts(&g, &origination("hashed", 0));
    let after = guesses(&g, 150..300, 0);
    assert_eq!(peer.reply().status, 200);
    assert!(before.iter().chain(&after).all(|guess| guess.reply().status == 401));
}

#[test]
fn at_the_first_start_a_peer_goes_before_an_earlier_burst_of_wrong_passwords() {
    let g = with_hash(&slow_hash(), "");
    let burst = guesses(&g, 0..150, 0);
    eventually("a guess is refused", || !burst.iter().all(Client::is_waiting));
    g.call();
    assert_eq!(g.post(origination("hashed", 0)).status, 200);
}

#[test]
fn a_hint_is_ten_private_bits_and_a_false_or_broken_one_decides_nothing() {
    let mut g = with_hash(&slow_hash(), "");
    assert_eq!(g.post(origination("hashed", 0)).status, 200);
    let file = g.path("data/password-hints.json");
    let read =
        || serde_json::from_slice::<serde_json::Value>(&std::fs::read(&file).unwrap()).unwrap();
    let true_hints = read();
    let bits = true_hints["hashed"]["bits"].as_u64().unwrap();
    assert!(bits < 1024 && true_hints.to_string().len() < 50, "{true_hints}");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);

    let mut false_hints = true_hints.clone();
    false_hints["hashed"]["bits"] = (bits ^ 1).into();
    for text in [false_hints.to_string(), "{".into()] {
        std::fs::write(&file, text).unwrap();
        g = g.restart();
        assert_eq!(guesses(&g, 0..1, 0)[0].reply().status, 401);
        assert_eq!(g.post(origination("hashed", 0)).status, 200);
        assert_eq!(read(), true_hints);
        assert!(!g.whole_log().contains(&password("hashed")));
    }
}

#[test]
fn passwords_that_wait_to_be_checked_leave_room_for_a_large_report() {
    let g = with_hash(&endless_hash(), "");
    // Just more than there is room for, so that a slow machine reads them all before any runs out of time.
    let guesses = guesses(&g, 0..18, 1_000_000);
    let waiting = until("some give way", || {
        let waiting: Vec<_> = (0..guesses.len()).filter(|n| guesses[*n].is_waiting()).collect();
        (waiting.len() <= 9).then_some(waiting)
    });
    // The oldest would be the first to run out of time, so it was not time that made room.
    assert!(waiting.first().is_some_and(|oldest| *oldest < 6), "{waiting:?}");
    assert_eq!(g.post(origination("gmlc-a", 900_000)).status, 200);
}

#[test]
fn passwords_that_wait_to_be_checked_leave_connections_for_a_peer() {
    let g = with_hash(&endless_hash(), "max_connections = 16");
    let waiting = guesses(&g, 0..16, 0);
    eventually("some give way", || waiting.iter().filter(|guess| guess.is_waiting()).count() <= 9);
    assert_eq!(Client::posts(&g, &origination("gmlc-a", 0)).reply().status, 200);
    assert!(waiting.iter().filter(|guess| guess.is_waiting()).count() > 1);
}

#[test]
fn a_reply_tells_a_proxy_when_its_client_is_a_stranger() {
    let g = Gateway::start();
    let ask = |psap| Client::posts(&g, &query(psap, &Caller::new().by_key(), "LAST", "")).reply();
    assert_eq!(ask("nobody").fails(3).header("keep-alive"), "timeout=10");
    assert_eq!(ask("psap-a").fails(4).header("keep-alive"), "");
}
