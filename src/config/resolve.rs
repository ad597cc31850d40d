//! Checks the file as a whole, and reads the files that it names.

use std::{
    collections::BTreeMap,
    io::Read,
    net::{Ipv4Addr, SocketAddr},
    path::{Path, PathBuf},
};

use chrono::TimeDelta;
use toml::Spanned;

use super::{
    Audit, Config, Console, Endpoint, Listen, Locate, Network, Peer, Psap, Role, Secret, Tiles,
    Verifier,
    file::{self, File, Login},
    first_run::default_data_dir,
    value::{Address, Digits, Parsed, Period},
};
use crate::{
    call::{Numbering, Rules},
    mlp::Credentials,
    routing::{CellSites, Jurisdiction, Territory},
};

/// The largest data file, unpacked, in bytes.
const MAX_DATA_FILE: u64 = 2 << 30;

/// What is wrong, and at which byte of the file.
pub struct Problem {
    pub offset: usize,
    pub cause: String,
}

fn at<T>(place: &Spanned<T>) -> impl Fn(String) -> Problem + use<T> {
    let offset = place.span().start;
    move |cause| Problem { offset, cause }
}

pub fn resolve(file: File, folder: &Path) -> Result<Config, Problem> {
    let database_url =
        file.database_url.map(|url| database_url(url.get_ref().clone()).map_err(at(&url)));
    let data_dir = file
        .data_dir
        .map_or_else(default_data_dir, |path| folder.join(path).components().collect());
    let mut config = Config {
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
        database_url: database_url.transpose()?,
        listen: listen(file.listen)?,
        rules: rules(file.numbers, file.calls)?,
        peers: BTreeMap::new(),
        networks: BTreeMap::new(),
        psaps: BTreeMap::new(),
        jurisdiction: Jurisdiction::default(),
        cell_sites: CellSites::default(),
        warnings: Vec::new(),
    };
    for mut network in file.network {
        let id = config.admit(network.login(), Role::Network, folder)?;
        let locate = network.locate.map(|table| locate(table, folder)).transpose()?;
        config
            .networks
            .insert(id, Network { key_type: network.key_type.unwrap_or_default(), locate });
    }
    let mut territories = Vec::new();
    let mut transfers = Vec::new();
    for mut psap in file.psap {
        let id = config.admit(psap.login(), Role::Psap, folder)?;
        territories.push(Territory {
            psap: id.clone(),
            keys: psap.keys.into_iter().map(|Parsed(range)| range).collect(),
            transfers_to: psap.transfers_to.iter().map(|other| other.get_ref().clone()).collect(),
            all_calls: psap.all_calls,
        });
        transfers.extend(psap.transfers_to);
        config.psaps.insert(id, Psap { fall_back_to_last: psap.fall_back_to_last });
    }
    if let Some(unknown) =
        transfers.iter().find(|other| !config.psaps.contains_key(other.get_ref()))
    {
        return Err(at(unknown)(format!(
            "transfers_to names '{}', which is no PSAP",
            unknown.get_ref()
        )));
    }
    config.jurisdiction = Jurisdiction::new(territories);
    for mut auditor in file.auditor {
        config.admit(auditor.login(), Role::Auditor, folder)?;
    }
    if let Some(name) = file.cell_sites {
        let path = folder.join(name.get_ref());
        let bytes = data_file(&path).map_err(at(&name))?;
        let (sites, assumed) = CellSites::from_csv(&bytes)
            .map_err(|error| format!("{}, {error}", path.display()))
            .map_err(at(&name))?;
        config.warnings.extend(assumed.map(|assumed| format!("{}: {assumed}", path.display())));
        config.cell_sites = sites;
    }
    Ok(config)
}

