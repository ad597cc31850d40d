//! A PSAP that takes pushes.

use anyhow::{Context, Result};
use axum::{Router, extract::State};
use tokio::sync::{Mutex, mpsc};
use url::Url;

use super::DEADLINE;

/// Pushes beyond this many unread ones are accepted and dropped.
const UNREAD: usize = 64;

pub struct Inbox {
    pub url: Url,
    received: Mutex<mpsc::Receiver<String>>,
}

impl Inbox {
    /// Listens on loopback.
    pub fn start() -> Result<Self> {
        let socket = crate::edge::bind(([127, 0, 0, 1], 0).into())?;
        let (sender, received) = mpsc::channel(UNREAD);
        let url = format!("http://{}/", socket.local_addr()?).parse()?;
        let take = async |State(sender): State<mpsc::Sender<String>>, message: String| {
            drop(sender.try_send(message))
        };
        tokio::spawn(
            axum::serve(socket, Router::new().fallback(take).with_state(sender)).into_future(),
        );
        Ok(Self { url, received: Mutex::new(received) })
    }

    pub async fn next(&self) -> Result<String> {
        let message = tokio::time::timeout(DEADLINE, self.received.lock().await.recv()).await;
        message.ok().flatten().context("no push arrived")
    }
}
