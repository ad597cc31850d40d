//! An emergency location gateway: the Location Retrieval Function between mobile networks and PSAPs.
//!
//! The product is the `lrf` program. `docs/architecture.md` describes the modules.

mod aml;
mod audit;
mod call;
mod cli;
mod clock;
mod config;
mod delivery;
mod describe;
mod edge;
mod formats;
mod gateway;
mod geo;
mod held;
mod http;
mod ims;
mod journal;
mod ledger;
mod lost;
mod mlp;
mod name_addr;
mod named_enum;
mod peers;
mod routing;
mod simulate;
mod sip;
mod store;
mod task;
mod telemetry;
mod xml;

/// Runs `lrf` with this process's arguments.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
