//! Reading the record back: searches, and one call's exchanges.

use sqlx::{FromRow, QueryBuilder, Row, postgres::PgRow};
use uuid::Uuid;

use super::{
    CallFilter, CallState, Detail, Exchange, ExchangeFilter, Kind, Outcome, Result, Store, column,
    deadline::READ_DEADLINE,
    packing::{self, Json},
    record::{committed, subjects},
    within,
};
use crate::call::{Call, CallId, Handle};

impl Store {
    /// The calls that follow `cursor` in the filter's order.
    pub async fn calls(
        &self,
        filter: &CallFilter,
        cursor: Option<CallId>,
        limit: u32,
    ) -> Result<Vec<Call>> {
        let order = if filter.oldest_first { "ASC" } else { "DESC" };
        let numbers = |group: &[Handle]| column(group, |handle| handle.0);

        // With handles, each one's index range is walked on its own, so that a key with a long
        // history costs no more than a page of it.
        let mut sql = QueryBuilder::new("SELECT DISTINCT ON (id) packed_or(packed, state) FROM ");
        let id = match filter.handles.first() {
            Some(group) => {
                sql.push("unnest(")
                    .push_bind(numbers(group))
                    .push(") AS wanted (handle), LATERAL (SELECT id, state, packed FROM (");
                sql.push("(SELECT call_id FROM handles WHERE handle = wanted.handle AND until = 'infinity') UNION ALL ");
                sql.push("(SELECT call_id FROM call_handles WHERE handle = wanted.handle AND isfinite(until))) h ");
                sql.push("JOIN calls ON id = h.call_id");
                "h.call_id"
            }
            None => {
                sql.push("(SELECT id, state, packed FROM calls");
                if filter.facts.is_empty() { "id" } else { "facts.call_id" }
            }
        };
        sql.push(if filter.facts.is_empty() {
            " WHERE "
        } else {
            " JOIN call_facts AS facts ON facts.call_id = id WHERE "
        });
        filter.push_period(&mut sql, id, cursor);
        filter.push_owners(&mut sql, "calls");
        filter.facts.push(&mut sql);
        for group in filter.handles.iter().skip(1) {
            sql.push(" AND EXISTS (SELECT FROM handles WHERE call_id = id AND until = coalesce(ended_at, 'infinity') AND handle = ANY (")
                .push_bind(numbers(group))
                .push("))");
        }
        sql.push(match filter.state {
            Some(CallState::Live) => " AND ended_at IS NULL",
            Some(CallState::Ended) => " AND ended_at IS NOT NULL",
            None => "",
        });
        sql.push(format_args!(
            " ORDER BY {id} {order} LIMIT {limit}) AS found ORDER BY id {order} LIMIT {limit}"
        ));
        let states: Vec<Json> =
            within(READ_DEADLINE, sql.build_query_scalar().persistent(false).fetch_all(&self.pool))
                .await?;
        Ok(Json::read_all(states)?)
    }

    /// A call by its id, or by one that it had during an outage.
    pub async fn call(&self, id: CallId) -> Result<Option<Call>> {
        let query = "SELECT packed_or(packed, state) FROM calls
            WHERE id = coalesce((SELECT call_id FROM handles WHERE handle = $2 LIMIT 1), $1)";
        let query = sqlx::query_scalar(query).bind(id).bind(Handle::of_former_id(id).0);
        let state: Option<Json> = within(READ_DEADLINE, query.fetch_optional(&self.pool)).await?;
        Ok(state.map(Json::read).transpose()?)
    }

    /// Newest first, beginning below `before`. A message is cut to 64 KiB here.
    pub async fn exchanges(
        &self,
        filter: &ExchangeFilter,
        before: Option<Uuid>,
        limit: u32,
    ) -> Result<Vec<Exchange>> {
        let mut sql = QueryBuilder::new(
            "SELECT id, at, kind, outcome, peer, service, status, result, elapsed_ms, address, warnings, packed,
                left(request, 65536) AS request, left(response, 65536) AS response FROM exchanges WHERE ",
        );
        filter.push(&mut sql, before);
        sql.push(" ORDER BY id DESC LIMIT ").push_bind(i64::from(limit));
        within(READ_DEADLINE, sql.build_query_as().persistent(false).fetch_all(&self.pool)).await
    }

