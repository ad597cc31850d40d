//! The state that every handler is given.

use std::sync::Arc;

use axum::{
    extract::FromRequestParts,
    http::{StatusCode, request::Parts},
};

use super::{auth::Authenticator, origin::Origin, sessions::Sessions};
use crate::{
    audit::Signer,
    config::{Config, Listen, Peer, Role, Settings},
    edge::Rates,
    gateway::{Handsets, Held, Queries, Refusals, Reports, Subscriptions},
    journal::Journal,
    store::Store,
    task::Shutdown,
    telemetry::Metrics,
};

/// What the routes lead to.
pub struct Services {
    pub reports: Arc<Reports>,
    pub queries: Queries,
    pub subscriptions: Subscriptions,
    pub held: Held,
    pub handsets: Arc<Handsets>,
    pub refusals: Arc<Refusals>,
    pub rates: Arc<Rates>,
    pub journal: Arc<Journal>,
    /// These two are for auditors.
    pub store: Store,
    pub signer: Signer,
    pub settings: Settings,
    pub metrics: Metrics,
    pub shutdown: Shutdown,
}

/// What every handler has.
#[derive(Clone)]
pub(super) struct App(Arc<Shared>);

pub(super) struct Shared {
    services: Services,
    pub(super) auth: Authenticator,
    pub(super) sessions: Sessions,
    addresses: Listen,
}

impl App {
    pub(super) fn new(services: Services, addresses: Listen) -> Self {
        Self(Arc::new(Shared {
            services,
            auth: Authenticator::default(),
            sessions: Sessions::default(),
            addresses,
        }))
    }
}

impl Shared {
    /// Whether a message is within its peer's rate and the gateway's strength. With no peer, it is
    /// the use of an open location URI.
    pub(super) fn admit(&self, peer: Option<&Peer>) -> Result<(), String> {
        peer.map_or(Ok(()), |peer| self.rates.admit(peer))?;
        let has_room = self.journal.admits(peer.map_or(Role::Psap, |peer| peer.role));
        has_room
            .then_some(())
            .ok_or_else(|| "the gateway is overloaded; send the message again".into())
    }

    /// Where a client reaches the MLP listener, ending with a slash. `host` is its `Host` header.
    pub(super) fn base_url(&self, config: &Config, host: Option<&str>) -> String {
        let host = host.and_then(|host| host.parse::<axum::http::uri::Authority>().ok());
        config.base_url(&self.addresses, host.as_ref().map(|host| host.host()))
    }
}

impl std::ops::Deref for Shared {
    type Target = Services;

    fn deref(&self) -> &Services {
        &self.services
    }
}

impl std::ops::Deref for App {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}

impl FromRequestParts<App> for Origin {
    type Rejection = StatusCode;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, StatusCode> {
        Self::of(parts, &app.settings.get())
    }
}
