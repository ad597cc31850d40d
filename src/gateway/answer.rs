//! What every request of a PSAP comes to: an answer, and what must be in the record before it leaves.

use uuid::Uuid;

use crate::{
    call::{CallId, Failure, Found, Reason, Time},
    journal::{Change, Entry, Unavailable, remark::TRANSFER},
    mlp::{Asked, Code, Fault, Form, Service, Version},
    store::{Detail, Event, Exchange, Order, Outcome, Outgoing, Receiver, Told},
};

use super::locate::Query;

/// A PSAP's MLP request, apart from its content.
pub struct Asking<'a> {
    pub query: Query<'a>,
    pub service: Service,
    pub version: Version,
    pub at: Time,
    /// The gateway's address, for location URIs.
    pub base: &'a str,
}

/// An answer that is not yet recorded.
#[derive(Default)]
pub struct Answer {
    pub message: String,
    pub(super) events: Vec<Event>,
    pub(super) outgoing: Option<Outgoing>,
    /// The first result that is not 0, and whether any target led to no call.
    pub(super) result: Option<u16>,
    pub(super) is_unmatched: bool,
}

/// Why a request is not answered.
pub enum Declined {
    Fault(Fault),
    Unavailable(Unavailable),
}

impl From<Fault> for Declined {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<Unavailable> for Declined {
    fn from(cause: Unavailable) -> Self {
        match cause {
            Unavailable::Away => Self::Fault(Code::SYSTEM_FAILURE.because(cause)),
            _ => Self::Unavailable(cause),
        }
    }
}

impl Asking<'_> {
    pub(super) fn order(
        &self,
        receiver: &Receiver,
        req_id: &str,
        (asked, found): (&Asked, Option<&Found>),
        form: &Form,
    ) -> Order {
        Order {
            receiver: receiver.clone(),
            service: self.service,
            req_id: req_id.into(),
            asked: asked.clone(),
            identity: found.and_then(|found| found.asked.clone()),
            form: form.clone(),
            is_transfer: found.is_some_and(|found| found.reason == Reason::Transfer),
        }
    }
}

/// Digits only, since clients may keep it as a number. At 60 random bits, it needs no coordination.
pub(super) fn new_req_id() -> String {
    const LOWEST: u64 = 100_000_000_000_000_000;
    (LOWEST + Uuid::new_v4().as_u64_pair().1 % (9 * LOWEST)).to_string()
}

impl Answer {
    /// Notes what one target is told.
    pub(super) fn note(&mut self, found: &Result<Found, Failure>, detail: Detail) {
        if let Some(Told::Error { code, .. }) = &detail.told {
            self.result.get_or_insert(*code);
        }
        match found {
            Ok(Found { call, reason, .. }) => self
                .events
                .push(Event { call: call.id, detail: Detail { reason: Some(*reason), ..detail } }),
            Err(_) => self.is_unmatched = true,
        }
    }

    /// Notes a call that a target led to, and that this PSAP may not see.
    pub(super) fn note_withheld(&mut self, call: Option<CallId>) {
        let detail = Detail { bystander: true, withheld: true, ..Detail::default() };
        self.events.extend(call.map(|call| Event { call, detail }));
    }

    /// The journal's entry for it. `exchange` has the reply as it will be sent.
    pub fn into_entry(self, mut exchange: Exchange) -> Entry {
        exchange.result = self.result;
        exchange.outcome = match self.result {
            _ if self.is_unmatched => Outcome::Unmatched,
            Some(_) => Outcome::Failed,
            None => Outcome::Ok,
        };
        if self.events.iter().any(|event| event.detail.reason == Some(Reason::Transfer)) {
            exchange.warnings.push(TRANSFER.into());
        }
        Entry {
            exchange,
            events: self.events,
            change: self.outgoing.map_or(Change::None, Change::Outgoing),
        }
    }
}
