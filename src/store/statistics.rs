//! The raw material of a period's figures, from the auditors' index.

use chrono::{DurationRound, TimeDelta};
use futures_util::TryStreamExt;
use sqlx::{FromRow, QueryBuilder, Row};

use super::{CallFilter, Result, Session, index::traffic_of};
use crate::{
    call::{CallId, Time},
    clock::first_id_at,
};

/// What is counted of a call.
pub struct Counted<'a> {
    pub call: CallId,
    pub marks: i32,
    pub millis_to_position: Option<i32>,
    pub uncertainty: Option<i32>,
    pub psap: Option<&'a str>,
    pub network: &'a str,
    pub method: Option<&'a str>,
    pub sector: Option<&'a str>,
    pub handset_gain: Option<i32>,
}

/// Exchanges of one kind with one peer: how many took each number of milliseconds.
#[derive(FromRow)]
pub struct Traffic {
    pub peer: String,
    pub kind: String,
    pub errors: i64,
    pub millis: Vec<i32>,
    pub counts: Vec<i64>,
}

/// Whole days come from the index, and the rest from the record itself.
const TRAFFIC: &str = concat!(
    "SELECT * FROM (SELECT * FROM traffic WHERE day >= $1 AND day < $2 UNION ALL ",
    traffic_of!("(id >= $3 AND id < $4 OR id >= $5 AND id < $6)"),
    ") AS traffic WHERE $7::text[] IS NULL OR peer = ANY ($7)"
);

impl Session {
    /// Calls `each` with every call that fits, in the order of their start.
    pub async fn each_call(
        &mut self,
        filter: &CallFilter,
        mut each: impl FnMut(Counted),
    ) -> Result<()> {
        let mut sql = QueryBuilder::new(
            "SELECT call_id, marks, millis_to_position, uncertainty, psap, network, method, sector, handset_gain FROM call_facts AS facts WHERE ",
        );
        filter.push_period(&mut sql, "call_id", None);
        filter.push_owners(&mut sql, "facts");
        filter.facts.push(&mut sql);
        sql.push(" ORDER BY call_id");
        let mut rows = sql.build().persistent(false).fetch(self.connection().await?);
        while let Some(row) = rows.try_next().await? {
            each(Counted {
                call: row.try_get_unchecked(0)?,
                marks: row.try_get_unchecked(1)?,
                millis_to_position: row.try_get_unchecked(2)?,
                uncertainty: row.try_get_unchecked(3)?,
                psap: row.try_get_unchecked(4)?,
                network: row.try_get_unchecked(5)?,
                method: row.try_get_unchecked(6)?,
                sector: row.try_get_unchecked(7)?,
                handset_gain: row.try_get_unchecked(8)?,
            });
        }
        Ok(())
    }

    /// Calls `each` with parts of a period's traffic: that of `peers`, or of all.
    pub async fn each_traffic(
        &mut self,
        (from, to): (Time, Time),
        peers: Option<&[String]>,
        mut each: impl FnMut(Traffic),
    ) -> Result<()> {
        let day = TimeDelta::days(1);
        let first = from.duration_round_up(day).unwrap_or(to).min(to);
        let last = to.duration_trunc(day).unwrap_or(to).max(first);
        let mut query = sqlx::query_as(TRAFFIC).bind(first).bind(last);
        for time in [from, first, last, to] {
            query = query.bind(first_id_at(time));
        }
        let mut rows = query.bind(peers).fetch(self.connection().await?);
        while let Some(traffic) = rows.try_next().await? {
            each(traffic);
        }
        Ok(())
    }
}
