//! What a network's report does to the calls: gather the evidence, find the call, settle the key.

mod absorb;
mod apply;
mod doubt;
pub(super) mod evidence;
mod history;
pub(super) mod matching;
mod message;
mod receipt;
pub(super) mod succession;

pub use message::{Report, Trigger};
pub use receipt::Receipt;
