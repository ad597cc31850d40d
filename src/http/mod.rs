//! Listeners, authentication and routes. Errors become responses here only.

mod admin;
mod api;
mod auditor;
mod auth;
mod body;
mod console;
mod listener;
mod mlp;

use std::{net::SocketAddr, sync::Arc};

use anyhow::Context;
use tokio::net::TcpListener;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use self::auth::Authenticator;
pub use self::listener::bind;
use crate::{config::Listen, gateway::Gateway};

/// What every handler has.
#[derive(Clone)]
struct App {
    gateway: Arc<Gateway>,
    auth: Arc<Authenticator>,
    sessions: Arc<auditor::Sessions>,
}

/// The bound sockets. Binding comes first, so that a port in use stops the start at once.
pub struct Sockets {
    mlp: TcpListener,
    admin: TcpListener,
}

pub struct Server {
    pub mlp: SocketAddr,
    pub admin: SocketAddr,
    stop: CancellationToken,
    connections: TaskTracker,
}

impl Sockets {
    pub fn bind(listen: &Listen) -> anyhow::Result<Self> {
        let bind = |name, address| {
            listener::bind(address)
                .with_context(|| format!("listen.{name} {address} cannot be used"))
        };
        Ok(Self { mlp: bind("mlp", listen.mlp)?, admin: bind("admin", listen.admin)? })
    }

    pub fn serve(self, gateway: Arc<Gateway>) -> anyhow::Result<Server> {
        let app = App { gateway, auth: Arc::default(), sessions: Arc::default() };
        let server = Server {
            mlp: self.mlp.local_addr()?,
            admin: self.admin.local_addr()?,
            stop: CancellationToken::new(),
            connections: TaskTracker::new(),
        };
        for (socket, router) in [(self.mlp, mlp::router()), (self.admin, admin::router(&app))] {
            server.connections.spawn(listener::serve(
                socket,
                router.with_state(app.clone()),
                server.stop.clone(),
                server.connections.clone(),
            ));
        }
        Ok(server)
    }
}

impl Server {
    /// Accepts no more connections, and returns once the requests in progress are answered.
    pub async fn close(self) {
        self.stop.cancel();
        self.connections.close();
        self.connections.wait().await;
    }
}
