//! `lrf config check` and `lrf hash-password`.

use std::io::{IsTerminal, stdin};

use anyhow::{Result, anyhow, ensure};

use super::output::{say, table};
use crate::{
    clock,
    config::{self, Config, Listen, Role, some_of},
    describe::{count, in_words},
    routing::Territory,
};

/// Without `--all`, the PSAPs that are listed.
const LISTED: usize = 30;

pub fn run(config: &Config, all: bool) {
    let peers =
        |role| some_of(config.peers.values().filter(|peer| peer.role == role).map(|peer| &peer.id));
    let database = match config.database_url {
        Some(_) => "at database_url".into(),
        None => format!("a private cluster in {}", config.data_dir.display()),
    };
    let mut rows = vec![
        ("Database", database),
        ("Networks", peers(Role::Network)),
        ("PSAPs", peers(Role::Psap)),
        ("Auditors", peers(Role::Auditor)),
    ];
    rows.push(("Cell sites", config.cell_sites.count().to_string()));
    if let Some(table) = &config.cell_table {
        rows.extend([
            ("  columns used", table.used.join(", ")),
            ("  columns ignored", table.ignored.join(", ")),
            ("  rows skipped", table.skipped.to_string()),
        ]);
    }
    if let Some(psap) = &config.routing.default_psap {
        let lost = config.routing.lost.as_ref().map(|lost| {
            format!("{}, for {}", lost.url.origin().ascii_serialization(), in_words(lost.timeout))
        });
        rows.extend([("Default PSAP", psap.clone()), ("LoST", lost.unwrap_or_default())]);
        rows.push(("An INVITE waits for", in_words(config.routing.position_wait)));
    }
    if config.listen.aml.or(config.listen.aml_tls).is_some() {
        rows.extend([
            ("SMS gateways", peers(Role::SmsGateway)),
            ("A handset's message waits", in_words(config.rules.handset_wait)),
        ]);
    }
    let rules = &config.rules;
    let periods = [
        ("A position is fresh for", rules.fresh_for),
        ("A network is waited for", rules.locate_timeout),
        ("A report is waited for", rules.report_wait),
        ("A call is quiet after", rules.quiet_after),
        ("A silent call expires after", rules.idle_limit),
        ("An ended call lingers for", rules.linger),
    ];
    rows.extend(periods.map(|(name, period)| (name, in_words(period))));
    rows.push(("Calls are kept for", config.audit.retention.map_or("ever".into(), in_words)));
    let rows = listeners(&config.listen)
        .into_iter()
        .chain(rows.into_iter().map(|(name, value)| (name.into(), value)));
    table(
        &rows
            .map(|(name, value)| vec![name, if value.is_empty() { "none".into() } else { value }])
            .collect::<Vec<_>>(),
    );
    territories(config, if all { usize::MAX } else { LISTED });

    let unlocated: Vec<_> = config
        .networks
        .iter()
        .filter(|(_, network)| network.locate.is_none())
        .map(|(id, _)| format!("'{id}'"))
        .collect();
    if !unlocated.is_empty() {
        say(format!(
            "Note: there is no locate address for {}, whose callers cannot be positioned again.",
            some_of(unlocated)
        ));
    }
    config
        .warnings
        .iter()
        .chain(&config.shared_ground())
        .for_each(|warning| say(format!("Warning: {warning}")));
    say("The configuration is valid.");
}

/// What leads a call to each PSAP.
fn territories(config: &Config, most: usize) {
    let (all, now) = (config.jurisdiction.territories(), clock::now());
    let row = |Territory { psap, keys, pool, .. }: &Territory| {
        let (current, others): (Vec<_>, Vec<_>) =
            config.jurisdiction.areas(psap).iter().partition(|area| area.counts_at(now));
        let size: f64 = current.iter().map(|area| area.square_metres() / 1e6).sum();
        let areas = [
            (!current.is_empty())
                .then(|| format!("{} of {size:.1} km²", count(current.len(), "area"))),
            (!others.is_empty()).then(|| format!("{} expired or not yet effective", others.len())),
        ];
        let cells = [
            Some(config.psap_name(psap)).filter(|name| name != psap).unwrap_or_default().into(),
            some_of(keys),
            if pool.0.is_empty() { String::new() } else { count(pool.len(), "key") },
            areas.into_iter().flatten().collect::<Vec<_>>().join(", "),
        ];
        [psap.clone()]
            .into_iter()
            .chain(cells.map(|cell| if cell.is_empty() { "-".into() } else { cell }))
            .collect()
    };
    if !all.is_empty() {
        let heading = ["PSAP", "NAME", "KEYS", "POOL", "BOUNDARY"].map(String::from).to_vec();
        say("");
        table(&[heading].into_iter().chain(all.iter().take(most).map(row)).collect::<Vec<_>>());
        say(if all.len() > most {
            format!("--all lists {} more.\n", all.len() - most)
        } else {
            String::new()
        });
    }
}

/// Each listener's name and addresses.
pub fn listeners(listen: &Listen) -> Vec<(String, String)> {
    let all = [
        ("MLP", "http://", listen.mlp, "https://", listen.mlp_tls),
        ("Admin", "http://", listen.admin, "https://", listen.admin_tls),
        ("SIP", "sip:", listen.sip, "sips:", listen.sip_tls),
        ("Handsets", "http://", listen.aml, "https://", listen.aml_tls),
    ];
    let row = |(name, scheme, plain, secure_scheme, secure): (&str, _, Option<_>, _, Option<_>)| {
        let urls = [
            plain.map(|address| format!("{scheme}{address}")),
            secure.map(|address| format!("{secure_scheme}{address}")),
        ];
        (
            name.into(),
            Some(urls.into_iter().flatten().collect::<Vec<_>>().join(", "))
                .filter(|urls| !urls.is_empty())
                .unwrap_or("off".into()),
        )
    };
    all.map(row).into()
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
