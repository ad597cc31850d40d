//! A link to PostgreSQL that a test can cut, hang and restore.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener},
    os::unix::net::UnixStream,
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use super::Database;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LinkState {
    Open,
    /// Connections are closed.
    Cut,
    /// Connections stay open, and nothing passes.
    Hung,
    /// Everything passes until a statement that holds a report has, and then the link is cut.
    CutAfterReport,
    /// The same, but the statement's last byte is held back and the link hangs. The server is then
    /// in the middle of a transaction, with every lock that it took.
    HungInReport,
    /// Everything passes until the server has let a client in.
    HungAfterLogin,
}

#[derive(Clone)]
pub struct Link {
    pub url: String,
    state: Arc<Mutex<LinkState>>,
}

impl Link {
    pub fn to(database: &Database) -> Self {
        let socket = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!(
            "postgres://lrf@{}/{}?sslmode=disable",
            socket.local_addr().unwrap(),
            database.name
        );
        let link = Self { url, state: Arc::new(Mutex::new(LinkState::Open)) };
        let shared = link.clone();
        thread::spawn(move || {
            for client in socket.incoming().flatten().filter(|_| shared.state() != LinkState::Cut) {
                client.set_nodelay(true).unwrap();
                let server = UnixStream::connect(Database::socket()).unwrap();
                let (up, down) = (shared.clone(), shared.clone());
                let (from_client, from_server) =
                    (client.try_clone().unwrap(), server.try_clone().unwrap());
                thread::spawn(move || {
                    (up.carry(from_client, &server), server.shutdown(Shutdown::Both))
                });
                thread::spawn(move || {
                    (down.carry(from_server, &client), client.shutdown(Shutdown::Both))
                });
            }
        });
        link
    }

    pub fn set(&self, state: LinkState) {
        *self.state.lock().unwrap() = state;
    }

    pub fn state(&self) -> LinkState {
        *self.state.lock().unwrap()
    }

    fn carry(&self, mut from: impl Read, mut to: impl Write) {
        let (mut buffer, mut is_report) = ([0; 16384], false);
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            let mut data = &buffer[..length];
            // The tag, since the outbox's SQL has the bare word.
            is_report |= data.windows(7).any(|window| window == b"<emerep");
            // A statement ends with Sync.
            let ends_report = data.ends_with(b"S\0\0\0\x04") && std::mem::take(&mut is_report);
            let passes = match self.state() {
                LinkState::CutAfterReport if ends_report => Some((length, LinkState::Cut)),
                LinkState::HungInReport if ends_report => Some((length - 1, LinkState::Hung)),
                LinkState::HungAfterLogin if data.ends_with(b"Z\0\0\0\x05I") => {
                    Some((length, LinkState::Hung))
                }
                _ => None,
            };
            if let Some((count, state)) = passes {
                self.set(state);
                let _ = to.write_all(&data[..count]);
                data = &data[count..];
            }
            while self.state() == LinkState::Hung {
                thread::sleep(Duration::from_millis(10));
            }
            if self.state() == LinkState::Cut || to.write_all(data).is_err() {
                return;
            }
        }
    }
}
