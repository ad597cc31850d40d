//! Reading the journal for a node's view: all the calls that it needs, or what others have changed.

use std::{sync::Arc, time::Duration};

use chrono::TimeDelta;
use futures_util::TryStreamExt;
use sqlx::{FromRow, Postgres, Row as _, postgres::PgArguments, postgres::PgRow, query::QueryAs};
use uuid::Uuid;

use super::{
    Result, Session,
    packing::{self, Json},
    record::subjects,
    schema::has_index_of_ends,
    within,
};
use crate::{
    call::{Call, CallId, Handle, Time},
    clock::first_id_at,
};

/// A node that is more entries behind than this loads afresh.
const MOST_BEHIND: i64 = 200_000;
/// While an upgrade is unfinished, a starting node misses an ended call that lasted longer than this.
const LONGEST_CALL: TimeDelta = TimeDelta::days(1);

/// How far the journal goes. The id shows whether the entry with that number is still the same one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Place {
    pub seq: i64,
    pub entry: Uuid,
}

/// What a node asks for.
#[derive(Clone, Copy, Debug)]
pub struct Following {
    pub node: Uuid,
    /// Where its view stands.
    pub place: Option<Place>,
    /// Should it have to load afresh, it wants at most `most_ended` calls that ended since then.
    pub ended_since: Time,
    pub most_ended: usize,
}

/// The calls as of one moment.
#[derive(Debug, Default)]
pub struct Changes {
    pub place: Place,
    /// These are all the calls that a view needs, not only those that have changed.
    pub is_whole: bool,
    /// The entry at the place that was asked from is gone.
    pub has_lost_commits: bool,
    pub calls: Vec<Arc<Call>>,
    pub purged: Vec<CallId>,
    /// Another node has been running within the hour. One that is cut off says nothing, yet may
    /// still be taking calls, so that is generous.
    pub has_company: bool,
}

/// An exchange that is in the journal.
#[derive(Clone, Debug)]
pub struct Recorded {
    pub id: Uuid,
    pub status: Option<i32>,
    /// `None` once purged.
    pub response: Option<String>,
    /// The calls that it was about.
    pub calls: Vec<CallId>,
}

impl FromRow<'_, PgRow> for Recorded {
    fn from_row(row: &PgRow) -> sqlx::Result<Self> {
        let ((_, response), is_kept): (_, bool) =
            (packing::messages(row)?, row.try_get("is_kept")?);
        Ok(Self {
            id: row.try_get("id")?,
            status: row.try_get("status")?,
            response: is_kept.then_some(response),
            calls: row.try_get("calls")?,
        })
    }
}

