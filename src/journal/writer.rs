//! The writer's loop. In good times and bad it does the same: catch up, replay what is in the spool,
//! commit what waits.

use std::{cell::RefCell, rc::Rc, sync::Arc, time::Duration};

use anyhow::Result;
use tokio::{sync::mpsc, time::Instant};
use uuid::Uuid;

use super::{
    Entry, Journal, Request, Unavailable, Waiting,
    committer::{Committer, Work},
    intake::Intake,
    proposal::Proposer,
    replay,
    storage::{Database, Spool},
};
use crate::{call::Time, store};

/// How often an idle node reads what others have committed.
const POLL: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_millis(200);
const REPLAY_STEP: usize = 512;
/// A replay that keeps failing is logged this often.
const COMPLAINT: Duration = Duration::from_secs(30);

pub struct Writer<D, S> {
    journal: Arc<Journal>,
    intake: Intake<S>,
    committer: Committer<D>,
    /// It shrinks while steps fail, so that a slow link still gets some through.
    replay_step: usize,
    complained_at: Option<Instant>,
}

impl<D: Database, S: Spool> Writer<D, S> {
    pub fn new(
        (journal, queue): (Arc<Journal>, mpsc::Receiver<Waiting>),
        node: Uuid,
        database: D,
        spool: S,
    ) -> Result<Self> {
        let proposer = Rc::new(RefCell::new(Proposer::new(journal.clone())));
        Ok(Self {
            intake: Intake::open(journal.clone(), queue, proposer.clone(), spool)?,
            committer: Committer::new(journal.clone(), node, proposer, database),
            journal,
            replay_step: REPLAY_STEP,
            complained_at: None,
        })
    }

    /// Never returns. `failed` is shown each error that counts as an outage.
    pub async fn run(mut self, mut failed: impl FnMut(&anyhow::Error)) {
        loop {
            let Err(error) = self.round().await else { continue };
            // This is the one place that finds the database away. The committer has tried a fresh
            // connection by now, so one that was closed while idle does not get here.
            self.intake.divert(&error);
            failed(&error);
            self.complain(&error);
            self.intake.attend(tokio::time::sleep(RETRY)).await;
        }
    }

    async fn round(&mut self) -> Result<()> {
        let spooled = self.intake.spooled(self.replay_step)?;
        let entries: Vec<_> = spooled.iter().map(|(_, bytes)| replay::read(bytes)).collect();
        // A report that has waited in the spool is decided among the calls of its own time.
        let oldest = entries.iter().flatten().map(|entry| entry.exchange.at).min();
        let horizon = oldest.unwrap_or(Time::MAX_UTC).min((self.journal.clock)());
        if !self.committer.is_in_step() {
            self.intake.attend(self.committer.catch_up(horizon)).await?;
        } else if let Some(recovery) = self.committer.recovery() {
            self.commit_each(recovery, horizon).await?;
            self.committer.recovered();
        } else if spooled.is_empty() {
            self.intake.resume();
            self.complained_at = None;
            self.commit_waiting(horizon).await?;
        } else {
            self.intake.begin_replay(spooled.len());
            let (mut readable, mut rejected) = (Vec::new(), Vec::new());
            for (entry, (_, bytes)) in entries.into_iter().zip(&spooled) {
                match entry {
                    Some(entry) => readable.push((entry, bytes)),
                    None => rejected.push(bytes),
                }
            }
            let (entries, bytes): (Vec<_>, Vec<_>) = readable.into_iter().unzip();
            let step = self.replay_step;
            self.replay_step = step.div_ceil(2);
            rejected
                .extend(self.commit_each(entries, horizon).await?.into_iter().map(|n| bytes[n]));
            self.replay_step = (step * 2).min(REPLAY_STEP);
            self.intake.end_replay(&spooled, &rejected)?;
        }
        self.journal.view_mut().forget(&self.journal.settings.get(), horizon);
        Ok(())
    }

    /// A batch is whatever has waited. With none, this still reads what others have committed.
    async fn commit_waiting(&mut self, horizon: Time) -> store::Result<()> {
        // What arrives while this node queues behind another joins the batch.
        if self.intake.wait(POLL).await {
            self.intake.attend(self.committer.queue(horizon)).await;
        }
        let requests = self.intake.take();
        let together = self.committer.commit(Work::Waiting(&requests), horizon);
        match self.intake.attend(together).await {
            Ok(verdicts) => self.intake.reply(verdicts),
            // One bad entry must fail alone.
            Err(error) if error.is_about_data() => {
                for request in requests.chunks(1) {
                    let alone = self.committer.commit(Work::Waiting(request), horizon);
                    let verdicts = unless_rejected(self.intake.attend(alone).await)?;
                    self.intake.reply(verdicts.unwrap_or(vec![Err(Unavailable::Rejected)]));
                }
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Commits entries that nobody waits for. Returns the places of those that the database rejects.
    async fn commit_each(
        &mut self,
        entries: Vec<Entry>,
        horizon: Time,
    ) -> store::Result<Vec<usize>> {
        let requests: Vec<_> = entries
            .into_iter()
            .map(|entry| Request { entry: Some(entry), condition: None })
            .collect();
        let mut commit = async |part| {
            let committing = self.committer.commit(Work::Spooled(part), horizon);
            unless_rejected(self.intake.attend(committing).await).map(|done| done.is_some())
        };
        let mut rejected = Vec::new();
        if !commit(&requests).await? {
            for (place, request) in requests.chunks(1).enumerate() {
                rejected.extend((!commit(request).await?).then_some(place));
            }
        }
        Ok(rejected)
    }

    /// While the database is plainly away, the one line at the start is enough.
    fn complain(&mut self, error: &anyhow::Error) {
        if self.committer.was_reached() || !error.is::<store::Error>() {
            self.journal.metrics.replay_failures.add(1, &[]);
            if self.complained_at.is_none_or(|at| at.elapsed() >= COMPLAINT) {
                self.complained_at = Some(Instant::now());
                tracing::error!(
                    "the database answers, but the spool cannot be replayed: {error:#}"
                );
            }
        }
    }
}

fn unless_rejected<T>(outcome: store::Result<T>) -> store::Result<Option<T>> {
    match outcome {
        Err(error) if error.is_about_data() => {
            tracing::error!("an exchange was rejected: {error}");
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}
