//! The outbox, and the lease of the one node that empties it.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{Detail, Result, Session, column};
use crate::{
    call::{CallId, Time},
    mlp::{Service, Version},
};

/// Each receiver's oldest due messages that have nothing ahead of them. An `emerep` does not wait
/// for other services once one of those has failed. The receivers are found by
/// skipping through the index, so that one's backlog costs the others nothing.
const DUE: &str = "
    WITH RECURSIVE receivers (name) AS (
        SELECT min(receiver) FROM outbox
        UNION ALL SELECT (SELECT min(receiver) FROM outbox WHERE receiver > name) FROM receivers WHERE name IS NOT NULL
    )
    SELECT seq, failures, push::text, (SELECT count(*) FROM (
        SELECT FROM outbox later WHERE later.call_id = head.call_id AND later.receiver = name AND later.seq > head.seq
        UNION ALL SELECT FROM outbox later WHERE later.key = head.key AND later.receiver = name AND later.seq > head.seq
            AND later.call_id <> head.call_id
        LIMIT $5) AS behind)
    FROM receivers, LATERAL (
        SELECT * FROM outbox this
        WHERE receiver = name AND due_at <= $1 AND seq NOT IN (SELECT unnest($2::bigint[]))
            AND NOT EXISTS (
                SELECT FROM (
                    SELECT is_emerep FROM outbox WHERE key = this.key AND receiver = this.receiver AND seq < this.seq
                    UNION ALL SELECT is_emerep FROM outbox WHERE call_id = this.call_id AND receiver = this.receiver AND seq < this.seq
                ) AS ahead
                WHERE ahead.is_emerep OR NOT this.is_emerep OR NOT EXISTS (
                    SELECT FROM outbox WHERE key = this.key AND receiver = this.receiver AND seq < this.seq AND failures > 0
                    UNION ALL SELECT FROM outbox WHERE call_id = this.call_id AND receiver = this.receiver AND seq < this.seq AND failures > 0)
                OFFSET 0)
        ORDER BY due_at LIMIT greatest(0, $4 - (SELECT count(*) FROM unnest($3::text[]) AS busy WHERE busy = name))
    ) AS head
    WHERE name IS NOT NULL";

/// Whom a push goes to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Receiver {
    pub psap: String,
    /// `None` for whatever its `push.url` is at the time.
    pub url: Option<String>,
    /// The id and the encrypted password of a `pushaddr`.
    pub login: Option<(String, String)>,
}

impl Receiver {
    pub fn name(&self) -> String {
        format!("{}:{}", self.psap, self.url.as_deref().unwrap_or_default())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Push {
    pub receiver: Receiver,
    pub at: Time,
    pub call: Option<CallId>,
    pub key: Option<String>,
    pub service: String,
    pub version: Version,
    /// Without its header.
    pub message: String,
    /// What it tells of the call, for the record.
    pub details: Vec<Detail>,
}

impl Push {
    pub fn is_emerep(&self) -> bool {
        self.service == Service::EmergencyReport.name()
    }

    /// Whether a PSAP could file it under its call's key.
    pub fn names_its_key(&self) -> bool {
        self.key.as_ref().is_some_and(|key| self.message.contains(&format!("{key}<")))
    }
}

/// A push whose turn has come.
pub struct Queued {
    pub seq: i64,
    pub failures: u32,
    /// How many wait for it.
    pub behind: i64,
    pub push: Push,
}

impl Session {
    pub(super) async fn post(&mut self, pushes: &[Push]) -> Result<()> {
        if pushes.is_empty() {
            return Ok(());
        }
        sqlx::query(
            "INSERT INTO outbox (due_at, call_id, receiver, key, is_emerep, push)
             SELECT unnest($1::timestamptz[]), unnest($2::uuid[]), unnest($3::text[]), unnest($4::text[]), unnest($5::bool[]), unnest($6::text[])::json",
        )
        .bind(column(pushes, |push| push.at))
        .bind(column(pushes, |push| push.call))
        .bind(column(pushes, |push| push.receiver.name()))
        .bind(column(pushes, |push| push.key.as_deref()))
        .bind(column(pushes, Push::is_emerep))
        .bind(pushes.iter().map(serde_json::to_string).collect::<serde_json::Result<Vec<_>>>()?)
        .execute(self.connection().await?)
        .await?;
        Ok(())
    }

    /// `busy` are the deliveries under way, each with its receiver's name. No receiver gets more
    /// than `at_once`, and `behind` is counted up to `enough`.
    pub async fn due_pushes(
        &mut self,
        now: Time,
        busy: &[(i64, &str)],
        at_once: i64,
        enough: i64,
    ) -> Result<Vec<Queued>> {
        let query = sqlx::query_as(DUE)
            .bind(now)
            .bind(column(busy, |row| row.0))
            .bind(column(busy, |row| row.1));
        let rows: Vec<(i64, i32, String, i64)> =
            query.bind(at_once).bind(enough).fetch_all(self.connection().await?).await?;
        let queued = |(seq, failures, push, behind): (_, i32, String, _)| {
            Ok(Queued {
                seq,
                failures: failures.cast_unsigned(),
                behind,
                push: serde_json::from_str(&push)?,
            })
        };
        rows.into_iter().map(queued).collect()
    }

    /// Each push is tried again at its time, or deleted if it has none.
    pub async fn settle_pushes(&mut self, settled: &[(i64, Option<Time>)]) -> Result<()> {
        sqlx::query(
            "WITH settled AS (SELECT * FROM unnest($1::bigint[], $2::timestamptz[]) AS settled (seq, retry_at)),
                done AS (DELETE FROM outbox WHERE seq = ANY (ARRAY(SELECT seq FROM settled WHERE retry_at IS NULL)))
             UPDATE outbox SET due_at = $2[array_position($1, seq)], failures = failures + 1
             WHERE seq = ANY (ARRAY(SELECT seq FROM settled WHERE retry_at IS NOT NULL))",
        )
        .bind(column(settled, |row| row.0))
        .bind(column(settled, |row| row.1))
        .execute(self.connection().await?)
        .await?;
        Ok(())
    }

    pub async fn pushes_waiting(&mut self) -> Result<i64> {
        let query =
            sqlx::query_scalar("SELECT count(*) FROM (SELECT FROM outbox LIMIT 100000) AS waiting");
        Ok(query.fetch_one(self.connection().await?).await?)
    }

    /// Takes or keeps the lease for `seconds` from now, unless another node has it.
    pub async fn lease(&mut self, node: Uuid, seconds: f64) -> Result<bool> {
        let query = sqlx::query(
            "UPDATE courier SET node = $1, until = now() + make_interval(secs => $2) WHERE node = $1 OR until < now()",
        );
        Ok(query.bind(node).bind(seconds).execute(self.connection().await?).await?.rows_affected()
            > 0)
    }
}
