//! The way back to the sender of a request: its UDP port, or its connection with a bounded send queue.

use std::{
    net::{IpAddr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use tokio::{net::UdpSocket, sync::mpsc};

use crate::{edge::Connection, sip};

/// The bytes that may wait to be written to one connection. More are dropped, as UDP would drop them.
const MAX_UNSENT: usize = 16 << 20;
const MAX_UNSENT_TO_STRANGER: usize = 64 << 10;
/// By how many bytes a stranger's reply may exceed its request, whose source address may be forged.
const MAX_AMPLIFICATION: usize = 1024;
const MESSAGES_PER_WRITE: usize = 64;

#[derive(Clone)]
pub struct Flow {
    pub source: SocketAddr,
    /// The listener's address, which may be unspecified.
    local: SocketAddr,
    path: Path,
}

#[derive(Clone)]
enum Path {
    Datagram(Arc<UdpSocket>, SocketAddr),
    Stream(SendQueue, Arc<Connection>),
}

#[derive(Clone)]
struct SendQueue {
    /// Bounded by `bytes`.
    messages: mpsc::UnboundedSender<String>,
    bytes: Arc<AtomicUsize>,
}

/// The writer's end of a connection's send queue.
pub struct Unsent {
    messages: mpsc::UnboundedReceiver<String>,
    bytes: Arc<AtomicUsize>,
}

impl Unsent {
    /// The text to write next. `None` once nothing can send any more.
    pub async fn take(&mut self) -> Option<String> {
        let mut messages = Vec::new();
        let count = self.messages.recv_many(&mut messages, MESSAGES_PER_WRITE).await;
        let text = messages.concat();
        self.bytes.fetch_sub(text.len(), Relaxed);
        (count > 0).then_some(text)
    }
}

impl sip::Flow for Flow {
    fn is_reliable(&self) -> bool {
        matches!(self.path, Path::Stream(..))
    }

    fn send(&self, message: &str) {
        self.send_within(message, MAX_UNSENT);
    }
}

impl Flow {
    pub fn of_datagram(
        socket: &Arc<UdpSocket>,
        local: SocketAddr,
        source: SocketAddr,
        reply_to: SocketAddr,
    ) -> Self {
        Self { source, local, path: Path::Datagram(socket.clone(), reply_to) }
    }

    pub fn of_connection(connection: &Arc<Connection>, local: SocketAddr) -> (Self, Unsent) {
        let ((sender, receiver), bytes) =
            (mpsc::unbounded_channel(), Arc::<AtomicUsize>::default());
        let queue = SendQueue { messages: sender, bytes: bytes.clone() };
        let path = Path::Stream(queue, connection.clone());
        (Self { source: connection.source, local, path }, Unsent { messages: receiver, bytes })
    }

    /// Answers a request of `received` bytes from a sender that is no configured network.
    pub fn send_to_stranger(&self, reply: &str, received: usize) {
        if reply.len() <= received + MAX_AMPLIFICATION {
            self.send_within(reply, MAX_UNSENT_TO_STRANGER);
        }
    }

    /// Answers a keep-alive, which anyone may send. A long queue shows life well enough.
    pub fn send_pong(&self) {
        self.send_within("\r\n", MAX_UNSENT_TO_STRANGER);
    }

    fn send_within(&self, message: &str, limit: usize) {
        match &self.path {
            Path::Datagram(socket, address) => {
                drop(socket.try_send_to(message.as_bytes(), *address))
            }
            Path::Stream(queue, _) if queue.bytes.load(Relaxed) < limit => {
                queue.bytes.fetch_add(message.len(), Relaxed);
                drop(queue.messages.send(message.into()));
            }
            Path::Stream(..) => {}
        }
    }

    pub fn connection(&self) -> Option<&Arc<Connection>> {
        if let Path::Stream(_, connection) = &self.path { Some(connection) } else { None }
    }

    pub fn transport(&self) -> &'static str {
        self.connection()
            .map_or("UDP", |connection| if connection.is_encrypted { "TLS" } else { "TCP" })
    }

    /// The host and the port at which the sender reaches the gateway.
    pub fn local(&self) -> (String, u16) {
        // Connecting a UDP socket sends nothing, and shows which address the kernel would send from.
        let facing = || {
            let socket = std::net::UdpSocket::bind((self.local.ip(), 0))?;
            socket.connect(self.source).and_then(|()| socket.local_addr())
        };
        let address = self
            .local
            .ip()
            .is_unspecified()
            .then(facing)
            .and_then(Result::ok)
            .unwrap_or(self.local);
        let host = match address.ip().to_canonical() {
            IpAddr::V4(address) => address.to_string(),
            IpAddr::V6(address) => format!("[{address}]"),
        };
        (host, self.local.port())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{edge::Connections, sip::Flow as _};

    /// The bytes that wait for a connection's writer after some sending.
    async fn queued(send: impl Fn(&Flow)) -> usize {
        let address = SocketAddr::from(([192, 0, 2, 7], 5060));
        let connection = Arc::<Connections>::default().admit(address, false, 1).unwrap();
        let (flow, mut unsent) = Flow::of_connection(&connection, address);
        (0..2000).for_each(|_| send(&flow));
        drop(flow);
        let mut total = 0;
        while let Some(text) = unsent.take().await {
            total += text.len();
        }
        assert_eq!(unsent.bytes.load(Relaxed), 0);
        total
    }

    #[tokio::test]
    async fn a_sender_that_never_reads_holds_a_bounded_number_of_bytes_and_a_stranger_few() {
        let reply = "x".repeat(16 << 10);
        assert_eq!(queued(|flow| flow.send(&reply)).await, MAX_UNSENT);
        assert_eq!(
            queued(|flow| flow.send_to_stranger(&reply, reply.len())).await,
            MAX_UNSENT_TO_STRANGER
        );
        assert_eq!(queued(|flow| flow.send_to_stranger(&reply, reply.len() / 4)).await, 0);
    }
}
