//! How long the database may take.

use std::time::Duration;

use super::{Error, Result};

pub(super) const CONNECT_DEADLINE: Duration = Duration::from_secs(5);
pub(super) const READ_DEADLINE: Duration = Duration::from_secs(30);

/// sqlx has no deadlines of its own, and a hung server never says so.
pub async fn within<T, E: Into<Error>>(
    deadline: Duration,
    work: impl Future<Output = std::result::Result<T, E>>,
) -> Result<T> {
    tokio::time::timeout(deadline, work).await.map_err(|_| Error::Late)?.map_err(Into::into)
}
