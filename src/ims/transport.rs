//! UDP, TCP and TLS. Whatever is sent goes to the address that a request came from.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::UdpSocket,
    time::timeout,
};
use tokio_util::sync::CancellationToken;

use super::{endpoint::Endpoint, flow::Flow};
use crate::{
    edge::{Connection, Protocol},
    sip::{Framed, MAX_MESSAGE, Message, Stream},
};

const WRITE_DEADLINE: Duration = Duration::from_secs(10);
/// How long a body may fall short of its stated length before it is taken as it is.
const BODY_WAIT: Duration = Duration::from_secs(2);
/// How long replies are still sent to one that has closed its sending half.
const LAST_REPLIES: Duration = Duration::from_secs(10);

pub async fn receive_datagrams(socket: UdpSocket, endpoint: Arc<Endpoint>) {
    let (Ok(local), Ok(())) = (socket.local_addr(), socket.writable().await) else { return };
    let (socket, mut buffer) = (Arc::new(socket), vec![0; MAX_MESSAGE]);
    loop {
        let Ok((length, source)) = socket.recv_from(&mut buffer).await else { continue };
        if let Some(message) = Message::parse(&buffer[..length]) {
            let reply_to = message.headers.reply_address(source);
            let flow = Flow::of_datagram(&socket, local, source, reply_to);
            endpoint.receive(message, &buffer[..length], flow, false);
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
            let wait = if stream.is_waiting() { BODY_WAIT } else { Duration::MAX };
            let cut_short = match timeout(wait, reader.read(&mut buffer)).await {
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
                    Framed::Ping => flow.send_pong(),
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
        let (reader, mut writer) = tokio::io::split(stream);
        let (flow, mut unsent) = Flow::of_connection(connection, local);
        let reading = async {
            self.read(reader, flow).await;
            tokio::time::sleep(LAST_REPLIES).await;
        };
        let writing = async {
            // What waits is still written after the stop.
            while let Some(text) = tokio::select! {
                biased;
                text = unsent.take() => text,
                () = self.stop.cancelled() => None,
            } {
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
