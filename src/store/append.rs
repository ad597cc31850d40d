//! The one statement that adds a batch to the journal.

use sqlx::{Encode, Postgres, QueryBuilder, Type};

use super::{Batch, Outgoing, Place, Result, Session, batch::ChangedCall, column};
use crate::{
    call::{Call, CallId, Time},
    ledger::{BatchSignature, Commitment, SigningKey},
};

/// A row of the view `handles`.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct HandleRow {
    pub handle: i64,
    /// `None` while the call is live.
    pub until: Option<Time>,
    pub call: CallId,
}

const ADD_LIVE: &str = "INSERT INTO live_handles SELECT handle, call_id FROM new_live";
const ADD_ENDED: &str = "INSERT INTO call_handles (handle, until, call_id) SELECT * FROM new_ended";
const REMOVE_LIVE: &str =
    "DELETE FROM live_handles WHERE ctid = ANY (ARRAY(SELECT (SELECT ctid FROM live_handles
    WHERE (handle, call_id) = (old.handle, old.call_id)) FROM new_stale_live old))";
/// A live call has rows here too if it began in storage format 1.
const REMOVE_STALE: &str = "DELETE FROM call_handles WHERE ctid = ANY (ARRAY(SELECT (SELECT ctid FROM call_handles
    WHERE (handle, until, call_id) = (old.handle, coalesce(old.until, 'infinity'), old.call_id)) FROM new_stale old))";

/// Each part costs time even with no rows, so a batch gets only those that it needs. Every part
/// hangs on `turn`, and writes nothing unless that `is_ours`.
struct Statement(QueryBuilder<Postgres>);

/// One part's rows, bound as an array for each column.
struct Rows<'a, R> {
    sql: &'a mut QueryBuilder<Postgres>,
    rows: &'a [R],
    names: Vec<&'static str>,
}

impl<'a, R> Rows<'a, R> {
    /// `cast` turns each element into the column's type.
    fn cast<T>(mut self, name: &'static str, cast: &str, field: impl Fn(&'a R) -> T) -> Self
    where
        Vec<T>: Encode<'a, Postgres> + Type<Postgres>,
    {
        self.sql.push(if self.names.is_empty() { "unnest(" } else { ", unnest(" });
        self.sql.push_bind(column(self.rows, field)).push(format_args!("){cast} AS {name}"));
        self.names.push(name);
        self
    }

    fn column<T>(self, name: &'static str, field: impl Fn(&'a R) -> T) -> Self
    where
        Vec<T>: Encode<'a, Postgres> + Type<Postgres>,
    {
        self.cast(name, "", field)
    }

    /// Ends the rows, and returns their columns' names.
    fn end(self) -> String {
        self.sql.push(" FROM turn WHERE is_ours)");
        self.names.join(", ")
    }

    fn insert_into(self, table: &str, rest: &str) {
        self.sql.push(" FROM turn WHERE is_ours)");
        let names = self.names.join(", ");
        self.sql.push(format_args!(
            ", into_{table} AS (INSERT INTO {table} ({names}) SELECT * FROM new_{table} {rest})"
        ));
    }
}

impl Statement {
    fn after(place: Option<Place>) -> Self {
        let mut sql =
            QueryBuilder::new("WITH turn AS MATERIALIZED (SELECT coalesce(lock_journal() = ");
        sql.push_bind(place.map(|place| place.entry)).push(", true) AS is_ours)");
        Self(sql)
    }

    /// Begins the rows that are known as `new_<name>`.
    fn rows<'a, R>(&'a mut self, name: &str, rows: &'a [R]) -> Rows<'a, R> {
        self.0.push(format_args!(", new_{name} AS (SELECT "));
        Rows { sql: &mut self.0, rows, names: Vec::new() }
    }

    fn events(&mut self, Batch { events, .. }: &Batch) {
        (self.rows("call_events", events))
            .column("call_id", |event| event.call)
            .column("exchange_id", |event| event.exchange)
            .column("ordinal", |event| event.row.ordinal)
            .column("salt", |event| event.row.salt)
            .column("state_hash", |event| event.row.state.as_ref().map(|hash| &hash.0[..]))
            .column("packed", |event| event.packed.as_deref())
            .cast("detail", "::json", |event| {
                event.packed.is_none().then_some(event.row.detail.as_str())
            })
            .insert_into("call_events", "");
    }

