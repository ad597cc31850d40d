//! The configuration file, key for key.

use std::{net::SocketAddr, path::PathBuf};

use serde::Deserialize;
use toml::Spanned;

use super::{
    Secret,
    value::{Address, Digits, Parsed, Period},
};
use crate::{
    call::KeyType,
    ledger::PublicKey,
    mlp::{TargetForm, Version},
    routing::KeyRange,
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct File {
    pub data_dir: Option<PathBuf>,
    pub database_url: Option<Spanned<Secret>>,
    pub cell_sites: Option<Spanned<PathBuf>>,
    pub listen: Listen,
    pub numbers: Numbers,
    pub calls: Calls,
    pub audit: Audit,
    pub console: Console,
    pub network: Vec<Network>,
    pub psap: Vec<Psap>,
    pub auditor: Vec<Auditor>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Listen {
    pub mlp: Option<Parsed<SocketAddr>>,
    pub admin: Option<Spanned<Parsed<SocketAddr>>>,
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

/// How a peer that connects proves who it is.
pub struct Login {
    pub id: Spanned<String>,
    pub password: Option<Secret>,
    pub password_file: Option<PathBuf>,
    pub password_hash: Option<Secret>,
}

/// Defines a peer's table: the keys of `Login`, then its own. serde's `flatten` would lose both
/// the line numbers and the check for unknown keys.
macro_rules! peer_table {
    ($name:ident { $($field:ident: $type:ty,)* }) => {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            id: Spanned<String>,
            password: Option<Secret>,
            password_file: Option<PathBuf>,
            password_hash: Option<Secret>,
            $(#[serde(default)] pub $field: $type,)*
        }

        impl $name {
            pub fn login(&mut self) -> Login {
                Login {
                    id: self.id.clone(),
                    password: self.password.take(),
                    password_file: self.password_file.take(),
                    password_hash: self.password_hash.take(),
                }
            }
        }
    };
}

peer_table!(Network {
    locate: Option<Locate>,
    key_type: Option<KeyType>,
});

peer_table!(Psap {
    keys: Vec<Parsed<KeyRange>>,
    transfers_to: Vec<Spanned<String>>,
    all_calls: bool,
    fall_back_to_last: bool,
});

peer_table!(Auditor {});

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Locate {
    pub url: Spanned<Parsed<Address>>,
    pub id: Option<String>,
    pub password: Option<Secret>,
    pub password_file: Option<PathBuf>,
    pub version: Option<Parsed<Version>>,
    pub target: Option<TargetForm>,
}
