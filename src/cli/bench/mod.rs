//! `lrf bench`: the gateway's speed, as a ratio to a bare commit on the same PostgreSQL.

mod country;
mod figures;
mod flood;
mod measures;
mod node;
mod options;
mod purge;
mod redirects;
mod site;

use anyhow::{Result, bail};

pub use self::options::Options;
use super::{node::raise_descriptor_limit, output::json, serve::shutdown_signal};

pub async fn run(options: Options) -> Result<()> {
    raise_descriptor_limit();
    let shutdown = shutdown_signal()?;
    tokio::select! {
        outcome = measure(&options) => outcome,
        () = shutdown => bail!("stopped before the end"),
    }
}

async fn measure(options: &Options) -> Result<()> {
    if options.country {
        let figures = country::take(&options.folder()).await?;
        return if options.json {
            json(&figures)
        } else {
            country::print(&figures);
            Ok(())
        };
    }
    let figures = measures::take(options).await?;
    if options.json {
        json(&figures)?;
    } else {
        figures.print();
    }
    if let Some(lost @ 1..) = figures.overload.map(|overload| overload.acknowledged_lost) {
        bail!("{lost} acknowledged calls are not in the database");
    }
    Ok(())
}
