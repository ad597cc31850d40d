//! Listeners, authentication and routes. Errors become responses here only.

mod admin;
mod aml;
mod api;
mod auditor;
mod auth;
mod body;
mod console;
mod held;
mod listener;
mod mlp;
mod origin;
mod visit;

use std::sync::{Arc, LazyLock};

use axum::http::{HeaderName, StatusCode, header};
use nix::sys::resource::{Resource, getrlimit};
use tokio::{
    net::TcpListener,
    runtime::{Builder, Handle},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use self::{auditor::Sessions, auth::Authenticator, listener::Http};
use crate::{
    audit::Signer,
    config::{Config, Listen, Peer, Role, Settings},
    edge::{Acceptor, Connections, Rates, open},
    gateway::{Handsets, Held, Queries, Refusals, Reports, Subscriptions},
    journal::Journal,
    store::Store,
    task::Shutdown,
    telemetry::Metrics,
};

const MAX_ADMIN_CONNECTIONS: usize = 256;
const MAX_AML_CONNECTIONS: usize = 2048;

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
struct App(Arc<Shared>);

struct Shared {
    services: Services,
    auth: Authenticator,
    sessions: Sessions,
    addresses: Listen,
}

/// The header that tells a client what to do about a status.
fn advice(status: StatusCode) -> Option<[(HeaderName, &'static str); 1]> {
    match status {
        StatusCode::UNAUTHORIZED => Some([(header::WWW_AUTHENTICATE, auth::CHALLENGE)]),
        StatusCode::METHOD_NOT_ALLOWED => Some([(header::ALLOW, "POST")]),
        StatusCode::SERVICE_UNAVAILABLE => Some([(header::RETRY_AFTER, "1")]),
        _ => None,
    }
}

impl Shared {
    /// Whether a message is within its peer's rate and the gateway's strength. With no peer, it is
    /// the use of an open location URI.
    fn admit(&self, peer: Option<&Peer>) -> Result<(), String> {
        peer.map_or(Ok(()), |peer| self.rates.admit(peer))?;
        let has_room = self.journal.admits(peer.map_or(Role::Psap, |peer| peer.role));
        has_room
            .then_some(())
            .ok_or_else(|| "the gateway is overloaded; send the message again".into())
    }

    /// Where a client reaches the MLP listener, ending with a slash. `host` is its `Host` header.
    fn base_url(&self, config: &Config, host: Option<&str>) -> String {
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

/// The bound sockets. Binding comes first, so that a port in use stops the start at once.
pub struct Sockets {
    /// Plain, then TLS.
    mlp: [Option<TcpListener>; 2],
    admin: [Option<TcpListener>; 2],
    aml: [Option<TcpListener>; 2],
    /// Handsets have one thread of their own, so that a flood from the internet leaves the others to calls.
    aml_thread: Option<Handle>,
}

pub struct Server {
    stop: CancellationToken,
    tasks: TaskTracker,
}

impl Sockets {
    pub fn bind(listen: &Listen) -> anyhow::Result<Self> {
        let has_aml = listen.aml.or(listen.aml_tls).is_some();
        Ok(Self {
            aml: [open("aml", listen.aml)?, open("aml_tls", listen.aml_tls)?],
            mlp: [open("mlp", listen.mlp)?, open("mlp_tls", listen.mlp_tls)?],
            admin: [open("admin", listen.admin)?, open("admin_tls", listen.admin_tls)?],
            aml_thread: has_aml.then(start_thread).transpose()?,
        })
    }

    /// The addresses as bound, with any port 0 resolved.
    pub fn addresses(&self) -> Listen {
        let [[mlp, mlp_tls], [admin, admin_tls], [aml, aml_tls]] =
            [&self.mlp, &self.admin, &self.aml]
                .map(|pair| pair.each_ref().map(|socket| socket.as_ref()?.local_addr().ok()));
        Listen { mlp, admin, mlp_tls, admin_tls, aml, aml_tls, ..Listen::default() }
    }

    pub fn serve(self, services: Services) -> Server {
        let app = App(Arc::new(Shared {
            services,
            auth: Authenticator::default(),
            sessions: Sessions::default(),
            addresses: self.addresses(),
        }));
        let server = Server { stop: CancellationToken::new(), tasks: TaskTracker::new() };
        let admin_limit: fn(&Config) -> usize = |_| MAX_ADMIN_CONNECTIONS;
        let aml_limit: fn(&Config) -> usize =
            |config| MAX_AML_CONNECTIONS.min(mlp_limit(config) / 4);
        let here = Handle::current();
        for (sockets, router, limit, runtime) in [
            (self.admin, admin::router(&app), admin_limit, &here),
            (self.aml, aml::router(), aml_limit, self.aml_thread.as_ref().unwrap_or(&here)),
            (self.mlp, held::router().fallback(mlp::receive), mlp_limit, &here),
        ] {
            let (router, connections) =
                (router.with_state(app.clone()), Arc::<Connections>::default());
            for (socket, is_encrypted) in sockets
                .into_iter()
                .zip([false, true])
                .filter_map(|(socket, is_encrypted)| Some((socket?, is_encrypted)))
            {
                let (stop, tasks) = (server.stop.clone(), server.tasks.clone());
                server.tasks.spawn_on(
                    Acceptor {
                        settings: app.settings.clone(),
                        metrics: app.metrics.clone(),
                        protocol: Http { router: router.clone(), stop: stop.clone() },
                        is_encrypted,
                        connections: connections.clone(),
                        limit,
                        stop,
                        tasks,
                    }
                    .serve(socket),
                    runtime,
                );
            }
        }
        server
    }
}

/// It runs until the process ends.
fn start_thread() -> std::io::Result<Handle> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    std::thread::Builder::new()
        .name("aml".into())
        .spawn(move || runtime.block_on(std::future::pending::<()>()))?;
    Ok(handle)
}

/// Each connection may need a second descriptor for a rebid, and the rest of the gateway needs some.
fn mlp_limit(config: &Config) -> usize {
    static DESCRIPTORS: LazyLock<usize> = LazyLock::new(|| {
        getrlimit(Resource::RLIMIT_NOFILE)
            .map_or(1024, |(soft, _)| soft.try_into().unwrap_or(usize::MAX))
    });
    config.max_connections.min((DESCRIPTORS.saturating_sub(2 * MAX_ADMIN_CONNECTIONS) / 2).max(16))
}

impl Server {
    /// Accepts no more connections, and returns once the requests in progress are answered.
    pub async fn close(self) {
        self.stop.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }
}
