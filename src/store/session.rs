//! The serving path's SQL: load the calls that a batch could concern, and write the batch.

use std::{
    collections::BTreeSet,
    sync::{Arc, atomic::Ordering},
};

use sqlx::{ConnectOptions, PgConnection};

use super::{CONNECT_DEADLINE, Error, Event, Exchange, Result, Store, within};
use crate::call::{Call, CallId, Lookup, Time};

/// A durable commit whatever the server's default; index plans even while the tables are still
/// small; and a limit on how long a node that froze can keep the write lock.
const SETTINGS: &str = "
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
    SET default_transaction_isolation = 'read committed';
    SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off;
    SET jit = off;
    SET statement_timeout = '10s';
    SET idle_in_transaction_session_timeout = '5s'";

/// Writers on all nodes take turns under this one lock. Batching keeps that cheap, and it gives
/// the record a single order. The key spells "lrf".
const BEGIN: &str = "BEGIN; SELECT pg_advisory_xact_lock(7107174)";

const LOAD: &str = "
    SELECT state::text FROM calls WHERE id = ANY ($1 || ARRAY(
        SELECT found.call_id
        FROM unnest($2::text[], $3::timestamptz[], $4::int[], $5::int[]) AS wanted (handle, since, live, ended),
        LATERAL (
            (SELECT call_id FROM call_handles WHERE handle = wanted.handle AND until = 'infinity' LIMIT wanted.live)
            UNION ALL
            (SELECT call_id FROM call_handles WHERE handle = wanted.handle AND until >= wanted.since AND until < 'infinity'
             ORDER BY until DESC LIMIT wanted.ended)
        ) AS found))";

const WRITE: &str = "
    WITH changed_calls AS (
        INSERT INTO calls (id, reported_at, ended_at, held_esrk, psap, state)
        SELECT id, reported_at, ended_at, held_esrk, psap, state::json
        FROM unnest($1::uuid[], $2::timestamptz[], $3::timestamptz[], $4::text[], $5::text[], $6::text[])
            AS call (id, reported_at, ended_at, held_esrk, psap, state)
        ON CONFLICT (id) DO UPDATE SET reported_at = excluded.reported_at, ended_at = excluded.ended_at,
            held_esrk = excluded.held_esrk, psap = excluded.psap, state = excluded.state
    ), old_handles AS (
        DELETE FROM call_handles USING unnest($7::text[], $8::timestamptz[], $9::uuid[]) AS old (handle, until, call_id)
        WHERE call_handles.handle = old.handle AND call_handles.until = coalesce(old.until, 'infinity')
            AND call_handles.call_id = old.call_id
    ), new_handles AS (
        INSERT INTO call_handles (handle, until, call_id)
        SELECT handle, coalesce(until, 'infinity'), call_id
        FROM unnest($10::text[], $11::timestamptz[], $12::uuid[]) AS new (handle, until, call_id)
    ), new_events AS (
        INSERT INTO call_events (call_id, exchange_id, ordinal, detail)
        SELECT call_id, exchange_id, ordinal, detail::json
        FROM unnest($13::uuid[], $14::uuid[], $15::int[], $16::text[]) AS event (call_id, exchange_id, ordinal, detail)
    )
    INSERT INTO exchanges (id, at, kind, outcome, peer, service, status, result, elapsed_ms, address, request, response, warnings)
    SELECT id, at, kind, outcome, peer, service, status, result, elapsed_ms, address, request, response,
        ARRAY(SELECT json_array_elements_text(warnings::json))
    FROM unnest($17::uuid[], $18::timestamptz[], $19::text[], $20::text[], $21::text[], $22::text[], $23::int[], $24::int[],
        $25::int[], $26::text[], $27::text[], $28::text[], $29::text[])
        AS exchange (id, at, kind, outcome, peer, service, status, result, elapsed_ms, address, request, response, warnings)";

/// Everything that one commit writes.
#[derive(Default)]
pub struct Batch {
    pub exchanges: Vec<(Exchange, Vec<Event>)>,
    /// Each changed call as it was loaded, and as it is now.
    pub calls: Vec<(Option<Arc<Call>>, Arc<Call>)>,
}

/// A connection of one task's own, opened when needed.
///
/// After an error or a missed deadline, call `reset`. Dropping the connection also rolls back.
pub struct Session {
    store: Store,
    connection: Option<PgConnection>,
}

type HandleRow = (String, Option<Time>, CallId);

impl Session {
    pub(super) fn new(store: Store) -> Self {
        Self { store, connection: None }
    }

    pub fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    pub fn reset(&mut self) {
        self.connection = None;
    }

