//! `lrf serve`: runs a node until it is told to stop.

use std::{path::Path, sync::Arc};

use anyhow::{Context, Result};
use tokio::{
    signal::unix::{SignalKind, signal},
    time::Instant,
};
use tracing::level_filters::LevelFilter;

use super::{configuration, control, node::Node, output::say, reload::Reloader, status::Observer};
use crate::{
    clock,
    config::{self, Config, EXAMPLE_ESRK},
};

pub async fn run(file: Option<&Path>) -> Result<()> {
    let default = config::default_path();
    if file.is_none() && !default.exists() {
        config::write_first(&default)
            .with_context(|| format!("{} cannot be written", default.display()))?;
    }
    // Until its handler is set, SIGHUP would end the process.
    let hangup = signal(SignalKind::hangup())?;
    let path = configuration::path(file)?;
    let config = Arc::new(Config::load(&path)?);
    let (is_example, data_dir) =
        (file.is_none() && config::is_example(&config), config.data_dir.clone());
    let shutdown = shutdown_signal()?;
    let node = Node::start(config, LevelFilter::INFO).await?;
    let (settings, metrics) = (node.settings.clone(), node.telemetry.metrics.clone());
    let reloader = Arc::new(Reloader {
        settings,
        metrics,
        file: path,
        turn: Default::default(),
        refusal: Default::default(),
    });
    tokio::spawn(reloader.clone().on_hangup(hangup));
    let observer = Observer {
        started: Instant::now(),
        addresses: node.addresses.clone(),
        journal: node.journal(),
        reloader: reloader.clone(),
    };
    match control::bind(&data_dir) {
        Ok(listener) => drop(tokio::spawn(control::serve(listener, observer, reloader))),
        Err(error) => {
            tracing::warn!("`lrf status` and `lrf reload` cannot reach this gateway: {error}")
        }
    }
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
