//! Appends for a command, which has no view: under the write lock, on the calls that the entry names.

use std::time::Duration;

use super::{Entry, Written, decide::Decider};
use crate::{
    call::{CallSet, Registry},
    config::Config,
    ledger::SigningKey,
    store::{Result, Session, within},
};

const DEADLINE: Duration = Duration::from_secs(15);

pub async fn append_once(
    session: &mut Session,
    config: &Config,
    key: &SigningKey,
    entry: &Entry,
) -> Result<Written> {
    let appending = async {
        let mut calls = CallSet::default();
        session.lock().await?;
        let named: Vec<_> = entry.named_calls().collect();
        session.load(&named).await?.into_iter().for_each(|call| calls.put(call));
        let mut decider = Decider::new(config, Registry::over(None, &calls));
        let (written, batch) = (decider.apply(Some(entry))?, decider.finish().batch);
        if !batch.is_empty() {
            session.append(None, &batch, key).await?;
        }
        session.commit().await.map(|()| written)
    };
    within(DEADLINE, appending).await
}
