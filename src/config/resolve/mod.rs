//! Checks the file as a whole, and reads the files that it names.

mod peers;
mod psaps;
mod routing;

use std::{
    collections::BTreeMap,
    net::{Ipv4Addr, SocketAddr},
    path::Path,
};

use chrono::TimeDelta;
use toml::Spanned;

use super::{
    Audit, Config, Console, Held, Listen, Role, Secret, ServerTls, Tiles,
    data::Data,
    file::{self, File},
    first_run::default_data_dir,
    value::{Address, Binding, Destination, Digits, Parsed, Period, Problem, Subnet, at, positive},
};
use crate::{
    call::{Numbering, Rules},
    routing::{CellSites, Jurisdiction},
};

const DEFAULT_MAX_CONNECTIONS: usize = 20_000;
const DEFAULT_MAX_LINGERING: usize = 60_000;

/// Without `with_data`, boundaries and cell sites are left unread.
pub fn resolve(mut file: File, folder: &Path, with_data: bool) -> Result<Config, Problem> {
    let database_url =
        file.database_url.map(|url| database_url(url.get_ref().clone()).map_err(at(&url)));
    let data_dir = data_dir(file.data_dir, folder);
    let sip = [&file.listen.sip, &file.listen.sip_tls]
        .into_iter()
        .flatten()
        .find(|address| address.get_ref().0.0.is_some());
    let sip = sip.map(|address| Spanned::new(address.span(), ()));
    let mut config = Config {
        routing: Default::default(),
        hmac_key: None,
        audit: Audit {
            key_file: file
                .audit
                .key_file
                .map_or_else(|| data_dir.join("audit.key"), |path| folder.join(path)),
            trusted_keys: file.audit.trusted_keys.into_iter().map(|Parsed(key)| key).collect(),
            retention: positive(file.audit.retention)?,
        },
        console: console(file.console)?,
        data_dir,
        public_url: file.public_url.map(|Parsed(Address(url))| {
            format!("{}/", url[..url::Position::AfterPath].trim_end_matches('/'))
        }),
        held: held(file.held, file.tls.as_ref())?,
        database_url: database_url.transpose()?,
        trusted_proxies: file
            .listen
            .trusted_proxies
            .drain(..)
            .map(|Parsed(Subnet(subnet))| subnet)
            .collect(),
        max_connections: file.listen.max_connections.map_or(DEFAULT_MAX_CONNECTIONS, Into::into),
        listen: listen(file.listen, file.tls.is_some())?,
        tls: file.tls.map(|table| tls(table, folder)).transpose()?,
        log_format: file.log.format,
        ride_through: file
            .calls
            .ride_through
            .take()
            .map_or(TimeDelta::minutes(2), |Parsed(Period(period))| period),
        max_lingering: file.calls.max_lingering.map_or(DEFAULT_MAX_LINGERING, Into::into),
        spool_limit: u64::from(file.spool_limit_mb.map_or(1024, u32::from)) << 20,
        rules: rules(file.numbers, file.calls)?,
        peers: BTreeMap::new(),
        networks: BTreeMap::new(),
        psaps: BTreeMap::new(),
        jurisdiction: Jurisdiction::default(),
        cell_sites: CellSites::default(),
        cell_table: None,
        source: Secret::new(""),
        checksums: BTreeMap::new(),
        warnings: Vec::new(),
    };
    for (name, address) in
        [("mlp", config.listen.mlp), ("admin", config.listen.admin), ("aml", config.listen.aml)]
    {
        let exposed = address.filter(|address| !address.ip().is_loopback());
        config.warnings.extend(exposed.map(|address| format!("listen.{name} serves plain HTTP beyond loopback, on {address}; use listen.{name}_tls")));
    }
    config.add_networks(file.network, folder)?;
    let mut data = Data::new(folder, with_data, file.routing.boundaries_by.take());
    // The largest file goes first, so that the others fit into the memory that it leaves.
    (config.cell_sites, config.cell_table) = data.cell_sites(file.cell_sites)?;
    if let Some(names) = file.routing.boundaries.take() {
        let span = names.span();
        names
            .into_inner()
            .0
            .into_iter()
            .try_for_each(|name| data.add_layer(&Spanned::new(span.clone(), name)))?;
    }
    config.add_psaps(file.psap, folder, &mut data)?;
    data.close_layers();
    config.add_routing((file.routing, file.lost), sip, (folder, with_data))?;
    config.add_handsets(file.aml, file.sms_gateway, folder)?;
    for mut auditor in file.auditor {
        let id = config.admit(auditor.login(), Role::Auditor, folder)?;
        let Some(psaps) = auditor.psaps else { continue };
        if let Some(unknown) = psaps.iter().find(|psap| !config.psaps.contains_key(psap.get_ref()))
        {
            return Err(at(unknown)(format!(
                "psaps names '{}', which is no PSAP",
                unknown.get_ref()
            )));
        }
        let psaps = psaps.into_iter().map(Spanned::into_inner).collect();
        config.peers.entry(id).and_modify(|peer| peer.confined_to = Some(psaps));
    }
    config.warnings =
        super::value::first_few(std::mem::take(&mut config.warnings), "warnings about peers");
    config.warnings.extend(data.take_warnings());
    config.checksums = data.checksums;
    if with_data {
        config.warnings.extend(config.doubts());
    }
    Ok(config)
}

