//! The conditions of auditors' searches, as SQL.

use sqlx::{Postgres, QueryBuilder};
use uuid::Uuid;

use super::{Kind, Outcome};
use crate::{
    call::{CallId, Handle, Time},
    clock::first_id_at,
    geo::Coord,
    named_enum::named_enum,
};

type Sql = QueryBuilder<Postgres>;

const METRES_IN_A_DEGREE: f64 = 111_195.0;

named_enum! {
    pub enum CallState {
        Live = "live",
        Ended = "ended",
    }
}

#[derive(Clone, Debug, Default)]
pub struct CallFilter {
    /// A call must be under one handle of each group. The most selective group comes first.
    pub handles: Vec<Vec<Handle>>,
    /// It is the call of one of these PSAPs.
    pub psaps: Option<Vec<String>>,
    pub is_unowned: bool,
    pub state: Option<CallState>,
    /// The call started at or after `from`, and before `to`.
    pub from: Option<Time>,
    pub to: Option<Time>,
    pub oldest_first: bool,
    pub facts: FactFilter,
}

/// What only the auditors' index can tell.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FactFilter {
    pub network: Option<String>,
    pub cell: Option<Handle>,
    pub sector: Option<String>,
    pub method: Option<String>,
    /// One of its positions is within so many metres of a place.
    pub near: Option<(Coord, f64)>,
    /// It has one of the marks of each mask.
    pub marks: Vec<i32>,
    /// The uncertainty of its last position, in metres, is over the first and up to the second.
    pub uncertainty: [Option<i32>; 2],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ExchangeList {
    /// Refused and unmatched messages.
    Amiss,
    /// Accesses, holds and purges.
    Auditors,
}

#[derive(Clone, Debug)]
pub struct ExchangeFilter {
    pub list: ExchangeList,
    pub peers: Option<Vec<String>>,
    pub kind: Option<Kind>,
    pub outcome: Option<Outcome>,
    /// In its request, address or warnings, in any letter case.
    pub text: Option<String>,
    pub from: Option<Time>,
    pub to: Option<Time>,
}

impl CallFilter {
    /// The first condition: the column `id` is in the period, and follows `cursor`.
    pub(super) fn push_period(&self, sql: &mut Sql, id: &str, cursor: Option<CallId>) {
        let (after, before) = if self.oldest_first { (cursor, None) } else { (None, cursor) };
        let low = after.into_iter().chain(self.from.map(first_id_at)).max().unwrap_or_default();
        let high = before.into_iter().chain(self.to.map(first_id_at)).min().unwrap_or(Uuid::max());
        sql.push(format_args!("{id} > "))
            .push_bind(low)
            .push(format_args!(" AND {id} < "))
            .push_bind(high);
    }

    pub(super) fn push_owners(&self, sql: &mut Sql, table: &str) {
        match self.psaps.as_deref() {
            // Only so does the index give the calls in order.
            Some([psap]) => sql.push(format_args!(" AND {table}.psap = ")).push_bind(psap),
            Some(psaps) => {
                sql.push(format_args!(" AND {table}.psap = ANY (")).push_bind(psaps).push(")")
            }
            None => sql,
        };
        if self.is_unowned {
            sql.push(format_args!(" AND {table}.psap IS NULL"));
        }
    }
}

impl FactFilter {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub(super) fn push(&self, sql: &mut Sql) {
        for (name, text) in
            [("network", &self.network), ("sector", &self.sector), ("method", &self.method)]
        {
            if let Some(text) = text {
                sql.push(format_args!(" AND {name} = ")).push_bind(text);
            }
        }
        if let Some(Handle(cell)) = self.cell {
            sql.push(" AND cells @> ").push_bind(vec![cell]);
        }
        for mask in &self.marks {
            sql.push(" AND marks & ").push_bind(mask).push(" <> 0");
        }
        for (side, metres) in [">", "<="].into_iter().zip(self.uncertainty) {
            if let Some(metres) = metres {
                sql.push(format_args!(" AND uncertainty {side} ")).push_bind(metres);
            }
        }
        if let Some((Coord { lat, lon }, metres)) = self.near {
            let (high, narrowing) = (metres / METRES_IN_A_DEGREE, lat.to_radians().cos().max(1e-6));
            let (wide, [south, north]) = (high / narrowing, [lat - high, lat + high]);
            let turns =
                [-360.0, 0.0, 360.0].into_iter().filter(|turn| (lon + turn).abs() <= 180.0 + wide);
            sql.push(" AND (false");
            for lon in turns.map(|turn| lon + turn) {
                sql.push(" OR extent && ")
                    .push_bind(format!("(({},{south}),({},{north}))", lon - wide, lon + wide))
                    .push("::box");
                sql.push(
                    " AND EXISTS (SELECT FROM unnest(track) AS place WHERE point((place[0] - ",
                )
                .push_bind(lon);
                sql.push(") * ")
                    .push_bind(narrowing)
                    .push(", place[1]) <-> point(0, ")
                    .push_bind(lat)
                    .push(") <= ")
                    .push_bind(high)
                    .push(")");
            }
            sql.push(")");
        }
    }
}

impl ExchangeFilter {
    pub(super) fn push(&self, sql: &mut Sql, before: Option<Uuid>) {
        sql.push(match self.list {
            ExchangeList::Amiss => "outcome IN ('refused', 'unmatched')",
            ExchangeList::Auditors => "kind IN ('access', 'hold', 'purge')",
        });
        sql.push(" AND id >= ").push_bind(self.from.map(first_id_at).unwrap_or_default());
        sql.push(" AND id < ").push_bind(
            before.into_iter().chain(self.to.map(first_id_at)).min().unwrap_or(Uuid::max()),
        );
        if let Some(peers) = &self.peers {
            sql.push(" AND peer = ANY (").push_bind(peers).push(")");
        }
        for (column, name) in
            [("kind", self.kind.map(Kind::name)), ("outcome", self.outcome.map(Outcome::name))]
        {
            if let Some(name) = name {
                sql.push(format_args!(" AND {column} = ")).push_bind(name);
            }
        }
        if let Some(text) = &self.text {
            sql.push(" AND strpos(lower(concat_ws(' ', address, request, array_to_string(warnings, ' '))), lower(").push_bind(text).push(")) > 0");
        }
    }
}
