//! The gateway's instruments. Labels hold only configured names and fixed words.

use opentelemetry::metrics::{Counter, Gauge, Histogram, MeterProvider, UpDownCounter};
use opentelemetry_sdk::metrics::SdkMeterProvider;
use prometheus::{Registry, TextEncoder};

use super::Activity;

const SECONDS: [f64; 15] =
    [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0];
const SIZES: [f64; 10] = [1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0, 512.0];

#[derive(Clone)]
pub struct Metrics {
    pub exchanges: Counter<u64>,
    pub exchange_duration: Histogram<f64>,
    pub unrecorded: Counter<u64>,
    pub batch_size: Histogram<u64>,
    pub write_queue: Gauge<u64>,
    pub live_calls: Gauge<u64>,
    pub unlocated_calls: Gauge<u64>,
    pub degraded: Gauge<u64>,
    pub spooled: Gauge<u64>,
    pub spool_size: Gauge<u64>,
    pub replay_failures: Counter<u64>,
    pub lost_commits: Counter<u64>,
    pub clock_offset: Gauge<i64>,
    pub redirects: Counter<u64>,
    pub last_resorts: Counter<u64>,
    pub sip_transactions: Gauge<u64>,
    pub sip_subscriptions: Gauge<u64>,
    pub subscriptions_failed: Counter<u64>,
    pub handset_messages: Counter<u64>,
    pub handsets_waiting: Gauge<u64>,
    pub unlisted_cells: Counter<u64>,
    pub index_backlog: Gauge<u64>,
    pub outbox: Gauge<u64>,
    pub pool_size: Gauge<u64>,
    pub pool_free: Gauge<u64>,
    pub keys_refused: Counter<u64>,
    pub sealing_lag: Gauge<f64>,
    pub connections: UpDownCounter<i64>,
    pub connections_refused: Counter<u64>,
    pub handshakes_failed: Counter<u64>,
    pub config_is_current: Gauge<u64>,
    pub certificate_expiry: Gauge<u64>,
    pub activity: Activity,
    registry: Registry,
}

impl Metrics {
    pub(super) fn new(provider: &SdkMeterProvider, registry: Registry) -> Self {
        let meter = provider.meter("lrf");
        let counter = |name, help| meter.u64_counter(name).with_description(help).build();
        // An alert on an increase needs a first sample of zero.
        let from_zero = |name, help| {
            let counter = counter(name, help);
            counter.add(0, &[]);
            counter
        };
        let gauge = |name, help| meter.u64_gauge(name).with_description(help).build();
        let duration = |name, help| {
            meter
                .f64_histogram(name)
                .with_description(help)
                .with_unit("s")
                .with_boundaries(SECONDS.into())
                .build()
        };
        Self {
            exchanges: counter("lrf.exchanges", "Exchanges, by kind, peer and result"),
            exchange_duration: duration(
                "lrf.exchange.duration",
                "Time from a message's arrival or departure to its answer",
            ),
            unrecorded: from_zero(
                "lrf.unrecorded_refusals",
                "Refusals that were counted but not stored",
            ),
            batch_size: meter
                .u64_histogram("lrf.write.batch_size")
                .with_description("Exchanges in one commit")
                .with_boundaries(SIZES.into())
                .build(),
            write_queue: gauge("lrf.write.queue", "Exchanges waiting for the writer"),
            live_calls: gauge("lrf.calls.live", "Live calls, on all nodes"),
            unlocated_calls: gauge("lrf.calls.unlocated", "Live calls with no position"),
            degraded: gauge(
                "lrf.degraded",
                "1 while PostgreSQL is away or the spool is being replayed",
            ),
            spooled: gauge("lrf.spool.exchanges", "Exchanges in the spool"),
            spool_size: gauge("lrf.spool.bytes", "The size of the exchanges in the spool"),
            replay_failures: from_zero(
                "lrf.replay.failures",
                "Attempts to commit that failed although PostgreSQL answered",
            ),
            lost_commits: from_zero(
                "lrf.database.lost_commits",
                "Times that PostgreSQL was found to have lost commits",
            ),
            clock_offset: meter
                .i64_gauge("lrf.network.clock_offset")
                .with_description("How far a network's times are steadily ahead, or 0")
                .with_unit("s")
                .build(),
            redirects: counter(
                "lrf.sip.redirects",
                "Calls that were redirected, by what named their PSAP",
            ),
            last_resorts: from_zero(
                "lrf.sip.unrecorded_redirects",
                "INVITEs that got the bare default PSAP, because they could not be taken or recorded",
            ),
            sip_transactions: gauge(
                "lrf.sip.transactions",
                "SIP requests that are being worked on, or whose reply is kept",
            ),
            sip_subscriptions: gauge("lrf.sip.subscriptions", "Subscriptions to calls' ends"),
            subscriptions_failed: from_zero(
                "lrf.sip.subscriptions_failed",
                "Subscriptions that were refused, never answered, or had no room",
            ),
            handset_messages: from_zero(
                "lrf.handset.messages",
                "Handsets' messages, by channel and by what became of them",
            ),
            handsets_waiting: gauge(
                "lrf.handset.waiting",
                "Handsets' messages that wait for their calls",
            ),
            unlisted_cells: counter(
                "lrf.cells.unlisted",
                "Reported cells that cell_sites does not list",
            ),
            index_backlog: gauge(
                "lrf.index.backlog",
                "Exchanges that the auditors' index has yet to take in",
            ),
            outbox: gauge("lrf.outbox.waiting", "Pushes that are not yet delivered, on all nodes"),
            pool_size: gauge("lrf.key_pool.size", "The keys in a PSAP's pool"),
            pool_free: gauge("lrf.key_pool.free", "Those that no live or lingering call has"),
            keys_refused: counter(
                "lrf.key_pool.exhausted",
                "Reports whose call got no key because the pool was empty",
            ),
            sealing_lag: meter
                .f64_gauge("lrf.sealing.lag")
                .with_description("How long exchanges wait to be sealed")
                .with_unit("s")
                .build(),
            connections: meter
                .i64_up_down_counter("lrf.connections")
                .with_description("Open connections")
                .build(),
            connections_refused: from_zero(
                "lrf.connections_refused",
                "Connections closed at once because all others were at work",
            ),
            handshakes_failed: from_zero("lrf.tls.handshakes_failed", "TLS handshakes that failed"),
            config_is_current: gauge(
                "lrf.config.current",
                "0 while the latest reload stands refused",
            ),
            certificate_expiry: gauge(
                "lrf.tls.expiry_timestamp_seconds",
                "When the gateway's certificate expires",
            ),
            activity: Activity::default(),
            registry,
        }
    }

    #[cfg(test)]
    pub fn unread() -> Self {
        Self::new(&SdkMeterProvider::default(), Registry::new())
    }

    /// The values of some gauges that have no labels, by their Prometheus names.
    pub fn gauges<const N: usize>(&self, names: [&str; N]) -> [f64; N] {
        let families = self.registry.gather();
        names.map(|name| {
            let family = families.iter().find(|family| family.name() == name);
            family
                .and_then(|family| family.get_metric().first())
                .map_or(0.0, |metric| metric.get_gauge().get_value())
        })
    }

    /// Prometheus's text format.
    pub fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }
}
