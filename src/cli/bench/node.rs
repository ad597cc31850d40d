//! A real `lrf serve` in a process of its own.

use std::{
    fs,
    net::SocketAddr,
    path::{Path, PathBuf},
    process::{Child, Command, Output, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use futures_util::future::try_join_all;
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};

use crate::{
    config::random_password,
    simulate::{
        Cscf, Gmlc,
        country::Country,
        crowd::{KEYS, NETWORK, PSAP, Wire},
    },
};

/// For a start, a command, a page and a stop.
const DEADLINE: Duration = Duration::from_secs(60);

/// What a node serves beside the crowd's network and PSAP.
#[derive(Clone, Copy)]
pub enum Beside {
    Nothing,
    Country(Country),
    /// An E-CSCF, whose calls go to this country's PSAPs.
    Sip(Country),
    Handsets,
}

pub struct Node {
    /// From the start of the process until it was ready.
    pub start_time: Duration,
    gateway: Process,
    listening: Listening,
    password: String,
    config: PathBuf,
}

/// The line of the log that says which ports the gateway was given.
struct Listening {
    mlp: SocketAddr,
    admin: SocketAddr,
    sip: Option<SocketAddr>,
    aml: Option<SocketAddr>,
}

impl Listening {
    fn read(line: &str) -> Option<Self> {
        let line = line.strip_suffix('\n')?;
        let address =
            |name: &str| line.split(' ').find_map(|word| word.strip_prefix(name)?.parse().ok());
        Some(Self {
            mlp: address("mlp=")?,
            admin: address("admin=")?,
            sip: address("sip="),
            aml: address("aml="),
        })
    }
}

/// It is stopped when this is dropped.
pub struct Process(Child);

impl Node {
    /// `storage` is the part of its configuration that says where its data is.
    pub async fn start(
        folder: &Path,
        name: &str,
        storage: &str,
        beside: Beside,
        gmlc: &Gmlc,
    ) -> Result<Self> {
        let url = &gmlc.url;
        let (config, log) =
            (folder.join(format!("{name}.toml")), folder.join(format!("{name}.log")));
        let password = random_password()?;
        let (data, psaps) = match beside {
            Beside::Country(country) => (Country::SETTINGS.into(), country.psap_tables(&password)),
            Beside::Sip(country) => (
                format!("{}\nrouting.default_psap = 'psap-0'", Country::SETTINGS),
                country.sip_psap_tables(&password),
            ),
            Beside::Nothing | Beside::Handsets => Default::default(),
        };
        let (listener, ims) = match beside {
            Beside::Sip(_) => (
                "sip = '127.0.0.1:0', ",
                "{ id = 'ims', allow_from = ['127.0.0.1'], subscribe = false, rate_limit = 1000000 }, ",
            ),
            Beside::Handsets => ("aml = '127.0.0.1:0', ", ""),
            Beside::Nothing | Beside::Country(_) => ("", ""),
        };
        let has_pools = matches!(beside, Beside::Sip(_));
        if let Beside::Country(country) | Beside::Sip(country) = beside {
            country.write_files(folder)?;
        }
        fs::write(
            &config,
            format!(
                r#"
            {storage}
            {data}
            listen = {{ {listener}mlp = "127.0.0.1:0", admin = "127.0.0.1:0" }}
            # Stored calls would go quiet, and a query by key would then wait for a report.
            calls = {{ quiet_after = "1h" }}
            numbers = {{ country_code = "1" }}
            network = [{ims}{{ id = "{NETWORK}", password = "{password}", assign_keys = {has_pools}, rate_limit = 1000000, locate = {{ url = "{url}" }} }}]
            psap = [{psaps}{{ id = "{PSAP}", password = "{password}", rate_limit = 1000000, keys = ["{KEYS}"] }}]
            auditor = [{{ id = "audit", password = "{password}" }}]
            "#
            ),
        )?;
        let (mut command, began) = (Command::new(std::env::current_exe()?), Instant::now());
        command.arg("serve").arg("--config").arg(&config).env_remove("LRF_DATABASE_URL");
        command.env("LRF_LOG", "info").stdout(Stdio::null()).stderr(fs::File::create(&log)?);
        let mut gateway = Process(command.spawn()?);
        let listening = loop {
            match fs::read_to_string(&log)?.split_inclusive('\n').find_map(Listening::read) {
                Some(listening) => break listening,
                None => gateway.wait_for_start(began, &log).await?,
            }
        };
        let mut node = Self { start_time: Duration::ZERO, gateway, listening, password, config };
        while !node.get("/readyz").await.is_ok_and(|body| body == "ready\n") {
            node.gateway.wait_for_start(began, &log).await?;
        }
        node.start_time = began.elapsed();
        Ok(node)
    }

    pub fn url(&self) -> String {
        format!("http://{}/", self.listening.mlp)
    }

    /// Runs `lrf` with this node's configuration.
    pub async fn command(&self, words: &[&str]) -> Result<()> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(words).arg("--config").arg(&self.config).env_remove("LRF_DATABASE_URL");
        let output = output_within(command, DEADLINE).await?;
        ensure!(
            output.status.success(),
            "lrf {} failed: {}",
            words.join(" "),
            String::from_utf8_lossy(&output.stderr).trim()
        );
        Ok(())
    }

    /// Starts `lrf audit purge` on every call that has ended.
    pub fn begin_purge(&self) -> Result<Process> {
        let (config, settings) =
            (self.config.with_file_name("purge.toml"), fs::read_to_string(&self.config)?);
        fs::write(
            &config,
            settings.replace("calls = {", "audit.retention = '1s'\ncalls = { linger = '1s',"),
        )?;
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["audit", "purge", "--config"]).arg(config).env_remove("LRF_DATABASE_URL");
        Ok(Process(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?))
    }

    pub async fn wires(&self, count: usize) -> Result<Vec<Wire>> {
        let mut wires = Vec::new();
        for _ in 0..count {
            wires.push(Wire::open(self.listening.mlp, &self.password).await?);
        }
        Ok(wires)
    }

    pub async fn cscfs(&self, count: usize) -> Result<Vec<Cscf>> {
        let address = self.listening.sip.context("the gateway has no SIP listener")?;
        try_join_all((0..count).map(|_| Cscf::open(address))).await
    }

    /// Connections to the listener for handsets.
    pub async fn strangers(&self, count: usize) -> Result<Vec<Wire>> {
        let address = self.listening.aml.context("the gateway has no listener for handsets")?;
        try_join_all((0..count).map(|_| Wire::open(address, ""))).await
    }

    /// A page of the admin listener, as an auditor.
    pub async fn get(&self, path: &str) -> Result<String> {
        let login = BASE64_STANDARD.encode(format!("audit:{}", self.password));
        let mut wire = Wire::open(self.listening.admin, "").await?;
        let request =
            format!("GET {path} HTTP/1.1\r\nHost: lrf\r\nAuthorization: Basic {login}\r\n\r\n");
        let reply = tokio::time::timeout(DEADLINE, wire.request(&request)).await;
        let (status, body) = reply.with_context(|| format!("{path} gave no answer"))??;
        ensure!(status == 200, "{path} gave HTTP {status}: {body}");
        Ok(body.into())
    }

    pub async fn gauge(&self, name: &str) -> Result<f64> {
        let metrics = self.get("/metrics").await?;
        let line = metrics.lines().find(|line| line.split([' ', '{']).next() == Some(name));
        Ok(line
            .and_then(|line| line.rsplit(' ').next())
            .map(str::parse)
            .transpose()?
            .unwrap_or_default())
    }

    /// The gateway's resident memory in megabytes, without PostgreSQL's.
    pub fn memory(&self) -> Result<f64> {
        self.megabytes("VmRSS:")
    }

    pub fn peak_memory(&self) -> Result<f64> {
        self.megabytes("VmHWM:")
    }

    fn megabytes(&self, field: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.gateway.0.id()))?;
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix(field))
            .context("the gateway has exited")?;
        Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0 / 1e6)
    }
}

/// Runs a program that prints less than a pipe holds.
pub async fn output_within(mut command: Command, limit: Duration) -> Result<Output> {
    let (mut child, began) =
        (command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?, Instant::now());
    while child.try_wait()?.is_none() {
        if began.elapsed() > limit {
            child.kill()?;
            child.wait()?;
            bail!("it did not end within {} s", limit.as_secs());
        }
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    Ok(child.wait_with_output()?)
}

impl Process {
    async fn wait_for_start(&mut self, began: Instant, log: &Path) -> Result<()> {
        let is_starting = self.0.try_wait()?.is_none() && began.elapsed() < DEADLINE;
        ensure!(is_starting, "the gateway did not start: {}", fs::read_to_string(log)?.trim());
        tokio::time::sleep(Duration::from_millis(50)).await;
        Ok(())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Its cluster must have stopped before the folder is removed.
        if matches!(self.0.try_wait(), Ok(None)) {
            let _ = kill(Pid::from_raw(self.0.id().cast_signed()), Signal::SIGTERM);
        }
        let began = Instant::now();
        while matches!(self.0.try_wait(), Ok(None)) && began.elapsed() < DEADLINE {
            std::thread::sleep(Duration::from_millis(10));
        }
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
