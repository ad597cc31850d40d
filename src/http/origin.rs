//! Where a request really comes from, and what its connection has proved.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use axum::http::{HeaderMap, StatusCode, request::Parts};
use ipnet::IpNet;

use crate::{
    config::Config,
    edge::{Connection, Working},
};

pub struct Origin {
    pub address: IpAddr,
    /// The names in its verified client certificate.
    pub names: Arc<[String]>,
    pub is_encrypted: bool,
    connection: Arc<Connection>,
}

impl Origin {
    pub fn of(parts: &Parts, config: &Config) -> Result<Self, StatusCode> {
        let connection = parts
            .extensions
            .get::<Arc<Connection>>()
            .ok_or(StatusCode::INTERNAL_SERVER_ERROR)?
            .clone();
        let address = real_address(
            connection.source.ip().to_canonical(),
            &parts.headers,
            &config.trusted_proxies,
        );
        // A proxy's certificate says nothing of the client behind it.
        let is_direct = address == connection.source.ip().to_canonical();
        let names = if is_direct { connection.certified_names(config) } else { Arc::default() };
        let is_encrypted = connection.is_encrypted
            || (!is_direct
                && parts.headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https"));
        Ok(Self { address, names, is_encrypted, connection })
    }

    /// A peer has proved itself here, so this connection is the last to be closed for room.
    pub fn vouch(&self) {
        self.connection.vouch();
    }

    /// Until this is dropped the request is being worked on, and its connection is left alone.
    pub fn working(&self) -> Working {
        self.connection.working()
    }
}

/// Each proxy appends the address that it saw. Reading from the right, the first address that is no
/// trusted proxy is the client, and all before it is the client's own claim.
fn real_address(mut address: IpAddr, headers: &HeaderMap, proxies: &[IpNet]) -> IpAddr {
    let hops = headers
        .get_all("x-forwarded-for")
        .iter()
        .rev()
        .flat_map(|value| value.to_str().unwrap_or_default().rsplit(','));
    for hop in hops.map(str::trim) {
        if !proxies.iter().any(|proxy| proxy.contains(&address)) {
            break;
        }
        // An unreadable hop is an unknown client, and must not pass for the proxy.
        let parsed = hop.parse().or_else(|_| hop.parse::<SocketAddr>().map(|socket| socket.ip()));
        address = parsed.map_or(IpAddr::from([0; 4]), |address: IpAddr| address.to_canonical());
    }
    address
}
