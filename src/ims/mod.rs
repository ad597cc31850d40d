//! The SIP listeners, where an IMS network's E-CSCF asks which PSAP a call goes to.

mod endpoint;
mod flow;
mod requests;
mod services;
mod transport;

use std::{net::SocketAddr, sync::Arc};

use anyhow::{Context, Result};
use nix::sys::socket::{setsockopt, sockopt::RcvBuf};
use tokio::net::{TcpListener, UdpSocket};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub use self::services::Services;
use self::{endpoint::Endpoint, transport::Streams};
use crate::{
    config::Listen,
    edge::{Acceptor, Connections, open},
};

const MAX_CONNECTIONS: usize = 1024;
/// Room for a burst of datagrams, as far as the kernel grants it.
const UDP_BUFFER: usize = 4 << 20;

pub struct Sockets {
    udp: Option<UdpSocket>,
    /// Plain, then TLS.
    tcp: [Option<TcpListener>; 2],
}

pub struct Server {
    /// The requests that are being worked on.
    work: TaskTracker,
    stop: CancellationToken,
    tasks: TaskTracker,
}

impl Sockets {
    pub async fn bind(listen: &Listen) -> Result<Self> {
        // With port 0, the one that TCP gets may be taken for UDP.
        let mut attempts =
            if listen.sip.is_some_and(|address| address.port() == 0) { 20 } else { 1 };
        let (tcp, udp) = loop {
            let Some(tcp) = open("sip", listen.sip)? else { break (None, None) };
            let address = tcp.local_addr()?;
            attempts -= 1;
            match UdpSocket::bind(address).await {
                Err(_) if attempts > 0 => {}
                udp => {
                    break (
                        Some(tcp),
                        Some(udp.with_context(|| {
                            format!("listen.sip {address} cannot be used for UDP")
                        })?),
                    );
                }
            }
        };
        udp.iter().for_each(|socket| _ = setsockopt(socket, RcvBuf, &UDP_BUFFER));
        Ok(Self { udp, tcp: [tcp, open("sip_tls", listen.sip_tls)?] })
    }

    /// Plain, then TLS.
    pub fn addresses(&self) -> [Option<SocketAddr>; 2] {
        self.tcp.each_ref().map(|socket| socket.as_ref()?.local_addr().ok())
    }

    pub fn serve(self, services: Services) -> Server {
        let server = Server {
            work: TaskTracker::new(),
            stop: CancellationToken::new(),
            tasks: TaskTracker::new(),
        };
        let (settings, metrics, Server { work, stop, tasks }) =
            (services.settings.clone(), services.metrics.clone(), &server);
        let (endpoint, connections) =
            (Arc::new(Endpoint::new(services, work.clone())), Arc::<Connections>::default());
        if self.tcp.iter().any(Option::is_some) {
            tasks.spawn(stop.clone().run_until_cancelled_owned(endpoint.clone().run_timers()));
        }
        if let Some(socket) = self.udp {
            tasks.spawn(
                stop.clone().run_until_cancelled_owned(transport::receive_datagrams(
                    socket,
                    endpoint.clone(),
                )),
            );
        }
        for (socket, is_encrypted) in self
            .tcp
            .into_iter()
            .zip([false, true])
            .filter_map(|(socket, is_encrypted)| Some((socket?, is_encrypted)))
        {
            let acceptor = Acceptor {
                settings: settings.clone(),
                metrics: metrics.clone(),
                protocol: Streams { endpoint: endpoint.clone(), stop: stop.clone() },
                is_encrypted,
                connections: connections.clone(),
                limit: |_| MAX_CONNECTIONS,
                stop: stop.clone(),
                tasks: tasks.clone(),
            };
            tasks.spawn(acceptor.serve(socket));
        }
        server
    }
}

impl Server {
    /// Goes on taking requests until none is being worked on, since an E-CSCF may have no other node to try.
    pub async fn close(self) {
        self.work.close();
        self.work.wait().await;
        self.stop.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }
}
