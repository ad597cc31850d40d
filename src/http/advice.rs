//! What a refusal's headers tell the client, whichever route refused.

use axum::http::{HeaderName, StatusCode, header};

use super::auth;

/// The header that tells a client what to do about a status.
pub fn advice(status: StatusCode) -> Option<[(HeaderName, &'static str); 1]> {
    match status {
        StatusCode::UNAUTHORIZED => Some([(header::WWW_AUTHENTICATE, auth::CHALLENGE)]),
        StatusCode::METHOD_NOT_ALLOWED => Some([(header::ALLOW, "POST")]),
        StatusCode::SERVICE_UNAVAILABLE => Some([(header::RETRY_AFTER, "1")]),
        _ => None,
    }
}
