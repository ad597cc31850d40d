//! W3C trace context. Only `traceparent` is taken in and passed on, since `tracestate` and baggage
//! can hold anything.

use std::collections::HashMap;

use opentelemetry::{
    propagation::TextMapPropagator,
    trace::{TraceContextExt, TraceId},
};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

const HEADER: &str = "traceparent";

/// Makes a new span part of the sender's trace.
pub fn continue_trace(span: &Span, traceparent: &str) {
    let headers = HashMap::from([(HEADER.to_owned(), traceparent.to_owned())]);
    let _ = span.set_parent(TraceContextPropagator::new().extract(&headers));
}

/// The header that continues the current trace.
pub fn traceparent() -> Option<String> {
    let mut headers = HashMap::new();
    TraceContextPropagator::new().inject_context(&Span::current().context(), &mut headers);
    headers.remove(HEADER)
}

pub fn trace_id() -> Option<TraceId> {
    Some(Span::current().context().span().span_context().trace_id())
        .filter(|id| *id != TraceId::INVALID)
}

/// The span of an exchange that the gateway answers (`server`) or starts (`client`). Its fields
/// are filled in when the exchange is over.
pub fn exchange_span(name: &'static str, side: &'static str) -> Span {
    use tracing::field::Empty;
    tracing::info_span!(
        "exchange",
        otel.name = name,
        otel.kind = side,
        kind = Empty,
        peer = Empty,
        outcome = Empty,
        result = Empty,
        call = Empty
    )
}
