//! One commit's rows, and the statement that writes them.

use std::{collections::BTreeSet, sync::Arc};

use uuid::Uuid;

use super::{Errands, Event, Exchange, Result, Session};
use crate::{
    call::{Call, CallId, Time},
    ledger::{BatchSignature, Commitment, Content, EventRow, Header, SigningKey, sha256},
};

const WRITE: &str = "
    WITH changed_calls AS (
        INSERT INTO calls (id, reported_at, ended_at, on_hold, held_esrk, psap, state)
        SELECT id, reported_at, ended_at, on_hold, held_esrk, psap, state::json
        FROM unnest($1::uuid[], $2::timestamptz[], $3::timestamptz[], $4::bool[], $5::text[], $6::text[], $7::text[])
            AS call (id, reported_at, ended_at, on_hold, held_esrk, psap, state)
        ON CONFLICT (id) DO UPDATE SET reported_at = excluded.reported_at, ended_at = excluded.ended_at,
            on_hold = excluded.on_hold, held_esrk = excluded.held_esrk, psap = excluded.psap, state = excluded.state
    ), old_handles AS (
        DELETE FROM call_handles USING unnest($8::text[], $9::timestamptz[], $10::uuid[]) AS old (handle, until, call_id)
        WHERE call_handles.handle = old.handle AND call_handles.until = coalesce(old.until, 'infinity')
            AND call_handles.call_id = old.call_id
    ), new_handles AS (
        INSERT INTO call_handles (handle, until, call_id)
        SELECT handle, coalesce(until, 'infinity'), call_id
        FROM unnest($11::text[], $12::timestamptz[], $13::uuid[]) AS new (handle, until, call_id)
    ), new_events AS (
        INSERT INTO call_events (call_id, exchange_id, ordinal, salt, state_hash, detail)
        SELECT call_id, exchange_id, ordinal, salt, state_hash, detail::json
        FROM unnest($14::uuid[], $15::uuid[], $16::int[], $17::uuid[], $18::bytea[], $19::text[])
            AS event (call_id, exchange_id, ordinal, salt, state_hash, detail)
    )
    INSERT INTO exchanges (id, at, kind, outcome, peer, service, status, result, elapsed_ms, content_digest, commitments,
        salt, address, request, response, warnings, writer, signature)
    SELECT id, at, kind, outcome, peer, service, status, result, elapsed_ms, content_digest, commitments,
        salt, address, request, response, ARRAY(SELECT json_array_elements_text(warnings::json)),
        $37::int, CASE WHEN place = cardinality($20::uuid[]) THEN $36::bytea END
    FROM unnest($20::uuid[], $21::timestamptz[], $22::text[], $23::text[], $24::text[], $25::text[], $26::int[], $27::int[],
        $28::int[], $29::bytea[], $30::bytea[], $31::uuid[], $32::text[], $33::text[], $34::text[], $35::text[])
        WITH ORDINALITY AS exchange (id, at, kind, outcome, peer, service, status, result, elapsed_ms, content_digest,
            commitments, salt, address, request, response, warnings, place)";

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
    /// Signs a batch and writes it. It is durable once `commit` returns.
    pub async fn write(
        &mut self,
        Batch { exchanges, events, calls, errands }: &Batch,
        key: &SigningKey,
        writer: Option<i32>,
    ) -> Result<()> {
        let calls: Vec<_> = calls.values().collect();
        let (mut old, mut new) = (Vec::new(), Vec::new());
        for ChangedCall { before, after, .. } in &calls {
            let (before, after) =
                (before.as_deref().map(handle_rows).unwrap_or_default(), handle_rows(after));
            old.extend(before.difference(&after).cloned());
            new.extend(after.difference(&before).cloned());
        }
        let mut query = sqlx::query(WRITE)
            .bind(column(&calls, |call| call.after.id))
            .bind(column(&calls, |call| call.after.reported_at))
            .bind(column(&calls, |call| call.after.end.map(|end| end.at)))
            .bind(column(&calls, |call| call.after.on_hold))
            .bind(column(&calls, |call| held_esrk(&call.after)))
            .bind(column(&calls, |call| call.after.psap.as_deref()))
            .bind(column(&calls, |call| call.state.as_str()));
        for rows in [&old, &new] {
            query = query
                .bind(column(rows, |row| row.0.as_str()))
                .bind(column(rows, |row| row.1))
                .bind(column(rows, |row| row.2));
        }
        query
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
            .bind(writer)
            .execute(self.connection().await?)
            .await?;
        let known = calls.iter().filter(|call| call.before.is_some());
        self.start(errands, &known.map(|call| call.after.id).collect::<Vec<_>>()).await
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
