//! One `lrf serve`, with its folder and its peers.

use std::{
    fs::{self, File, Permissions},
    io::Write,
    os::unix::fs::PermissionsExt,
    path::PathBuf,
    process::{Child, Command, ExitStatus, Stdio},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::Value;
use tempfile::TempDir;

use super::*;

pub const LRF: &str = env!("CARGO_BIN_EXE_lrf");

/// A folder that PostgreSQL's user can reach when the tests run as root.
pub fn folder() -> TempDir {
    tempfile::Builder::new()
        .prefix("lrf-test-")
        .permissions(Permissions::from_mode(0o755))
        .tempdir()
        .unwrap()
}

/// A gateway before it starts. Each text goes into that part of its configuration.
pub struct Setup {
    pub program: PathBuf,
    pub folder: TempDir,
    pub gmlc: Peer,
    pub gmlc_b: Peer,
    /// `None` for a private cluster.
    pub database: Option<Database>,
    pub database_url: Option<String>,
    pub top: String,
    pub listen: String,
    pub calls: String,
    pub network_a: String,
    pub locate_a: String,
    pub network_b: String,
    pub psap_a: String,
    pub psap_b: String,
    pub rest: String,
    pub environment: Vec<(&'static str, String)>,
}

impl Setup {
    pub fn new() -> Self {
        Self::on(Some(Database::create()))
    }

    pub fn on(database: Option<Database>) -> Self {
        Self {
            program: LRF.into(),
            folder: folder(),
            gmlc: Peer::start(),
            gmlc_b: Peer::start(),
            database_url: database.as_ref().map(Database::url),
            database,
            top: String::new(),
            listen: String::new(),
            calls: "report_wait = '0s'".into(),
            network_a: String::new(),
            locate_a: String::new(),
            network_b: String::new(),
            psap_a: String::new(),
            psap_b: String::new(),
            rest: String::new(),
            environment: Vec::new(),
        }
    }

    /// Reaches the database through a link that the test controls.
    pub fn linked() -> (Self, Link) {
        let setup = Self::new();
        let link = Link::to(setup.database.as_ref().unwrap());
        (Self { database_url: Some(link.url.clone()), ..setup }, link)
    }

    /// psap-a takes pushes. `more` goes into its `push` table.
    pub fn pushing(self, more: &str) -> (Self, Peer) {
        let psap = Peer::start();
        (
            Self {
                psap_a: format!(
                    "[psap.push]\nurl = '{}'\npassword = '{}'\n{more}",
                    psap.url,
                    password("lrf")
                ),
                ..self
            },
            psap,
        )
    }

    /// Another node on the same database, with the same signing key and psap-a's pushes.
    pub fn twin(&self) -> Self {
        Self {
            database_url: self.database_url.clone(),
            psap_a: self
                .psap_a
                .find("[psap.push]")
                .map(|at| self.psap_a[at..].into())
                .unwrap_or_default(),
            rest: format!("[audit]\nkey_file = '{}'", self.path("data/audit.key").display()),
            ..Self::on(None)
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn write_config(&self) {
        let Self {
            top, listen, calls, network_a, locate_a, network_b, psap_a, psap_b, rest, ..
        } = self;
        let database = self
            .database_url
            .as_ref()
            .map(|url| format!("database_url = '{url}'"))
            .unwrap_or_default();
        let peer = |table: &str, id: &str| {
            format!("[[{table}]]\nid = '{id}'\npassword = '{}'", password(id))
        };
        let locate = |gmlc: &Peer| {
            format!(
                "[network.locate]\nurl = '{}'\nid = 'lrf'\npassword = '{}'",
                gmlc.url,
                password("lrf")
            )
        };
        let lines = [
            format!("data_dir = 'data'\n{database}\n{top}"),
            format!("[listen]\nmlp = '127.0.0.1:0'\nadmin = '127.0.0.1:0'\n{listen}"),
            format!("[numbers]\ncountry_code = '1'\n[calls]\n{calls}"),
            format!(
                "{}\n{network_a}\n{}\n{locate_a}",
                peer("network", "gmlc-a"),
                locate(&self.gmlc)
            ),
            format!("{}\n{network_b}\n{}", peer("network", "gmlc-b"), locate(&self.gmlc_b)),
            format!(
                "{}\nkeys = ['5551000000-5551999999', 'LOCAL:MUC-*']\n{psap_a}",
                peer("psap", "psap-a")
            ),
            format!("{}\nkeys = ['5552000000-5552999999']\n{psap_b}", peer("psap", "psap-b")),
            format!("{}\n{rest}", peer("auditor", "audit")),
        ];
        self.write("lrf.toml", lines.join("\n"));
    }

    pub fn start(self) -> Gateway {
        self.start_unready().ready()
    }

    pub fn start_unready(self) -> Gateway {
        self.write_config();
        self.start_as_written()
    }

    /// Starts with the `lrf.toml` that is in its folder.
    pub fn start_as_written(self) -> Gateway {
        let (process, mlp, admin) = self.spawn();
        Gateway { setup: self, process, mlp, admin }
    }

    pub fn lrf(&self, words: &[&str]) -> Command {
        let mut command = Command::new(&self.program);
        command
            .args(words)
            .arg("--config")
            .arg(self.path("lrf.toml"))
            .env_remove("LRF_DATABASE_URL")
            .envs(self.environment.clone());
        command
    }

    /// Runs a command to its end.
    pub fn run(&self, words: &[&str]) -> Run {
        run(&mut self.lrf(words), "")
    }

    /// A line is written some time after what it tells of. So a test waits for one with `logs`, and
    /// looks for the absence of one in `whole_log`.
    fn log_so_far(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    /// Waits for a line with this text, and returns it.
    #[track_caller]
    pub fn logs(&self, text: &str) -> String {
        until(&format!("the log has '{text}'"), || self.logged(text).next())
    }

    /// The finished lines that have this text.
    fn logged(&self, text: &str) -> std::vec::IntoIter<String> {
        let log = self.log_so_far();
        let lines =
            log.split_inclusive('\n').filter(|line| line.contains(text) && line.ends_with('\n'));
        lines.map(String::from).collect::<Vec<_>>().into_iter()
    }

    /// The address that the log gives for a listener.
    pub fn address(&self, name: &str) -> Option<String> {
        let line = self.logged("listening").next()?.replace("\":\"", "=");
        Some(line.split_once(&format!("{name}="))?.1.split([' ', '"', '\n']).next()?.into())
    }

    fn spawn(&self) -> (Child, String, String) {
        let mut process = self
            .lrf(&["serve"])
            .stdout(Stdio::null())
            .stderr(File::create(self.path("log")).unwrap())
            .spawn()
            .unwrap();
        let (mlp, admin) = until("the gateway listens", || {
            assert!(process.try_wait().unwrap().is_none(), "{}", self.log_so_far());
            self.address("mlp").zip(self.address("admin"))
        });
        (process, format!("http://{mlp}"), format!("http://{admin}"))
    }
}

#[derive(Debug)]
pub struct Run {
    pub code: i32,
    pub out: String,
    pub err: String,
}

pub fn run(command: &mut Command, input: &str) -> Run {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Run { code: output.status.code().unwrap(), out: text(output.stdout), err: text(output.stderr) }
}

impl Run {
    #[track_caller]
    pub fn ends(self, code: i32, words: &str) -> Self {
        assert!(
            self.code == code && (self.out.contains(words) || self.err.contains(words)),
            "wanted {code} and '{words}' in {self:#?}"
        );
        self
    }
}

pub struct Gateway {
    pub setup: Setup,
    process: Child,
    pub mlp: String,
    pub admin: String,
}

impl std::ops::Deref for Gateway {
    type Target = Setup;

    fn deref(&self) -> &Setup {
        &self.setup
    }
}

impl Gateway {
    pub fn start() -> Self {
        Setup::new().start()
    }

    pub fn ready(self) -> Self {
        self.until_ready();
        self
    }

    fn until_ready(&self) {
        eventually("the gateway is ready", || self.get("/readyz").body == "ready\n");
    }

    /// Each reply is to a report that the database rejects. It is a refusal, unless a slow commit sent
    /// the report to the spool: then it must have been set aside.
    #[track_caller]
    pub fn refused_or_kept(&self, statuses: &[u16]) {
        self.until_ready();
        let kept = fs::read_to_string(self.path("data/spool-rejected.jsonl")).unwrap_or_default();
        let count = |status| statuses.iter().filter(|given| **given == status).count();
        assert_eq!((count(200), count(200) + count(503)), (kept.lines().count(), statuses.len()));
    }

    pub fn database(&self) -> &Database {
        self.setup.database.as_ref().unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.process.id().cast_signed()), signal).unwrap();
    }

    pub fn wait(&mut self) -> ExitStatus {
        until("the gateway exits", || self.process.try_wait().unwrap())
    }

    /// Stops the gateway, which then writes the lines that it still has.
    pub fn whole_log(&mut self) -> String {
        self.signal(Signal::SIGTERM);
        assert!(self.wait().success());
        self.log_so_far()
    }

    /// Has it read its configuration again, and waits for one more line with this verdict.
    #[track_caller]
    pub fn reload(&self, verdict: &str) {
        let before = self.logged(verdict).len();
        self.signal(Signal::SIGHUP);
        eventually(verdict, || self.logged(verdict).len() > before);
    }

    pub fn kill(&mut self) {
        let _ = self.process.kill();
        self.wait();
    }

    /// Kills the process if it is still there, and starts another.
    pub fn restart(mut self) -> Self {
        self.kill();
        (self.process, self.mlp, self.admin) = self.setup.spawn();
        self
    }

    pub fn get(&self, path: &str) -> Message {
        send(CLIENT.get(format!("{}{path}", self.admin)))
    }

    pub fn try_post(&self, body: impl Into<Vec<u8>>) -> reqwest::Result<Message> {
        try_send(CLIENT.post(&self.mlp).body(body.into()))
    }

    #[track_caller]
    pub fn post(&self, body: impl Into<Vec<u8>>) -> Message {
        self.try_post(body).unwrap().valid()
    }

    #[track_caller]
    pub fn report(&self, trigger: &str, entry: &str) {
        let reply = self.post(report("gmlc-a", trigger, entry));
        assert_eq!((reply.status, reply.body.as_str()), (200, ""));
    }

    /// Starts a call with every identity, a key, and a position that is a minute old.
    #[track_caller]
    pub fn call(&self) -> (Caller, Fix) {
        let (caller, fix) = (Caller::new(), Fix::old());
        self.report("ORG", &caller.at(&fix));
        (caller, fix)
    }

    #[track_caller]
    pub fn ask(&self, target: &str, loc_type: &str) -> Message {
        self.ask_with(target, loc_type, "")
    }

    #[track_caller]
    pub fn ask_with(&self, target: &str, loc_type: &str, eqop: &str) -> Message {
        self.post(query("psap-a", target, loc_type, eqop))
    }

    #[track_caller]
    pub fn request(&self, psap: &str, service: &str) -> Message {
        self.post(envelope("svc_init", psap, service))
    }

    pub fn as_auditor(&self, path: &str) -> Message {
        // On a busy machine a slow commit sends exchanges to the spool, and the record lacks them
        // until the replay. A test with a link of its own decides for itself when that is.
        if self.database_url == self.setup.database.as_ref().map(Database::url) {
            self.until_ready();
        }
        send(
            CLIENT
                .get(format!("{}{path}", self.admin))
                .basic_auth("audit", Some(password("audit"))),
        )
    }

    #[track_caller]
    pub fn api(&self, path: &str) -> Value {
        let reply = self.as_auditor(&format!("/api/v1/{path}"));
        assert_eq!(reply.status, 200, "{}", reply.body);
        reply.json()
    }

    #[track_caller]
    pub fn calls(&self, filter: &str) -> Vec<Value> {
        self.api(&format!("calls?{filter}"))["calls"].as_array().unwrap().clone()
    }

    /// The id of a caller's only call.
    #[track_caller]
    pub fn id_of(&self, caller: &Caller) -> String {
        let calls = self.calls(&format!("msid={}", caller.imei));
        assert_eq!(calls.len(), 1, "{calls:?}");
        calls[0]["id"].as_str().unwrap().into()
    }

    #[track_caller]
    pub fn history(&self, caller: &Caller) -> Value {
        self.api(&format!("calls/{}", self.id_of(caller)))
    }

    /// A field of each event in a caller's history.
    #[track_caller]
    pub fn events(&self, caller: &Caller, field: &str) -> Vec<String> {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        self.history(caller)["events"]
            .as_array()
            .unwrap()
            .iter()
            .map(|event| text(&event[field]))
            .collect()
    }

    /// The sum of the samples whose line holds each of `parts`.
    pub fn metric(&self, parts: &[&str]) -> f64 {
        let text = self.get("/metrics").body;
        let lines = text
            .lines()
            .filter(|line| !line.starts_with('#') && parts.iter().all(|part| line.contains(part)));
        lines.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        // A private cluster must have stopped before its folder is removed.
        if self.setup.database.is_none() && matches!(self.process.try_wait(), Ok(None)) {
            self.signal(Signal::SIGTERM);
        } else {
            let _ = self.process.kill();
        }
        let _ = self.process.wait();
    }
}
