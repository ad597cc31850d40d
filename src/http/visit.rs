//! What MLP and HELD have in common: a message arrives, its sender is known, and it ends in the record.

use std::{panic::AssertUnwindSafe, pin::pin};

use axum::{
    extract::Request,
    http::{HeaderMap, StatusCode},
};
use futures_util::FutureExt;

use super::{
    App,
    auth::{self, Denied},
    body::{self, Cut, Received},
    origin::Origin,
};
use crate::{
    config::{Config, Peer},
    mlp::{Credentials, read::Warnings},
    store::{Exchange, Kind},
    telemetry, xml,
};

/// One message on its way through.
pub struct Visit {
    pub exchange: Exchange,
    pub warnings: Warnings,
    headers: HeaderMap,
    origin: Origin,
    size: usize,
}

/// Reads a message and has it served, whole or with the reason why not. `None` after a panic.
///
/// The listener allows half-closed connections, so it does not notice a client that hangs up while
/// waiting, and the exchange is finished and recorded.
pub async fn receive<F>(
    app: App,
    (protocol, origin): (&'static str, Origin),
    request: Request,
    serve: impl FnOnce(App, Visit, Result<String, Cut>) -> F,
) -> Option<F::Output>
where
    F: Future,
{
    let (head, body) = request.into_parts();
    let arrived = body::read(body).await;
    let _working = origin.working();
    let Received { bytes, cut, room: _room } = arrived.enter().await;
    let exchange =
        Exchange { address: Some(origin.address.to_string()), ..Exchange::begin(Kind::Unreadable) };
    let mut visit = Visit {
        exchange,
        warnings: Warnings::default(),
        headers: head.headers,
        origin,
        size: bytes.len(),
    };
    let decoded = xml::decode(&bytes, visit.header("content-type").and_then(xml::charset));
    visit.exchange.request = Exchange::keepable(&decoded.text);
    visit.warnings.extend(decoded.repair);
    drop(bytes);
    let traceparent = visit.header("traceparent").map(String::from);
    let serving = pin!(serve(app, visit, cut.map_or(Ok(decoded.text), Err)));
    let serving = telemetry::in_server_span(protocol, traceparent.as_deref(), serving);
    AssertUnwindSafe(serving).catch_unwind().await.ok()
}

impl Visit {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// A name in the client's verified certificate.
    pub fn certified_name(&self) -> Option<String> {
        self.origin.names.first().cloned()
    }

    /// By the message's own credentials, HTTP Basic, or the certificate.
    pub async fn identify<'a>(
        &mut self,
        app: &App,
        config: &'a Config,
        own: Option<Credentials>,
    ) -> Result<&'a Peer, Denied> {
        let offered = [own, auth::basic(&self.headers)];
        let peer = app.auth.identify_sender(config, &offered, &self.origin, self.size).await?;
        self.exchange.peer = Some(peer.id.clone());
        Ok(peer)
    }

    /// The finished exchange, for the record.
    pub fn close(&mut self, status: StatusCode, response: &str) -> Exchange {
        let warnings = self.warnings.clone().into_vec();
        let exchange = Exchange {
            status: Some(status.as_u16()),
            response: response.into(),
            warnings,
            ..self.exchange.clone()
        };
        // Should its answer be withdrawn and made again, the two are different exchanges.
        self.exchange.id = exchange.sequel_id(2);
        exchange
    }
}