    fn calls(&mut self, calls: &[&ChangedCall]) {
        let on_conflict = match calls.iter().any(|call| call.before.is_some()) {
            true => "ON CONFLICT (id) DO UPDATE SET reported_at = excluded.reported_at, ended_at = excluded.ended_at,
                on_hold = excluded.on_hold, psap = excluded.psap, state = excluded.state, packed = excluded.packed",
            false => "",
        };
        (self.rows("calls", calls))
            .column("id", |call| call.after.id)
            .column("reported_at", |call| call.after.reported_at)
            .column("ended_at", |call| call.after.end.map(|end| end.at))
            .column("on_hold", |call| call.after.on_hold)
            .column("psap", |call| call.after.psap.as_deref())
            .column("packed", |call| call.packed.as_deref())
            .cast("state", "::json", |call| call.packed.is_none().then_some(call.state.as_str()))
            .insert_into("calls", on_conflict);
    }

    fn handles(&mut self, calls: &[&ChangedCall]) {
        let (mut stale, mut new) = (Vec::new(), Vec::new());
        for ChangedCall { before, after, .. } in calls {
            let before: Vec<_> = before.iter().flat_map(|call| handle_rows(call)).collect();
            let after: Vec<_> = handle_rows(after).collect();
            stale.extend(before.iter().filter(|row| !after.contains(row)).copied());
            new.extend(after.iter().filter(|row| !before.contains(row)).copied());
        }
        let (live, ended) = new.into_iter().partition(|row| row.until.is_none());
        let stale_live = stale.iter().filter(|row| row.until.is_none()).copied().collect();
        for (name, rows, change) in [
            ("live", live, ADD_LIVE),
            ("ended", ended, ADD_ENDED),
            ("stale_live", stale_live, REMOVE_LIVE),
            ("stale", stale, REMOVE_STALE),
        ] {
            if !rows.is_empty() {
                (self.rows(name, &rows))
                    .column("handle", |row| row.handle)
                    .column("until", |row| row.until)
                    .column("call_id", |row| row.call)
                    .end();
                self.0.push(format_args!(", {name} AS ({change})"));
            }
        }
    }

