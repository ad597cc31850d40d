//! A running gateway: the one place that wires the parts together, and stops them in order.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use opentelemetry::KeyValue;
use tracing::level_filters::LevelFilter;

use crate::{
    audit::{self, Signer, sealer::Sealer},
    config::{Config, Listen, Settings},
    delivery::{Dispatcher, Pusher, Receivers},
    edge::Rates,
    gateway::{
        self, Archive, Handsets, Held, Locator, Mappings, Queries, Rebids, Redirects, Refusals,
        Reports, Subscriptions, Watches,
    },
    http::{Server, Services, Sockets},
    ims,
    journal::{self, Journal, Running},
    peers::Clients,
    routing::RoutedBy,
    store::{Cluster, Store},
    task::Shutdown,
    telemetry::{Metrics, Telemetry},
};

/// On shutdown, how long queries may go on waiting for a network before they are answered from store.
const DRAIN_WAIT: Duration = Duration::from_secs(5);
/// How long recording those answers may take after that.
const LAST_COMMITS: Duration = Duration::from_secs(3);

pub struct Node {
    pub settings: Settings,
    pub addresses: Listen,
    pub telemetry: Telemetry,
    server: Server,
    sip: ims::Server,
    refusals: Arc<Refusals>,
    journal: Running,
    signer: Signer,
    shutdown: Shutdown,
    store: Store,
    cluster: Option<Cluster>,
}

impl Node {
    pub async fn start(config: Arc<Config>, log_level: LevelFilter) -> Result<Self> {
        let telemetry = Telemetry::start(log_level, config.log_format)?;
        raise_descriptor_limit();
        let (sockets, sip_sockets) =
            (Sockets::bind(&config.listen)?, ims::Sockets::bind(&config.listen).await?);
        let (cluster, store) = match &config.database_url {
            Some(url) => (None, Store::at(url)?),
            None => (Some(Cluster::start(&config.data_dir)?), Cluster::store(&config.data_dir)),
        };
        let signer = Signer::new(&config, config.audit.signing_key_or_new()?);
        let (metrics, shutdown) = (telemetry.metrics.clone(), Shutdown::default());
        announce(&config, &metrics);
        let settings = Settings::new(config);
        let running =
            journal::start(&settings, &store, signer.key.clone(), &metrics, &shutdown).await?;
        let journal = &running.journal;

        let (clients, receivers) =
            (Arc::new(Clients::default()), Arc::new(Receivers::new(&signer.key)?));
        let rebids =
            Rebids::new(journal.clone(), clients.clone(), settings.clone(), shutdown.clone());
        let locator =
            Locator { journal: journal.clone(), rebids: rebids.into(), shutdown: shutdown.clone() };
        let archive = Archive { store: store.clone(), journal: journal.clone() };
        let refusals = Refusals::start(journal.clone(), metrics.clone(), shutdown.clone());
        let pusher = Pusher {
            journal: journal.clone(),
            receivers: receivers.clone(),
            clients,
            settings: settings.clone(),
            metrics: metrics.clone(),
        };
        let watches = Watches {
            locator: locator.clone(),
            archive: archive.clone(),
            settings: settings.clone(),
        };
        Dispatcher::start(pusher, watches, store.session(), running.node, &shutdown);
        tokio::spawn(gateway::count_free_keys(
            journal.clone(),
            settings.clone(),
            metrics.clone(),
            shutdown.clone(),
        ));
        audit::upkeep::start(&store, &signer, &settings, &metrics, &shutdown);

        let [sip, sip_tls] = sip_sockets.addresses();
        let addresses = Listen { sip, sip_tls, ..sockets.addresses() };
        let handsets = Handsets::start(
            archive.clone(),
            refusals.clone(),
            (settings.clone(), metrics.clone(), shutdown.clone()),
        );
        let (reports, rates) = (
            Arc::new(Reports::new(journal.clone(), handsets.clone(), metrics.clone())),
            Arc::<Rates>::default(),
        );
        let sip = sip_sockets.serve(ims::Services {
            redirects: Redirects {
                locator: locator.clone(),
                reports: reports.clone(),
                mappings: Mappings::default(),
                metrics: metrics.clone(),
            },
            refusals: refusals.clone(),
            rates: rates.clone(),
            journal: journal.clone(),
            addresses: addresses.clone(),
            settings: settings.clone(),
            metrics: metrics.clone(),
            shutdown: shutdown.clone(),
        });
        let server = sockets.serve(Services {
            reports,
            rates,
            queries: Queries {
                locator: locator.clone(),
                archive: archive.clone(),
                receivers: receivers.clone(),
            },
            subscriptions: Subscriptions {
                locator: locator.clone(),
                archive: archive.clone(),
                receivers,
            },
            handsets,
            held: Held { locator, archive },
            refusals: refusals.clone(),
            journal: journal.clone(),
            store: store.clone(),
            signer: signer.clone(),
            settings: settings.clone(),
            metrics,
            shutdown: shutdown.clone(),
        });
        log_listening(&addresses);
        Ok(Self {
            settings,
            addresses,
            telemetry,
            server,
            sip,
            refusals,
            journal: running,
            signer,
            shutdown,
            store,
            cluster,
        })
    }

