//! The running gateway's end of the control socket.

use std::{fs, os::unix::fs::PermissionsExt, path::Path, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use nix::unistd::geteuid;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{UnixListener, UnixStream},
    sync::Semaphore,
    time::timeout,
};

use super::{
    reload::Reloader,
    socket::{DEADLINE, Request, socket_in},
    status::Observer,
};

const MAX_CONNECTIONS: usize = 16;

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
