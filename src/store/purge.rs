//! Removes personal data that has outlived its retention.

use uuid::Uuid;

use super::{Result, Session, append::handle_rows, column, packing::Json, record::subjects};
use crate::{
    call::{Call, CallId, Time},
    clock::first_id_at,
};

/// A purge holds the write lock, so it goes in small steps.
const STEP: i32 = 5;

const DELETE_CALLS: &str = "
    DELETE FROM calls WHERE id = ANY (ARRAY(SELECT id FROM calls WHERE id < $1 AND ended_at < $2 AND NOT on_hold ORDER BY id LIMIT $3))
    RETURNING packed_or(packed, state)";

const DELETE_EVENTS: &str = "
    WITH handles AS (
        DELETE FROM call_handles WHERE ctid = ANY (ARRAY(
            SELECT (SELECT ctid FROM call_handles WHERE (handle, call_id) = (old.handle, old.call_id) AND isfinite(until) LIMIT 1)
            FROM unnest($2::bigint[], $3::uuid[]) AS old (handle, call_id)))
    ), facts AS (DELETE FROM call_facts WHERE call_id = ANY ($1))
    DELETE FROM call_events WHERE call_id = ANY ($1) RETURNING exchange_id";

/// A message stays while any call that it was about stays.
const ERASE: &str = concat!("
    UPDATE exchanges SET salt = NULL, address = NULL, request = '', response = '', packed = NULL, warnings = '{}'
    WHERE salt IS NOT NULL AND id = ANY ($1 || ARRAY(
            SELECT id FROM exchanges WHERE commitments = '' AND salt IS NOT NULL AND kind <> 'purge' AND id < $2 ORDER BY id LIMIT $3))
        AND NOT EXISTS (SELECT FROM ", subjects!(), ") RETURNING id");

#[derive(Debug, Default)]
pub struct Purged {
    pub calls: Vec<CallId>,
    pub exchanges: Vec<Uuid>,
}

impl Session {
    /// Purges some of what ended before `cutoff`, in the name of the exchange `purge_id`.
    pub async fn purge(&mut self, cutoff: Time, purge_id: Uuid) -> Result<Purged> {
        let (connection, old) = (self.connection().await?, first_id_at(cutoff));
        let states: Vec<Json> = sqlx::query_scalar(DELETE_CALLS)
            .bind(old)
            .bind(cutoff)
            .bind(STEP)
            .fetch_all(&mut *connection)
            .await?;
        let calls = Json::read_all::<Call>(states)?;
        let (handles, calls): (Vec<_>, _) =
            (calls.iter().flat_map(handle_rows).collect(), column(&calls, |call| call.id));

        let query = sqlx::query_scalar(DELETE_EVENTS)
            .bind(&calls)
            .bind(column(&handles, |row| row.handle))
            .bind(column(&handles, |row| row.call));
        let touched: Vec<Uuid> = query.fetch_all(&mut *connection).await?;
        let exchanges: Vec<Uuid> = sqlx::query_scalar(ERASE)
            .bind(touched)
            .bind(old)
            .bind(STEP * 10)
            .fetch_all(&mut *connection)
            .await?;
        let listing = sqlx::query("INSERT INTO purged SELECT unnest($1::uuid[] || $2::uuid[]), $3");
        listing.bind(&calls).bind(&exchanges).bind(purge_id).execute(connection).await?;
        Ok(Purged { calls, exchanges })
    }

    /// Those of these calls and exchanges that are listed as purged.
    pub async fn purged_among(&mut self, ids: &[Uuid]) -> Result<Vec<Uuid>> {
        Ok(sqlx::query_scalar("SELECT id FROM purged WHERE id = ANY ($1)")
            .bind(ids)
            .fetch_all(self.connection().await?)
            .await?)
    }
}