    pub fn journal(&self) -> Arc<Journal> {
        self.journal.journal.clone()
    }

    pub fn public_key(&self) -> String {
        self.signer.key.public.to_string()
    }

    /// Lets the exchanges in progress finish and be recorded.
    pub async fn stop(self) {
        let Self { server, sip, refusals, journal, signer, shutdown, store, .. } = self;
        tracing::info!("draining");
        shutdown.draining.cancel();
        let mut finished = Box::pin(async {
            tokio::join!(server.close(), sip.close());
            refusals.record_flood().await;
            shutdown.tasks.close();
            shutdown.tasks.wait().await;
            // Whatever is left in the spool or unsealed, the next start deals with.
            if journal.journal.status().is_ready {
                let _ = Sealer::new(store.session(), &signer).catch_up().await;
            }
        });
        if tokio::time::timeout(DRAIN_WAIT, &mut finished).await.is_err() {
            shutdown.hurry.cancel();
            let _ = tokio::time::timeout(LAST_COMMITS, finished).await;
        }
        journal.stop(&store).await;
        store.close().await;
        drop(self.cluster);
        tracing::info!("stopped");
        self.telemetry.stop();
    }
}

/// Logs and measures a configuration that comes into force.
pub fn announce(config: &Arc<Config>, metrics: &Metrics) {
    let warn =
        |warnings: &[String]| warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    warn(&config.warnings);
    let surveyed = config.clone();
    let _ = std::thread::Builder::new().spawn(move || warn(&surveyed.shared_ground()));
    config
        .networks
        .keys()
        .for_each(|id| metrics.unlisted_cells.add(0, &[KeyValue::new("peer", id.clone())]));
    for gauge in [&metrics.handsets_waiting, &metrics.sip_transactions, &metrics.sip_subscriptions]
    {
        gauge.record(0, &[]);
    }
    RoutedBy::ALL.iter().for_each(|by| metrics.redirects.add(0, &[KeyValue::new("by", by.name())]));
    metrics.config_is_current.record(1, &[]);
    if let Some(expiry) = config.tls.as_ref().and_then(|tls| tls.expires_at) {
        metrics.certificate_expiry.record(expiry.timestamp().max(0).cast_unsigned(), &[]);
    }
}

/// Each waiting rebid holds two sockets, and the usual soft limit is 1,024.
pub fn raise_descriptor_limit() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

fn log_listening(&Listen { mlp, admin, mlp_tls, admin_tls, sip, sip_tls, aml, aml_tls }: &Listen) {
    let [mlp, admin, mlp_tls, admin_tls, sip, sip_tls, aml, aml_tls] =
        [mlp, admin, mlp_tls, admin_tls, sip, sip_tls, aml, aml_tls]
            .map(|address| address.map(tracing::field::display));
    tracing::info!(mlp, admin, mlp_tls, admin_tls, sip, sip_tls, aml, aml_tls, "listening");
}
