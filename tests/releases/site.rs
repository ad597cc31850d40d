//! What the recorder and the tests share: the form of a recording, and how a program is observed.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{self, Permissions},
    io::Read,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::support::*;

pub const RELEASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/releases");

/// `interface.json`: what a program written against the release may rely on.
#[derive(Serialize, Deserialize)]
pub struct Interface {
    /// The SHA-384 of each migration, by its number.
    pub migrations: BTreeMap<u32, String>,
    /// Each command, with its flags.
    pub commands: BTreeMap<String, BTreeSet<String>>,
    pub metrics: BTreeSet<String>,
    /// The fields of `lrf bench --json`.
    pub figures: Vec<String>,
}

/// `behaviour.json.gz`: what the release did once it had opened its own recording.
#[derive(Serialize, Deserialize)]
pub struct Behaviour {
    /// Nothing in the database or the spool is later.
    pub until: DateTime<Utc>,
    /// What the API gave of the stored data, by path.
    pub stored: BTreeMap<String, Value>,
    pub openapi: Value,
    pub routes: Vec<Probe>,
    pub runs: Vec<Invocation>,
    /// Questions about the stored calls.
    pub questions: Vec<Probe>,
    /// Later reports, each with the call that it joins, and questions about what they changed.
    pub sequel: Vec<(Option<String>, Probe)>,
    pub rebids: Vec<Rebid>,
    /// What the PSAPs have been sent by the end of the sequel.
    pub deliveries: Vec<Delivery>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Request {
    pub to_admin: bool,
    pub path: String,
    /// Who signs it by HTTP Basic.
    pub peer: Option<String>,
    /// With one it is a POST.
    pub body: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Probe {
    pub request: Request,
    pub status: u16,
    pub facts: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Invocation {
    pub line: String,
    pub code: i32,
    /// Of its output, if that is JSON.
    pub fields: Vec<String>,
}

/// A caller whom a stored watch has yet to ask the network about.
#[derive(Serialize, Deserialize)]
pub struct Rebid {
    pub network: String,
    pub number: String,
    /// Where the network will find them.
    pub latitude: String,
}

/// Among a PSAP's messages that hold `about`, some hold each of `marks`, in this order.
#[derive(Debug, Serialize, Deserialize)]
pub struct Delivery {
    pub psap: String,
    pub about: String,
    pub marks: Vec<String>,
}

/// A release's configuration around a program, with a mock for each peer that it posts to.
pub struct Site {
    pub release: PathBuf,
    pub peers: BTreeMap<&'static str, Peer>,
}

impl Site {
    pub fn new(release: &Path) -> Self {
        let peers = ["gmlc-a", "gmlc-b", "psap-b", "psap-c"].map(|id| (id, Peer::start()));
        Self { release: release.into(), peers: peers.into() }
    }

    pub fn config(&self) -> String {
        let text = fs::read_to_string(self.release.join("config/lrf.toml")).unwrap();
        self.peers
            .iter()
            .fold(text, |text, (id, peer)| text.replace(&format!("{{{id}}}"), &peer.url))
    }

    /// The configuration with its files, and an empty database.
    pub fn empty(&self, program: &Path) -> Setup {
        let mut setup = Setup { program: program.into(), ..Setup::new() };
        setup.environment.push(("LRF_DATABASE_URL", setup.database_url.clone().unwrap()));
        for file in fs::read_dir(self.release.join("config")).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), setup.folder.path().join(file.file_name())).unwrap();
        }
        setup.write("lrf.toml", self.config());
        let authority = Authority::new();
        setup.write("ca.crt", authority.pem());
        authority.issue("lrf").save(&setup, "node");
        setup
    }

    /// Serves all that the release left behind.
    pub fn open(&self, program: &Path) -> Gateway {
        let (setup, file) = (self.empty(program), |name| self.release.join(name));
        setup.database.as_ref().unwrap().sql(&fs::read_to_string(file("database.sql")).unwrap());
        fs::create_dir(setup.path("data")).unwrap();
        for (name, content) in [
            ("data/audit.key", fs::read(file("audit.key")).unwrap()),
            ("data/node-id", fs::read(file("node-id")).unwrap()),
            ("data/spool.redb", unpacked(&file("spool.redb.gz"))),
        ] {
            setup.write(name, content);
            fs::set_permissions(setup.path(name), Permissions::from_mode(0o600)).unwrap();
        }
        setup.start_as_written().ready()
    }
}

pub fn unpacked(path: &Path) -> Vec<u8> {
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(fs::File::open(path).unwrap()).read_to_end(&mut bytes).unwrap();
    bytes
}

/// Runs a command in the gateway's folder, so that the access that it records names no path.
pub fn invoke(g: &Gateway, line: &str) -> Run {
    let mut command = Command::new(&g.program);
    command.args(line.replace("{mlp}", &g.mlp).split_whitespace()).current_dir(g.folder.path());
    run(command.env("LRF_CONFIG", "lrf.toml").env("LRF_DATABASE_URL", g.database().url()), "")
}

