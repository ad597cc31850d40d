//! As much of SIP (RFC 3261) as a redirect server and a subscriber to dialogs need. Pure.
//!
//! Nothing here knows an address to send to. A reply goes back the way that its request came.

mod cell;
mod contact;
pub mod dialog_info;
mod invite;
mod message;
pub mod multipart;
mod reply;
mod stream;
mod subscription;
mod transaction;

#[cfg(test)]
mod tests;

use std::time::Duration;

pub use contact::{Carried, contact, is_writable};
pub use invite::Invite;
pub use message::{MAX_MESSAGE, Message, Start};
pub use reply::{Echo, Status};
pub use stream::{Framed, Stream};
pub use subscription::{Subscribe, Subscriptions};
pub use transaction::{Arrival, Id, Transactions};

/// RFC 3261's estimate of a round trip, its longest pause between repeats, and how long it goes on repeating.
const T1: Duration = Duration::from_millis(500);
const T2: Duration = Duration::from_secs(4);
const TIMEOUT: Duration = Duration::from_secs(32);

/// The way back to a sender: its connection, or its UDP port.
pub trait Flow: Clone {
    fn is_reliable(&self) -> bool;
    fn send(&self, message: &str);
}
