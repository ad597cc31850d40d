//! Purges and legal holds. Each is itself a sealed record.

use std::time::Duration;

use super::{Error, Result};
use crate::{
    call::CallId,
    clock,
    config::Config,
    journal::{Change, Entry},
    ledger::SigningKey,
    store::{self, Batch, Exchange, Kind, Purged, Session},
};

const DEADLINE: Duration = Duration::from_secs(10);
/// Between the steps of a purge, the write lock is left to the calls.
const PAUSE: Duration = Duration::from_millis(25);

/// Purges all that is due, and returns how many calls and messages that was.
pub async fn purge(
    session: &mut Session,
    config: &Config,
    key: &SigningKey,
    who: Option<&str>,
) -> Result<(usize, usize)> {
    let retention = config.audit.retention.ok_or_else(|| {
        Error::BadRequest("audit.retention is not set, so everything is kept".into())
    })?;
    let cutoff = clock::now() - retention.max(config.rules.linger);
    let (mut calls, mut messages) = (0, 0);
    loop {
        let step = async {
            let mut exchange =
                Exchange { peer: who.map(String::from), ..Exchange::begin(Kind::Purge) };
            session.lock().await?;
            let purged = session.purge(cutoff, exchange.id).await?;
            if !purged.calls.is_empty() || !purged.exchanges.is_empty() {
                exchange.request = format!(
                    "{} calls and {} messages from before {}",
                    purged.calls.len(),
                    purged.exchanges.len(),
                    cutoff.format("%FT%TZ")
                );
                exchange.response = purged
                    .calls
                    .iter()
                    .chain(&purged.exchanges)
                    .map(|id| format!("{id}\n"))
                    .collect();
                let mut batch = Batch::default();
                batch.add(exchange, [])?;
                batch.purged.clone_from(&purged.calls);
                session.append(None, &batch, key).await?;
            }
            session.commit().await.map(|()| purged)
        };
        let Purged { calls: deleted, exchanges: erased } =
            store::within(DEADLINE, step).await.inspect_err(|_| session.reset())?;
        if deleted.is_empty() && erased.is_empty() {
            return Ok((calls, messages));
        }
        (calls, messages) = (calls + deleted.len(), messages + erased.len());
        tokio::time::sleep(PAUSE).await;
    }
}

pub fn hold(who: &str, call: CallId, on_hold: bool, reason: &str) -> Entry {
    let request = Exchange::keepable(&format!(
        "{} of call {call}: {reason}",
        if on_hold { "Legal hold" } else { "End of the legal hold" }
    ));
    Entry::new(
        Exchange { peer: Some(who.into()), request, ..Exchange::begin(Kind::Hold) },
        Change::Hold(call, on_hold),
    )
}
