//! The private cluster's folders, its account, and the commands that make and run it.

use std::{
    fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError},
    io::{ErrorKind, Write},
    os::unix::{
        fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt, chown},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use anyhow::{Context, Result, bail, ensure};
use nix::unistd::{User, geteuid};
use sha2::{Digest, Sha256};

use super::programs;

/// The name of both the database and its role.
pub const DATABASE: &str = "lrf";
/// A socket's path holds 107 bytes, and its file name takes 14.
const MAX_SOCKET_DIR: usize = 93;
const MAX_LOG: u64 = 10 << 20;

/// The server's own log must not quote statements or rows, which hold personal data.
const SETTINGS: [&str; 8] = [
    "listen_addresses=",
    "port=5432",
    "fsync=on",
    "max_wal_size=2GB",
    "log_checkpoints=off",
    "log_error_verbosity=terse",
    "log_min_error_statement=panic",
    "lc_messages=C",
];

/// Not from `/proc/meminfo`, which the packaged unit hides.
fn memory_mb() -> Option<u64> {
    Some(nix::sys::sysinfo::sysinfo().ok()?.ram_total() >> 20)
}

pub fn cluster_dir(data_dir: &Path) -> PathBuf {
    data_dir.join("postgres")
}

pub fn socket_dir(data_dir: &Path) -> PathBuf {
    let inside = cluster_dir(&fs::canonicalize(data_dir).unwrap_or_else(|_| data_dir.into()));
    if inside.as_os_str().len() <= MAX_SOCKET_DIR {
        return inside;
    }
    let digest = Sha256::digest(inside.as_os_str().as_encoded_bytes());
    format!(
        "/tmp/lrf-{}",
        digest.iter().take(10).map(|byte| format!("{byte:02x}")).collect::<String>()
    )
    .into()
}

/// Takes the cluster's lock. `None` if another process has it.
pub fn lock(data_dir: &Path) -> Result<Option<File>> {
    let open = || {
        DirBuilder::new().recursive(true).mode(0o711).create(data_dir)?;
        OpenOptions::new()
            .create(true)
            .append(true)
            .mode(0o600)
            .open(data_dir.join("postgres.lock"))
    };
    let file = open().with_context(|| format!("data_dir {} cannot be used", data_dir.display()))?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error).context("data_dir cannot be locked"),
    }
}

pub struct Site {
    pub cluster: PathBuf,
    data_dir: PathBuf,
    socket_dir: PathBuf,
    programs: PathBuf,
    /// Who runs the server when `lrf` is root, as which PostgreSQL refuses to run.
    account: Option<User>,
}

impl Site {
    pub fn new(data_dir: &Path) -> Result<Self> {
        let data_dir = fs::canonicalize(data_dir)?;
        let cluster = cluster_dir(&data_dir);
        let major = fs::read_to_string(cluster.join("PG_VERSION")).ok();
        let owner = || {
            User::from_uid(fs::metadata(&cluster).ok()?.uid().into())
                .ok()?
                .filter(|user| !user.uid.is_root())
        };
        let usual =
            || ["postgres", "nobody"].into_iter().find_map(|name| User::from_name(name).ok()?);
        let account = geteuid().is_root().then(|| {
            owner()
                .or_else(usual)
                .context("there is no user 'postgres' or 'nobody' to run PostgreSQL as")
        });
        let programs = programs::folder(major.as_deref().map(str::trim))?;
        Ok(Self {
            socket_dir: socket_dir(&data_dir),
            account: account.transpose()?,
            cluster,
            data_dir,
            programs,
        })
    }

    pub fn prepare(&self) -> Result<()> {
        if let Some(account) = &self.account {
            let mode = fs::metadata(&self.data_dir)?.mode();
            fs::set_permissions(&self.data_dir, Permissions::from_mode(mode | 0o011))?;
            let mut probe = self.command("postgres");
            let reached = probe.arg("--version").current_dir(&self.data_dir).output();
            let (folder, name) = (self.data_dir.display(), &account.name);
            reached.with_context(|| format!("PostgreSQL runs as '{name}', who cannot reach {folder}; choose a data_dir such as /var/lib/lrf"))?;
        }
        if !self.cluster.exists() {
            self.create()?;
        }
        // A restored backup brings along the socket's lock, which names a server that runs elsewhere.
        if !self.cluster.join("postmaster.pid").exists() {
            let _ = fs::remove_file(self.cluster.join(".s.PGSQL.5432.lock"));
        }
        if self.socket_dir != self.cluster {
            self.private_folder(&self.socket_dir)?;
        }
        Ok(())
    }

