//! What goes to PSAPs unasked, or later than asked: the outbox, and the watches that fill it.

mod cipher;
mod dispatcher;
mod lease;
mod push;
mod receivers;

pub use dispatcher::{Dispatcher, Stepper};
pub use push::Pusher;
pub use receivers::Receivers;
