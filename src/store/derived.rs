//! Checks the tables that are derived from the exchanges. The results stream, so memory stays bounded.

use futures_util::TryStreamExt;
use uuid::Uuid;

use super::{Result, Session, append::handle_rows, packing::Json};
use crate::{
    call::{Call, CallId, Time},
    ledger::sha256,
};

/// Each call with the state hash of its latest event and with its handles, whichever of the three exist.
const CALLS: &str = r#"
    SELECT coalesce(id, sealed.call_id, indexed.call_id), packed_or(packed, state), sealed.state_hash,
        json_build_array(extract(epoch FROM reported_at)::text, extract(epoch FROM ended_at)::text, on_hold, psap, handles)::text
    FROM calls
    FULL JOIN (
        SELECT DISTINCT ON (call_id) call_id, state_hash FROM call_events JOIN exchanges ON id = exchange_id
        WHERE state_hash IS NOT NULL ORDER BY call_id, seq DESC, ordinal DESC
    ) AS sealed ON sealed.call_id = id
    FULL JOIN (
        SELECT call_id, json_agg(json_build_array(handle, extract(epoch FROM nullif(until, 'infinity'))::text) ORDER BY handle) AS handles
        FROM handles GROUP BY call_id
    ) AS indexed ON indexed.call_id = coalesce(id, sealed.call_id)"#;

const STRAY_EVENTS: &str = "
    SELECT call_id FROM call_events LEFT JOIN exchanges ON id = exchange_id
    WHERE id IS NULL OR ordinal NOT BETWEEN 0 AND 1000000
        OR substring(commitments FROM least(greatest(ordinal, 0), 1000000) * 48 + 1 FOR 16) <> uuid_send(call_id)
    LIMIT 1000";

/// What claims to have been purged without a sealed purge that lists it.
const FALSE_PURGES: &str = "
    SELECT unnest(ARRAY(SELECT unnest(ids) EXCEPT SELECT listed::uuid FROM exchanges, regexp_split_to_table(response, '\\s+') AS listed
        WHERE id = purge_id AND kind = 'purge' AND listed ~ '^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$'))
    FROM (SELECT purge_id, array_agg(id) AS ids FROM purged GROUP BY purge_id) AS claims LIMIT 1000";

impl Session {
    /// Calls `each` with every call, and with what is wrong with it if anything is.
    pub async fn check_calls(
        &mut self,
        mut each: impl FnMut(CallId, Option<&'static str>),
    ) -> Result<()> {
        let mut rows = sqlx::query_as::<_, (CallId, Option<Json>, Option<Vec<u8>>, String)>(CALLS)
            .fetch(self.connection().await?);
        while let Some((id, state, sealed_hash, copies)) = rows.try_next().await? {
            let fault = match (state.map(Json::text), sealed_hash) {
                (None, Some(_)) => Some("was deleted"),
                (_, None) => Some("was inserted: no record started it"),
                (Some(state), Some(hash)) if sha256(&[state.as_bytes()]).0[..] != hash => {
                    Some("was edited")
                }
                (Some(state), _) => (copies_of(&serde_json::from_str(&state)?)
                    != serde_json::from_str::<serde_json::Value>(&copies)?)
                .then_some("has an edited index, so a search may miss it or find it wrongly"),
            };
            each(id, fault);
        }
        Ok(())
    }

    /// The calls that have an event which no exchange vouches for.
    pub async fn stray_events(&mut self) -> Result<Vec<CallId>> {
        Ok(sqlx::query_scalar(STRAY_EVENTS).fetch_all(self.connection().await?).await?)
    }

    pub async fn false_purges(&mut self) -> Result<Vec<Uuid>> {
        Ok(sqlx::query_scalar(FALSE_PURGES).fetch_all(self.connection().await?).await?)
    }
}

/// What `CALLS` gives for a call whose copied columns and handles are right.
fn copies_of(call: &Call) -> serde_json::Value {
    let epoch = |time: Time| format!("{}.{:06}", time.timestamp(), time.timestamp_subsec_micros());
    let handles: Vec<_> = handle_rows(call).map(|row| (row.handle, row.until.map(epoch))).collect();
    let handles = Some(handles).filter(|handles| !handles.is_empty());
    serde_json::json!([
        epoch(call.reported_at),
        call.end.map(|end| epoch(end.at)),
        call.on_hold,
        call.psap,
        handles
    ])
}
