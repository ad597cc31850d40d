//! An emergency location gateway: the Location Retrieval Function between mobile networks and PSAPs.
//!
//! The product is the `lrf` program. `docs/architecture.md` describes the modules.

mod call;
mod cli;
mod clock;
mod config;
mod gateway;
mod geo;
mod held;
mod http;
mod ledger;
mod mlp;
mod peers;
mod prose;
mod routing;
mod simulate;
mod spelled;
mod store;
mod telemetry;
mod xml;

/// Runs `lrf` with this process's arguments.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
