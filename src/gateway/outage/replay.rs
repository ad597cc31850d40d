//! Moves the spool into PostgreSQL, in order and once, and then ends the outage.

use std::{sync::Arc, time::Duration};

use anyhow::Result;

use crate::{
    gateway::{Gateway, Job, SQL_DEADLINE, apply::Context, job::needs},
    store::{self, Aliases, Session},
};

const RETRY: Duration = Duration::from_millis(200);
const STEP: usize = 512;
/// New exchanges keep going to the spool during a step, so it need not be quick.
const STEP_DEADLINE: Duration = Duration::from_secs(10);
/// The last step holds them up, so it is small.
const LAST_STEP: u64 = 128;

pub async fn run(gateway: Arc<Gateway>) {
    let mut is_on = gateway.outage.is_on.subscribe();
    while is_on.wait_for(|is_on| *is_on).await.is_ok() {
        if let Err(error) = replay(&gateway).await {
            tracing::debug!("the spool cannot be replayed yet: {error:#}");
            tokio::time::sleep(RETRY).await;
        }
    }
}

async fn replay(gateway: &Gateway) -> Result<()> {
    let (outage, mut session) = (&gateway.outage, gateway.store.session());
    // A node that started during the outage has not migrated the database yet.
    gateway.store.migrate().await?;
    let mut aliases = outage.with_spool(store::Spool::aliases).await?;
    // A write under the write lock shows that commits work again, not just connections.
    let probe = async {
        session.begin().await?;
        session.heartbeat(outage.node).await?;
        session.commit().await
    };
    store::within(SQL_DEADLINE * 3, probe).await?;
    while outage.depth().0 > LAST_STEP {
        step(gateway, &mut session, &mut aliases, STEP_DEADLINE).await?;
    }
    let _spooling = outage.spooling.lock().await;
    while outage.depth().0 > 0 {
        step(gateway, &mut session, &mut aliases, SQL_DEADLINE).await?;
    }
    outage.end();
    Ok(())
}

async fn step(
    gateway: &Gateway,
    session: &mut Session,
    aliases: &mut Aliases,
    deadline: Duration,
) -> Result<()> {
    let outage = &gateway.outage;
    let entries = outage.with_spool(|spool| spool.read(0, STEP)).await?;
    let mut learned = Aliases::new();
    // Together if possible. If PostgreSQL rejects one, each alone.
    let mut parts = vec![&entries[..]];
    while let Some(part) = parts.pop() {
        match store::within(deadline, transaction(gateway, session, part, aliases)).await {
            Ok(new) => {
                aliases.extend(&new);
                learned.extend(new);
            }
            Err(error) if error.is_about_data() => {
                session.reset();
                if let [(_, entry)] = part {
                    tracing::error!(
                        "a spooled exchange was rejected, and is kept in spool-rejected.jsonl: {error}"
                    );
                    let entry = entry.clone();
                    outage.with_spool(move |spool| spool.set_aside(&entry)).await?;
                } else {
                    parts.extend(part.chunks(1).rev());
                }
            }
            Err(error) => return Err(error.into()),
        }
    }
    outage.with_spool(move |spool| spool.remove(&entries, &learned)).await
}

/// Returns the aliases that these entries revealed.
async fn transaction(
    gateway: &Gateway,
    session: &mut Session,
    entries: &[(u64, Vec<u8>)],
    aliases: &Aliases,
) -> store::Result<Aliases> {
    let config = gateway.config();
    let mut jobs = entries
        .iter()
        .map(|(_, entry)| serde_json::from_slice(entry))
        .collect::<Result<Vec<Job>, _>>()?;
    session.begin().await?;
    // A commit whose outcome was unknown, or a replay that was cut short, may have got through.
    let recorded =
        session.recorded_among(&jobs.iter().map(|job| job.exchange.id).collect::<Vec<_>>()).await?;
    let mut learned = Aliases::new();
    for job in &jobs {
        if let (reports, Some(subjects)) = (job.reports(), recorded.get(&job.exchange.id))
            && reports.len() == subjects.len()
        {
            learned
                .extend(reports.iter().map(|report| report.new_id).zip(subjects.iter().copied()));
        }
    }
    jobs.retain(|job| !recorded.contains_key(&job.exchange.id));
    for job in &mut jobs {
        job.rename_calls(aliases);
        job.rename_calls(&learned);
    }

    let (mut ids, lookups) = needs(&jobs, &config);
    ids.extend(jobs.iter().flat_map(|job| &job.events).map(|event| event.call));
    let mut context =
        Context::new(&config, session.load(&ids, &lookups).await?.into_iter().collect());
    for job in jobs {
        context.replay(job, &mut learned)?;
    }
    session.write(&context.batch, gateway.author()).await?;
    session.commit().await?;
    Ok(learned)
}
