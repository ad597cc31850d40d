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
    store::{self, Author, Session, Turn},
};

/// While others change calls too, drafts would mostly be wasted. None is made this soon after one has.
const CALM: Duration = Duration::from_secs(1);

pub struct Committer<'a> {
    gateway: &'a Gateway,
    session: Session,
    /// Its last turn on this connection.
    turn: Option<Turn>,
    calm_at: Instant,
    /// The last commit was its draft.
    has_held: bool,
}

impl<'a> Committer<'a> {
    pub fn new(gateway: &'a Gateway) -> Self {
        let session = gateway.store.session();
        Self { gateway, session, turn: None, calm_at: Instant::now(), has_held: false }
    }

    /// Whether nobody else seems to be changing calls.
    pub fn is_alone(&self) -> bool {
        self.turn.is_some() && Instant::now() >= self.calm_at
    }

    pub fn is_connected(&self) -> bool {
        self.session.is_connected()
    }

    /// Returns a verdict for each job, and whether it was the draft that was committed.
    pub async fn commit(
        &mut self,
        jobs: &[Job],
        draft: Option<Applied>,
    ) -> (Vec<Result<Written, Unavailable>>, bool) {
        self.has_held = false;
        let verdicts = match self.write(jobs, draft).await {
            Ok(written) => written.into_iter().map(Ok).collect(),
            // One bad job must fail alone.
            Err(Unavailable::Rejected) if jobs.len() > 1 => {
                let mut verdicts = Vec::new();
                for job in jobs.chunks(1) {
                    let written = self.write(job, None).await;
                    verdicts
                        .push(written.and_then(|mut one| one.pop().ok_or(Unavailable::Rejected)));
                }
                verdicts
            }
            Err(cause) => vec![Err(cause); jobs.len()],
        };
        (verdicts, self.has_held)
    }

    /// To PostgreSQL, or else to the spool. A commit of unknown outcome goes to the spool as well,
    /// whose replay skips what did get through.
    async fn write(
        &mut self,
        jobs: &[Job],
        mut draft: Option<Applied>,
    ) -> Result<Vec<Written>, Unavailable> {
        let (gateway, mut doubt) = (self.gateway, None);
        let outage = &gateway.outage;
        loop {
            if outage.is_on() || doubt.is_some() {
                self.reset();
                draft = None;
                let _spooling = outage.spooling.lock().await;
                doubt.iter().for_each(|error| outage.begin(error));
                if outage.is_on() {
                    return outage.spool(&gateway.config(), jobs.to_vec()).await;
                }
            }
            let storing = store::within(SQL_DEADLINE, self.store(jobs, draft.take()));
            match outage.unless_begun(storing).await {
                Ok(Applied { written, batch }) => {
                    outage.note(&batch);
                    if batch.is_stirring() {
                        gateway.errands.notify_one();
                    }
                    return Ok(written);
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

    async fn store(&mut self, jobs: &[Job], draft: Option<Applied>) -> store::Result<Applied> {
        let (author, expected) = (self.gateway.author(), self.turn.map(Turn::next));
        if let Some(draft) = draft {
            if jobs.iter().all(Job::only_records) {
                self.session.write(&draft.batch, author).await?;
                self.has_held = true;
            } else if let Some(turn) = expected
                && self.session.commit_in_turn(turn, &draft.batch, author).await?
            {
                (self.turn, self.has_held) = (expected, true);
            }
            if self.has_held {
                return Ok(draft);
            }
        }
        let (applied, turn) =
            transaction(&mut self.session, &self.gateway.config(), author, jobs).await?;
        if expected.is_some_and(|expected| expected != turn) {
            self.calm_at = Instant::now() + CALM;
        }
        self.turn = Some(turn);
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
