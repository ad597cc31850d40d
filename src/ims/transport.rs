//! UDP, TCP and TLS. Whatever is sent goes to the address that a request came from.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::UdpSocket,
    sync::mpsc,
    time::timeout,
};
use tokio_util::sync::CancellationToken;

use super::endpoint::Endpoint;
use crate::{
    edge::{Connection, Protocol},
    sip::{self, Framed, MAX_MESSAGE, Message, Stream},
};

/// Messages that wait to be written to one connection. More are dropped, as UDP would drop them.
const UNSENT: usize = 8192;
const WRITE_DEADLINE: Duration = Duration::from_secs(10);
/// How long a body may fall short of its stated length before it is taken as it is.
const BODY_WAIT: Duration = Duration::from_secs(2);
/// How long replies are still sent to one that has closed its sending half.
const LAST_REPLIES: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Flow {
    pub source: SocketAddr,
    /// The listener's address, which may be unspecified.
    local: SocketAddr,
    way: Way,
}

#[derive(Clone)]
enum Way {
    Datagram(Arc<UdpSocket>, SocketAddr),
    Stream(mpsc::Sender<String>, Arc<Connection>),
}

impl sip::Flow for Flow {
    fn is_reliable(&self) -> bool {
        matches!(self.way, Way::Stream(..))
    }

    fn send(&self, message: &str) {
        match &self.way {
            Way::Datagram(socket, address) => {
                drop(socket.try_send_to(message.as_bytes(), *address))
            }
            Way::Stream(queue, _) => drop(queue.try_send(message.into())),
        }
    }
}

impl Flow {
    pub fn connection(&self) -> Option<&Arc<Connection>> {
        if let Way::Stream(_, connection) = &self.way { Some(connection) } else { None }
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

pub async fn receive_datagrams(socket: UdpSocket, endpoint: Arc<Endpoint>) {
    let (Ok(local), Ok(())) = (socket.local_addr(), socket.writable().await) else { return };
    let (socket, mut buffer) = (Arc::new(socket), vec![0; MAX_MESSAGE]);
    loop {
        let Ok((length, source)) = socket.recv_from(&mut buffer).await else { continue };
        if let Some(message) = Message::parse(&buffer[..length]) {
            let way = Way::Datagram(socket.clone(), message.headers.reply_address(source));
            endpoint.receive(message, &buffer[..length], Flow { source, local, way }, false);
        }
    }
}

pub struct Streams {
    pub endpoint: Arc<Endpoint>,
    pub stop: CancellationToken,
}

impl Streams {
    async fn read(&self, mut reader: impl AsyncRead + Unpin, flow: Flow) {
        let (mut stream, mut buffer, mut is_open) = (Stream::default(), vec![0; 16 << 10], true);
        while is_open {
            let patience = if stream.is_waiting() { BODY_WAIT } else { Duration::MAX };
            let cut_short = match timeout(patience, reader.read(&mut buffer)).await {
                Ok(Ok(length @ 1..)) => {
                    stream.push(&buffer[..length]);
                    None
                }
                outcome => {
                    is_open = outcome.is_err();
                    stream.give_up()
                }
            };
            for framed in cut_short.into_iter().chain(std::iter::from_fn(|| stream.pop())) {
                match &framed {
                    Framed::Whole(bytes) | Framed::TooLarge(bytes) => {
                        let is_too_large = matches!(framed, Framed::TooLarge(_));
                        Message::parse(bytes).into_iter().for_each(|message| {
                            self.endpoint.receive(message, bytes, flow.clone(), is_too_large)
                        });
                    }
                    Framed::Ping => sip::Flow::send(&flow, "\r\n"),
                }
            }
        }
    }
}

impl Protocol for Streams {
    async fn speak(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send,
        local: SocketAddr,
        connection: &Arc<Connection>,
    ) {
        let ((reader, mut writer), (queue, mut unsent)) =
            (tokio::io::split(stream), mpsc::channel(UNSENT));
        let flow =
            Flow { source: connection.source, local, way: Way::Stream(queue, connection.clone()) };
        let reading = async {
            self.read(reader, flow).await;
            tokio::time::sleep(LAST_REPLIES).await;
        };
        let writing = async {
            let mut messages = Vec::new();
            // What waits is still written after the stop.
            while tokio::select! { biased; count = unsent.recv_many(&mut messages, 64) => count > 0, () = self.stop.cancelled() => false }
            {
                let text = std::mem::take(&mut messages).concat();
                timeout(WRITE_DEADLINE, async {
                    writer.write_all(text.as_bytes()).await.and(writer.flush().await)
                })
                .await
                .ok()?
                .ok()?;
            }
            Some(())
        };
        tokio::select! {
            () = reading => {}
            _ = writing => {}
        }
    }
}
