//! A peer's settings: how it proves who it is, and how the gateway reaches it.

use ipnet::IpNet;
use url::Url;

use super::{ClientTls, Verifier};
use crate::{
    call::KeyType,
    geo::AxisOrder,
    mlp::{Credentials, Version, write::Manner},
    named_enum::named_enum,
};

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

impl Peer {
    /// Whether a verified certificate with these names is this peer's.
    pub fn is_certified(&self, names: &[String]) -> bool {
        names.iter().any(|name| {
            name.eq_ignore_ascii_case(self.certificate_name.as_ref().unwrap_or(&self.id))
        })
    }

    /// Whether its address and its certificate are proof enough. A `certificate_name` beside a password demands both.
    pub fn needs_no_password(&self, address: std::net::IpAddr, certified: &[String]) -> bool {
        self.may_connect_from(address)
            && match self.certificate_name {
                Some(_) => self.verifiers.is_empty() && self.is_certified(certified),
                None => self.verifiers.is_empty() || self.is_certified(certified),
            }
    }

    pub fn may_connect_from(&self, address: std::net::IpAddr) -> bool {
        self.allow_from.is_empty() || self.allow_from.iter().any(|subnet| subnet.contains(&address))
    }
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
    pub(super) place: usize,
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
