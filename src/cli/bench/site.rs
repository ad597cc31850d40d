//! A throwaway private cluster, with the node that runs it and a simulated GMLC.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use super::node::{Beside, Node, output_within};
use crate::{
    simulate::{Gmlc, country::Country},
    store::{Cluster, Session},
};

pub const GMLC_DELAY: Duration = Duration::from_secs(1);
const SETTLE_DEADLINE: Duration = Duration::from_secs(600);

pub struct Site {
    pub gmlc: Gmlc,
    pub node: Node,
    folder: TempDir,
}

impl Site {
    pub async fn start(parent: &Path, beside: Beside) -> Result<Self> {
        let folder = tempfile::Builder::new()
            .prefix("lrf-bench-")
            .permissions(fs::Permissions::from_mode(0o711))
            .tempdir_in(parent);
        let folder = folder.with_context(|| format!("{} cannot be used", parent.display()))?;
        let gmlc = Gmlc::start(GMLC_DELAY)?;
        let node = Node::start(folder.path(), "first", "data_dir = '.'", beside, &gmlc).await?;
        Ok(Self { gmlc, node, folder })
    }

    /// Another node on the same database.
    pub async fn second_node(&self) -> Result<Node> {
        self.another_node(Beside::Nothing).await
    }

    /// The same with a country's PSAPs and cells.
    pub async fn node_for(&self, country: Country) -> Result<Node> {
        self.another_node(Beside::Country(country)).await
    }

    async fn another_node(&self, beside: Beside) -> Result<Node> {
        let url = Cluster::url(self.folder.path());
        let storage =
            format!("data_dir = 'second'\ndatabase_url = '{url}'\naudit.key_file = 'audit.key'");
        Node::start(self.folder.path(), "second", &storage, beside, &self.gmlc).await
    }

    pub async fn session(&self) -> Result<Session> {
        let store = Cluster::store(self.folder.path());
        store.check_schema().await?;
        Ok(store.session())
    }

    /// Waits until all is in the database, sealed and indexed, so that one measurement pays for nothing of the last.
    pub async fn settle(&self) -> Result<()> {
        let began = Instant::now();
        while self.node.gauge("lrf_degraded").await? > 0.0
            || self.node.gauge("lrf_sealing_lag_seconds").await? > 2.0
            || self
                .session()
                .await?
                .next_stretch(0)
                .await
                .map(|stretch| stretch.head - stretch.until)?
                > 100
        {
            ensure!(
                began.elapsed() < SETTLE_DEADLINE,
                "the gateway does not catch up with its spool, its sealing or its index"
            );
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
        let output = output_within(pgbench, duration + Duration::from_secs(60))
            .await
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
