//! What `lrf bench` asks of its throwaway database.

use super::{Result, Session};

impl Session {
    /// The table of the baseline, and the statement that pgbench runs on it.
    pub async fn prepare_baseline(&mut self) -> Result<String> {
        let table = "DROP TABLE IF EXISTS baseline; CREATE TABLE baseline (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, body text NOT NULL)";
        sqlx::raw_sql(table).execute(self.connection().await?).await?;
        Ok(format!("INSERT INTO baseline (body) VALUES ('{}');\n", "x".repeat(900)))
    }

    /// After a bulk load, does what a database that grew over months would have done long ago.
    pub async fn write_out(&mut self) -> Result<()> {
        for statement in ["SET statement_timeout = 0", "VACUUM", "CHECKPOINT"] {
            sqlx::raw_sql(statement).execute(self.connection().await?).await?;
        }
        Ok(())
    }

    /// The number of calls, and the bytes of all tables with their indexes.
    pub async fn size(&mut self) -> Result<(i64, i64)> {
        let query = sqlx::query_as(
            "SELECT (SELECT count(*) FROM calls), sum(pg_total_relation_size(relid))::bigint FROM pg_stat_user_tables WHERE relname <> 'baseline'",
        );
        Ok(query.fetch_one(self.connection().await?).await?)
    }
}
