//! What the tests share. Messages are written here by hand, so that they owe nothing to the gateway's writer.

mod cscf;
mod gateway;
mod handset;
mod http;
mod messages;
mod peer;
mod postgres;
mod proxy;
mod tls;

use std::{
    thread,
    time::{Duration, Instant},
};

pub use cscf::*;
pub use gateway::*;
pub use handset::*;
pub use http::*;
pub use messages::*;
pub use peer::*;
pub use postgres::*;
pub use proxy::*;
pub use tls::*;

/// Waits for something that must come about.
#[track_caller]
pub fn until<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = check() {
            return value;
        }
        assert!(began.elapsed() < Duration::from_secs(40), "never happened: {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn eventually(what: &str, mut check: impl FnMut() -> bool) {
    until(what, || check().then_some(()));
}

/// Runs `work(0)` to `work(count - 1)` at once.
pub fn together<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> = (0..count).map(|index| scope.spawn(move || work(index))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

#[allow(clippy::disallowed_methods, reason = "the tests play the outside world")]
pub fn now() -> chrono::DateTime<chrono::Utc> {
    chrono::Utc::now()
}
