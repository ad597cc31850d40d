//! The statement that writes a batch.

use super::{Batch, Result, Session, Turn, batch::ChangedCall, column, session::write_lock};
use crate::{
    call::{Call, CallId, Time},
    ledger::{BatchSignature, Commitment, SigningKey},
};

/// The exchanges and their events, after any further `parts`. It takes the write lock before it
/// draws a `seq`, so it can stand alone, outside a transaction. Given a turn, it writes nothing
/// unless that is the one that it draws.
macro_rules! write_statement {
    ($($parts:expr),*) => {
        concat!("
        WITH turn AS MATERIALIZED (
            SELECT CASE WHEN $25::bigint IS NULL THEN true ELSE nextval('turns') = $25 END AS is_ours
            FROM pg_advisory_xact_lock(", write_lock!(), ")
        ),", $($parts,)* "
        new_events AS (
            INSERT INTO call_events (call_id, exchange_id, ordinal, salt, state_hash, detail)
            SELECT unnest($1::uuid[]), unnest($2::uuid[]), unnest($3::int[]), unnest($4::uuid[]), unnest($5::bytea[]),
                unnest($6::text[])::json
            FROM turn WHERE is_ours
        )
        INSERT INTO exchanges (id, at, kind, outcome, peer, service, status, result, elapsed_ms, content_digest, commitments,
            salt, address, request, response, warnings, signature, writer)
        SELECT unnest($7::uuid[]), unnest($8::timestamptz[]), unnest($9::text[]), unnest($10::text[]), unnest($11::text[]),
            unnest($12::text[]), unnest($13::int[]), unnest($14::int[]), unnest($15::int[]), unnest($16::bytea[]),
            unnest($17::bytea[]), unnest($18::uuid[]), unnest($19::text[]), unnest($20::text[]), unnest($21::text[]),
            unnest($22::text[])::text[], unnest($23::bytea[]), $24::int
        FROM turn WHERE is_ours")
    };
}

macro_rules! write_calls {
    ($on_conflict:literal) => {
        concat!("
        changed_calls AS (
            INSERT INTO calls (id, reported_at, ended_at, on_hold, held_esrk, psap, state)
            SELECT unnest($26::uuid[]), unnest($27::timestamptz[]), unnest($28::timestamptz[]), unnest($29::bool[]),
                unnest($30::text[]), unnest($31::text[]), unnest($32::text[])::json
            FROM turn WHERE is_ours ", $on_conflict, "
        ), new_handles AS (
            INSERT INTO call_handles (handle, until, call_id) SELECT handle, coalesce(until, 'infinity'), call_id
            FROM (SELECT unnest($33::bigint[]), unnest($34::timestamptz[]), unnest($35::uuid[]) FROM turn WHERE is_ours)
                AS new (handle, until, call_id)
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
            FROM (SELECT unnest($36::bigint[]), unnest($37::timestamptz[]), unnest($38::uuid[]) FROM turn WHERE is_ours)
                AS old (handle, until, call_id)))
    ), woken AS (
        UPDATE watches SET due_at = '-infinity', stirs = stirs + 1 WHERE call_id = ANY ($26) AND (SELECT is_ours FROM turn)
    ),"
);

/// Who writes: the key that signs the rows, and the number that marks them as a node's own.
#[derive(Clone, Copy)]
pub struct Author<'a> {
    pub key: &'a SigningKey,
    pub writer: Option<i32>,
}

/// Handle, end and call.
type HandleRow = (i64, Option<Time>, CallId);

impl Session {
    /// Writes a batch, after `begin`. One that only records is a single statement, and needs no `begin`.
    pub async fn write(&mut self, batch: &Batch, author: Author<'_>) -> Result<()> {
        self.write_rows(batch, author, None).await?;
        self.start(&batch.errands).await
    }

    /// Commits a batch if it gets this very turn, and otherwise writes nothing and returns false.
    /// That is how it tells, so the batch must not be empty.
    pub async fn commit_in_turn(
        &mut self,
        turn: Turn,
        batch: &Batch,
        author: Author<'_>,
    ) -> Result<bool> {
        if batch.errands.is_empty() {
            return self.write_rows(batch, author, Some(turn)).await;
        }
        self.begin_with("BEGIN").await?;
        let is_ours = self.write_rows(batch, author, Some(turn)).await?;
        if is_ours {
            self.start(&batch.errands).await?;
        }
        self.commit().await.map(|()| is_ours)
    }

    /// Returns whether it wrote any.
    async fn write_rows(
        &mut self,
        Batch { exchanges, leaves, events, calls, .. }: &Batch,
        Author { key, writer }: Author<'_>,
        turn: Option<Turn>,
    ) -> Result<bool> {
        let calls: Vec<_> = calls.values().collect();
        let (old, new) = handle_changes(&calls);
        let (statement, handles) = match &calls[..] {
            [] => (RECORD, vec![]),
            calls if calls.iter().all(|call| call.before.is_none()) => (START_CALLS, vec![new]),
            _ => (CHANGE_CALLS, vec![new, old]),
        };
        let mut signatures = vec![None; leaves.len()];
        if let Some(last) = signatures.last_mut() {
            *last = Some(BatchSignature::make(leaves, key));
        }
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
            .bind(column(exchanges, |(_, content)| array_literal(&content.warnings)))
            .bind(signatures)
            .bind(writer)
            .bind(turn.map(|turn| turn.number));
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
        // The new rows from $33, and the old ones from $36.
        for rows in &handles {
            query = query
                .bind(column(rows, |row| row.0))
                .bind(column(rows, |row| row.1))
                .bind(column(rows, |row| row.2));
        }
        Ok(query.execute(self.connection().await?).await?.rows_affected() > 0)
    }
}

/// The rows to delete, and those to insert.
fn handle_changes(calls: &[&ChangedCall]) -> (Vec<HandleRow>, Vec<HandleRow>) {
    let (mut old, mut new) = (Vec::new(), Vec::new());
    for ChangedCall { before, after, .. } in calls {
        let before: Vec<_> = before.iter().flat_map(|call| handle_rows(call)).collect();
        let after: Vec<_> = handle_rows(after).collect();
        old.extend(before.iter().filter(|row| !after.contains(row)));
        new.extend(after.iter().filter(|row| !before.contains(row)));
    }
    (old, new)
}

/// An array of arrays cannot be ragged, so each row's own array is bound as its text.
fn array_literal(texts: &[String]) -> String {
    let quoted = |text: &String| format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""));
    format!("{{{}}}", texts.iter().map(quoted).collect::<Vec<_>>().join(","))
}

pub(super) fn held_esrk(call: &Call) -> Option<String> {
    call.held_esrk().map(|key| format!("{}:{}", key.kind, key.essence()))
}

pub(super) fn handle_rows(call: &Call) -> impl Iterator<Item = HandleRow> {
    call.handles().into_iter().map(|handle| (handle.0, call.end.map(|end| end.at), call.id))
}
