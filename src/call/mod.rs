//! Emergency calls: who is calling, which call a message is about, and which position to give.
//!
//! Pure. Every rule lives here once, and the protocols are spellings over it. These types are
//! also the stored form of a call, so a field may be added with a default but never renamed.

mod choose;
mod failure;
mod find;
mod handle;
mod identity;
mod key;
mod network;
mod news;
mod position;
mod promise;
mod quality;
mod refresh;
mod registry;
mod report;
mod rules;
mod state;
mod token;
mod track;
mod triggered;

#[cfg(test)]
mod tests;

pub use choose::{Given, LocType, Plan, StandIn, Wanted};
pub use failure::Failure;
pub use find::{Found, Target};
pub use handle::{Handle, Lookup, Scope};
pub use identity::{IdKind, Identity, Numbering};
pub use key::{AskedKey, Key, KeyType};
pub use network::{Cell, CellArea, NodeNumber, Plmn, Seen, ServingNode};
pub use position::{Civic, CivicElement, Fix, Measure, Method, Motion, Position, Technique};
pub use promise::Promise;
pub use quality::{Accuracy, Delay, Horizontal, QosClass, Quality};
pub use refresh::Refresh;
pub use registry::{Effect, Registry};
pub use report::{Report, Sighting, Trigger};
pub use rules::Rules;
pub use state::{Call, CallId, EndReason};
pub use token::Token;
pub use track::Excerpt;
pub use triggered::{
    Cause, Condition, Event, MAX_BATCH, Notice, Observed, Pace, Reading, Reference, Subscription,
    Terms,
};

/// The longest identity, key, name or address part that a message may bring, in bytes.
pub const MAX_TEXT: usize = 256;

pub type Time = chrono::DateTime<chrono::Utc>;
