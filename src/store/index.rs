//! Writes the auditors' index, which follows the journal: each call's facts, and each day's traffic.

use futures_util::TryStreamExt;
use sqlx::{FromRow, Row};

use super::{Detail, Exchange, Result, Session, column, packing::Json, record::committed};
use crate::{
    call::{CallId, Handle},
    geo::Coord,
};

/// A row of `call_facts`.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    pub call: CallId,
    pub marks: i32,
    pub millis_to_position: Option<i32>,
    /// Of its last position, in metres.
    pub uncertainty: Option<i32>,
    pub psap: Option<String>,
    pub network: String,
    pub method: Option<&'static str>,
    pub sector: Option<String>,
    pub cells: Vec<Handle>,
    pub track: Vec<Coord>,
    pub handset_gain: Option<i32>,
}

/// The exchanges that the index takes in next: those after one `seq`, up to another.
#[derive(Debug, FromRow)]
pub struct Stretch {
    pub after: i64,
    pub until: i64,
    /// Where the journal ends.
    pub head: i64,
    /// The calls that they touched or purged.
    pub calls: Vec<CallId>,
}

/// SQL that sums up the exchanges that a condition picks, as rows of `traffic`. A time keeps two digits.
macro_rules! traffic_of {
    ($condition:literal) => {
        concat!(
            "SELECT day, peer, kind, sum(errors)::bigint AS errors, array_agg(millis) AS millis, array_agg(count) AS counts FROM (
                SELECT date_trunc('day', at, 'UTC') AS day, peer, kind, count(*), count(*) FILTER (WHERE outcome <> 'ok') AS errors,
                    CASE WHEN elapsed_ms < 100 THEN elapsed_ms WHEN elapsed_ms < 1000 THEN elapsed_ms / 10 * 10
                        WHEN elapsed_ms < 10000 THEN elapsed_ms / 100 * 100 ELSE elapsed_ms / 1000 * 1000 END AS millis
                FROM exchanges WHERE peer IS NOT NULL AND kind NOT IN ('access', 'hold', 'purge') AND ",
            $condition,
            " GROUP BY 1, 2, 3, 6) AS alike GROUP BY day, peer, kind"
        )
    };
}
pub(super) use traffic_of;

const STRETCH: &str = concat!("
    WITH next AS MATERIALIZED (SELECT seq, commitments, changed FROM exchanges WHERE seq > (SELECT seq FROM indexed) ORDER BY seq LIMIT $1)
    SELECT seq AS after, coalesce((SELECT max(seq) FROM next), seq) AS until, coalesce((SELECT max(seq) FROM exchanges), 0) AS head,
        ARRAY(SELECT committed_call FROM next, ", committed!(), "
            UNION SELECT unnest(changed) FROM next) AS calls
    FROM indexed");

const OUTLINES: &str = "
    SELECT wanted.call, outline.* FROM unnest($1::uuid[]) AS wanted (call), LATERAL (
        SELECT id, at, kind, outcome, peer, service, status, result, elapsed_ms, warnings, details,
            NULL::text AS address, '' AS request, '' AS response, NULL::bytea AS packed
        FROM (SELECT exchange_id, array_agg(packed_or(packed, detail) ORDER BY ordinal) AS details FROM call_events
            WHERE call_id = wanted.call GROUP BY exchange_id ORDER BY exchange_id LIMIT $2) AS events,
            LATERAL (SELECT * FROM exchanges WHERE id = exchange_id OFFSET 0) AS exchange
        ORDER BY id
    ) AS outline";

/// Of two that take in the same stretch, the second writes nothing.
const TAKE_IN: &str = concat!(
    "WITH turn AS (UPDATE indexed SET seq = $2 WHERE seq = $1 RETURNING seq),
    purged AS (DELETE FROM call_facts WHERE call_id = ANY ($3) AND EXISTS (SELECT FROM turn)),
    facts AS (
        INSERT INTO call_facts SELECT unnest($4::uuid[]), unnest($5::int[]), unnest($6::int[]), unnest($7::int[]), unnest($8::text[]),
            unnest($9::text[]), unnest($10::text[]), unnest($11::text[]), unnest($12::text[])::bigint[], unnest($13::text[])::point[],
            box(unnest($14::text[])::polygon), unnest($15::int[]) FROM turn
        ON CONFLICT (call_id) DO UPDATE SET marks = excluded.marks, millis_to_position = excluded.millis_to_position,
            uncertainty = excluded.uncertainty, psap = excluded.psap, network = excluded.network, method = excluded.method,
            sector = excluded.sector, cells = excluded.cells, track = excluded.track, extent = excluded.extent,
            handset_gain = excluded.handset_gain
    )
    INSERT INTO traffic ",
    traffic_of!("seq > $1 AND seq <= $2 AND EXISTS (SELECT FROM turn)"),
    " ON CONFLICT (day, peer, kind) DO UPDATE SET errors = traffic.errors + excluded.errors, (millis, counts) = (
        SELECT array_agg(time), array_agg(total) FROM (SELECT time, sum(count)::bigint AS total
            FROM unnest(traffic.millis || excluded.millis, traffic.counts || excluded.counts) AS each (time, count) GROUP BY time) AS merged)"
);