impl Request {
    pub fn send(&self, g: &Gateway) -> Message {
        let url = format!("{}{}", if self.to_admin { &g.admin } else { &g.mlp }, self.path);
        let mut request = match &self.body {
            Some(body) => CLIENT.post(url).body(body.clone()),
            None => CLIENT.get(url),
        };
        if self.to_admin && self.body.is_some() {
            request = request.header("content-type", "application/x-www-form-urlencoded");
        }
        if let Some(peer) = &self.peer {
            request = request.basic_auth(peer, Some(password(peer)));
        }
        send(request)
    }
}

/// What a program can read in a reply: its media type, then JSON's fields, CSV's columns or XML's values.
pub fn facts(reply: &Message) -> Vec<String> {
    let media = reply.header("content-type").split(';').next().unwrap();
    let content = match media {
        "text/csv" => reply.body.lines().next().unwrap().split(',').map(String::from).collect(),
        "image/svg+xml" => Vec::new(),
        _ if media.ends_with("json") => fields(&reply.body),
        _ if media.ends_with("xml") => values(&reply.body),
        _ => Vec::new(),
    };
    Some(media.to_owned()).filter(|media| !media.is_empty()).into_iter().chain(content).collect()
}

/// The path and type of each field, sorted. None if the text is not JSON.
pub fn fields(text: &str) -> Vec<String> {
    fn walk(value: &Value, path: &str, found: &mut BTreeSet<String>) {
        found.insert(path.into());
        match value {
            Value::Object(fields) => fields
                .iter()
                .for_each(|(name, field)| walk(field, &format!("{path}.{name}"), found)),
            Value::Array(items) => {
                items.iter().for_each(|item| walk(item, &format!("{path}[]"), found))
            }
            Value::String(_) => _ = found.insert(format!("{path}: string")),
            Value::Number(_) => _ = found.insert(format!("{path}: number")),
            Value::Bool(_) => _ = found.insert(format!("{path}: boolean")),
            Value::Null => {}
        }
    }
    let mut found = BTreeSet::new();
    serde_json::from_str(text).iter().for_each(|value| walk(value, "$", &mut found));
    found.into_iter().collect()
}

/// Each attribute and text in order, without explanations and what depends on the time of asking.
fn values(xml: &str) -> Vec<String> {
    let mut found = Vec::new();
    for (tag, text) in xml.split('<').filter_map(|piece| piece.split_once('>')) {
        let (name, attributes) = tag.split_once(' ').unwrap_or((tag, ""));
        let is_passing = ["add_info", "message", "locationUriSet"].contains(&name)
            || name.ends_with("retention-expiry")
            || (name == "time" && xml.contains("<poserr"));
        if is_passing || name.starts_with(['/', '?', '!']) {
            continue;
        }
        let parts: Vec<_> = attributes.split('"').collect();
        found.extend(
            parts.chunks_exact(2).map(|pair| format!("{name} {}{}", pair[0].trim(), pair[1])),
        );
        found.push(format!("{name}>{}", text.trim()));
    }
    found
}

/// The lines of a command's `--help`.
pub fn help(program: &Path, command: &str) -> String {
    run(Command::new(program).args(command.split_whitespace()).arg("--help"), "").ends(0, "").out
}

/// The flags and their aliases in a help text. One that takes a value ends with `=`.
pub fn flags(help: &str) -> BTreeSet<String> {
    let (mut found, mut ending) = (BTreeSet::new(), "");
    for line in help.lines().map(str::trim) {
        let mut names = "";
        if line.starts_with('-') && !line.starts_with("- ") {
            names = line.split("  ").next().unwrap();
            ending = if names.contains('<') { "=" } else { "" };
        }
        let aliases = line.split_once("[alias").map_or("", |(_, rest)| rest);
        let words = names.split([' ', ',']).chain(aliases.split([' ', ',', ']']));
        found.extend(
            words.filter(|word| word.starts_with('-')).map(|flag| format!("{flag}{ending}")),
        );
    }
    found
}

/// Each metric with its type, each series, and each series with each of its labels.
pub fn metrics(g: &Gateway) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for line in g.get("/metrics").body.lines() {
        if line.starts_with("# TYPE lrf_") {
            found.insert(line["# TYPE ".len()..].to_owned());
        } else if line.starts_with("lrf_") {
            let (name, rest) = line.split_once(['{', ' ']).unwrap();
            let labels = rest.split("\",").filter_map(|pair| Some(pair.split_once('=')?.0));
            found.extend(labels.map(|label| format!("{name}{{{label}}}")));
            found.insert(name.into());
        }
    }
    found
}

/// Whether an event or an exchange of the API came no later than `until`.
pub fn is_by(exchange: &Value, until: DateTime<Utc>) -> bool {
    exchange["at"].as_str().unwrap().parse::<DateTime<Utc>>().unwrap() <= until
}
