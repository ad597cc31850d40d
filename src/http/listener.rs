//! Accepts connections and speaks HTTP/1.1 on them, with or without TLS.

use std::{io, net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use axum::Router;
use futures_util::TryFutureExt;
use hyper::{Request, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpSocket, TcpStream},
};
use tokio_rustls::TlsAcceptor;
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use tower::ServiceExt;

use super::connections::{Connection, Connections};
use crate::{
    config::{Config, Settings},
    telemetry::Metrics,
};

/// How long a peer's connection may wait for its next request's headers. It is long, because
/// closing one just as a report sets out would lose a report that may never be sent again.
const IDLE_DEADLINE: Duration = Duration::from_secs(900);
const MAX_HEADER_BYTES: usize = 32 << 10;
const BACKLOG: u32 = 4096;

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub struct Listener {
    pub settings: Settings,
    pub metrics: Metrics,
    pub router: Router,
    pub is_encrypted: bool,
    pub connections: Arc<Connections>,
    pub limit: fn(&Config) -> usize,
    pub stop: CancellationToken,
    pub tasks: TaskTracker,
}

impl Listener {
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
        if !self.is_encrypted {
            return self.speak_http(stream, connection).await;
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
                    self.speak_http(stream, connection).await;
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

    async fn speak_http(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        connection: &Arc<Connection>,
    ) {
        let service = service_fn(|mut request: Request<_>| {
            connection.touch();
            request.extensions_mut().insert(connection.clone());
            self.router.clone().oneshot(request).map_ok(|mut response| {
                // A proxy cannot tell a stranger by the status: a query is refused under 200.
                if let Some(Ok(value)) = connection.keep_alive().map(TryInto::try_into) {
                    response.headers_mut().insert("keep-alive", value);
                }
                response
            })
        });
        let mut http = http1::Builder::new();
        // Some clients close their sending half as soon as the request is out, and some match header names by case.
        http.half_close(true).title_case_headers(true);
        http.timer(TokioTimer::new())
            .header_read_timeout(IDLE_DEADLINE)
            .max_buf_size(MAX_HEADER_BYTES);
        let mut conversation = pin!(http.serve_connection(TokioIo::new(stream), service));
        tokio::select! {
            _ = &mut conversation => return,
            () = self.stop.cancelled() => {}
            // Or a client that sends requests back to back could stay for ever, beyond the cap.
            () = connection.dismissed() => {}
        }
        conversation.as_mut().graceful_shutdown();
        let _ = conversation.await;
    }
}
