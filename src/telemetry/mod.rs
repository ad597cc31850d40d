//! Traces, metrics and logs. None of them ever holds an identity, a position or a password.

mod metrics;

use std::io::IsTerminal;

pub use metrics::Metrics;
use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::{Resource, metrics::SdkMeterProvider, trace::SdkTracerProvider};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

pub struct Telemetry {
    pub metrics: Metrics,
    traces: SdkTracerProvider,
    meters: SdkMeterProvider,
}

impl Telemetry {
    /// Logs go to standard error at `level`, unless `LRF_LOG` names another.
    pub fn start(level: LevelFilter) -> anyhow::Result<Self> {
        let resource = Resource::builder().with_service_name("lrf").build();
        let traces = SdkTracerProvider::builder().with_resource(resource.clone()).build();
        let registry = prometheus::Registry::new();
        let exporter = opentelemetry_prometheus::exporter()
            .with_registry(registry.clone())
            .scope_info_enabled(false)
            .build()?;
        let meters =
            SdkMeterProvider::builder().with_resource(resource).with_reader(exporter).build();

        let level = std::env::var("LRF_LOG").ok().map_or(Ok(level), |name| name.parse())?;
        // Libraries log statements and URLs, so only the gateway's own events pass.
        let only_ours = |level| Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
        let logs = tracing_subscriber::fmt::layer()
            .with_writer(std::io::stderr)
            .with_target(false)
            .with_ansi(std::io::stderr().is_terminal());
        let spans = tracing_opentelemetry::layer().with_tracer(traces.tracer("lrf"));
        tracing_subscriber::registry()
            .with(logs.with_filter(only_ours(level)))
            .with(spans.with_filter(only_ours(LevelFilter::INFO)))
            .try_init()?;
        Ok(Self { metrics: Metrics::new(&meters, registry), traces, meters })
    }

    pub fn stop(self) {
        // There is nobody left to tell if the last export fails.
        let _ = (self.traces.shutdown(), self.meters.shutdown());
    }
}
