//! Advanced Mobile Location: what a phone sends of its own position, by SMS or as a form. Pure.
//!
//! A malformed field costs only itself.

mod fields;
mod form;
mod sms;

#[cfg(test)]
mod tests;

pub use fields::Reading;
pub use form::form;
pub use sms::sms;
