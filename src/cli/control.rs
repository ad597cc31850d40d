//! The socket in `data_dir` by which commands reach the running gateway. A command sends one word on
//! a line, and gets JSON back.

use std::{
    fs,
    os::{fd::AsRawFd, unix::fs::PermissionsExt},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, anyhow};
use nix::unistd::geteuid;
use serde::de::DeserializeOwned;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{UnixListener, UnixStream},
    sync::Semaphore,
    time::timeout,
};

use super::{reload::Reloader, status::Observer};
use crate::{config::Config, named_enum::named_enum};

const SOCKET: &str = "control.sock";
const MAX_CONNECTIONS: usize = 16;
/// A reload may have to wait for another.
const DEADLINE: Duration = Duration::from_secs(80);

named_enum! {
    pub enum Request {
        Status = "status",
        Reload = "reload",
    }
}

/// A socket's path has 107 bytes at most, so a deep folder is reached through its descriptor.
fn socket_in(data_dir: &Path) -> std::io::Result<(PathBuf, fs::File)> {
    let (path, folder) = (data_dir.join(SOCKET), fs::File::open(data_dir)?);
    let is_short = path.as_os_str().len() < 100;
    Ok((
        if is_short {
            path
        } else {
            format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd()).into()
        },
        folder,
    ))
}

/// The caller has the spool open, so a socket that is there already is no running gateway's.
pub fn bind(data_dir: &Path) -> std::io::Result<UnixListener> {
    let (path, _folder) = socket_in(data_dir)?;
    let _ = fs::remove_file(&path);
    let listener = UnixListener::bind(&path)?;
    fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).map(|()| listener)
}

pub async fn serve(listener: UnixListener, observer: Observer, reloader: Arc<Reloader>) {
    let (observer, room) = (Arc::new(observer), Arc::new(Semaphore::new(MAX_CONNECTIONS)));
    while let Ok(permit) = room.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_secs(1)).await;
            continue;
        };
        let (observer, reloader) = (observer.clone(), reloader.clone());
        tokio::spawn(async move {
            let _ = timeout(DEADLINE, answer(stream, &observer, reloader)).await;
            drop(permit);
        });
    }
}

async fn answer(
    mut stream: UnixStream,
    observer: &Observer,
    reloader: Arc<Reloader>,
) -> Result<()> {
    let mut word = String::new();
    if [0, geteuid().as_raw()].contains(&stream.peer_cred()?.uid()) {
        BufReader::new((&mut stream).take(32)).read_line(&mut word).await?;
    }
    let reply = match Request::parse(&word).context("no request")? {
        Request::Status => serde_json::to_vec(&observer.status())?,
        // It goes on even if the command does not wait.
        Request::Reload => {
            serde_json::to_vec(&tokio::spawn(async move { reloader.reload().await }).await?)?
        }
    };
    Ok(stream.write_all(&reply).await?)
}

pub async fn ask<T: DeserializeOwned>(file: &Path, request: Request) -> Result<T> {
    let data_dir = Config::data_dir_of(file)?;
    let unreachable = |error: std::io::Error| match error.kind() {
        std::io::ErrorKind::PermissionDenied => anyhow!(
            "only the gateway's own user and root may use {}",
            data_dir.join(SOCKET).display()
        ),
        _ => anyhow!("no gateway is running with the data_dir {}", data_dir.display()),
    };
    let (path, _folder) = socket_in(&data_dir).map_err(unreachable)?;
    let (mut stream, mut reply) =
        (UnixStream::connect(path).await.map_err(unreachable)?, Vec::new());
    stream.write_all(format!("{request}\n").as_bytes()).await?;
    timeout(DEADLINE, stream.read_to_end(&mut reply))
        .await
        .context("the gateway does not answer")??;
    serde_json::from_slice(&reply)
        .context("the gateway gave no answer that this version of lrf understands")
}
