//! The gateway's pure modules, compiled on their own for the fuzz targets.
#![allow(dead_code, unused_imports, reason = "the targets use only part of each module")]
#![allow(clippy::new_without_default, reason = "these types are public only here")]

#[path = "../../src/aml/mod.rs"]
pub mod aml;
#[path = "../../src/call/mod.rs"]
pub mod call;
#[path = "../../src/describe.rs"]
pub mod describe;
#[path = "../../src/geo/mod.rs"]
pub mod geo;
#[path = "../../src/held/mod.rs"]
pub mod held;
#[path = "../../src/ledger/mod.rs"]
pub mod ledger;
#[path = "../../src/lost/mod.rs"]
pub mod lost;
#[path = "../../src/mlp/mod.rs"]
pub mod mlp;
#[path = "../../src/name_addr.rs"]
pub mod name_addr;
#[path = "../../src/named_enum.rs"]
mod named_enum;
#[path = "../../src/routing/mod.rs"]
pub mod routing;
#[path = "../../src/sip/mod.rs"]
pub mod sip;
#[path = "../../src/xml/mod.rs"]
pub mod xml;

pub mod validity;
