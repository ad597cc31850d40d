//! `lrf config check` and `lrf hash-password`.

use std::{
    io::{IsTerminal, stdin},
    net::SocketAddr,
};

use anyhow::{Result, anyhow, ensure};

use super::output::{say, table};
use crate::config::{self, Config, Role};

pub fn run(config: &Config) {
    let peers = |role| {
        config
            .peers
            .values()
            .filter(|peer| peer.role == role)
            .map(|peer| peer.id.as_str())
            .collect::<Vec<_>>()
            .join(", ")
    };
    let database = match config.database_url {
        Some(_) => "at database_url".into(),
        None => format!("a private cluster in {}", config.data_dir.display()),
    };
    let rows = [
        ("MLP", listeners(config.listen.mlp, config.listen.mlp_tls)),
        ("Admin", listeners(config.listen.admin, config.listen.admin_tls)),
        ("Database", database),
        ("Networks", peers(Role::Network)),
        ("PSAPs", peers(Role::Psap)),
        ("Auditors", peers(Role::Auditor)),
        ("Cell sites", config.cell_sites.count().to_string()),
    ];
    table(&rows.map(|(name, value)| {
        vec![name.into(), if value.is_empty() { "none".into() } else { value }]
    }));
    for (id, _) in config.networks.iter().filter(|(_, network)| network.locate.is_none()) {
        say(format!(
            "Note: '{id}' has no locate address, so its callers cannot be positioned again."
        ));
    }
    config.warnings.iter().for_each(|warning| say(format!("Warning: {warning}")));
    say("The configuration is valid.");
}

fn listeners(plain: Option<SocketAddr>, tls: Option<SocketAddr>) -> String {
    let urls = [
        plain.map(|address| format!("http://{address}")),
        tls.map(|address| format!("https://{address}")),
    ];
    urls.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

pub fn hash_password() -> Result<()> {
    let line = if stdin().is_terminal() {
        rpassword::prompt_password("Password: ")?
    } else {
        stdin().lines().next().transpose()?.unwrap_or_default()
    };
    // MLP's reader trims a password, so a hash of anything else could never match.
    ensure!(!line.trim().is_empty(), "give the password on standard input");
    say(config::hash_password(line.trim()).map_err(|cause| anyhow!(cause))?);
    Ok(())
}
