//! What the listeners for HTTP and for SIP share: accepting connections, TLS, and limits.

mod acceptor;
mod connections;
mod rates;

pub use acceptor::{Acceptor, Protocol, bind, open};
pub use connections::{Connection, Connections, Working};
pub use rates::Rates;
