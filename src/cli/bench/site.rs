//! A real `lrf serve` in a process of its own, on a throwaway private cluster.

use std::{
    fs,
    net::{SocketAddr, TcpListener},
    os::unix::fs::PermissionsExt,
    path::Path,
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tempfile::TempDir;

use crate::{
    config::random_password,
    simulate::{
        Gmlc,
        crowd::{KEYS, NETWORK, PSAP, Wire},
    },
    store::{Cluster, Session},
};

pub const GMLC_DELAY: Duration = Duration::from_secs(1);
const START_DEADLINE: Duration = Duration::from_secs(60);

pub struct Site {
    pub gmlc: Gmlc,
    gateway: Child,
    mlp: SocketAddr,
    admin: SocketAddr,
    password: String,
    folder: TempDir,
}

impl Site {
    pub async fn start(parent: &Path) -> Result<Self> {
        let folder = tempfile::Builder::new()
            .prefix("lrf-bench-")
            .permissions(fs::Permissions::from_mode(0o711))
            .tempdir_in(parent);
        let folder = folder.with_context(|| format!("{} cannot be used", parent.display()))?;
        let (gmlc, password) = (Gmlc::start(GMLC_DELAY)?, random_password()?);
        let sockets = [TcpListener::bind("127.0.0.1:0")?, TcpListener::bind("127.0.0.1:0")?];
        let (mlp, admin, url) = (sockets[0].local_addr()?, sockets[1].local_addr()?, &gmlc.url);
        drop(sockets);
        let (config, log) = (folder.path().join("lrf.toml"), folder.path().join("log"));
        fs::write(
            &config,
            format!(
                r#"
            data_dir = "."
            listen = {{ mlp = "{mlp}", admin = "{admin}" }}
            numbers = {{ country_code = "1" }}
            network = [{{ id = "{NETWORK}", password = "{password}", rate_limit = 1000000, locate = {{ url = "{url}" }} }}]
            psap = [{{ id = "{PSAP}", password = "{password}", rate_limit = 1000000, keys = ["{KEYS}"] }}]
            auditor = [{{ id = "audit", password = "{password}" }}]
            "#
            ),
        )?;
        let mut command = Command::new(std::env::current_exe()?);
        command.arg("serve").arg("--config").arg(config).env_remove("LRF_DATABASE_URL");
        let gateway = command.stdout(Stdio::null()).stderr(fs::File::create(&log)?).spawn()?;
        let (mut site, began) =
            (Self { gmlc, gateway, mlp, admin, password, folder }, Instant::now());
        while !site.get("/readyz").await.is_ok_and(|body| body == "ready\n") {
            let is_starting =
                site.gateway.try_wait()?.is_none() && began.elapsed() < START_DEADLINE;
            ensure!(is_starting, "the gateway did not start: {}", fs::read_to_string(&log)?.trim());
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        Ok(site)
    }

    pub async fn wires(&self, count: usize) -> Result<Vec<Wire>> {
        let mut wires = Vec::new();
        for _ in 0..count {
            wires.push(Wire::open(self.mlp, &self.password).await?);
        }
        Ok(wires)
    }

    /// A page of the admin listener, as an auditor.
    pub async fn get(&self, path: &str) -> Result<String> {
        let login = BASE64_STANDARD.encode(format!("audit:{}", self.password));
        let mut wire = Wire::open(self.admin, "").await?;
        let (status, body) = wire
            .request(&format!(
                "GET {path} HTTP/1.1\r\nHost: lrf\r\nAuthorization: Basic {login}\r\n\r\n"
            ))
            .await?;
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
        let status = fs::read_to_string(format!("/proc/{}/status", self.gateway.id()))?;
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix("VmRSS:"))
            .context("the gateway has exited")?;
        Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0 / 1e6)
    }

    pub async fn session(&self) -> Result<Session> {
        let store = Cluster::store(self.folder.path());
        store.check_schema().await?;
        Ok(store.session())
    }

    /// Waits until all is in the database and sealed, so that one measurement pays for nothing of the last.
    pub async fn settle(&self) -> Result<()> {
        while self.gauge("lrf_degraded").await? > 0.0
            || self.gauge("lrf_sealing_lag_seconds").await? > 2.0
        {
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        Ok(())
    }

    /// Commits a second when pgbench inserts one 900-byte row in each.
    pub async fn baseline(&self, clients: usize, duration: Duration) -> Result<f64> {
        let script = self.folder.path().join("baseline.sql");
        fs::write(&script, self.session().await?.prepare_baseline().await?)?;
        let mut pgbench = Cluster::client(self.folder.path(), "pgbench")?;
        pgbench.args(["--no-vacuum", "--protocol=prepared", "--file"]).arg(script);
        pgbench.args([
            format!("--client={clients}"),
            format!("--jobs={}", clients.min(2)),
            format!("--time={}", duration.as_secs()),
        ]);
        let output = tokio::task::spawn_blocking(move || pgbench.output())
            .await?
            .context("pgbench cannot be run")?;
        let text = String::from_utf8_lossy(&output.stdout);
        let rate = text
            .lines()
            .rev()
            .find_map(|line| line.strip_prefix("tps = ")?.split(' ').next()?.parse().ok());
        rate.with_context(|| {
            format!("pgbench failed: {}", String::from_utf8_lossy(&output.stderr).trim())
        })
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        // Its cluster must have stopped before the folder is removed.
        if matches!(self.gateway.try_wait(), Ok(None)) {
            let _ = kill(Pid::from_raw(self.gateway.id().cast_signed()), Signal::SIGTERM);
        }
        let _ = self.gateway.wait();
    }
}