impl Session {
    pub async fn next_stretch(&mut self, length: i64) -> Result<Stretch> {
        Ok(sqlx::query_as(STRETCH).bind(length).fetch_one(self.connection().await?).await?)
    }

    /// Calls `each` with each call's first exchanges, which lack their messages.
    pub async fn outlines(
        &mut self,
        calls: &[CallId],
        most: i64,
        mut each: impl FnMut(CallId, Vec<(Exchange, Vec<Detail>)>),
    ) -> Result<()> {
        let mut rows = sqlx::query(OUTLINES).bind(calls).bind(most).fetch(self.connection().await?);
        let mut current: Option<(CallId, Vec<_>)> = None;
        while let Some(row) = rows.try_next().await? {
            let call = row.try_get("call")?;
            if let Some((done, exchanges)) = current.take_if(|(current, _)| *current != call) {
                each(done, exchanges);
            }
            // One damaged row must not stop the index. `lrf audit verify` names it.
            let details = Json::read_all(row.try_get("details")?).ok();
            current
                .get_or_insert((call, Vec::new()))
                .1
                .extend(Exchange::from_row(&row).ok().zip(details));
        }
        current.into_iter().for_each(|(call, exchanges)| each(call, exchanges));
        Ok(())
    }

    /// `facts` are in the order of their calls. A call of the stretch that has none was purged.
    pub async fn take_in(&mut self, stretch: &Stretch, facts: &[Facts]) -> Result<()> {
        let is_gone =
            |call: &&CallId| facts.binary_search_by_key(*call, |facts| facts.call).is_err();
        let listed = |items: Vec<String>, open: &str, close: &str| {
            (!items.is_empty()).then(|| format!("{open}{}{close}", items.join(",")))
        };
        let points = |facts: &Facts, quote: &str| {
            column(&facts.track, |Coord { lat, lon }| format!("{quote}({lon},{lat}){quote}"))
        };
        sqlx::query(TAKE_IN)
            .bind(stretch.after)
            .bind(stretch.until)
            .bind(stretch.calls.iter().filter(is_gone).copied().collect::<Vec<_>>())
            .bind(column(facts, |facts| facts.call))
            .bind(column(facts, |facts| facts.marks))
            .bind(column(facts, |facts| facts.millis_to_position))
            .bind(column(facts, |facts| facts.uncertainty))
            .bind(column(facts, |facts| facts.psap.as_deref()))
            .bind(column(facts, |facts| facts.network.as_str()))
            .bind(column(facts, |facts| facts.method))
            .bind(column(facts, |facts| facts.sector.as_deref()))
            .bind(column(facts, |facts| {
                listed(column(&facts.cells, |cell| cell.0.to_string()), "{", "}")
            }))
            .bind(column(facts, |facts| listed(points(facts, "\""), "{", "}")))
            .bind(column(facts, |facts| listed(points(facts, ""), "(", ")")))
            .bind(column(facts, |facts| facts.handset_gain))
            .execute(self.connection().await?)
            .await?;
        Ok(())
    }
}
