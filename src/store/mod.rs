//! All SQL, the spool's file, and the private PostgreSQL cluster.

mod append;
mod batch;
mod cluster;
mod deadline;
mod derived;
mod error;
mod filter;
mod follow;
mod history;
mod index;
mod nodes;
mod outbox;
mod packing;
mod pool;
mod purge;
mod record;
mod schema;
mod sealing;
mod session;
mod spool;
mod statistics;
mod waiting;
mod watches;
mod yardstick;

pub use batch::{Batch, Transition};
pub use cluster::Cluster;
pub use deadline::within;
pub use error::{Error, Result};
pub use filter::{CallFilter, CallState, ExchangeFilter, ExchangeList, FactFilter};
pub use follow::{Changes, Following, Place, Recorded};
pub use index::Facts;
pub use outbox::{Push, Queued, Receiver};
pub use pool::Store;
pub use purge::Purged;
pub use record::{Detail, Event, Exchange, Kind, Outcome, Told};
pub use sealing::{LeafTile, Stored};
pub use session::Session;
pub use spool::{SpoolFile, Spooled};
pub use statistics::{Counted, Traffic};
pub use waiting::{Parked, WaitingFile};
pub use watches::{Deferred, Due, Mark, Order, Outgoing, Step, Task, Triggered, Watch};

/// One field of many rows, to be bound as an array.
fn column<'a, R, T>(rows: &'a [R], field: impl Fn(&'a R) -> T) -> Vec<T> {
    rows.iter().map(field).collect()
}
