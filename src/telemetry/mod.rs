//! Traces, metrics and logs. None of them ever holds an identity, a position or a password.

mod activity;
mod metrics;
mod trace;

use std::{
    io::{BufWriter, IsTerminal, Stderr, Write},
    time::Duration,
};

pub use activity::Activity;
use anyhow::Context;
pub use metrics::Metrics;
use opentelemetry::trace::TracerProvider;
use opentelemetry_otlp::{MetricExporter, SpanExporter};
use opentelemetry_sdk::{
    Resource,
    metrics::{Instrument, SdkMeterProvider, Stream},
    trace::{Sampler, SdkTracerProvider},
};
pub use trace::{describe_span, in_client_span, in_server_span, trace_id, traceparent};
use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::config::LogFormat;

/// Lines that may wait for a slow standard error. Beyond that they are dropped, and calls go on.
const LOG_BACKLOG: usize = 16_384;
/// Of one metric. A country has thousands of peers, and the library's own limit is 2,000.
const MAX_SERIES: usize = 50_000;
const LAST_EXPORT: Duration = Duration::from_secs(1);

pub struct Telemetry {
    pub metrics: Metrics,
    traces: SdkTracerProvider,
    meters: SdkMeterProvider,
    _logs: WorkerGuard,
}

/// Rests after each flush, so that lines gather instead of waking the logging thread one by one.
struct Paced(BufWriter<Stderr>);

impl Write for Paced {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.0.flush().inspect(|()| std::thread::sleep(Duration::from_millis(10)))
    }
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// A signal goes out by OTLP once the standard variables ask for it or say where to.
fn is_exported(signal: &str) -> anyhow::Result<bool> {
    let endpoints =
        ["OTEL_EXPORTER_OTLP_ENDPOINT".into(), format!("OTEL_EXPORTER_OTLP_{signal}_ENDPOINT")];
    let has_endpoint = || endpoints.iter().any(|name| variable(name).is_some());
    let is_wanted = variable(&format!("OTEL_{signal}_EXPORTER"))
        .map_or_else(has_endpoint, |exporters| exporters.contains("otlp"));
    let is_on = is_wanted
        && !variable("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true"));
    let protocol = variable(&format!("OTEL_EXPORTER_OTLP_{signal}_PROTOCOL"))
        .or_else(|| variable("OTEL_EXPORTER_OTLP_PROTOCOL"));
    anyhow::ensure!(
        !is_on || protocol.is_none_or(|protocol| protocol == "http/protobuf"),
        "OTLP is sent as http/protobuf only"
    );
    Ok(is_on)
}

impl Telemetry {
    /// Logs go to standard error at `level`, unless `LRF_LOG` names another.
    pub fn start(level: LevelFilter, format: LogFormat) -> anyhow::Result<Self> {
        // The exporters' HTTP client needs it. It fails only if one is installed already.
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let is_named = variable("OTEL_SERVICE_NAME").is_some()
            || variable("OTEL_RESOURCE_ATTRIBUTES")
                .is_some_and(|all| all.contains("service.name="));
        let resource = if is_named {
            Resource::builder()
        } else {
            Resource::builder().with_service_name("lrf")
        }
        .build();

        // Both exporters run on threads of their own and drop what they cannot send.
        let mut traces = SdkTracerProvider::builder().with_resource(resource.clone());
        if is_exported("TRACES")? {
            traces = traces.with_batch_exporter(SpanExporter::builder().with_http().build()?);
        } else {
            // Spans keep their ids, for logs and for the GMLC, and are spared the rest.
            traces = traces.with_sampler(Sampler::ParentBased(Box::new(Sampler::AlwaysOff)));
        }
        let registry = prometheus::Registry::new();
        let scraped = opentelemetry_prometheus::exporter()
            .with_registry(registry.clone())
            .scope_info_enabled(false)
            .build()?;
        let roomy =
            |_: &Instrument| Stream::builder().with_cardinality_limit(MAX_SERIES).build().ok();
        let mut meters = SdkMeterProvider::builder()
            .with_resource(resource)
            .with_reader(scraped)
            .with_view(roomy);
        if is_exported("METRICS")? {
            meters = meters.with_periodic_exporter(MetricExporter::builder().with_http().build()?);
        }
        let (traces, meters) = (traces.build(), meters.build());

        // Libraries log statements and URLs, so only the gateway's own events pass.
        let level =
            variable("LRF_LOG").map_or(Ok(level), |name| name.parse()).context("LRF_LOG")?;
        let (writer, guard) = NonBlockingBuilder::default()
            .buffered_lines_limit(LOG_BACKLOG)
            .finish(Paced(BufWriter::with_capacity(64 << 10, std::io::stderr())));
        let lines = tracing_subscriber::fmt::layer().with_writer(writer).with_target(false);
        let lines = match format {
            LogFormat::Text => lines.with_ansi(std::io::stderr().is_terminal()).boxed(),
            LogFormat::Json => lines
                .json()
                .flatten_event(true)
                .with_current_span(false)
                .with_span_list(false)
                .boxed(),
        };
        let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
        tracing_subscriber::registry().with(lines).with(ours).try_init()?;
        let _ = trace::TRACER.set(traces.tracer("lrf"));
        Ok(Self { metrics: Metrics::new(&meters, registry), traces, meters, _logs: guard })
    }

    /// Exports what is left, without waiting long for a collector that is dead.
    pub fn stop(self) {
        let (done, finished) = std::sync::mpsc::channel();
        let Self { traces, meters, .. } = self;
        let exporting = std::thread::Builder::new()
            .spawn(move || done.send((traces.shutdown(), meters.shutdown())));
        let _ = exporting.map(|_| finished.recv_timeout(LAST_EXPORT));
    }
}
