//! Accepts connections, with or without TLS, and hands each to a protocol.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use anyhow::Context;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpSocket, TcpStream},
};
use tokio_rustls::TlsAcceptor;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{Connection, Connections};
use crate::{
    config::{Config, Settings},
    telemetry::Metrics,
};

const BACKLOG: u32 = 4096;

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// Binds a listener of the configuration, unless it is off.
pub fn open(name: &str, address: Option<SocketAddr>) -> anyhow::Result<Option<TcpListener>> {
    address
        .map(|address| {
            bind(address).with_context(|| format!("listen.{name} {address} cannot be used"))
        })
        .transpose()
}

pub trait Protocol: Send + Sync + 'static {
    /// Returns when the connection is to be closed.
    fn speak(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send,
        local: SocketAddr,
        connection: &Arc<Connection>,
    ) -> impl Future<Output = ()> + Send;
}

pub struct Acceptor<P> {
    pub settings: Settings,
    pub metrics: Metrics,
    pub protocol: P,
    pub is_encrypted: bool,
    pub connections: Arc<Connections>,
    pub limit: fn(&Config) -> usize,
    pub stop: CancellationToken,
    pub tasks: TaskTracker,
}

impl<P: Protocol> Acceptor<P> {
    pub async fn serve(self, socket: TcpListener) {
        let this = Arc::new(self);
        while let Some(accepted) = this.stop.run_until_cancelled(socket.accept()).await {
            match accepted {
                Ok((stream, source)) => match this.connections.admit(
                    source,
                    this.is_encrypted,
                    (this.limit)(&this.settings.get()),
                ) {
                    Some(connection) => _ = this.tasks.spawn(this.clone().keep(stream, connection)),
                    None => this.metrics.connections_refused.add(1, &[]),
                },
                Err(error) => {
                    // Most likely the process is out of descriptors. Spinning would not bring any back.
                    tracing::warn!("a connection could not be accepted: {error}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }

    async fn keep(self: Arc<Self>, stream: TcpStream, connection: Arc<Connection>) {
        let _ = stream.set_nodelay(true);
        self.metrics.connections.add(1, &[]);
        tokio::select! {
            () = self.converse(stream, &connection) => {}
            () = connection.evicted() => {}
            () = connection.overdue() => {}
        }
        connection.close();
        self.metrics.connections.add(-1, &[]);
    }

    async fn converse(&self, stream: TcpStream, connection: &Arc<Connection>) {
        let Ok(local) = stream.local_addr() else { return };
        if !self.is_encrypted {
            return self.protocol.speak(stream, local, connection).await;
        }
        // Each handshake takes the configuration of its moment, so certificates reload.
        let Some(tls) = self.settings.get().tls.as_ref().map(|tls| tls.config.clone()) else {
            return;
        };
        let secured = async {
            match self.stop.run_until_cancelled(TlsAcceptor::from(tls).accept(stream)).await {
                Some(Ok(stream)) => {
                    let _ = connection
                        .certificates
                        .set(stream.get_ref().1.peer_certificates().unwrap_or_default().to_vec());
                    self.protocol.speak(stream, local, connection).await;
                }
                Some(Err(error)) => {
                    self.metrics.handshakes_failed.add(1, &[]);
                    tracing::debug!(source = %connection.source, "a TLS handshake failed: {error}");
                }
                None => {}
            }
        };
        // Boxed, so that a plain connection does not carry the room for a TLS one.
        Box::pin(secured).await;
    }
}
