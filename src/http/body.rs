//! Reads a request's body within limits of size and time.

use std::time::Duration;

use axum::body::Body;
use futures_util::StreamExt;

use crate::peers::MAX_MESSAGE;

const BODY_DEADLINE: Duration = Duration::from_secs(10);
/// A client that is cut off while sending never reads why, so this much is read and thrown away.
const MAX_DISCARDED: usize = 16 << 20;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Cut {
    #[error("the message is larger than 1 MiB")]
    TooLarge,
    #[error("the message did not arrive whole within 10 s")]
    Incomplete,
}

/// The body, or as much of it as there is and why that is not all.
pub async fn read(body: Body) -> (Vec<u8>, Option<Cut>) {
    let (mut bytes, mut length) = (Vec::new(), 0);
    let mut chunks = body.into_data_stream();
    let reading = async {
        while let Some(chunk) = chunks.next().await.filter(|_| length <= MAX_DISCARDED) {
            let chunk = chunk.ok()?;
            length += chunk.len();
            bytes.extend_from_slice(&chunk[..chunk.len().min(MAX_MESSAGE - bytes.len())]);
        }
        Some(())
    };
    let is_whole = matches!(tokio::time::timeout(BODY_DEADLINE, reading).await, Ok(Some(())));
    (
        bytes,
        if length > MAX_MESSAGE {
            Some(Cut::TooLarge)
        } else {
            (!is_whole).then_some(Cut::Incomplete)
        },
    )
}
