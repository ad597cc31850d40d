//! What a node learns of the others: that they are running, and which calls they touched.

use std::collections::HashMap;

use uuid::Uuid;

use super::{Result, Session, record::subjects};
use crate::{
    call::{CallId, Time},
    clock::first_id_at,
    ledger::Commitment,
};

/// A step through the log.
pub struct Followed {
    pub seq: i64,
    pub is_at_end: bool,
    pub calls: Vec<CallId>,
}

impl Session {
    /// Says that this node is running, and returns how many others have said so lately. A node
    /// that was cut off says nothing, yet may still be taking calls, so "lately" is generous.
    pub async fn heartbeat(&mut self, node: Uuid) -> Result<i64> {
        let query = sqlx::query_scalar(
            "WITH beat AS (INSERT INTO nodes VALUES ($1, now()) ON CONFLICT (id) DO UPDATE SET seen_at = now())
             SELECT count(*) FROM nodes WHERE id <> $1 AND seen_at > now() - interval '1 hour'",
        );
        Ok(query.bind(node).fetch_one(self.connection().await?).await?)
    }

    pub async fn sign_off(&mut self, node: Uuid) -> Result<()> {
        sqlx::query("DELETE FROM nodes WHERE id = $1")
            .bind(node)
            .execute(self.connection().await?)
            .await?;
        Ok(())
    }

    /// The `seq` just before the exchanges since `time`, or before the last `at_most` of them.
    pub async fn seq_before(&mut self, time: Time, at_most: i64) -> Result<i64> {
        let query = sqlx::query_scalar(
            "SELECT greatest(coalesce((SELECT seq - 1 FROM exchanges WHERE id >= $1 ORDER BY id LIMIT 1), last), last - $2)
             FROM (SELECT coalesce(max(seq), 0) AS last FROM exchanges) AS log",
        );
        Ok(query.bind(first_id_at(time)).bind(at_most).fetch_one(self.connection().await?).await?)
    }

    /// The calls that the next exchanges after `seq` touched, except those of `writer`.
    pub async fn follow(&mut self, seq: i64, writer: i32) -> Result<Followed> {
        const STEP: i32 = 5000;
        let query = sqlx::query_as(
            "SELECT max(seq), count(*), string_agg(commitments, '') FILTER (WHERE writer IS DISTINCT FROM $2)
             FROM (SELECT seq, writer, commitments FROM exchanges WHERE seq > $1 ORDER BY seq LIMIT $3) AS next",
        );
        let (last, count, packed): (Option<i64>, i64, Option<Vec<u8>>) =
            query.bind(seq).bind(writer).bind(STEP).fetch_one(self.connection().await?).await?;
        let calls = Commitment::unpack(&packed.unwrap_or_default())
            .iter()
            .map(|commitment| commitment.call)
            .collect();
        Ok(Followed { seq: last.unwrap_or(seq), is_at_end: count < STEP.into(), calls })
    }

    pub async fn live_calls_after(&mut self, id: CallId) -> Result<Vec<CallId>> {
        let query = sqlx::query_scalar(
            "SELECT id FROM calls WHERE ended_at IS NULL AND id > $1 ORDER BY id LIMIT 2000",
        );
        Ok(query.bind(id).fetch_all(self.connection().await?).await?)
    }

    /// Those of these exchanges that are in the record already, each with the calls that it was about.
    pub async fn recorded_among(&mut self, ids: &[Uuid]) -> Result<HashMap<Uuid, Vec<CallId>>> {
        let query = sqlx::query_as(concat!(
            "SELECT id, ARRAY(SELECT call_id FROM ",
            subjects!(),
            " ORDER BY place) FROM exchanges WHERE id = ANY ($1)"
        ));
        Ok(query.bind(ids).fetch_all(self.connection().await?).await?.into_iter().collect())
    }
}
