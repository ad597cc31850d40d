//! Which keys of a pool are free.

use super::{Result, Session, column};
use crate::call::{Handle, Key, Time};

impl Session {
    /// The keys that no live call has, nor one that ended after `ended_before`. Those that have
    /// rested longest come first. Under the write lock, they stay free until the commit.
    pub async fn free_keys(&mut self, pool: &[Key], ended_before: Time) -> Result<Vec<Key>> {
        let query = sqlx::query_scalar(
            "SELECT place FROM unnest($1::bigint[]) WITH ORDINALITY AS pool (key, place),
                LATERAL (SELECT coalesce(max(until), '-infinity') AS until FROM call_handles WHERE handle = key) AS last
             WHERE until < $2 ORDER BY until, place",
        );
        let handles = column(pool, |key| Handle::of_esrk(key).0);
        let places: Vec<i64> =
            query.bind(handles).bind(ended_before).fetch_all(self.connection().await?).await?;
        Ok(places
            .into_iter()
            .filter_map(|place| pool.get(usize::try_from(place - 1).ok()?).cloned())
            .collect())
    }
}
