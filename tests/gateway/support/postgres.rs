//! One PostgreSQL for the whole test run, and a database of its own for each test.

use std::{
    fs,
    path::PathBuf,
    process::{Child, Command, Stdio},
    sync::{
        LazyLock,
        atomic::{AtomicUsize, Ordering},
    },
};

use sqlx::{AssertSqlSafe, Connection, PgConnection, Row};

use super::{LRF, eventually, folder};

struct Server {
    socket_dir: PathBuf,
    /// Its standard input closes when the test run ends, however that ends.
    _keeper: Child,
}

/// The server is an idle gateway's private cluster, so it runs wherever the gateway does.
static SERVER: LazyLock<Server> = LazyLock::new(|| {
    let folder = folder().keep();
    fs::write(
        folder.join("lrf.toml"),
        "data_dir = '.'\nlisten = { mlp = '127.0.0.1:0', admin = '127.0.0.1:0' }",
    )
    .unwrap();
    let script = r#"trap '' INT; "$0" serve --config "$1/lrf.toml" 2>"$1/log" & read _; kill $!; wait; rm -rf "$1""#;
    let mut keeper = Command::new("sh");
    keeper.args(["-c", script, LRF]).arg(&folder).env_remove("LRF_DATABASE_URL");
    let keeper =
        keeper.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    eventually("PostgreSQL starts", || {
        let log = fs::read_to_string(folder.join("log")).unwrap_or_default();
        assert!(!log.contains("lrf: "), "{log}");
        log.contains("listening")
    });
    Server { socket_dir: folder.join("postgres"), _keeper: keeper }
});

#[derive(Clone)]
pub struct Database {
    pub name: String,
}

impl Database {
    pub fn create() -> Self {
        Self { name: "template1".into() }.copy()
    }

    /// Nothing may be connected to the original.
    pub fn copy(&self) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = format!("test_{}", COUNT.fetch_add(1, Ordering::Relaxed));
        Self { name: "postgres".into() }
            .sql(&format!("CREATE DATABASE {name} TEMPLATE {}", self.name));
        Self { name }
    }

    pub fn socket() -> PathBuf {
        SERVER.socket_dir.join(".s.PGSQL.5432")
    }

    pub fn url(&self) -> String {
        format!("postgres://lrf@localhost/{}?host={}", self.name, SERVER.socket_dir.display())
    }

    /// Runs statements, and returns the first column of each row as text.
    pub fn try_sql(&self, statements: &str) -> Result<Vec<String>, sqlx::Error> {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(
            async {
                let mut connection = PgConnection::connect(&self.url()).await?;
                let rows =
                    sqlx::raw_sql(AssertSqlSafe(statements)).fetch_all(&mut connection).await?;
                Ok(rows
                    .iter()
                    .map(|row| row.get_unchecked::<Option<String>, _>(0).unwrap_or_default())
                    .collect())
            },
        )
    }

    #[track_caller]
    pub fn sql(&self, statements: &str) -> Vec<String> {
        self.try_sql(statements).unwrap()
    }

    #[track_caller]
    pub fn count(&self, rows: &str) -> usize {
        self.sql(&format!("SELECT count(*) FROM {rows}"))[0].parse().unwrap()
    }
}
