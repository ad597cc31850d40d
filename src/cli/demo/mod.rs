//! `lrf demo`: a throwaway gateway between a simulated network and PSAP.

mod extras;
mod story;

use std::{fs, os::unix::fs::PermissionsExt, path::Path, time::Duration};

use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;
use tracing::level_filters::LevelFilter;

use self::story::Cast;
use super::{client::local_url, node::Node, output::say, serve::shutdown_signal};
use crate::{
    config::{Config, random_password},
    mlp::Credentials,
    peers::Client,
    simulate::{Gmlc, Inbox, Line},
};

const CELLS: &str = "radio,mcc,net,cell,lat,lon,range,azimuth,beam_width
LTE,1,1,4711,38.8895,-77.0558,900,50,120
LTE,1,1,4712,38.8952,-77.0455,700,230,120
LTE,1,1,4713,38.9040,-77.0240,1100,,
";

#[derive(Args)]
pub struct Options {
    /// Stop after the calls instead of staying up
    #[arg(long)]
    once: bool,
}

pub async fn run(Options { once }: Options) -> Result<()> {
    let mut shutdown = std::pin::pin!(shutdown_signal()?);
    let folder = tempfile::Builder::new()
        .prefix("lrf-demo-")
        .permissions(fs::Permissions::from_mode(0o711))
        .tempdir()?;
    let gmlcs =
        [Gmlc::start(Duration::from_millis(700))?, Gmlc::start(Duration::from_millis(700))?];
    let (password, inbox) = (random_password()?, Inbox::start()?);
    say(
        "Starting a throwaway gateway with its own PostgreSQL, and simulated networks, phones and PSAPs.",
    );
    let node =
        Node::start(config(folder.path(), &gmlcs, &inbox, &password)?.into(), LevelFilter::WARN)
            .await?;

    let (client, gateway) = (Client::plain()?, local_url(node.addresses.mlp)?);
    let line = |id: &str| Line {
        client: client.clone(),
        gateway: gateway.clone(),
        credentials: Credentials { id: id.into(), password: password.clone() },
    };
    let cast = Cast {
        networks: [line("gmlc-west"), line("gmlc-east")],
        gmlcs,
        inbox,
        sip: node.addresses.sip.context("the SIP listener is off")?,
        aml: local_url(node.addresses.aml)?.join("aml")?,
        psap: line("psap-city"),
        other_psap: line("psap-county"),
    };
    let performance = async {
        cast.perform().await?;
        if !once {
            let admin = local_url(node.addresses.admin)?;
            cast.fill_in().await?;
            say(format!(
                "\nBrowse these calls and more at {admin} as audit, with the password {password}"
            ));
            say(format!(
                "Check evidence that you download there with:\n  lrf audit verify-bundle FILE --key '{}'",
                node.public_key()
            ));
            say("The gateway stays up until Ctrl-C, and its data is then deleted.");
            cast.keep_a_call_live().await?;
        }
        Ok(())
    };
    let outcome = tokio::select! {
        outcome = performance => outcome,
        () = &mut shutdown => Ok(()),
    };
    node.stop().await;
    outcome
}

/// The city, with the county to its east.
fn boundaries() -> String {
    let feature = |(id, name, west, east): (&str, &str, f64, f64)| {
        let ring = [[west, 38.80], [east, 38.80], [east, 39.00], [west, 39.00], [west, 38.80]];
        json!({ "type": "Feature", "properties": { "Agency_ID": id, "DsplayName": name }, "geometry": { "type": "Polygon", "coordinates": [ring] } })
    };
    let areas = [
        ("psap-city", "Alder City 911", -77.15, -77.0050),
        ("psap-county", "Birch County 911", -77.0050, -76.90),
    ];
    json!({ "type": "FeatureCollection", "features": areas.map(feature) }).to_string()
}

/// Parsed rather than loaded, so that no environment variable can point it at a real database.
fn config(
    folder: &Path,
    [west, east]: &[Gmlc; 2],
    inbox: &Inbox,
    password: &str,
) -> Result<Config> {
    fs::write(folder.join("cells.csv"), CELLS)?;
    fs::write(folder.join("psaps.geojson"), boundaries())?;
    let (west, east, inbox) = (&west.url, &east.url, &inbox.url);
    let text = format!(
        r#"
        data_dir = "."
        cell_sites = "cells.csv"
        routing = {{ boundaries = "psaps.geojson", default_psap = "psap-city" }}
        listen = {{ mlp = "127.0.0.1:0", admin = "127.0.0.1:0", sip = "127.0.0.1:0", aml = "127.0.0.1:0" }}
        numbers = {{ country_code = "1" }}
        calls = {{ report_wait = "500ms" }}
        network = [
            {{ id = "gmlc-west", password = "{password}", locate = {{ url = "{west}" }} }},
            {{ id = "gmlc-east", password = "{password}", locate = {{ url = "{east}" }} }},
            {{ id = "ims", allow_from = ["127.0.0.1"], subscribe = false }},
        ]
        psap = [
            {{ id = "psap-city", password = "{password}", keys = ["2025550100-2025550129"], sip_uri = "sip:city@psap.example" }},
            {{ id = "psap-county", password = "{password}", keys = ["2025550130-2025550149"], key_pool = ["2025550190-2025550199"], sip_uri = "sip:county@psap.example" }},
            {{ id = "psap-park", password = "{password}", keys = ["2025550150-2025550159"], sip_uri = "sip:park@psap.example", push = {{ url = "{inbox}", refresh_every = "30s" }} }},
        ]
        auditor = [{{ id = "audit", password = "{password}" }}]
        "#
    );
    Ok(Config::parse(&text, &folder.join("lrf.toml"))?)
}
