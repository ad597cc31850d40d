//! Emergency calls: who is calling, which call a message is about, and which position to give.
//!
//! Pure. Every rule lives here once, and the protocols are spellings over it. These types are
//! also the stored form of a call, so a field may be added with a default but never renamed.

mod async_rebid;
mod call_set;
mod caller;
mod choose;
mod civic;
mod claim;
mod clock_offset;
mod failure;
mod find;
mod handle;
mod handset;
mod handset_message;
mod identity;
mod indexing;
mod invite;
mod key;
mod network;
mod news;
mod notify;
mod number;
mod observation;
mod parts;
mod position;
mod quality;
mod reason;
mod rebid;
mod recovery;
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
#[cfg(test)]
pub mod world;

pub use call_set::CallSet;
pub use choose::{Given, LocType, Plan, Readable, StandIn, Wanted};
pub use civic::{Civic, CivicElement};
pub use clock_offset::ClockOffset;
pub use failure::Failure;
pub use find::{Asker, Found, Target};
pub use handle::Handle;
pub use handset::Unjoined;
pub use handset_message::{Channel, HandsetMessage};
pub use identity::{IdKind, Identity};
pub use key::{AskedKey, Key, KeyType};
pub use network::{Cell, CellArea, NodeNumber, Plmn, Seen, ServingNode};
pub use news::News;
pub use notify::{Dialogs, Notify};
pub use number::{Number, Numbering};
pub use observation::Observation;
use parts::KeyStatus;
pub use parts::{AsyncRebid, CallId, Dialog, Redirect};
pub use position::{Fix, Measure, Method, Motion, Needs, Position, Source, Technique};
pub use quality::{Accuracy, Delay, Horizontal, QosClass, Quality};
pub use reason::Reason;
pub use refresh::Refresh;
pub use registry::{Effect, Registry};
pub use report::{Report, Trigger};
pub use rules::Rules;
pub use state::{Call, EndReason};
pub use token::Token;
pub use track::Excerpt;
pub use triggered::{
    Cause, Condition, Event, MAX_BATCH, Notice, Observed, Pace, Reading, Reference, Subscription,
    Terms,
};

/// The longest identity, key, name or address part that a message may bring, in bytes.
pub const MAX_TEXT: usize = 256;

pub type Time = chrono::DateTime<chrono::Utc>;
