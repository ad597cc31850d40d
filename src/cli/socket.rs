//! The socket in `data_dir` by which commands reach the running gateway. A command sends one word on
//! a line, and gets JSON back.

use std::{
    fs,
    os::fd::AsRawFd,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, anyhow};
use serde::de::DeserializeOwned;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::UnixStream,
    time::timeout,
};

use crate::{config::Config, named_enum::named_enum};

const SOCKET: &str = "control.sock";
/// A reload may have to wait for another.
pub const DEADLINE: Duration = Duration::from_secs(80);

named_enum! {
    pub enum Request {
        Status = "status",
        Reload = "reload",
    }
}

/// A socket's path has 107 bytes at most, so a deep folder is reached through its descriptor.
pub fn socket_in(data_dir: &Path) -> std::io::Result<(PathBuf, fs::File)> {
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
