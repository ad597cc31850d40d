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

const PACKED: [(&str, &[&str]); 3] =
    [("exchanges", &["request", "response"]), ("call_events", &["detail"]), ("calls", &["state"])];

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

    /// A table's packed values in hexadecimal, each with its texts. This follows the manual, not the program's code.
    fn packed_in(&self, table: &str) -> Vec<(String, Vec<String>)> {
        let dictionary = include_bytes!("../../../src/store/dictionary-1.bin");
        let mut unpacker = zstd::bulk::Decompressor::with_dictionary(dictionary).unwrap();
        let unpacked = |hex: String| {
            let frame: Vec<_> = (2..hex.len())
                .step_by(2)
                .map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap())
                .collect();
            let texts = unpacker.decompress(&frame, 64 << 10).unwrap();
            (
                hex,
                texts
                    .split(|byte| *byte == 0xFF)
                    .map(|text| str::from_utf8(text).unwrap().into())
                    .collect(),
            )
        };
        self.sql(&format!("SELECT encode(packed, 'hex') FROM {table} WHERE packed IS NOT NULL"))
            .into_iter()
            .map(unpacked)
            .collect()
    }

    /// Rewrites packed rows as plain ones, so that SQL can see their text.
    pub fn unpack(&self) -> &Self {
        let mut sql = String::from("SET session_replication_role = replica;");
        for (table, columns) in PACKED {
            for (hex, texts) in self.packed_in(table) {
                let changes: Vec<_> = columns
                    .iter()
                    .zip(texts)
                    .map(|(column, text)| format!("{column} = $text${text}$text$"))
                    .collect();
                sql += &format!(
                    "UPDATE {table} SET packed = NULL, {} WHERE packed = '\\x{hex}';",
                    changes.join(", ")
                );
            }
        }
        self.sql(&sql);
        self
    }

    /// Whether any table holds this text, packed or not.
    pub fn holds(&self, text: &str) -> bool {
        let tables = self.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'");
        let plain =
            tables.iter().flat_map(|table| self.sql(&format!("SELECT {table}::text FROM {table}")));
        let packed =
            PACKED.iter().flat_map(|(table, _)| self.packed_in(table)).flat_map(|(_, texts)| texts);
        plain.chain(packed).any(|stored| stored.contains(text))
    }

    /// Has the database reject any exchange that holds `poison()`.
    pub fn reject_poison(&self) {
        self.sql("ALTER TABLE exchanges ADD CHECK (request NOT LIKE '%poison%')");
    }

    /// Whether anyone holds the journal's write lock.
    pub fn is_locked(&self) -> bool {
        let held = "pg_locks WHERE locktype = 'advisory' AND objid = 7107174 AND granted
            AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";
        self.count(held) > 0
    }

    #[track_caller]
    pub fn count(&self, rows: &str) -> usize {
        self.sql(&format!("SELECT count(*) FROM {rows}"))[0].parse().unwrap()
    }
}

/// It is too long to be packed.
pub fn poison() -> String {
    format!("<poison/>{}", " ".repeat(64 << 10))
}
