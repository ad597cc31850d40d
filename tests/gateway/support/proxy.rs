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
    /// Everything passes until a COMMIT has, and then the link is cut.
    CutAfterCommit,
    /// The same after the first statement that holds a report.
    CutAfterReport,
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

    fn state(&self) -> LinkState {
        *self.state.lock().unwrap()
    }

    fn carry(&self, mut from: impl Read, mut to: impl Write) {
        let (mut buffer, mut has_written) = ([0; 16384], false);
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            while self.state() == LinkState::Hung {
                thread::sleep(Duration::from_millis(10));
            }
            let is_commit = buffer[..length].ends_with(b"COMMIT\0");
            let is_report = buffer[..length].windows(6).any(|window| window == b"emerep");
            let is_last = match self.state() {
                LinkState::CutAfterCommit => is_commit && has_written,
                LinkState::CutAfterReport => is_report,
                _ => false,
            };
            has_written = is_report || (has_written && !is_commit);
            if is_last {
                self.set(LinkState::Cut);
                return drop(to.write_all(&buffer[..length]));
            }
            if self.state() == LinkState::Cut || to.write_all(&buffer[..length]).is_err() {
                return;
            }
        }
    }
}
