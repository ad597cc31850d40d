//! The operator's settings: read from TOML, checked, and resolved into what the gateway uses.

mod audit_key;
mod changes;
mod data;
mod doubts;
mod file;
mod first_run;
mod load;
mod model;
mod own_boundary;
mod peer;
mod psap;
mod resolve;
mod secret;
mod settings;
mod sip;
mod tls;
mod value;

#[cfg(test)]
mod tests;

pub use audit_key::Audit;
pub use first_run::{EXAMPLE_ESRK, default_path, is_example, write_first};
pub use model::{Config, Console, Held, Listen, LogFormat, Lost, Tiles};
pub use peer::{Endpoint, Locate, Network, Peer, Role};
pub use psap::{ContactForm, Psap};
pub use secret::{Secret, Verifier, hash_password, random_password};
pub use settings::Settings;
pub use tls::{ClientTls, ServerTls, certificate_names, in_plain_words};
pub use value::some_of;
