//! Why a client is turned away, and how it is asked for credentials.

pub const CHALLENGE: &str = "Basic realm=\"lrf\", charset=\"UTF-8\"";

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Denied {
    #[error("no credentials: send hdr/client with id and pwd, HTTP Basic, or a client certificate")]
    Anonymous,
    #[error("the id, password, certificate or source address is wrong")]
    Wrong,
    #[error("too many passwords are waiting to be checked; send the message again")]
    Busy,
}
