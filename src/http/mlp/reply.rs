//! MLP's replies as HTTP responses.

use axum::{
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};

use crate::{
    http::advice::advice,
    journal::Unavailable,
    mlp::{self, Code, Fault, Version},
    peers::XML,
};

pub struct Reply {
    pub status: StatusCode,
    pub body: String,
}

/// Why a message gets no ordinary reply.
pub enum Refusal {
    /// Under 200 the fault goes in the service's own answer, and otherwise in a `gem`.
    Fault(StatusCode, Fault),
    Unavailable(Unavailable),
}

impl Refusal {
    pub fn malformed(fault: Fault) -> Self {
        Self::Fault(StatusCode::BAD_REQUEST, fault)
    }
}

impl From<Unavailable> for Refusal {
    fn from(cause: Unavailable) -> Self {
        Self::Unavailable(cause)
    }
}

impl Reply {
    pub fn ok(body: String) -> Self {
        Self { status: StatusCode::OK, body }
    }

    pub fn general_error(status: StatusCode, version: Version, fault: &Fault) -> Self {
        Self { status, body: mlp::write::general_error(version, fault) }
    }

    pub fn unavailable(version: Version, cause: Unavailable) -> Self {
        Self::general_error(
            StatusCode::SERVICE_UNAVAILABLE,
            version,
            &Code::SYSTEM_FAILURE.because(cause),
        )
    }
}

impl IntoResponse for Reply {
    fn into_response(self) -> Response {
        (self.status, [(header::CONTENT_TYPE, XML)], advice(self.status), self.body).into_response()
    }
}
