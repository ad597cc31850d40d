//! One commit's rows, and the statement that writes them.

use std::{collections::BTreeSet, sync::Arc};

use uuid::Uuid;

use super::{Errands, Event, Exchange, Result, Session, session::write_lock};
use crate::{
    call::{Call, CallId, Time},
    ledger::{BatchSignature, Commitment, Content, EventRow, Header, SigningKey, sha256},
};

/// The exchanges and their events, after any further `parts`. It takes the write lock before it
/// draws a `seq`, so it can stand alone, outside a transaction.
macro_rules! write_statement {
    ($($parts:expr),*) => {
        concat!("WITH lock AS MATERIALIZED (SELECT pg_advisory_xact_lock(", write_lock!(), ")),", $($parts,)* "
        new_events AS (
            INSERT INTO call_events (call_id, exchange_id, ordinal, salt, state_hash, detail)
            SELECT call_id, exchange_id, ordinal, salt, state_hash, detail::json
            FROM unnest($1::uuid[], $2::uuid[], $3::int[], $4::uuid[], $5::bytea[], $6::text[])
                AS event (call_id, exchange_id, ordinal, salt, state_hash, detail)
        )
        INSERT INTO exchanges (id, at, kind, outcome, peer, service, status, result, elapsed_ms, content_digest, commitments,
            salt, address, request, response, warnings, writer, signature)
        SELECT id, at, kind, outcome, peer, service, status, result, elapsed_ms, content_digest, commitments, salt, address,
            request, response, CASE warnings WHEN '[]' THEN '{}' ELSE ARRAY(SELECT json_array_elements_text(warnings::json)) END,
            $24::int, CASE WHEN place = cardinality($7::uuid[]) THEN $23::bytea END
        FROM lock, unnest($7::uuid[], $8::timestamptz[], $9::text[], $10::text[], $11::text[], $12::text[], $13::int[], $14::int[],
            $15::int[], $16::bytea[], $17::bytea[], $18::uuid[], $19::text[], $20::text[], $21::text[], $22::text[])
            WITH ORDINALITY AS exchange (id, at, kind, outcome, peer, service, status, result, elapsed_ms, content_digest,
                commitments, salt, address, request, response, warnings, place)")
    };
}

macro_rules! write_calls {
    ($on_conflict:literal) => {
        concat!("
        changed_calls AS (
            INSERT INTO calls (id, reported_at, ended_at, on_hold, held_esrk, psap, state)
            SELECT id, reported_at, ended_at, on_hold, held_esrk, psap, state::json
            FROM unnest($25::uuid[], $26::timestamptz[], $27::timestamptz[], $28::bool[], $29::text[], $30::text[], $31::text[])
                AS call (id, reported_at, ended_at, on_hold, held_esrk, psap, state) ", $on_conflict, "
        ), new_handles AS (
            INSERT INTO call_handles (handle, until, call_id) SELECT handle, coalesce(until, 'infinity'), call_id
            FROM unnest($32::text[], $33::timestamptz[], $34::uuid[]) AS new (handle, until, call_id)
        ),")
    };
}

// Each part of a statement costs time even with no rows, so a batch gets the least that it needs.
const RECORD: &str = write_statement!();
const START_CALLS: &str = write_statement!(write_calls!(""));
const CHANGE_CALLS: &str = write_statement!(
    write_calls!(
        "ON CONFLICT (id) DO UPDATE SET reported_at = excluded.reported_at, ended_at = excluded.ended_at,
            on_hold = excluded.on_hold, held_esrk = excluded.held_esrk, psap = excluded.psap, state = excluded.state"
    ),
    "old_handles AS (
        DELETE FROM call_handles WHERE ctid = ANY (ARRAY(
            SELECT (SELECT ctid FROM call_handles WHERE (handle, until, call_id) = (old.handle, coalesce(old.until, 'infinity'), old.call_id))
            FROM unnest($35::text[], $36::timestamptz[], $37::uuid[]) AS old (handle, until, call_id)))
    ),"
);

/// Everything that one commit writes.
#[derive(Default)]
pub struct Batch {
    exchanges: Vec<(Header, Content)>,
    /// Each with its call and its exchange.
    events: Vec<(CallId, Uuid, EventRow)>,
    calls: std::collections::BTreeMap<CallId, ChangedCall>,
    pub errands: Errands,
}

struct ChangedCall {
    before: Option<Arc<Call>>,
    after: Arc<Call>,
    state: String,
}

/// A call's state before and after an event.
pub struct Transition {
    /// `None` for a new call.
    pub before: Option<Arc<Call>>,
    pub after: Arc<Call>,
}

impl Batch {
    /// Whether the courier may have something new to do.
    pub fn is_stirring(&self) -> bool {
        let Errands { pushes, watches, stopped } = &self.errands;
        pushes.len() + watches.len() + stopped.len() > 0
            || self.calls.values().any(|call| call.before.is_some())
    }

    /// Each changed call with its stored form.
    pub fn calls(&self) -> impl Iterator<Item = (&Call, &str)> {
        self.calls.values().map(|changed| (&*changed.after, changed.state.as_str()))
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
        } = exchange;
        let mut commitments = Vec::new();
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
                self.calls.insert(call, ChangedCall { before, after, state });
            }
            commitments.push(Commitment { call, digest: row.digest() });
            self.events.push((call, id, row));
        }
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
        self.exchanges.push((header, content));
        Ok(())
    }
}