/// One statement, so one snapshot. Every row repeats the head, and the first may have no call.
///
/// Until an upgrade has built the index of ends, ended calls are looked for among those that began
/// from `$7` on.
const FOLLOW: &str = concat!("
    WITH head AS MATERIALIZED (
        SELECT *, NOT is_kept OR $2 IS NULL OR seq - $2 > $6 AS is_whole FROM (
            SELECT coalesce(last.seq, 0) AS seq, last.id,
                coalesce($2 = 0, true) OR EXISTS (SELECT FROM exchanges WHERE seq = $2 AND id = $3) AS is_kept,
                EXISTS (SELECT FROM nodes WHERE id <> $1 AND seen_at > now() - interval '1 hour') AS has_company
            FROM (SELECT) AS one LEFT JOIN (SELECT seq, id FROM exchanges ORDER BY seq DESC LIMIT 1) AS last ON true
        ) AS facts
    )
    SELECT head.*, call.id AS call, call.state FROM head LEFT JOIN LATERAL (
        SELECT id, packed_or(packed, state) AS state FROM calls WHERE is_whole AND ended_at IS NULL
        UNION ALL (SELECT id, packed_or(packed, state) FROM calls WHERE is_whole AND ", has_index_of_ends!(), "
            AND ended_at >= $4 ORDER BY ended_at DESC LIMIT $5)
        UNION ALL (SELECT id, packed_or(packed, state) FROM calls WHERE is_whole AND NOT ", has_index_of_ends!(), "
            AND id >= $7 AND ended_at >= $4 ORDER BY ended_at DESC LIMIT $5)
        UNION ALL SELECT changed.id, (SELECT packed_or(packed, state) FROM calls WHERE id = changed.id)
        FROM (SELECT DISTINCT unnest(changed) AS id FROM exchanges WHERE NOT is_whole AND seq > $2) AS changed
    ) AS call ON true");

#[derive(sqlx::FromRow)]
struct Row {
    seq: i64,
    id: Option<Uuid>,
    is_kept: bool,
    has_company: bool,
    is_whole: bool,
    call: Option<CallId>,
    state: Option<Json>,
}

impl Session {
    /// It may take as long as it likes, provided that a row comes within each `patience`.
    pub async fn follow(&mut self, asked: Following, patience: Duration) -> Result<Changes> {
        let query: QueryAs<Postgres, Row, PgArguments> = sqlx::query_as(FOLLOW)
            .bind(asked.node)
            .bind(asked.place.map(|place| place.seq))
            .bind(asked.place.map(|place| place.entry))
            .bind(asked.ended_since)
            .bind(i64::try_from(asked.most_ended).unwrap_or(i64::MAX))
            .bind(MOST_BEHIND)
            .bind(first_id_at(asked.ended_since - LONGEST_CALL));
        let (mut rows, mut changes) = (query.fetch(self.connection().await?), Changes::default());
        while let Some(row) = within(patience, rows.try_next()).await? {
            changes.place = Place { seq: row.seq, entry: row.id.unwrap_or_default() };
            changes.is_whole = row.is_whole;
            changes.has_lost_commits = !row.is_kept;
            changes.has_company = row.has_company;
            match (row.call, row.state.map(parse)) {
                (_, Some(Ok(call))) => changes.calls.push(call),
                // One damaged row must not keep every other call from the node.
                (Some(call), Some(Err(error))) => {
                    tracing::error!(%call, "the call is left out: {error}")
                }
                (call, _) => changes.purged.extend(call),
            }
        }
        Ok(changes)
    }

    pub async fn load(&mut self, ids: &[CallId]) -> Result<Vec<Arc<Call>>> {
        self.states(ids).await?.into_iter().map(parse).collect()
    }

    /// The same without those whose rows are damaged.
    pub async fn load_readable(&mut self, ids: &[CallId]) -> Result<Vec<Call>> {
        let states = self.states(ids).await?;
        Ok(states.into_iter().filter_map(|state| state.read().ok()).collect())
    }

    async fn states(&mut self, ids: &[CallId]) -> Result<Vec<Json>> {
        let query =
            sqlx::query_scalar("SELECT packed_or(packed, state) FROM calls WHERE id = ANY ($1)")
                .bind(ids);
        Ok(query.fetch_all(self.connection().await?).await?)
    }

    /// The calls under a handle that were live at some time since then: the first few to end, and
    /// the live ones after those.
    pub async fn load_under(&mut self, handle: Handle, since: Time) -> Result<Vec<Arc<Call>>> {
        let query =
            "SELECT call_id FROM handles WHERE handle = $1 AND until >= $2 ORDER BY until LIMIT 12";
        let query = sqlx::query_scalar(query).bind(handle.0).bind(since);
        let ids: Vec<CallId> = query.fetch_all(self.connection().await?).await?;
        self.load(&ids).await
    }

    /// The latest expiry that a call's location URI was given with.
    pub async fn uri_expiry(&mut self, call: CallId) -> Result<Option<Time>> {
        let query =
            "SELECT max((detail->>'uri_expires')::timestamptz) FROM call_events WHERE call_id = $1";
        Ok(sqlx::query_scalar(query).bind(call).fetch_one(self.connection().await?).await?)
    }

    pub async fn recorded_among(&mut self, ids: &[Uuid]) -> Result<Vec<Recorded>> {
        let query = sqlx::query_as(concat!(
            "SELECT id, status, salt IS NOT NULL AS is_kept, request, response, packed, ARRAY(SELECT call_id FROM ",
            subjects!(),
            " ORDER BY place) AS calls FROM exchanges WHERE id = ANY ($1)"
        ));
        Ok(query.bind(ids).fetch_all(self.connection().await?).await?)
    }
}

fn parse(state: Json) -> Result<Arc<Call>> {
    // A copy has no room to spare, and a node holds a great many.
    Ok(Arc::new(Call::clone(&state.read()?)))
}
