//! The operator's settings: read from TOML, checked, and resolved into what the gateway uses.

mod audit_key;
mod changes;
mod data;
mod doubts;
mod file;
mod first_run;
mod peers;
mod psap;
mod resolve;
mod secret;
mod settings;
mod sip;
mod tls;
mod value;

#[cfg(test)]
mod tests;

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    path::{Path, PathBuf},
};

pub use audit_key::Audit;
pub use first_run::{EXAMPLE_ESRK, default_path, is_example, write_first};
use ipnet::IpNet;
pub use psap::Psap;
pub use secret::{Secret, Verifier, hash_password, random_password};
pub use settings::Settings;
pub use sip::{ContactForm, Lost, Routing};
pub use tls::{ClientTls, ServerTls, certificate_names, in_plain_words};
use url::Url;
pub use value::some_of;

use crate::{
    call::{KeyType, Rules, Time},
    geo::AxisOrder,
    mlp::{Credentials, Version, read::Dialect, write::Manner},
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
    pub ride_through: chrono::TimeDelta,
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
    source: Secret,
    checksums: BTreeMap<PathBuf, u32>,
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
    pub uri_lifetime: chrono::TimeDelta,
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

named_enum! {
    pub enum Role {
        Network = "network",
        Psap = "psap",
        Auditor = "auditor",
        SmsGateway = "sms_gateway",
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Peer {
    pub id: String,
    pub role: Role,
    /// Two during a rotation, and none for a peer that is known by its certificate or its address alone.
    pub verifiers: Vec<Verifier>,
    /// For an auditor: the PSAPs whose calls it may see, unless it may see all.
    pub confined_to: Option<Vec<String>>,
    /// If set, its client certificate must hold this name.
    pub certificate_name: Option<String>,
    /// If not empty, it must connect from one of these.
    pub allow_from: Vec<IpNet>,
    /// Messages a second.
    pub rate_limit: u32,
    pub axis_order: Option<AxisOrder>,
}

#[derive(Clone, Debug)]
pub struct Network {
    pub key_type: KeyType,
    /// Of its times that carry no `utc_off`.
    pub time_zone: chrono_tz::Tz,
    /// Its calls without an ESRK get one from their PSAP's pool.
    pub assign_keys: bool,
    pub locate: Option<Locate>,
    /// The gateway subscribes to the end of each call that it redirects for this network.
    pub subscribe: bool,
    /// Among the networks in the file.
    place: usize,
}

/// How to ask a network's GMLC.
#[derive(Clone, Debug)]
pub struct Locate {
    pub endpoint: Endpoint,
    pub manner: Manner,
}

/// Somewhere that the gateway sends MLP.
#[derive(Clone, Debug)]
pub struct Endpoint {
    pub url: Url,
    pub credentials: Credentials,
    pub version: Version,
    pub tls: ClientTls,
}

/// Names the file, and the line where there is one. It never quotes a password.
#[derive(Debug, thiserror::Error)]
#[error("{}{}: {cause}", file.display(), line.map(|line| format!(", line {line}")).unwrap_or_default())]
pub struct Invalid {
    file: PathBuf,
    line: Option<usize>,
    cause: String,
}

impl Invalid {
    fn at(offset: Option<usize>, text: &str, file: &Path, cause: String) -> Self {
        let line = offset
            .map(|offset| 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count());
        Self { file: file.into(), line, cause }
    }
}

fn text_of(file: &Path) -> Result<String, Invalid> {
    let bytes = std::fs::read(file)
        .map_err(|error| Invalid::at(None, "", file, format!("cannot be read: {error}")))?;
    Ok(crate::xml::decode(&bytes, None).text)
}

fn parse<T: serde::de::DeserializeOwned>(text: &str, file: &Path) -> Result<T, Invalid> {
    toml::from_str(text).map_err(|error| {
        Invalid::at(error.span().map(|span| span.start), text, file, error.message().into())
    })
}

fn folder_of(file: &Path) -> PathBuf {
    std::path::absolute(file)
        .ok()
        .and_then(|file| Some(file.parent()?.to_owned()))
        .unwrap_or_default()
}

impl Config {
    pub fn load(file: &Path) -> Result<Self, Invalid> {
        Self::read(file, true)
    }

    /// For a command that needs neither boundaries nor cell sites, which take seconds to read.
    pub fn load_without_data(file: &Path) -> Result<Self, Invalid> {
        Self::read(file, false)
    }

    /// Where a file's gateway keeps its data, even if other settings in it are wrong.
    pub fn data_dir_of(file: &Path) -> Result<PathBuf, Invalid> {
        #[derive(serde::Deserialize)]
        struct Least {
            data_dir: Option<PathBuf>,
        }
        let Least { data_dir } = parse(&text_of(file)?, file)?;
        Ok(resolve::data_dir(data_dir, &folder_of(file)))
    }

    fn read(file: &Path, with_data: bool) -> Result<Self, Invalid> {
        let mut config = Self::resolved(&text_of(file)?, file, with_data)?;
        if let Some(url) = std::env::var("LRF_DATABASE_URL").ok().filter(|url| !url.is_empty()) {
            let invalid = |cause| Invalid { file: "LRF_DATABASE_URL".into(), line: None, cause };
            config.database_url = Some(resolve::database_url(Secret::new(url)).map_err(invalid)?);
        }
        Ok(config)
    }

    /// `file` names the text in errors, and its folder is where relative paths start.
    pub fn parse(text: &str, file: &Path) -> Result<Self, Invalid> {
        Self::resolved(text, file, true)
    }

    fn resolved(text: &str, file: &Path, with_data: bool) -> Result<Self, Invalid> {
        let config = resolve::resolve(parse(text, file)?, &folder_of(file), with_data);
        let config = config
            .map_err(|problem| Invalid::at(Some(problem.offset), text, file, problem.cause))?;
        Ok(Self { source: Secret::new(text), ..config })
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
