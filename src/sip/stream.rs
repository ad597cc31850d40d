//! Cuts a TCP or TLS stream into messages.

use super::message::{MAX_MESSAGE, Message, split_head};

#[derive(Debug, PartialEq)]
pub enum Framed {
    Whole(Vec<u8>),
    /// The beginning of one that is over the limit. Its rest is passed over.
    TooLarge(Vec<u8>),
    /// A keep-alive, which is answered with one line end (RFC 5626, 4.4.1).
    Ping,
}

/// It holds one message at most, and the last piece that was pushed.
#[derive(Default)]
pub struct Stream {
    buffer: Vec<u8>,
    /// Bytes that are still to come of a body that is too large.
    unwanted: usize,
    /// No message can be whole until the buffer is this long.
    needed: usize,
}

impl Stream {
    pub fn push(&mut self, bytes: &[u8]) {
        let skipped = self.unwanted.min(bytes.len());
        self.unwanted -= skipped;
        self.buffer.extend(&bytes[skipped..]);
    }

    pub fn pop(&mut self) -> Option<Framed> {
        while self.buffer.len() >= self.needed {
            if self.buffer == b"\r\n\r\n" {
                self.buffer.clear();
                return Some(Framed::Ping);
            }
            self.buffer.drain(..self.buffer.len() - self.buffer.trim_ascii_start().len());
            let Some((head, rest)) = split_head(&self.buffer) else {
                return (self.buffer.len() > MAX_MESSAGE)
                    .then(|| Framed::TooLarge(self.take(self.buffer.len())));
            };
            let (message, start) = (Message::parse(head), self.buffer.len() - rest.len());
            let length = message
                .as_ref()
                .and_then(|message| message.headers.get("Content-Length")?.parse().ok());
            let end = start.saturating_add(length.unwrap_or(0));
            match message {
                None => drop(self.take(start)),
                Some(_) if end > MAX_MESSAGE => {
                    self.unwanted = end.saturating_sub(self.buffer.len());
                    return Some(Framed::TooLarge(self.take(end)));
                }
                Some(_) if end <= self.buffer.len() => return Some(Framed::Whole(self.take(end))),
                Some(_) => self.needed = end,
            }
        }
        None
    }

    /// Whether a body has yet to reach its stated length.
    pub fn is_waiting(&self) -> bool {
        self.needed > 0 || self.unwanted > 0
    }

    /// Stops waiting, since the length may be wrong, and gives the message as far as it came.
    pub fn give_up(&mut self) -> Option<Framed> {
        self.unwanted = 0;
        (self.needed > 0).then(|| Framed::Whole(self.take(self.needed)))
    }

    fn take(&mut self, length: usize) -> Vec<u8> {
        self.needed = 0;
        self.buffer.drain(..length.min(self.buffer.len())).collect()
    }
}
