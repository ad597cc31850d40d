//! Advanced Mobile Location: what a phone sends of its own position, by SMS or as a form. Pure.
//!
//! A malformed field costs only itself.

mod fields;
mod form;
mod sms;

#[cfg(test)]
mod tests;

pub use form::form;
pub use sms::sms;

use crate::call::Position;

#[derive(Debug, Default, PartialEq)]
pub struct Reading {
    pub number: Option<String>,
    pub imei: Option<String>,
    pub position: Option<Position>,
    pub is_signed: bool,
    /// The message as the record may keep it.
    pub text: String,
    pub warnings: Vec<String>,
}
