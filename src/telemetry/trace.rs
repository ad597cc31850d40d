//! Spans and W3C trace context. Only `traceparent` is taken in and passed on, since `tracestate` and
//! baggage can hold anything.

use std::{collections::HashMap, sync::OnceLock};

use opentelemetry::{
    Context, KeyValue,
    context::{FutureExt, WithContext},
    propagation::TextMapPropagator,
    trace::{SpanBuilder, SpanKind, TraceContextExt, TraceId},
};
use opentelemetry_sdk::{propagation::TraceContextPropagator, trace::SdkTracer};

const HEADER: &str = "traceparent";

pub(super) static TRACER: OnceLock<SdkTracer> = OnceLock::new();

/// Runs an exchange that the gateway answers in a span of its own, within the sender's trace.
pub fn in_server_span<F>(name: &'static str, traceparent: Option<&str>, work: F) -> WithContext<F> {
    let parent = traceparent.map(|value| {
        TraceContextPropagator::new().extract(&HashMap::from([(HEADER.into(), value.into())]))
    });
    work.with_context(child(parent.unwrap_or_default(), name, SpanKind::Server))
}

/// The same for one that the gateway starts, within the current trace.
pub fn in_client_span<F>(name: &'static str, work: F) -> WithContext<F> {
    work.with_context(child(Context::current(), name, SpanKind::Client))
}

fn child(parent: Context, name: &'static str, kind: SpanKind) -> Context {
    let Some(tracer) = TRACER.get() else { return parent };
    parent
        .with_span(SpanBuilder::from_name(name).with_kind(kind).start_with_context(tracer, &parent))
}

/// Adds to the current span, if that is exported.
pub fn describe_span<A: IntoIterator<Item = KeyValue>>(attributes: impl FnOnce() -> A) {
    Context::map_current(|context| {
        if context.span().is_recording() {
            context.span().set_attributes(attributes());
        }
    });
}

/// The header that continues the current trace.
pub fn traceparent() -> Option<String> {
    let mut headers = HashMap::new();
    TraceContextPropagator::new().inject(&mut headers);
    headers.remove(HEADER)
}

pub fn trace_id() -> Option<TraceId> {
    Some(Context::map_current(|context| context.span().span_context().trace_id()))
        .filter(|id| *id != TraceId::INVALID)
}
