//! Server transactions (RFC 3261, 17.2): each request is worked on once, and its reply is repeated for as
//! long as it may have been lost. Time is whatever has passed since some start.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use sha2::{Digest, Sha256};

use super::{
    Echo, Flow, Status, T1, T2, TIMEOUT,
    message::{Headers, parameter},
};

/// An INVITE that is not answered by then gets a 100.
const TRYING_AFTER: Duration = Duration::from_millis(200);
const MAX_WORKING: usize = 8000;
/// Beyond either of these, the answered ones are forgotten early, the oldest first.
const MAX_ANSWERED: usize = 50_000;
const MAX_BYTES: usize = 64 << 20;

/// Digests of what a request and its ACK and CANCEL have in common. Not every sender's branch is
/// unique, so that is not enough.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id {
    request: u128,
    branch: u128,
}

fn digest(parts: &[&str]) -> u128 {
    let digest = parts
        .iter()
        .fold(Sha256::new(), |digest, part| digest.chain_update(part).chain_update("\n"));
    digest.finalize().iter().take(16).fold(0, |high, &byte| high << 8 | u128::from(byte))
}

impl Id {
    /// `None` without a Call-ID or a CSeq.
    pub fn of(network: &str, method: &str, headers: &Headers) -> Option<Self> {
        let method = if matches!(method, "ACK" | "CANCEL") { "INVITE" } else { method };
        let (call_id, (number, _)) = (headers.get("Call-ID")?, headers.sequence()?);
        let via = headers.items("Via").next().unwrap_or_default();
        Some(Self {
            request: digest(&[
                network,
                method,
                call_id,
                headers.tag("From").unwrap_or_default(),
                number,
            ]),
            branch: digest(&[
                via.split(';').next().unwrap_or(via).trim(),
                parameter(via, "branch").unwrap_or_default(),
            ]),
        })
    }
}

#[derive(Debug, PartialEq)]
pub enum Arrival {
    New,
    /// Its latest reply has been sent again.
    Repeat,
    /// Too many are being worked on.
    NoRoom,
}

struct Transaction<F, T> {
    flow: F,
    is_invite: bool,
    /// The 100 until there is a final one.
    reply: String,
    has_replied: bool,
    /// Set with the final reply.
    ends: Option<Duration>,
    /// When the reply is next sent unasked, and the pause after that.
    due: Option<(Duration, Duration)>,
    attachment: Option<T>,
}

/// Each transaction carries a `T` for its owner: while it is worked on, and then until it is acknowledged.
pub struct Transactions<F, T> {
    all: BTreeMap<Id, Transaction<F, T>>,
    due: BTreeSet<(Duration, Id)>,
    ends: BTreeSet<(Duration, Id)>,
    /// Of the final replies.
    bytes: usize,
}

impl<F, T> Default for Transactions<F, T> {
    fn default() -> Self {
        Self { all: BTreeMap::new(), due: BTreeSet::new(), ends: BTreeSet::new(), bytes: 0 }
    }
}

impl<F: Flow, T> Transactions<F, T> {
    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn arrive(
        &mut self,
        id: Id,
        (flow, echo): (&F, &Echo),
        is_invite: bool,
        attachment: T,
        now: Duration,
    ) -> Arrival {
        if let Some(known) = self.all.get_mut(&id) {
            // Its connection may have broken, and been made anew.
            known.flow = flow.clone();
            if known.has_replied {
                flow.send(&known.reply);
            }
            return Arrival::Repeat;
        }
        if self.all.len() - self.ends.len() >= MAX_WORKING {
            return Arrival::NoRoom;
        }
        let (reply, attachment) = (echo.reply(Status::TRYING, []), Some(attachment));
        self.all.insert(
            id,
            Transaction {
                flow: flow.clone(),
                is_invite,
                reply,
                has_replied: false,
                ends: None,
                due: None,
                attachment,
            },
        );
        self.schedule(id, is_invite.then_some((now + TRYING_AFTER, T1)));
        Arrival::New
    }

    /// Sends the final reply.
    pub fn answer(&mut self, id: Id, reply: String, attachment: Option<T>, now: Duration) {
        let Some(known) = self.all.get_mut(&id).filter(|known| known.ends.is_none()) else {
            return;
        };
        known.flow.send(&reply);
        self.bytes += reply.len();
        (known.reply, known.has_replied, known.ends, known.attachment) =
            (reply, true, Some(now + TIMEOUT), attachment);
        let repeats = known.is_invite && !known.flow.is_reliable();
        self.ends.insert((now + TIMEOUT, id));
        self.schedule(id, repeats.then_some((now + T1, 2 * T1)));
    }

    /// Takes an ACK, and returns the attachment the first time. Some senders give an ACK a branch of its own.
    pub fn acknowledge(&mut self, id: Id) -> Option<(F, T)> {
        let alike = self
            .all
            .range(Id { branch: 0, ..id }..=Id { branch: u128::MAX, ..id })
            .map(|(id, _)| *id);
        let id = self.all.contains_key(&id).then_some(id).or_else(|| alike.last())?;
        let known = self.all.get_mut(&id).filter(|known| known.ends.is_some())?;
        let taken = known.attachment.take().map(|attachment| (known.flow.clone(), attachment));
        self.schedule(id, None);
        taken
    }

    /// What a CANCEL finds: no such INVITE, an answered one, or the attachment of one that is being worked on.
    pub fn to_cancel(&self, id: Id) -> Option<Option<&T>> {
        self.all.get(&id).map(|known| known.attachment.as_ref().filter(|_| known.ends.is_none()))
    }

    /// Sends what is due, and returns the attachments of those whose ACK never came.
    pub fn tick(&mut self, now: Duration) -> Vec<(F, T)> {
        let mut unacknowledged = Vec::new();
        while let Some(&(end, id)) = self.ends.first()
            && (end <= now || self.ends.len() > MAX_ANSWERED || self.bytes > MAX_BYTES)
        {
            self.ends.pop_first();
            self.schedule(id, None);
            if let Some(Transaction { flow, reply, attachment, .. }) = self.all.remove(&id) {
                self.bytes -= reply.len();
                unacknowledged.extend(attachment.map(|attachment| (flow, attachment)));
            }
        }
        while let Some(&(at, id)) = self.due.first()
            && at <= now
        {
            self.due.pop_first();
            let Some(known) = self.all.get_mut(&id) else { continue };
            known.flow.send(&known.reply);
            known.has_replied = true;
            let next = known
                .due
                .filter(|_| known.ends.is_some())
                .map(|(_, pause)| (now + pause, (2 * pause).min(T2)));
            self.schedule(id, next);
        }
        unacknowledged
    }

    fn schedule(&mut self, id: Id, due: Option<(Duration, Duration)>) {
        let Some(known) = self.all.get_mut(&id) else { return };
        if let Some((at, _)) = std::mem::replace(&mut known.due, due) {
            self.due.remove(&(at, id));
        }
        self.due.extend(due.map(|(at, _)| (at, id)));
    }
}
