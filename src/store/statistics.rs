//! The raw material of a period's figures.

use futures_util::TryStreamExt;

use super::{Result, Session};
use crate::{
    call::{Call, Time},
    clock::first_id_at,
};

/// The exchanges of one kind with one peer.
#[derive(sqlx::FromRow)]
pub struct Traffic {
    pub peer: String,
    pub kind: String,
    pub count: i64,
    pub errors: i64,
    pub median_ms: i32,
    pub p95_ms: i32,
}

impl Session {
    /// Calls `each` with every call that started in a period, and the number of queries about it.
    pub async fn each_call(
        &mut self,
        from: Time,
        to: Time,
        mut each: impl FnMut(Call, i64),
    ) -> Result<()> {
        let query = sqlx::query_as::<_, (String, i64)>(
            "SELECT state::text, (SELECT count(DISTINCT exchange_id) FROM call_events WHERE call_id = id AND detail->'asked' IS NOT NULL)
             FROM calls WHERE id >= $1 AND id < $2",
        );
        let mut rows =
            query.bind(first_id_at(from)).bind(first_id_at(to)).fetch(self.connection().await?);
        while let Some((state, queries)) = rows.try_next().await? {
            each(serde_json::from_str(&state)?, queries);
        }
        Ok(())
    }

    pub async fn traffic(&mut self, from: Time, to: Time) -> Result<Vec<Traffic>> {
        let query = sqlx::query_as(
            "SELECT peer, kind, count(*), count(*) FILTER (WHERE outcome <> 'ok') AS errors,
                percentile_disc(0.5) WITHIN GROUP (ORDER BY elapsed_ms) AS median_ms,
                percentile_disc(0.95) WITHIN GROUP (ORDER BY elapsed_ms) AS p95_ms
             FROM exchanges WHERE id >= $1 AND id < $2 AND peer IS NOT NULL GROUP BY peer, kind",
        );
        Ok(query
            .bind(first_id_at(from))
            .bind(first_id_at(to))
            .fetch_all(self.connection().await?)
            .await?)
    }
}