impl Session {
    /// Signs a batch and writes it. One that changes no call and has no errands needs no transaction.
    pub async fn write(
        &mut self,
        Batch { exchanges, events, calls, errands }: &Batch,
        key: &SigningKey,
        writer: Option<i32>,
    ) -> Result<()> {
        let calls: Vec<_> = calls.values().collect();
        let (mut old, mut new) = (Vec::new(), Vec::new());
        for ChangedCall { before, after, .. } in &calls {
            let Some(before) = before else {
                new.extend(handle_rows(after));
                continue;
            };
            let (before, after) = (handle_rows(before), handle_rows(after));
            old.extend(before.difference(&after).cloned());
            new.extend(after.difference(&before).cloned());
        }
        let known: Vec<_> =
            calls.iter().filter(|call| call.before.is_some()).map(|call| call.after.id).collect();
        let statement = match (calls.is_empty(), known.is_empty()) {
            (true, _) => RECORD,
            (false, true) => START_CALLS,
            (false, false) => CHANGE_CALLS,
        };
        let mut query = sqlx::query(statement)
            .bind(column(events, |(call, ..)| *call))
            .bind(column(events, |(_, exchange, _)| *exchange))
            .bind(column(events, |(.., row)| row.ordinal))
            .bind(column(events, |(.., row)| row.salt))
            .bind(column(events, |(.., row)| row.state.as_ref().map(|hash| &hash.0[..])))
            .bind(column(events, |(.., row)| row.detail.as_str()))
            .bind(column(exchanges, |(header, _)| header.id))
            .bind(column(exchanges, |(header, _)| Time::from_timestamp_micros(header.at)))
            .bind(column(exchanges, |(header, _)| header.kind.as_str()))
            .bind(column(exchanges, |(header, _)| header.outcome.as_str()))
            .bind(column(exchanges, |(header, _)| header.peer.as_deref()))
            .bind(column(exchanges, |(header, _)| header.service.as_deref()))
            .bind(column(exchanges, |(header, _)| header.status))
            .bind(column(exchanges, |(header, _)| header.result))
            .bind(column(exchanges, |(header, _)| header.elapsed_ms))
            .bind(column(exchanges, |(header, _)| &header.content.0[..]))
            .bind(column(exchanges, |(header, _)| Commitment::pack(&header.events)))
            .bind(column(exchanges, |(_, content)| content.salt))
            .bind(column(exchanges, |(_, content)| content.address.as_deref()))
            .bind(column(exchanges, |(_, content)| content.request.as_str()))
            .bind(column(exchanges, |(_, content)| content.response.as_str()))
            .bind(column(exchanges, |(_, content)| serde_json::json!(content.warnings).to_string()))
            .bind(BatchSignature::make(&column(exchanges, |(header, _)| header.leaf_hash()), key))
            .bind(writer);
        if !calls.is_empty() {
            query = query
                .bind(column(&calls, |call| call.after.id))
                .bind(column(&calls, |call| call.after.reported_at))
                .bind(column(&calls, |call| call.after.end.map(|end| end.at)))
                .bind(column(&calls, |call| call.after.on_hold))
                .bind(column(&calls, |call| held_esrk(&call.after)))
                .bind(column(&calls, |call| call.after.psap.as_deref()))
                .bind(column(&calls, |call| call.state.as_str()));
        }
        for (rows, _) in
            [(&new, calls.len()), (&old, known.len())].into_iter().filter(|(_, count)| *count > 0)
        {
            query = query
                .bind(column(rows, |row| row.0.as_str()))
                .bind(column(rows, |row| row.1))
                .bind(column(rows, |row| row.2));
        }
        query.execute(self.connection().await?).await?;
        self.start(errands, &known).await
    }
}

pub(super) fn held_esrk(call: &Call) -> Option<String> {
    call.held_esrk().map(|key| format!("{}:{}", key.kind, key.essence()))
}

/// Handle, end and call.
pub(super) fn handle_rows(call: &Call) -> BTreeSet<(String, Option<Time>, CallId)> {
    call.handles()
        .iter()
        .map(|handle| (handle.as_str().into(), call.end.map(|end| end.at), call.id))
        .collect()
}

pub(super) fn column<'a, R, T>(rows: &'a [R], field: impl Fn(&'a R) -> T) -> Vec<T> {
    rows.iter().map(field).collect()
}
