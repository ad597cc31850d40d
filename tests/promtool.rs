//! `/metrics` as Prometheus's own checker sees it. Run by `make test-alerts`.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

#[allow(dead_code, unused_imports, reason = "this test needs little of it")]
#[path = "gateway/support/mod.rs"]
mod support;

use support::*;

#[test]
fn promtool_finds_nothing_wrong_with_the_metrics() {
    let g = Gateway::start();
    g.ask(&g.call().0.by_key(), "CURRENT");
    let metrics = until("every task has reported", || {
        Some(g.get("/metrics").body).filter(|text| text.contains("lrf_sealing_lag"))
    });
    let check = run(std::process::Command::new("promtool").args(["check", "metrics"]), &metrics);
    assert_eq!((check.code, check.out + &check.err), (0, String::new()));
}