    /// Some calls whose ids begin or end with these hexadecimal digits, of `psaps` or of any.
    pub async fn ids_like(&self, digits: &str, psaps: Option<&[String]>) -> Result<Vec<CallId>> {
        let padded = |filler: &str| {
            Uuid::parse_str(&format!(
                "{digits}{}",
                filler.repeat(32usize.saturating_sub(digits.len()))
            ))
        };
        let query = "SELECT id FROM calls WHERE (id BETWEEN $1 AND $2 OR right(encode(uuid_send(id), 'hex'), length($3)) = $3)
            AND ($4::text[] IS NULL OR psap = ANY ($4)) ORDER BY id DESC LIMIT 13";
        let query = sqlx::query_scalar(query)
            .bind(padded("0").ok())
            .bind(padded("f").ok())
            .bind(digits)
            .bind(psaps);
        within(READ_DEADLINE, query.fetch_all(&self.pool)).await
    }

    /// Those of these exchanges that name a caller who is, or may be, none of these PSAPs'. That
    /// includes any that was about a call since purged, and any with a warning that `has_words`.
    pub async fn shared_beyond(
        &self,
        exchanges: &[Uuid],
        psaps: &[String],
        has_words: &str,
    ) -> Result<Vec<Uuid>> {
        let query = concat!(
            "SELECT id FROM exchanges WHERE id = ANY ($1) AND (outcome = 'unmatched' AND peer <> ALL ($2)
                OR strpos(array_to_string(warnings, ' '), $3) > 0
                OR EXISTS (SELECT FROM purged WHERE purged.id = ANY (ARRAY(SELECT committed_call FROM ",
            committed!(),
            ")))
                OR EXISTS (SELECT FROM ",
            subjects!(),
            " WHERE NOT EXISTS (SELECT FROM calls WHERE calls.id = subject.call_id AND psap = ANY ($2))))"
        );
        let query = sqlx::query_scalar(query).bind(exchanges).bind(psaps).bind(has_words);
        within(READ_DEADLINE, query.fetch_all(&self.pool)).await
    }

    /// A call's exchanges after `after`, oldest first, each with what it meant for the call.
    pub async fn exchanges_of(
        &self,
        call: CallId,
        after: Option<Uuid>,
        limit: u32,
    ) -> Result<Vec<(Exchange, Vec<Detail>)>> {
        let query = "
            SELECT exchanges.*, details FROM (
                SELECT exchange_id, array_agg(packed_or(packed, detail) ORDER BY ordinal) AS details FROM call_events
                WHERE call_id = $1 AND exchange_id > $2 GROUP BY exchange_id ORDER BY exchange_id LIMIT $3
            ) AS events JOIN exchanges ON id = exchange_id ORDER BY id";
        let query =
            sqlx::query(query).bind(call).bind(after.unwrap_or_default()).bind(i64::from(limit));
        let rows = within(READ_DEADLINE, query.fetch_all(&self.pool)).await?;
        rows.iter()
            .map(|row| Ok((Exchange::from_row(row)?, Json::read_all(row.try_get("details")?)?)))
            .collect()
    }
}

impl FromRow<'_, PgRow> for Exchange {
    fn from_row(row: &PgRow) -> sqlx::Result<Self> {
        let unknown = |column: &str| {
            sqlx::Error::Decode(format!("an exchange has an unknown {column}").into())
        };
        let code = |column| {
            row.try_get::<Option<i32>, _>(column)?
                .map(|code| u16::try_from(code).map_err(|_| unknown(column)))
                .transpose()
        };
        let (request, response) = packing::messages(row)?;
        Ok(Self {
            id: row.try_get("id")?,
            at: row.try_get("at")?,
            kind: Kind::parse(row.try_get("kind")?).ok_or_else(|| unknown("kind"))?,
            outcome: Outcome::parse(row.try_get("outcome")?).ok_or_else(|| unknown("outcome"))?,
            peer: row.try_get("peer")?,
            service: row.try_get("service")?,
            status: code("status")?,
            result: code("result")?,
            elapsed_ms: row.try_get::<i32, _>("elapsed_ms")?.cast_unsigned(),
            address: row.try_get("address")?,
            request,
            response,
            warnings: row.try_get("warnings")?,
            began: tokio::time::Instant::now(),
        })
    }
}
