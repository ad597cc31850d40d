//! The use cases: take a report, answer a query, ask the network, serve a subscription.

mod answer;
mod archive;
mod dereference;
mod held;
mod locate;
mod query;
mod rebid;
mod refusals;
mod report;
mod route;
mod subscribe;
mod watch;

pub use answer::{Answer, Asking, Declined};
pub use archive::Archive;
pub use held::{Held, Inquiry};
pub use locate::{Locator, Query};
pub use query::Queries;
pub use rebid::Rebids;
pub use refusals::Refusals;
pub use report::Reports;
pub use route::count_free_keys;
pub use subscribe::Subscriptions;
pub use watch::Watches;
