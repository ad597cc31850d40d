//! The configuration as the gateway uses it, once it is checked and resolved.

use std::{collections::BTreeMap, net::SocketAddr, path::PathBuf};

use chrono::TimeDelta;
use ipnet::IpNet;
use url::Url;

use super::{Audit, ClientTls, Network, Peer, Psap, Secret, ServerTls};
use crate::{
    call::{Rules, Time},
    mlp::read::Dialect,
    named_enum::named_enum,
    routing::{CellSites, Jurisdiction, Reading},
};

#[derive(Debug)]
pub struct Config {
    pub data_dir: PathBuf,
    /// Absent: a private cluster in `data_dir`.
    pub database_url: Option<Secret>,
    /// Where peers reach the MLP listener, ending with a slash.
    pub public_url: Option<String>,
    pub held: Held,
    pub routing: Routing,
    /// What handsets sign their forms with.
    pub hmac_key: Option<Secret>,
    pub listen: Listen,
    pub tls: Option<ServerTls>,
    pub trusted_proxies: Vec<IpNet>,
    pub max_connections: usize,
    pub log_format: LogFormat,
    pub rules: Rules,
    /// How long a node that is not alone answers by key while the database is away.
    pub ride_through: TimeDelta,
    /// The most ended calls that a node's view holds.
    pub max_lingering: usize,
    /// In bytes.
    pub spool_limit: u64,
    pub audit: Audit,
    pub console: Console,
    /// Everyone who may connect, by id.
    pub peers: BTreeMap<String, Peer>,
    pub networks: BTreeMap<String, Network>,
    pub psaps: BTreeMap<String, Psap>,
    pub jurisdiction: Jurisdiction,
    pub cell_sites: CellSites,
    /// What was understood of its file.
    pub cell_table: Option<Reading>,
    /// The file's text and its data files' checksums, so that a reload can say what has changed.
    pub(super) source: Secret,
    pub(super) checksums: BTreeMap<PathBuf, u32>,
    /// What is allowed but probably not meant.
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Held {
    /// Holding a location URI is enough to read it.
    pub open_uris: bool,
    /// So is holding it and any certificate from `tls.client_ca`.
    pub any_certificate: bool,
    /// The least that a location URI lasts.
    pub uri_lifetime: TimeDelta,
    /// Where HELD routes a call that is no PSAP's own.
    pub default_route: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Listen {
    pub mlp: Option<SocketAddr>,
    pub admin: Option<SocketAddr>,
    pub mlp_tls: Option<SocketAddr>,
    pub admin_tls: Option<SocketAddr>,
    /// UDP and TCP.
    pub sip: Option<SocketAddr>,
    pub sip_tls: Option<SocketAddr>,
    pub aml: Option<SocketAddr>,
    pub aml_tls: Option<SocketAddr>,
}

named_enum! {
    #[derive(Default)]
    pub enum LogFormat {
        #[default]
        Text = "text",
        Json = "json",
    }
}

#[derive(Clone, Debug)]
pub struct Console {
    pub time_zone: chrono_tz::Tz,
    pub tiles: Option<Tiles>,
}

/// Where the auditor's browser gets map tiles.
#[derive(Clone, Debug)]
pub struct Tiles {
    /// With `{z}`, `{x}` and `{y}`.
    pub template: String,
    pub origin: String,
    pub attribution: String,
}

#[derive(Clone, Debug, Default)]
pub struct Routing {
    pub default_psap: Option<String>,
    /// How long an INVITE with no position waits for one.
    pub position_wait: TimeDelta,
    pub lost: Option<Lost>,
}

#[derive(Clone, Debug)]
pub struct Lost {
    pub url: Url,
    /// Where a redirect may lead, by the server's name in lower case.
    pub servers: BTreeMap<String, Url>,
    pub timeout: TimeDelta,
    pub tls: ClientTls,
}

impl Config {
    /// A PSAP's name for people, or its id if it is no longer configured.
    pub fn psap_name<'a>(&'a self, psap: &'a str) -> &'a str {
        self.psaps.get(psap).map_or(psap, |psap| &psap.name)
    }

    /// How to read a network's message that arrives `now`.
    pub fn dialect(&self, network: &str, now: Time) -> Dialect {
        Dialect {
            zone: self.networks.get(network).map(|network| network.time_zone).unwrap_or_default(),
            now,
            axis_order: self.peers.get(network).and_then(|peer| peer.axis_order),
        }
    }

    /// The network whose GMLC is at this address. No other address is ever followed.
    pub fn network_at(&self, address: &str) -> Option<&str> {
        let url = Url::parse(address).ok()?;
        let is_there = |network: &Network| {
            network.locate.as_ref().is_some_and(|locate| locate.endpoint.url == url)
        };
        self.networks.iter().find(|(_, network)| is_there(network)).map(|(id, _)| id.as_str())
    }
}