    pub(super) async fn connection(&mut self) -> Result<&mut PgConnection> {
        if !self.store.is_migrated.load(Ordering::Acquire) {
            return Err(Error::NotMigrated);
        }
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                let mut connection = within(CONNECT_DEADLINE, self.store.options.connect()).await?;
                sqlx::raw_sql(SETTINGS).execute(&mut connection).await?;
                connection
            }
        };
        Ok(self.connection.insert(connection))
    }

    /// Starts a transaction and waits for the write lock.
    pub async fn begin(&mut self) -> Result<()> {
        sqlx::raw_sql(BEGIN).execute(self.connection().await?).await?;
        Ok(())
    }

    pub async fn load(&mut self, ids: &[CallId], lookups: &[&Lookup]) -> Result<Vec<Arc<Call>>> {
        let states: Vec<String> = sqlx::query_scalar(LOAD)
            .bind(ids)
            .bind(column(lookups, |lookup| lookup.handle.as_str()))
            .bind(column(lookups, |lookup| lookup.scope.since))
            .bind(column(lookups, |lookup| i32::from(lookup.scope.live)))
            .bind(column(lookups, |lookup| i32::from(lookup.scope.ended)))
            .fetch_all(self.connection().await?)
            .await?;
        states.iter().map(|state| Ok(Arc::new(serde_json::from_str(state)?))).collect()
    }

    /// Writes a batch in one statement. It is durable once `commit` returns.
    pub async fn write(&mut self, Batch { exchanges, calls }: &Batch) -> Result<()> {
        let (mut old, mut new) = (Vec::new(), Vec::new());
        for (before, after) in calls {
            let (before, after) =
                (before.as_deref().map(handle_rows).unwrap_or_default(), handle_rows(after));
            old.extend(before.difference(&after).cloned());
            new.extend(after.difference(&before).cloned());
        }
        let events: Vec<_> = exchanges
            .iter()
            .flat_map(|(exchange, events)| {
                (0..).zip(events).map(|(n, event)| (exchange.id, n, event))
            })
            .collect();
        let mut query = sqlx::query(WRITE)
            .bind(column(calls, |(_, call)| call.id))
            .bind(column(calls, |(_, call)| call.reported_at))
            .bind(column(calls, |(_, call)| call.end.map(|end| end.at)))
            .bind(column(calls, |(_, call)| {
                call.held_esrk().map(|key| format!("{}:{}", key.kind, key.value))
            }))
            .bind(column(calls, |(_, call)| call.psap.as_deref()))
            .bind(json_column(calls, |(_, call)| &**call)?);
        for rows in [&old, &new] {
            query = query
                .bind(column(rows, |row| row.0.as_str()))
                .bind(column(rows, |row| row.1))
                .bind(column(rows, |row| row.2));
        }
        query
            .bind(column(&events, |(.., event)| event.call))
            .bind(column(&events, |(exchange, ..)| *exchange))
            .bind(column(&events, |(_, ordinal, _)| -> i32 { *ordinal }))
            .bind(json_column(&events, |(.., event)| &event.detail)?)
            .bind(column(exchanges, |(e, _)| e.id))
            .bind(column(exchanges, |(e, _)| e.at))
            .bind(column(exchanges, |(e, _)| e.kind.name()))
            .bind(column(exchanges, |(e, _)| e.outcome.name()))
            .bind(column(exchanges, |(e, _)| e.peer.as_deref()))
            .bind(column(exchanges, |(e, _)| e.service.as_deref()))
            .bind(column(exchanges, |(e, _)| e.status.map(i32::from)))
            .bind(column(exchanges, |(e, _)| e.result.map(i32::from)))
            .bind(column(exchanges, |(e, _)| e.elapsed_ms.cast_signed()))
            .bind(column(exchanges, |(e, _)| e.address.as_deref()))
            .bind(column(exchanges, |(e, _)| e.request.as_str()))
            .bind(column(exchanges, |(e, _)| e.response.as_str()))
            .bind(json_column(exchanges, |(e, _)| &e.warnings)?)
            .execute(self.connection().await?)
            .await?;
        Ok(())
    }

    pub async fn commit(&mut self) -> Result<()> {
        sqlx::raw_sql("COMMIT").execute(self.connection().await?).await?;
        Ok(())
    }

    /// Live calls with no report since `cutoff`.
    pub async fn silent_since(&mut self, cutoff: Time, limit: i32) -> Result<Vec<CallId>> {
        let query = "SELECT id FROM calls WHERE ended_at IS NULL AND id < $1 AND reported_at <= $2 ORDER BY id LIMIT $3";
        let started_before = crate::clock::first_id_at(cutoff);
        Ok(sqlx::query_scalar(query)
            .bind(started_before)
            .bind(cutoff)
            .bind(limit)
            .fetch_all(self.connection().await?)
            .await?)
    }
}

fn handle_rows(call: &Call) -> BTreeSet<HandleRow> {
    call.handles()
        .iter()
        .map(|handle| (handle.as_str().into(), call.end.map(|end| end.at), call.id))
        .collect()
}

fn column<'a, R, T>(rows: &'a [R], field: impl Fn(&'a R) -> T) -> Vec<T> {
    rows.iter().map(field).collect()
}

fn json_column<'a, R, T: serde::Serialize + 'a>(
    rows: &'a [R],
    field: impl Fn(&'a R) -> &'a T,
) -> Result<Vec<String>> {
    rows.iter().map(|row| Ok(serde_json::to_string(field(row))?)).collect()
}
