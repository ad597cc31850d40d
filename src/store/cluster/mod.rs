//! A private PostgreSQL cluster in `data_dir`: Unix socket only, fsync and checksums on.

mod programs;
mod site;

use std::{
    fs::{self, File},
    path::Path,
    process::{Child, Command},
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use sqlx::postgres::{PgConnectOptions, PgSslMode};

use self::site::{DATABASE, Site};
use super::Store;

/// How long a server that is still shutting down, or a command that has the cluster, is waited for.
const PREDECESSOR_WAIT: Duration = Duration::from_secs(15);
/// Recovery after a crash replays up to `max_wal_size` of log.
const START_DEADLINE: Duration = Duration::from_secs(600);
const STOP_DEADLINE: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(20);

/// Keeps the server running, and stops it when dropped.
pub struct Cluster {
    stop: Sender<()>,
    supervisor: Option<JoinHandle<()>>,
    _lock: File,
}

impl Cluster {
    /// The store in `data_dir`'s cluster, whoever runs it.
    pub fn store(data_dir: &Path) -> Store {
        let options =
            PgConnectOptions::new_without_pgpass().socket(site::socket_dir(data_dir)).port(5432);
        Store::with(options.username(DATABASE).database(DATABASE).ssl_mode(PgSslMode::Disable))
    }

    /// The same as a `database_url`, for a second node.
    pub fn url(data_dir: &Path) -> String {
        let host = site::socket_dir(data_dir);
        let query = url::form_urlencoded::Serializer::new(String::new())
            .append_pair("host", &host.to_string_lossy())
            .finish();
        format!("postgres://{DATABASE}@localhost:5432/{DATABASE}?sslmode=disable&{query}")
    }

    /// One of PostgreSQL's client programs, aimed at that cluster whatever the environment says.
    pub fn client(data_dir: &Path, program: &str) -> Result<Command> {
        let mut command = Command::new(programs::folder(None)?.join(program));
        command
            .env_clear()
            .env("PGHOST", site::socket_dir(data_dir))
            .env("PGUSER", DATABASE)
            .env("PGDATABASE", DATABASE);
        Ok(command)
    }

    /// Makes the cluster if need be, and returns once it accepts connections. Blocks.
    pub fn start(data_dir: &Path) -> Result<Self> {
        let began = Instant::now();
        loop {
            match Self::start_unless_running(data_dir)? {
                Some(cluster) => return Ok(cluster),
                None if began.elapsed() < PREDECESSOR_WAIT => thread::sleep(POLL),
                None => bail!("another lrf is running with data_dir {}", data_dir.display()),
            }
        }
    }

    /// `None` if another process is running the cluster.
    pub fn start_unless_running(data_dir: &Path) -> Result<Option<Self>> {
        let Some(lock) = site::lock(data_dir)? else { return Ok(None) };
        let site = Site::new(data_dir)?;
        let (stop, stopped) = mpsc::channel();
        let (started, outcome) = mpsc::channel();
        // The parent-death signal follows the thread that spawned the server, so that thread lives on.
        let supervisor =
            thread::Builder::new().name("postgres".into()).spawn(move || {
                match site.prepare().and_then(|()| launch(&site)) {
                    Ok(server) => {
                        let _ = started.send(Ok(()));
                        supervise(&site, server, &stopped);
                    }
                    Err(error) => _ = started.send(Err(error)),
                }
            })?;
        outcome.recv().context("the PostgreSQL supervisor ended")??;
        Ok(Some(Self { stop, supervisor: Some(supervisor), _lock: lock }))
    }

    pub fn exists(data_dir: &Path) -> bool {
        site::cluster_dir(data_dir).exists()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        let _ = self.stop.send(());
        let _ = self.supervisor.take().map(JoinHandle::join);
    }
}

/// Starts the server and waits until it is ready. After a kill, the previous one may still be
/// shutting down, and the new one exits until it has.
fn launch(site: &Site) -> Result<Child> {
    let began = Instant::now();
    let mut server = site.spawn_server()?;
    while began.elapsed() < START_DEADLINE {
        if let Some(status) = server.try_wait()? {
            if began.elapsed() > PREDECESSOR_WAIT
                || !site.log_tail().contains("already exists")
                    && !site.log_tail().contains("still in use")
            {
                bail!("PostgreSQL did not start ({status}): {}", site.log_tail());
            }
            thread::sleep(POLL * 5);
            server = site.spawn_server()?;
        } else if is_ready(site, &server) {
            return Ok(server);
        }
        thread::sleep(POLL);
    }
    shut_down(server);
    bail!("PostgreSQL was not ready in time: {}", site.log_tail())
}

fn is_ready(site: &Site, server: &Child) -> bool {
    let status = fs::read_to_string(site.cluster.join("postmaster.pid")).unwrap_or_default();
    status.lines().next() == Some(&server.id().to_string())
        && status.lines().last().is_some_and(|line| line.trim() == "ready")
}

fn supervise(site: &Site, mut server: Child, stopped: &Receiver<()>) {
    while stopped.recv_timeout(Duration::from_millis(250)) == Err(RecvTimeoutError::Timeout) {
        if let Ok(Some(status)) = server.try_wait() {
            tracing::error!(%status, "the private PostgreSQL has exited; starting it again");
            match launch(site) {
                Ok(restarted) => server = restarted,
                Err(error) => tracing::error!("{error:#}"),
            }
        }
    }
    shut_down(server);
}

/// A fast shutdown, and an immediate one if that hangs. Neither loses a commit.
fn shut_down(mut server: Child) {
    for signal in [Signal::SIGINT, Signal::SIGQUIT] {
        let began = Instant::now();
        if matches!(server.try_wait(), Ok(None)) {
            let _ = kill(Pid::from_raw(server.id().cast_signed()), signal);
        }
        while matches!(server.try_wait(), Ok(None)) && began.elapsed() < STOP_DEADLINE {
            thread::sleep(POLL);
        }
    }
}
