//! Reads a request's body within limits of size, time and memory.
//!
//! A sender sets the pace while its body arrives, so nobody waits for memory that is held then: the
//! oldest body gives way instead. Only a body that has stopped arriving waits, for room to be served.

use std::{collections::BTreeMap, sync::Mutex, time::Duration};

use axum::body::Body;
use futures_util::StreamExt;
use tokio::{
    sync::{Semaphore, SemaphorePermit},
    time::timeout,
};

use crate::{peers::MAX_MESSAGE, task::lock};

const BODY_DEADLINE: Duration = Duration::from_secs(10);
const ROOM_DEADLINE: Duration = Duration::from_secs(5);
/// A client that is cut off while sending never reads why, so this much is read and thrown away.
const MAX_DISCARDED: usize = 16 << 20;
/// Each connection has this much of its own, so ordinary messages never depend on larger ones.
const ORDINARY: usize = 16 << 10;
/// The memory for what lies beyond that, in all messages that are not being served yet.
const MAX_TAILS: usize = 64 << 20;
/// The bytes of the larger messages that may be served at once. A tree is about ten times its
/// text, and 64 times if it is all nested empty elements.
pub const MAX_SERVED: usize = 16 << 20;

static TAILS: Mutex<Tails> = Mutex::new(Tails { by_age: BTreeMap::new(), held: 0, begun: 0 });
static ROOM: Semaphore = Semaphore::const_new(MAX_SERVED);

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Cut {
    #[error("the message is larger than 1 MiB")]
    TooLarge,
    #[error("the message did not arrive whole within 10 s")]
    Incomplete,
    /// The gateway's fault, not the sender's.
    #[error("too many large messages are in progress; send the message again")]
    Crowded,
}

/// A body whose sender has no more say.
pub struct Arrived {
    head: Vec<u8>,
    tail: Option<Tail>,
    length: usize,
    cut: Option<Cut>,
}

pub struct Received {
    pub bytes: Vec<u8>,
    /// Why that is not all of it.
    pub cut: Option<Cut>,
    /// To be held until the message has been dealt with.
    pub room: Option<SemaphorePermit<'static>>,
}

pub async fn read(body: Body) -> Arrived {
    let (mut head, mut tail, mut length) = (Vec::new(), None, 0);
    let mut chunks = body.into_data_stream();
    let reading = async {
        while let Some(chunk) = chunks.next().await.filter(|_| length <= MAX_DISCARDED) {
            let chunk = chunk.ok()?;
            let kept = &chunk[..chunk.len().min(MAX_MESSAGE.saturating_sub(length))];
            length += chunk.len();
            let (own, beyond) = kept.split_at(kept.len().min(ORDINARY - head.len()));
            append(&mut head, own, ORDINARY);
            if !beyond.is_empty() {
                tail.get_or_insert_with(Tail::begin).extend(beyond);
            }
        }
        Some(())
    };
    let is_whole = matches!(timeout(BODY_DEADLINE, reading).await, Ok(Some(())));
    let cut = if length > MAX_MESSAGE {
        Some(Cut::TooLarge)
    } else {
        (!is_whole).then_some(Cut::Incomplete)
    };
    Arrived { head, tail, length: length.min(MAX_MESSAGE), cut }
}

impl Arrived {
    /// Waits for room to serve it. Without room, only its beginning is left for the record.
    pub async fn enter(self) -> Received {
        let Self { head: mut bytes, tail, length, cut } = self;
        let Some(tail) = tail else { return Received { bytes, cut, room: None } };
        let entering = async {
            let length = u32::try_from(length).ok().filter(|_| tail.is_kept())?;
            let room = ROOM.acquire_many(length).await.ok()?;
            Some((room, tail.take()?))
        };
        match timeout(ROOM_DEADLINE, entering).await {
            Ok(Some((room, rest))) => {
                bytes.extend(rest);
                Received { bytes, cut, room: Some(room) }
            }
            _ => Received { bytes, cut: cut.or(Some(Cut::Crowded)), room: None },
        }
    }
}

/// Grows by doubling, but never beyond `limit`.
fn append(bytes: &mut Vec<u8>, more: &[u8], limit: usize) {
    let needed = bytes.len() + more.len();
    if needed > bytes.capacity() {
        bytes.reserve_exact((2 * bytes.capacity()).min(limit).max(needed) - bytes.len());
    }
    bytes.extend_from_slice(more);
}

/// They are kept here, not by their readers, so that dropping one frees its memory at once.
struct Tails {
    by_age: BTreeMap<u64, Vec<u8>>,
    held: usize,
    begun: u64,
}

fn tails() -> std::sync::MutexGuard<'static, Tails> {
    lock(&TAILS)
}

/// A claim on one of the [`Tails`]. It is lost only once newer ones fill all their memory.
struct Tail(u64);

impl Tail {
    fn begin() -> Self {
        let mut tails = tails();
        tails.begun += 1;
        let serial = tails.begun;
        tails.by_age.insert(serial, Vec::new());
        Self(serial)
    }

    fn extend(&self, more: &[u8]) {
        let Tails { by_age, held, .. } = &mut *tails();
        let Some(bytes) = by_age.get_mut(&self.0) else { return };
        *held -= bytes.capacity();
        append(bytes, more, MAX_MESSAGE - ORDINARY);
        *held += bytes.capacity();
        while *held > MAX_TAILS
            && let Some((_, oldest)) = by_age.pop_first()
        {
            *held -= oldest.capacity();
        }
    }

    fn is_kept(&self) -> bool {
        tails().by_age.contains_key(&self.0)
    }

    fn take(&self) -> Option<Vec<u8>> {
        let mut tails = tails();
        let bytes = tails.by_age.remove(&self.0)?;
        tails.held -= bytes.capacity();
        Some(bytes)
    }
}

impl Drop for Tail {
    fn drop(&mut self) {
        self.take();
    }
}