pub fn database_url(url: Secret) -> Result<Secret, String> {
    let is_postgres =
        ["postgres://", "postgresql://"].iter().any(|scheme| url.expose().starts_with(scheme));
    match url::Url::parse(url.expose()) {
        Ok(_) if is_postgres => Ok(url),
        Ok(_) => Err("the database URL must start with postgres://".into()),
        Err(error) => Err(format!("the database URL is not a URL: {error}")),
    }
}

fn listen(table: file::Listen, has_tls: bool) -> Result<Listen, Problem> {
    let loopback = |port| Some(SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
    let given = [
        (table.mlp, loopback(9210), false),
        (table.admin, loopback(9290), false),
        (table.mlp_tls, None, true),
        (table.admin_tls, None, true),
        (table.sip, None, false),
        (table.sip_tls, None, true),
        (table.aml, None, false),
        (table.aml_tls, None, true),
    ];
    let mut addresses =
        given.each_ref().map(|(value, default, _)| if value.is_some() { None } else { *default });
    for (index, (value, _, is_tls)) in given.iter().enumerate() {
        let Some((here, Parsed(Binding(Some(address))))) =
            value.as_ref().map(|value| (at(value), value.get_ref()))
        else {
            continue;
        };
        if *is_tls && !has_tls {
            return Err(here("this listener needs [tls] with cert and key".into()));
        }
        if address.port() != 0 && addresses.contains(&Some(*address)) {
            return Err(here(format!("two listeners cannot share {address}")));
        }
        addresses[index] = Some(*address);
    }
    let [mlp, admin, mlp_tls, admin_tls, sip, sip_tls, aml, aml_tls] = addresses;
    Ok(Listen { mlp, admin, mlp_tls, admin_tls, sip, sip_tls, aml, aml_tls })
}

fn tls(table: file::Tls, folder: &Path) -> Result<ServerTls, Problem> {
    let client_ca = table.client_ca.map(|path| folder.join(path));
    ServerTls::load(
        &folder.join(table.cert.get_ref()),
        &folder.join(table.key),
        client_ca.as_deref(),
    )
    .map_err(at(&table.cert))
}

fn held(table: file::Held, tls: Option<&file::Tls>) -> Result<Held, Problem> {
    let any_certificate = table.any_certificate.filter(|setting| *setting.get_ref());
    if let Some(setting) = &any_certificate
        && tls.is_none_or(|tls| tls.client_ca.is_none())
    {
        return Err(at(setting)("any_certificate needs tls.client_ca".into()));
    }
    Ok(Held {
        open_uris: table.open_uris,
        any_certificate: any_certificate.is_some(),
        uri_lifetime: table
            .uri_lifetime
            .map_or(TimeDelta::hours(1), |Parsed(Period(period))| period),
        default_route: table.default_route.map(|Parsed(Destination(uri))| uri),
    })
}

fn console(table: file::Console) -> Result<Console, Problem> {
    let tiles = table.tile_url.map(|template| {
        let Address(url) = template.get_ref().parse().map_err(at(&template))?;
        let origin = url.origin().ascii_serialization();
        if origin.contains(['{', ';'])
            || !["{z}", "{x}", "{y}"].iter().all(|part| template.get_ref().contains(part))
        {
            return Err(at(&template)(
                "tile_url needs {z}, {x} and {y}, and a host without placeholders".into(),
            ));
        }
        Ok(Tiles { template: template.into_inner(), origin, attribution: table.tile_attribution })
    });
    Ok(Console { time_zone: table.time_zone.unwrap_or_default(), tiles: tiles.transpose()? })
}

fn rules(numbers: file::Numbers, calls: file::Calls) -> Result<Rules, Problem> {
    let default = Rules::default();
    let non_dialable_prefix = match numbers.non_dialable_prefix {
        None => default.numbering.non_dialable_prefix.clone(),
        Some(prefix) if prefix.get_ref() == "off" => None,
        Some(prefix) => Some(
            prefix
                .get_ref()
                .parse::<Digits>()
                .map_err(|cause| format!("{cause}, or \"off\""))
                .map_err(at(&prefix))?
                .0,
        ),
    };
    let period = |value: Option<Parsed<Period>>, default| {
        value.map_or(default, |Parsed(Period(period))| period)
    };
    Ok(Rules {
        numbering: Numbering {
            country_code: numbers.country_code.map(|Parsed(Digits(code))| code),
            non_dialable_prefix,
        },
        fresh_for: period(calls.fresh_for, default.fresh_for),
        locate_timeout: positive(calls.locate_timeout)?.unwrap_or(default.locate_timeout),
        report_wait: period(calls.report_wait, default.report_wait),
        linger: period(calls.linger, default.linger),
        idle_limit: positive(calls.idle_limit)?.unwrap_or(default.idle_limit),
        quiet_after: positive(calls.quiet_after)?.unwrap_or(default.quiet_after),
        ..default
    })
}

pub fn data_dir(given: Option<std::path::PathBuf>, folder: &Path) -> std::path::PathBuf {
    given.map_or_else(default_data_dir, |path| folder.join(path).components().collect())
}
