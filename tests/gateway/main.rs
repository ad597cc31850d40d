//! The real `lrf` program, on a real PostgreSQL and real sockets on loopback.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod access;
mod api;
mod auditors;
mod backup;
mod callers;
mod commands;
mod console;
mod dialects;
mod durability;
mod edges;
mod faults;
mod handsets;
mod held;
mod layers;
mod operators;
mod outages;
mod positions;
mod pushes;
mod queries;
mod rebids;
mod releases;
mod retention;
mod routing;
mod sealing;
mod security;
mod services;
mod sip;
mod support;
mod telemetry;
mod tutorial;
mod upgrades;
mod writing;
