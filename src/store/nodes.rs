//! What nodes owe one another: to say that they are running, and not to hold a lock for long.

use uuid::Uuid;

use super::{Result, Session};

/// A client that is cut off or frozen can hold a lock for ever, even in the middle of one statement,
/// where no timeout of the server's applies. So every lock is a lease: a session of ours that keeps
/// another waiting, and has itself waited three seconds for its client, is ended.
const BREAK_LEASES: &str = "
    SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
    WHERE application_name = 'lrf' AND wait_event_type = 'Client' AND state_change < now() - interval '3 s'
        AND pid = ANY (ARRAY(SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity
            WHERE datname = current_database() AND application_name = 'lrf' AND wait_event_type = 'Lock'))";

pub(super) const HEARTBEAT: &str =
    "INSERT INTO nodes VALUES ($1, now()) ON CONFLICT (id) DO UPDATE SET seen_at = now()";

impl Session {
    pub async fn heartbeat(&mut self, node: Uuid) -> Result<()> {
        sqlx::query(HEARTBEAT).bind(node).execute(self.connection().await?).await?;
        Ok(())
    }

    /// A node that has stopped takes no calls behind the others' backs.
    pub async fn sign_off(&mut self, node: Uuid) -> Result<()> {
        let query = sqlx::query("DELETE FROM nodes WHERE id = $1").bind(node);
        query.execute(self.connection().await?).await?;
        Ok(())
    }

    /// Returns how many sessions it ended. It needs no table, so it also frees a migration.
    pub async fn break_leases(&mut self) -> Result<i64> {
        Ok(sqlx::query_scalar(BREAK_LEASES).fetch_one(self.any_connection().await?).await?)
    }
}
