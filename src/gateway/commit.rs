//! Makes jobs durable: as they were drafted, or else under the write lock, or else in the spool.

use std::{collections::BTreeSet, time::Duration};

use tokio::time::Instant;

use super::{
    Gateway, SQL_DEADLINE, Unavailable,
    apply::{Applied, Context},
    job::{Job, Written, needs},
};
use crate::{
    call::Report,
    clock,
    config::Config,
    store::{self, Author, Batch, Session, Turn},
};

/// While others change calls too, drafts would mostly be wasted. None is made this soon after one has.
const CALM: Duration = Duration::from_secs(1);

pub struct Committer<'a> {
    gateway: &'a Gateway,
    session: Session,
    /// Its last turn on this connection.
    turn: Option<Turn>,
    calm_at: Instant,
}

/// A verdict for each job, and whether it was the draft that was committed.
type Committed<V> = (Vec<V>, bool);

impl<'a> Committer<'a> {
    pub fn new(gateway: &'a Gateway) -> Self {
        Self { gateway, session: gateway.store.session(), turn: None, calm_at: Instant::now() }
    }

    /// Its last turn, unless someone else seems to be changing calls.
    pub fn undisputed_turn(&self) -> Option<Turn> {
        self.turn.filter(|_| Instant::now() >= self.calm_at)
    }

    pub async fn commit(
        &mut self,
        jobs: &[Job],
        draft: Option<Applied>,
    ) -> Committed<Result<Written, Unavailable>> {
        match self.write(jobs, draft).await {
            Ok((written, has_held)) => (written.into_iter().map(Ok).collect(), has_held),
            // One bad job must fail alone.
            Err(Unavailable::Rejected) if jobs.len() > 1 => {
                let mut verdicts = Vec::new();
                for job in jobs.chunks(1) {
                    let written = self.write(job, None).await;
                    verdicts.push(
                        written.and_then(|(mut one, _)| one.pop().ok_or(Unavailable::Rejected)),
                    );
                }
                (verdicts, false)
            }
            Err(cause) => (vec![Err(cause); jobs.len()], false),
        }
    }

    /// To PostgreSQL, or else to the spool. A commit of unknown outcome goes to the spool as well,
    /// whose replay skips what did get through.
    async fn write(
        &mut self,
        jobs: &[Job],
        mut draft: Option<Applied>,
    ) -> Result<Committed<Written>, Unavailable> {
        let (gateway, mut doubt) = (self.gateway, None);
        let outage = &gateway.outage;
        loop {
            if outage.is_on() || doubt.is_some() {
                self.reset();
                draft = None;
                let _spooling = outage.spooling.lock().await;
                doubt.iter().for_each(|error| outage.begin(error));
                if outage.is_on() {
                    return Ok((outage.spool(&gateway.config(), jobs.to_vec()).await?, false));
                }
            }
            let storing = async {
                match draft.take() {
                    Some(draft) if self.try_draft(jobs, &draft.batch).await? => Ok((draft, true)),
                    _ => self.under_lock(jobs).await.map(|applied| (applied, false)),
                }
            };
            match outage.unless_begun(store::within(SQL_DEADLINE, storing)).await {
                Ok((Applied { written, batch }, has_held)) => {
                    outage.note(&batch);
                    if batch.is_stirring() {
                        gateway.errands.notify_one();
                    }
                    return Ok((written, has_held));
                }
                Err(error) if error.is_about_data() => {
                    self.reset();
                    tracing::error!(exchanges = jobs.len(), "a write was rejected: {error}");
                    return Err(Unavailable::Rejected);
                }
                Err(error) => doubt = Some(error),
            }
        }
    }

    /// Returns whether it was committed.
    async fn try_draft(&mut self, jobs: &[Job], batch: &Batch) -> store::Result<bool> {
        let author = self.gateway.author();
        if jobs.iter().all(Job::only_records) {
            return self.session.write(batch, author).await.map(|()| true);
        }
        let Some(turn) = self.turn.map(Turn::next).filter(|_| !batch.is_empty()) else {
            return Ok(false);
        };
        let has_held = self.session.commit_in_turn(turn, batch, author).await?;
        if has_held {
            self.turn = Some(turn);
        }
        Ok(has_held)
    }

    async fn under_lock(&mut self, jobs: &[Job]) -> store::Result<Applied> {
        let (config, author) = (self.gateway.config(), self.gateway.author());
        let (applied, turn) = transaction(&mut self.session, &config, author, jobs).await?;
        if self.turn.replace(turn).is_some_and(|last| last.next() != turn) {
            self.calm_at = Instant::now() + CALM;
        }
        Ok(applied)
    }

    fn reset(&mut self) {
        self.session.reset();
        self.turn = None;
    }
}

/// Does it all under the write lock: load the calls, run the rules, write the rows.
pub async fn transaction(
    session: &mut Session,
    config: &Config,
    author: Author<'_>,
    jobs: &[Job],
) -> store::Result<(Applied, Turn)> {
    let (ids, lookups) = needs(jobs, config);
    let turn = session.begin().await?;
    let calls = session.load(&ids, &lookups).await?;
    let context = || Context::new(config, calls.iter().cloned().collect());
    let mut applied = context().apply_all(jobs)?;

    // Only the rules can tell which pools are needed. If any is, they run again with its free keys.
    let wanted: BTreeSet<_> =
        applied.written.iter().flat_map(|written| &written.dry_pools).collect();
    if !wanted.is_empty() {
        let mut context = context();
        let reported: Vec<_> =
            jobs.iter().flat_map(Job::reports).filter_map(Report::esrk).collect();
        for psap in wanted {
            let mut free = session
                .free_keys(config.jurisdiction.pool(psap), clock::now() - config.rules.linger)
                .await?;
            free.retain(|key| !reported.contains(key));
            context.free_keys.insert(psap.clone(), free.into());
        }
        applied = context.apply_all(jobs)?;
    }
    session.write(&applied.batch, author).await?;
    session.commit().await?;
    Ok((applied, turn))
}
