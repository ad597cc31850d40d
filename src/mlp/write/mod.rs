//! Writes MLP that is valid for the version asked for. `dtd/` holds the same grammar.

mod entry;
mod envelope;
mod network;
mod position;
mod request;
mod results;
mod shape;
mod triggered;
mod value;

pub use request::{Manner, location_request, rebid};
pub use results::{
    acceptance, answer, emergency_report, from_sender, general_error, sequel, verdict,
};
pub use triggered::{Progress, Triggered, listing, pause_report, stop_answer, triggered_report};
