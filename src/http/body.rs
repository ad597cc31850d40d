//! Reads a request's body within limits of size, time and memory.

use std::time::Duration;

use axum::body::Body;
use futures_util::StreamExt;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::peers::MAX_MESSAGE;

const BODY_DEADLINE: Duration = Duration::from_secs(10);
/// A client that is cut off while sending never reads why, so this much is read and thrown away.
const MAX_DISCARDED: usize = 16 << 20;
/// Ordinary messages are below this size, and never wait for larger ones.
const ORDINARY: usize = 16 << 10;
/// The larger messages that may be in progress at once. Each can grow tenfold as a tree.
static LARGE: Semaphore = Semaphore::const_new(32);

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Cut {
    #[error("the message is larger than 1 MiB")]
    TooLarge,
    #[error("the message did not arrive whole within 10 s")]
    Incomplete,
}

pub struct Received {
    pub bytes: Vec<u8>,
    /// Why that is not all of it.
    pub cut: Option<Cut>,
    /// To be held until the message has been dealt with.
    pub room: Option<SemaphorePermit<'static>>,
}

pub async fn read(body: Body) -> Received {
    let (mut bytes, mut length, mut room) = (Vec::new(), 0, None);
    let mut chunks = body.into_data_stream();
    let reading = async {
        while let Some(chunk) = chunks.next().await.filter(|_| length <= MAX_DISCARDED) {
            let chunk = chunk.ok()?;
            length += chunk.len();
            if length > ORDINARY && room.is_none() {
                room = LARGE.acquire().await.ok();
            }
            bytes.extend_from_slice(&chunk[..chunk.len().min(MAX_MESSAGE - bytes.len())]);
        }
        Some(())
    };
    let is_whole = matches!(tokio::time::timeout(BODY_DEADLINE, reading).await, Ok(Some(())));
    Received {
        bytes,
        cut: if length > MAX_MESSAGE {
            Some(Cut::TooLarge)
        } else {
            (!is_whole).then_some(Cut::Incomplete)
        },
        room,
    }
}