    /// Builds the cluster under another name, so that an interrupted start leaves no half of one.
    fn create(&self) -> Result<()> {
        let draft = self.data_dir.join("postgres.new");
        if draft.exists() {
            fs::remove_dir_all(&draft)?;
        }
        self.private_folder(&draft)?;
        let options = [
            "--auth=trust",
            "--data-checksums",
            "--encoding=UTF8",
            "--locale=C",
            "--username",
            DATABASE,
        ];
        run(self.command("initdb").args(options).arg("-D").arg(&draft), "")?;
        run(
            self.command("postgres").arg("--single").arg("-D").arg(&draft).arg("postgres"),
            &format!("CREATE DATABASE {DATABASE}\n"),
        )?;
        fs::rename(&draft, &self.cluster)?;
        Ok(File::open(&self.data_dir)?.sync_all()?)
    }

    /// The socket trusts whoever reaches it, so its folder must be the server's alone.
    fn private_folder(&self, path: &Path) -> Result<()> {
        match DirBuilder::new().mode(0o700).create(path) {
            Ok(()) => chown(
                path,
                self.account.as_ref().map(|user| user.uid.as_raw()),
                self.account.as_ref().map(|user| user.gid.as_raw()),
            )?,
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            Err(error) => {
                return Err(error).with_context(|| format!("{} cannot be made", path.display()));
            }
        }
        let (found, owner) = (
            fs::symlink_metadata(path)?,
            self.account.as_ref().map_or_else(geteuid, |user| user.uid),
        );
        ensure!(
            found.is_dir() && found.uid() == owner.as_raw() && found.mode() & 0o077 == 0,
            "{} is open to another user",
            path.display()
        );
        Ok(())
    }

    pub fn spawn_server(&self) -> Result<Child> {
        let log = OpenOptions::new().create(true).append(true).mode(0o600).open(self.log())?;
        if log.metadata()?.len() > MAX_LOG {
            log.set_len(0)?;
        }
        let mut command = self.command("postgres");
        // Each ended call goes into random pages of the index of handles, so that should stay in memory.
        let buffers =
            format!("shared_buffers={}MB", (memory_mb().unwrap_or(0) / 16).clamp(128, 2048));
        let sockets = format!(
            "unix_socket_directories=\"{}\"",
            self.socket_dir.display().to_string().replace('"', "\"\"")
        );
        command.arg("-D").arg(&self.cluster).args(
            SETTINGS
                .into_iter()
                .chain([sockets.as_str(), &buffers])
                .flat_map(|setting| ["-c", setting]),
        );
        command.stdout(log.try_clone()?).stderr(log).spawn().context("PostgreSQL cannot be started")
    }

    /// The last error in the server's log.
    pub fn log_tail(&self) -> String {
        let log = String::from_utf8_lossy(&fs::read(self.log()).unwrap_or_default()).into_owned();
        let error = log
            .lines()
            .rev()
            .take(20)
            .find(|line| line.contains("FATAL") || line.contains("PANIC"));
        format!(
            "{} (see {})",
            error.or(log.lines().last()).unwrap_or_default(),
            self.log().display()
        )
    }

    fn log(&self) -> PathBuf {
        self.data_dir.join("postgres.log")
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.programs.join(program));
        // In a group of its own, Ctrl-C does not stop the server before the gateway has drained.
        command.current_dir("/").env("LC_ALL", "C").stdin(Stdio::null()).process_group(0);
        if let Some(user) = &self.account {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
        }
        end_with_parent(&mut command);
        command
    }
}

/// SIGINT is PostgreSQL's fast shutdown, so no server outlives a killed `lrf`.
#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "std offers no safe way to set a parent-death signal")]
fn end_with_parent(command: &mut Command) {
    use nix::sys::{prctl::set_pdeathsig, signal::Signal};
    // SAFETY: between fork and exec the closure makes one system call, and neither allocates nor locks.
    unsafe { command.pre_exec(|| Ok(set_pdeathsig(Signal::SIGINT)?)) };
}

#[cfg(not(target_os = "linux"))]
fn end_with_parent(_: &mut Command) {}

fn run(command: &mut Command, input: &str) -> Result<()> {
    let program = command.get_program().display().to_string();
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .with_context(|| format!("{program} cannot be run"))?;
    child.stdin.take().context("no standard input")?.write_all(input.as_bytes())?;
    let output = child.wait_with_output()?;
    if !output.status.success() {
        bail!("{program} failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    }
    Ok(())
}
