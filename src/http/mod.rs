//! Listeners, authentication and routes. Errors become responses here only.

mod admin;
mod advice;
mod aml;
mod api;
mod app;
mod auditor;
mod auth;
mod body;
mod console;
mod held;
mod limits;
mod listener;
mod mlp;
mod origin;
mod sessions;
mod visit;

use std::sync::Arc;

use tokio::{
    net::TcpListener,
    runtime::{Builder, Handle},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub use self::app::Services;
use self::{
    app::App,
    limits::{MAX_ADMIN_CONNECTIONS, MAX_AML_CONNECTIONS, mlp_limit},
    listener::Http,
};
use crate::{
    config::{Config, Listen},
    edge::{Acceptor, Connections, open},
};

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
        let app = App::new(services, self.addresses());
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

impl Server {
    /// Accepts no more connections, and returns once the requests in progress are answered.
    pub async fn close(self) {
        self.stop.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }
}
