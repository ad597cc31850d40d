//! The use cases: take a report, route an INVITE, answer a query, ask the network, serve a subscription.

mod answer;
mod archive;
mod dereference;
mod handset;
mod held;
mod key_pools;
mod locate;
mod lost;
mod query;
mod rebid;
mod redirect;
mod refusals;
mod report;
mod subscribe;
mod waiting_room;
mod watch;

pub use answer::{Answer, Asking, Declined};
pub use archive::Archive;
pub use handset::Handsets;
pub use held::{Held, Inquiry};
pub use key_pools::count_free_keys;
pub use locate::{Locator, Query};
pub use lost::Mappings;
pub use query::Queries;
pub use rebid::Rebids;
pub use redirect::{Invited, Redirects};
pub use refusals::Refusals;
pub use report::Reports;
pub use subscribe::Subscriptions;
pub use waiting_room::Arrived;
pub use watch::Watches;
