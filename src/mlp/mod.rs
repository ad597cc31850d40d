//! OMA MLP 3.0 to 3.5: wire messages to and from domain types. Pure.
//!
//! `read` is generous and notes each repair. `write` is strict, in each version's own grammar.

mod code;
mod form;
mod message;
pub mod read;
mod service;
mod version;
mod vocabulary;
pub mod write;

#[cfg(test)]
pub mod tests;

pub use code::{Code, Fault};
pub use form::{Fitted, Form};
pub use message::{
    Answer, Asked, Credentials, EmergencyReport, Entry, Hints, HistoryRequest, Located,
    LocationRequest, PushAddress, RebidService, StopRequest, TargetForm, TriggeredRequest,
};
pub use service::Service;
pub use version::Version;
