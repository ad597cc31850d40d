//! Speaks HTTP/1.1 on a connection.

use std::{net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use axum::Router;
use futures_util::TryFutureExt;
use hyper::{Request, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use crate::edge::{Connection, Protocol};

/// How long a peer's connection may wait for its next request's headers. It is long, because
/// closing one just as a report sets out would lose a report that may never be sent again.
const IDLE_DEADLINE: Duration = Duration::from_secs(900);
const MAX_HEADER_BYTES: usize = 32 << 10;

pub struct Http {
    pub router: Router,
    pub stop: CancellationToken,
}

impl Protocol for Http {
    async fn speak(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send,
        _: SocketAddr,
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
