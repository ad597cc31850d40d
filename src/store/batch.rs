//! One commit's rows, with their digests and packed texts.

use std::{collections::BTreeMap, sync::Arc};

use uuid::Uuid;

use super::{
    Event, Exchange, Kind, Outcome, Outgoing, Result,
    packing::{pack, pack_messages},
};
use crate::{
    call::{Call, CallId, Trigger},
    ledger::{Commitment, Content, EventRow, Hash, Header, sha256},
};

/// Everything that one commit writes.
#[derive(Clone, Default)]
pub struct Batch {
    pub exchanges: Vec<(Header, Content)>,
    /// For each of those, its packed messages and its leaf's hash.
    pub(super) packed: Vec<Option<Vec<u8>>>,
    pub(super) leaves: Vec<Hash>,
    pub events: Vec<CallEventRow>,
    pub(super) calls: BTreeMap<CallId, ChangedCall>,
    /// The calls that the same transaction has deleted.
    pub purged: Vec<CallId>,
    pub outgoing: Outgoing,
}

#[derive(Clone)]
pub struct CallEventRow {
    pub call: CallId,
    pub exchange: Uuid,
    pub row: EventRow,
    pub(super) packed: Option<Vec<u8>>,
}

#[derive(Clone)]
pub(super) struct ChangedCall {
    pub before: Option<Arc<Call>>,
    pub after: Arc<Call>,
    pub state: String,
    pub packed: Option<Vec<u8>>,
}

/// A call's state before and after an event.
pub struct Transition {
    /// `None` for a new call.
    pub before: Option<Arc<Call>>,
    pub after: Arc<Call>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.exchanges.is_empty()
    }

    /// Whether it may leave something to deliver, or wake a watch.
    pub fn has_sequel(&self) -> bool {
        !self.outgoing.is_empty() || self.calls.values().any(|call| call.before.is_some())
    }

    /// The calls that it changes, as they are afterwards.
    pub fn calls(&self) -> impl Iterator<Item = &Arc<Call>> {
        self.calls.values().map(|changed| &changed.after)
    }

    pub fn has_call(&self, id: CallId) -> bool {
        self.calls.contains_key(&id)
    }

    pub fn changed_ids(&self) -> Vec<CallId> {
        self.calls.keys().chain(&self.purged).copied().collect()
    }

    pub fn last_id(&self) -> Option<Uuid> {
        self.exchanges.last().map(|(header, _)| header.id)
    }

    pub fn add(
        &mut self,
        exchange: Exchange,
        events: impl IntoIterator<Item = (Event, Option<Transition>)>,
    ) -> Result<()> {
        let Exchange {
            id,
            at,
            kind,
            outcome,
            peer,
            service,
            status,
            result,
            elapsed_ms,
            address,
            request,
            response,
            warnings,
            ..
        } = exchange;
        let (mut commitments, mut is_origination) = (Vec::new(), false);
        for (ordinal, (Event { call, detail }, transition)) in (0..).zip(events) {
            let mut row = EventRow {
                ordinal,
                salt: Uuid::new_v4(),
                detail: serde_json::to_string(&detail)?,
                state: None,
            };
            if let Some(Transition { before, after }) = transition {
                let state = serde_json::to_string(&*after)?;
                row.state = Some(sha256(&[state.as_bytes()]));
                let before = self.calls.remove(&call).map_or(before, |earlier| earlier.before);
                let packed = pack(state.as_bytes());
                self.calls.insert(call, ChangedCall { before, after, state, packed });
            }
            is_origination |= kind == Kind::Report && detail.trigger == Some(Trigger::Origination);
            commitments.push(Commitment { call, digest: row.digest() });
            // SQL looks for these fields, so a detail that has one stays plain.
            let is_searched = detail.bystander || detail.uri_expires.is_some();
            let packed = (!is_searched).then(|| pack(row.detail.as_bytes())).flatten();
            self.events.push(CallEventRow { call, exchange: id, row, packed });
        }
        // So do the messages in the lists of refusals and accesses, which are searched by their text,
        // and originations, so that SQL alone can find a call by what its network sent.
        let is_searched = is_origination
            || matches!(outcome, Outcome::Refused | Outcome::Unmatched)
            || matches!(kind, Kind::Access | Kind::Hold | Kind::Purge);
        self.packed.push((!is_searched).then(|| pack_messages(&request, &response)).flatten());
        let content = Content { salt: Uuid::new_v4(), address, request, response, warnings };
        let header = Header {
            id,
            at: at.timestamp_micros(),
            kind: kind.name().into(),
            outcome: outcome.name().into(),
            peer,
            service,
            status: status.map(Into::into),
            result: result.map(Into::into),
            elapsed_ms: elapsed_ms.cast_signed(),
            content: content.digest(),
            events: commitments,
        };
        self.leaves.push(header.leaf_hash());
        self.exchanges.push((header, content));
        Ok(())
    }
}
