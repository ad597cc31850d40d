//! What the gateway does by the clock: expire silent calls, and watch the database.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use tokio::time::Instant;

use super::{Change, Gateway, Job, SQL_DEADLINE};
use crate::{
    clock,
    store::{self, Exchange, Kind, Session},
};

const TICK: Duration = Duration::from_millis(250);
const FLOOD_REPORT: Duration = Duration::from_secs(60);
const EXPIRED_AT_ONCE: i32 = 500;

pub async fn run(gateway: Arc<Gateway>) {
    let mut session = gateway.store.session();
    let mut flood_reported = Instant::now();
    while !gateway.draining.is_cancelled() {
        // Asking for silent calls doubles as the probe behind /readyz.
        let outcome = expire(&gateway, &mut session).await;
        gateway.note_database(outcome.as_ref().err());
        if outcome.is_err() {
            session.reset();
        }
        if flood_reported.elapsed() >= FLOOD_REPORT {
            flood_reported = Instant::now();
            gateway.record_flood().await;
        }
        tokio::time::sleep(TICK).await;
    }
}

async fn expire(gateway: &Gateway, session: &mut Session) -> store::Result<()> {
    // A node that started while the database was away has not migrated it yet.
    gateway.store.migrate().await?;
    let cutoff = clock::now() - gateway.config().rules.idle_limit;
    let silent = store::within(SQL_DEADLINE, session.silent_since(cutoff, EXPIRED_AT_ONCE)).await?;
    let job = |call| Job {
        exchange: Exchange::begin(Kind::Expiry),
        events: Vec::new(),
        change: Change::Expire(call),
    };
    // One that fails is still silent at the next tick.
    join_all(silent.into_iter().map(|call| gateway.write(job(call)))).await;
    Ok(())
}