    fn outgoing(&mut self, Outgoing { pushes, watches, stopped }: &Outgoing) -> Result<()> {
        if !pushes.is_empty() {
            let rows = with_json(pushes)?;
            (self.rows("outbox", &rows))
                .column("due_at", |(push, _)| push.at)
                .column("call_id", |(push, _)| push.call)
                .column("receiver", |(push, _)| push.receiver.name())
                .column("key", |(push, _)| push.key.as_deref())
                .column("is_emerep", |(push, _)| push.is_emerep())
                .cast("push", "::json", |(_, json)| json.as_str())
                .insert_into("outbox", "");
        }
        if !watches.is_empty() {
            let rows = with_json(watches)?;
            (self.rows("watches", &rows))
                .column("id", |(watch, _)| watch.id)
                .column("call_id", |(watch, _)| watch.call)
                .column("due_at", |(watch, _)| watch.due)
                .column("subscriber", |(watch, _)| {
                    watch.subscribed().map(|order| order.receiver.psap.as_str())
                })
                .column("req_id", |(watch, _)| {
                    watch.subscribed().map(|order| order.req_id.as_str())
                })
                .cast("watch", "::json", |(_, json)| json.as_str())
                .insert_into("watches", "ON CONFLICT DO NOTHING");
        }
        if !stopped.is_empty() {
            self.0.push(
                ", stopped AS (UPDATE watches SET due_at = '-infinity', stirs = stirs + 1, revision = revision + 1,
                    is_stopped = true WHERE (SELECT is_ours FROM turn) AND id = ANY (",
            );
            self.0.push_bind(stopped).push("))");
        }
        Ok(())
    }

    /// One statement may update a row only once, so those that it stops are left out.
    fn wake_watches(&mut self, calls: &[CallId], Outgoing { stopped, .. }: &Outgoing) {
        self.0.push(
            ", woken AS (UPDATE watches SET due_at = '-infinity', stirs = stirs + 1
                WHERE (SELECT is_ours FROM turn) AND call_id = ANY (",
        );
        self.0.push_bind(calls).push(") AND id <> ALL (").push_bind(stopped).push("))");
    }

    /// The last row carries the signature over all, and the list of changed calls.
    fn exchanges(&mut self, batch: &Batch, key: &SigningKey) {
        let last = batch.last_id();
        let signature = BatchSignature::make(&batch.leaves, key);
        let rows = batch.exchanges.iter().zip(&batch.packed);
        let rows: Vec<_> =
            rows.map(|((header, content), packed)| (header, content, packed)).collect();
        let names = (self.rows("exchanges", &rows))
            .column("id", |(header, ..)| header.id)
            .column("at", |(header, ..)| Time::from_timestamp_micros(header.at))
            .column("kind", |(header, ..)| header.kind.as_str())
            .column("outcome", |(header, ..)| header.outcome.as_str())
            .column("peer", |(header, ..)| header.peer.as_deref())
            .column("service", |(header, ..)| header.service.as_deref())
            .column("status", |(header, ..)| header.status)
            .column("result", |(header, ..)| header.result)
            .column("elapsed_ms", |(header, ..)| header.elapsed_ms)
            .column("content_digest", |(header, ..)| &header.content.0[..])
            .column("commitments", |(header, ..)| Commitment::pack(&header.events))
            .column("salt", |(_, content, _)| content.salt)
            .column("address", |(_, content, _)| content.address.as_deref())
            .column(
                "request",
                |(_, content, packed)| if packed.is_some() { "" } else { content.request.as_str() },
            )
            .column(
                "response",
                |(_, content, packed)| {
                    if packed.is_some() { "" } else { content.response.as_str() }
                },
            )
            .column("packed", |(.., packed)| packed.as_deref())
            .cast("warnings", "::text[]", |(_, content, _)| array_literal(&content.warnings))
            .column("signature", |(header, ..)| (Some(header.id) == last).then_some(&signature[..]))
            .end();
        self.0.push(format_args!(
            ", added AS (INSERT INTO exchanges ({names}, changed) SELECT *, CASE WHEN signature IS NOT NULL THEN nullif("
        ));
        self.0.push_bind(batch.changed_ids());
        self.0.push(", '{}') END FROM new_exchanges RETURNING seq) SELECT max(seq) FROM added");
    }
}

impl Session {
    /// Adds a batch, if the journal still ends at `after`, and returns where it then ends. With no
    /// `after`, the caller must hold the write lock. Outside a transaction this is one round trip.
    pub async fn append(
        &mut self,
        after: Option<Place>,
        batch: &Batch,
        key: &SigningKey,
    ) -> Result<Option<Place>> {
        let mut statement = Statement::after(after);
        let calls: Vec<_> = batch.calls.values().collect();
        let known: Vec<_> =
            calls.iter().filter_map(|call| Some(call.before.as_ref()?.id)).collect();
        if !batch.events.is_empty() {
            statement.events(batch);
        }
        if !calls.is_empty() {
            statement.calls(&calls);
            statement.handles(&calls);
        }
        if !known.is_empty() {
            statement.wake_watches(&known, &batch.outgoing);
        }
        statement.outgoing(&batch.outgoing)?;
        statement.exchanges(batch, key);
        let seq: Option<i64> =
            statement.0.build_query_scalar().fetch_one(self.connection().await?).await?;
        Ok(seq.zip(batch.last_id()).map(|(seq, entry)| Place { seq, entry }))
    }
}

fn with_json<T: serde::Serialize>(values: &[T]) -> Result<Vec<(&T, String)>> {
    values.iter().map(|value| Ok((value, serde_json::to_string(value)?))).collect()
}

/// An array of arrays cannot be ragged, so each row's own array is bound as its text.
fn array_literal(texts: &[String]) -> String {
    let quoted = |text: &String| format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""));
    format!("{{{}}}", texts.iter().map(quoted).collect::<Vec<_>>().join(","))
}

pub(super) fn handle_rows(call: &Call) -> impl Iterator<Item = HandleRow> {
    let until = call.end.map(|end| end.at);
    call.stored_handles().into_iter().map(move |handle| HandleRow {
        handle: handle.0,
        until,
        call: call.id,
    })
}
