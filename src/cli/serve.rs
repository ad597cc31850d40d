//! `lrf serve`: starts the parts in order, and stops them in reverse.

use std::{path::Path, sync::Arc};

use anyhow::{Context, Result};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;

use super::output::say;
use crate::{
    clock,
    config::{self, Config, EXAMPLE_ESRK, Listen},
    gateway::Gateway,
    http::{Server, Sockets},
    store::{Cluster, Store},
    telemetry::Telemetry,
};

pub async fn run(file: Option<&Path>) -> Result<()> {
    let default = config::default_path();
    if file.is_none() && !default.exists() {
        config::write_first(&default)
            .with_context(|| format!("{} cannot be written", default.display()))?;
    }
    let config = super::load(file)?;
    let is_example = file.is_none() && config::is_example(&config);
    let shutdown = shutdown_signal()?;
    let hangup = signal(SignalKind::hangup())?;
    let node = Node::start(config, LevelFilter::INFO).await?;
    tokio::spawn(super::reload::on_hangup(
        hangup,
        node.gateway.clone(),
        file.unwrap_or(&default).into(),
    ));
    if is_example {
        welcome(&default);
    }
    shutdown.await;
    node.stop().await;
    Ok(())
}

/// Listens from now on, so that a signal during the start is not lost.
pub fn shutdown_signal() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Each waiting rebid holds two sockets, and the usual soft limit is 1,024.
pub fn raise_descriptor_limit() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

/// A running gateway with all that it stands on.
pub struct Node {
    pub gateway: Arc<Gateway>,
    pub addresses: Listen,
    server: Server,
    cluster: Option<Cluster>,
    telemetry: Telemetry,
}

impl Node {
    pub async fn start(config: Arc<Config>, log_level: LevelFilter) -> Result<Self> {
        let telemetry = Telemetry::start(log_level, config.log_format)?;
        raise_descriptor_limit();
        let sockets = Sockets::bind(&config.listen)?;
        let (cluster, store) = match &config.database_url {
            Some(url) => (None, Store::at(url)?),
            None => (Some(Cluster::start(&config.data_dir)?), Cluster::store(&config.data_dir)),
        };
        match store.migrate().await {
            Err(error) if error.is_permanent() => return Err(anyhow::anyhow!("{error}")),
            Err(error) => tracing::error!("the database is away, and will be tried again: {error}"),
            Ok(()) => {}
        }
        let gateway = Gateway::start(config, store, telemetry.metrics.clone())?;
        let addresses = sockets.addresses();
        let server = sockets.serve(&gateway);
        let [mlp, admin, mlp_tls, admin_tls] =
            [addresses.mlp, addresses.admin, addresses.mlp_tls, addresses.admin_tls]
                .map(|address| address.map(tracing::field::display));
        tracing::info!(mlp, admin, mlp_tls, admin_tls, "listening");
        Ok(Self { addresses, gateway, server, cluster, telemetry })
    }

    pub async fn stop(self) {
        tracing::info!("draining");
        self.gateway.drain(self.server.close()).await;
        self.gateway.store.close().await;
        drop(self.cluster);
        tracing::info!("stopped");
        self.telemetry.stop();
    }
}

fn welcome(config: &Path) {
    let program =
        std::env::current_exe().map_or_else(|_| "lrf".into(), |path| path.display().to_string());
    let program = if program.contains(|c: char| !c.is_alphanumeric() && !"/._-".contains(c)) {
        format!("'{}'", program.replace('\'', r"'\''"))
    } else {
        program
    };
    let (config, time) = (config.display(), clock::now().format("%Y%m%d%H%M%S"));
    say(format!(
        r#"
The configuration, with its passwords, is in {config}
In another terminal, report a call as a network would:

{program} send - <<'END'
<svc_result ver="3.5.0"><emerep ver="3.5.0"><eme_event eme_trigger="EME_ORG"><eme_pos>
  <msid type="MSISDN">12025550187</msid>
  <pd><time utc_off="+0000">{time}</time><shape><CircularArea>
    <coord><X>38 53 22.000N</X><Y>77 02 07.000W</Y></coord><radius>25</radius>
  </CircularArea></shape></pd>
  <esrk>{EXAMPLE_ESRK}</esrk>
</eme_pos></eme_event></emerep></svc_result>
END

Then ask where the caller is, as a PSAP would, and read the history:

{program} locate --esrk {EXAMPLE_ESRK}
{program} calls list
"#
    ));
}
