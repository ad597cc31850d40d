//! HELD (RFC 5985, 6155, 6753, 7840) and PIDF-LO: a second spelling over `call`. Pure.

pub mod civic;
mod device;
mod gml;
mod message;
pub mod ordinates;
mod pidf;
mod places;
mod read;
pub mod read_pidf;
mod shape;
mod write;

#[cfg(test)]
mod tests;

pub use message::{Error, ErrorCode, Presence, Request, Response, Route};
pub use read::location_request;
pub use write::{error, presence, response};