impl Config {
    fn admit(&mut self, login: Login, role: Role, folder: &Path) -> Result<String, Problem> {
        let (here, id) = (at(&login.id), login.id.into_inner());
        if id.is_empty()
            || id.len() > 128
            || id.trim() != id
            || id.contains(|c: char| c == ':' || c.is_control())
        {
            return Err(here(
                "an id is 1 to 128 bytes, with no ':' and no space at either end".into(),
            ));
        }
        let verifier = match (
            password(login.password, login.password_file, folder).map_err(&here)?,
            login.password_hash,
        ) {
            (Some(plain), None) => Verifier::Plain(plain),
            (None, Some(hash)) => Verifier::hashed(hash).map_err(&here)?,
            _ => {
                return Err(here(format!(
                    "'{id}' needs exactly one of password, password_file and password_hash"
                )));
            }
        };
        match self.peers.insert(id.clone(), Peer { id: id.clone(), role, verifier }) {
            Some(_) => Err(here(format!("the id '{id}' is used twice"))),
            None => Ok(id),
        }
    }
}

fn password(
    inline: Option<Secret>,
    file: Option<PathBuf>,
    folder: &Path,
) -> Result<Option<Secret>, String> {
    let password = match (inline, file.map(|file| folder.join(file))) {
        (Some(_), Some(_)) => return Err("give password or password_file, not both".into()),
        (None, Some(path)) => {
            Some(Secret::new(crate::xml::decode(&data_file(&path)?, None).text.trim()))
        }
        (inline, None) => inline,
    };
    match password.as_ref().map(Secret::expose) {
        Some("") => Err("the password is empty".into()),
        Some(text) if text.trim() != text => {
            Err("the password starts or ends with a space, which MLP cannot carry".into())
        }
        _ => Ok(password),
    }
}

fn locate(table: file::Locate, folder: &Path) -> Result<Locate, Problem> {
    let password = password(table.password, table.password_file, folder).map_err(at(&table.url))?;
    let password = password.map(|secret| secret.expose().into()).unwrap_or_default();
    let endpoint = Endpoint {
        url: table.url.into_inner().0.0,
        credentials: Credentials { id: table.id.unwrap_or_else(|| "lrf".into()), password },
        version: table.version.map(|Parsed(version)| version).unwrap_or_default(),
    };
    Ok(Locate { endpoint, target: table.target.unwrap_or_default() })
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

fn listen(table: file::Listen) -> Result<Listen, Problem> {
    let loopback = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    let mlp = table.mlp.map_or(loopback(9210), |Parsed(address)| address);
    match table.admin {
        Some(admin) if admin.get_ref().0 == mlp && mlp.port() != 0 => {
            Err(at(&admin)("admin and mlp need different addresses".into()))
        }
        admin => {
            Ok(Listen { mlp, admin: admin.map_or(loopback(9290), |admin| admin.into_inner().0) })
        }
    }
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
        None => default.numbering.non_dialable_prefix,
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
    })
}

fn positive(value: Option<Spanned<Parsed<Period>>>) -> Result<Option<TimeDelta>, Problem> {
    match value {
        Some(value) if value.get_ref().0.0.is_zero() => {
            Err(at(&value)("this period must be longer than zero".into()))
        }
        value => Ok(value.map(|value| value.into_inner().0.0)),
    }
}

/// Reads a file that the configuration names, unpacking it if it is gzip.
fn data_file(path: &Path) -> Result<Vec<u8>, String> {
    let read = |source: &mut dyn Read| {
        let mut bytes = Vec::new();
        match source.take(MAX_DATA_FILE + 1).read_to_end(&mut bytes)? as u64 {
            0..=MAX_DATA_FILE => Ok(bytes),
            _ => Err(std::io::Error::other("it is larger than 2 GiB")),
        }
    };
    let bytes =
        std::fs::File::open(path).and_then(|mut file| read(&mut file)).and_then(
            |bytes| match bytes[..] {
                [0x1f, 0x8b, ..] => read(&mut flate2::read::MultiGzDecoder::new(&bytes[..])),
                _ => Ok(bytes),
            },
        );
    bytes.map_err(|error| format!("{} cannot be read: {error}", path.display()))
}
