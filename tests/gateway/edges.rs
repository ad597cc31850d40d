//! What strangers can hold, and what they cannot keep from a peer.

use std::{
    io::{BufRead, BufReader, ErrorKind, Read, Write},
    net::TcpStream,
    time::Duration,
};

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
    assert_eq!(Client::posts(&g, &origination("gmlc-a", 900_000)).reply().status, 200);

    let [mlp, held] = oldest.map(|client| client.finishes().reply());
    assert_eq!(mlp.refused(503, 101).valid().header("retry-after"), "1");
    assert_eq!((held.status, held.header("retry-after")), (503, "1"));
    assert!(held.body.contains("generalLisError"), "{held:?}");
}
