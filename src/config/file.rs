//! The configuration file, key for key.

use std::{
    collections::BTreeMap,
    num::{NonZeroU32, NonZeroUsize},
    path::PathBuf,
};

use serde::Deserialize;
use toml::Spanned;

use super::{
    ContactForm, LogFormat, Secret,
    value::{Address, Binding, Destination, Digits, Parsed, Period, PhoneNumber, Several, Subnet},
};
use crate::{
    call::KeyType,
    geo::AxisOrder,
    ledger::PublicKey,
    mlp::{RebidService, TargetForm, Version},
    routing::KeyList,
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct File {
    pub data_dir: Option<PathBuf>,
    pub database_url: Option<Spanned<Secret>>,
    pub public_url: Option<Parsed<Address>>,
    pub cell_sites: Option<Spanned<PathBuf>>,
    pub spool_limit_mb: Option<NonZeroU32>,
    pub listen: Listen,
    pub tls: Option<Tls>,
    pub log: Log,
    pub numbers: Numbers,
    pub calls: Calls,
    pub audit: Audit,
    pub console: Console,
    pub held: Held,
    pub routing: Routing,
    pub lost: Lost,
    pub aml: Aml,
    pub network: Vec<Network>,
    pub psap: Vec<Psap>,
    pub auditor: Vec<Auditor>,
    pub sms_gateway: Vec<SmsGateway>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Listen {
    pub mlp: Option<Spanned<Parsed<Binding>>>,
    pub admin: Option<Spanned<Parsed<Binding>>>,
    pub mlp_tls: Option<Spanned<Parsed<Binding>>>,
    pub admin_tls: Option<Spanned<Parsed<Binding>>>,
    pub sip: Option<Spanned<Parsed<Binding>>>,
    pub sip_tls: Option<Spanned<Parsed<Binding>>>,
    pub aml: Option<Spanned<Parsed<Binding>>>,
    pub aml_tls: Option<Spanned<Parsed<Binding>>>,
    pub trusted_proxies: Vec<Parsed<Subnet>>,
    pub max_connections: Option<NonZeroUsize>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Numbers {
    pub country_code: Option<Parsed<Digits>>,
    pub non_dialable_prefix: Option<Spanned<String>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Calls {
    pub fresh_for: Option<Parsed<Period>>,
    pub locate_timeout: Option<Spanned<Parsed<Period>>>,
    pub report_wait: Option<Parsed<Period>>,
    pub ride_through: Option<Parsed<Period>>,
    pub quiet_after: Option<Spanned<Parsed<Period>>>,
    pub max_lingering: Option<NonZeroUsize>,
    pub linger: Option<Parsed<Period>>,
    pub idle_limit: Option<Spanned<Parsed<Period>>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Audit {
    pub key_file: Option<PathBuf>,
    pub trusted_keys: Vec<Parsed<PublicKey>>,
    pub retention: Option<Spanned<Parsed<Period>>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Console {
    pub time_zone: Option<chrono_tz::Tz>,
    pub tile_url: Option<Spanned<String>>,
    pub tile_attribution: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    pub cert: Spanned<PathBuf>,
    pub key: PathBuf,
    pub client_ca: Option<PathBuf>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub format: LogFormat,
}

/// Defines a table that has keys in common with others, and a method that takes those out. serde's
/// `flatten` would lose both the line numbers and the check for unknown keys.
macro_rules! table {
    ($name:ident, fn $take:ident() -> $common:ident, $required:ident: $required_type:ty,
     { $($shared:ident: $shared_type:ty,)* }, { $($own:ident: $own_type:ty,)* }) => {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            pub $required: $required_type,
            $(#[serde(default)] $shared: $shared_type,)*
            $(#[serde(default)] pub $own: $own_type,)*
        }

        impl $name {
            pub fn $take(&mut self) -> $common {
                $common { $required: self.$required.clone(), $($shared: std::mem::take(&mut self.$shared),)* }
            }
        }
    };
}

/// How a peer that connects proves who it is.
pub struct Login {
    pub id: Spanned<String>,
    pub password: Option<Several<Secret>>,
    pub password_file: Option<Several<PathBuf>>,
    pub password_hash: Option<Several<Secret>>,
    pub certificate_name: Option<String>,
    pub allow_from: Vec<Parsed<Subnet>>,
    pub rate_limit: Option<NonZeroU32>,
    pub axis_order: Option<AxisOrder>,
}

/// Defines a table with the keys of `Login`, then its own.
macro_rules! peer_table {
    ($name:ident { $($field:ident: $type:ty),* $(,)? }) => {
        table!($name, fn login() -> Login, id: Spanned<String>, {
            password: Option<Several<Secret>>,
            password_file: Option<Several<PathBuf>>,
            password_hash: Option<Several<Secret>>,
            certificate_name: Option<String>,
            allow_from: Vec<Parsed<Subnet>>,
            rate_limit: Option<NonZeroU32>,
            axis_order: Option<AxisOrder>,
        }, { $($field: $type,)* });
    };
}

peer_table!(Network {
    locate: Option<Locate>,
    key_type: KeyType,
    assign_keys: bool,
    subscribe: Option<bool>,
    operator: Option<String>,
    time_zone: chrono_tz::Tz,
});

peer_table!(Psap {
    name: Option<String>,
    agency_id: Option<String>,
    keys: Vec<Parsed<KeyList>>,
    transfers_to: Vec<Spanned<String>>,
    all_calls: bool,
    accepts_transfers: bool,
    placeholder_numbers: Vec<Parsed<PhoneNumber>>,
    fall_back_to_last: bool,
    push: Option<Push>,
    push_to: Vec<Spanned<Parsed<Address>>>,
    boundary: Option<Spanned<PathBuf>>,
    key_pool: Vec<Spanned<Parsed<KeyList>>>,
    sip_uri: Option<Parsed<Destination>>,
    sip_contact: ContactForm,
    circle_first: bool,
    dispatch_wait: Option<Parsed<Period>>,
});

peer_table!(Auditor { psaps: Option<Vec<Spanned<String>>> });

peer_table!(SmsGateway {});

/// Somewhere that the gateway sends MLP.
pub struct Endpoint {
    pub url: Spanned<Parsed<Address>>,
    pub id: Option<String>,
    pub password: Option<Secret>,
    pub password_file: Option<PathBuf>,
    pub version: Option<Parsed<Version>>,
    pub ca: Option<PathBuf>,
    pub cert: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

/// Defines a table with the keys of `Endpoint`, then its own.
macro_rules! endpoint_table {
    ($name:ident { $($field:ident: $type:ty),* $(,)? }) => {
        table!($name, fn endpoint() -> Endpoint, url: Spanned<Parsed<Address>>, {
            id: Option<String>,
            password: Option<Secret>,
            password_file: Option<PathBuf>,
            version: Option<Parsed<Version>>,
            ca: Option<PathBuf>,
            cert: Option<PathBuf>,
            key: Option<PathBuf>,
        }, { $($field: $type,)* });
    };
}

endpoint_table!(Locate { service: RebidService, target: TargetForm, asynchronous: bool });

endpoint_table!(Push { refresh_every: Option<Spanned<Parsed<Period>>>, crs: Option<Spanned<u32>> });

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Held {
    pub open_uris: bool,
    pub any_certificate: Option<Spanned<bool>>,
    pub uri_lifetime: Option<Parsed<Period>>,
    pub default_route: Option<Parsed<Destination>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Routing {
    pub boundaries: Option<Spanned<Several<PathBuf>>>,
    pub boundaries_by: Option<String>,
    pub default_psap: Option<Spanned<String>>,
    pub position_wait: Option<Spanned<Parsed<Period>>>,
    pub join_within: Option<Parsed<Period>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Lost {
    pub url: Option<Spanned<Parsed<Address>>>,
    pub timeout: Option<Spanned<Parsed<Period>>>,
    pub servers: BTreeMap<String, Parsed<Address>>,
    pub ca: Option<PathBuf>,
    pub cert: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Aml {
    pub wait: Option<Parsed<Period>>,
    pub margin_m: Option<u32>,
    pub hmac_key: Option<Spanned<Secret>>,
    pub hmac_key_file: Option<Spanned<PathBuf>>,
}
