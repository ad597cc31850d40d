//! Keeps the view in step with the database, and commits on condition that it is.

use std::{cell::RefCell, rc::Rc, sync::Arc, time::Duration};

use tokio::time::Instant;
use uuid::Uuid;

use super::{
    Entry, Journal, Request, Verdict,
    decide::Decided,
    proposal::{HeadStart, Proposal, Proposer, Terms},
    replay,
    storage::Database,
};
use crate::{
    call::{Call, CallSet, Time},
    store::{Changes, Error, Following, Place, Result, within},
};

/// How long one step may take. A slow database is not an absent one, so this doubles for as long as
/// fresh connections work and steps do not.
const PATIENCE: Duration = Duration::from_secs(5);
const MOST_PATIENCE: Duration = Duration::from_secs(320);
/// Even a node that is never behind reads this often, to learn whether it has company.
const READ_EVERY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub enum Work<'a> {
    Waiting(&'a [Request]),
    /// Any of these may be in the journal already.
    Spooled(&'a [Request]),
}

pub struct Committer<D> {
    journal: Arc<Journal>,
    node: Uuid,
    database: D,
    is_connected: bool,
    was_reached: bool,
    patience: Duration,
    /// Where the view stands. `None` until it is loaded.
    place: Option<Place>,
    /// When the view last read the journal on this connection.
    read_at: Option<Instant>,
    /// Someone else has been writing, so a commit without the lock would probably be wasted.
    is_contended: bool,
    /// It holds the write lock, and has read the journal since it got that.
    is_locked: bool,
    /// Set from the moment that the database is found to have lost commits, until these are put back.
    lost: Option<Vec<Arc<Call>>>,
    proposer: Rc<RefCell<Proposer>>,
}

/// A commit that was sent and never answered.
struct Doubt {
    last_entry: Option<Uuid>,
    verdicts: Vec<Verdict>,
}

impl<D: Database> Committer<D> {
    pub fn new(
        journal: Arc<Journal>,
        node: Uuid,
        proposer: Rc<RefCell<Proposer>>,
        database: D,
    ) -> Self {
        Self {
            journal,
            node,
            database,
            is_connected: false,
            was_reached: false,
            patience: PATIENCE,
            place: None,
            read_at: None,
            is_contended: false,
            is_locked: false,
            lost: None,
            proposer,
        }
    }

    pub fn is_in_step(&self) -> bool {
        self.read_at.is_some()
    }

    /// Whether the database answered the last time that it was connected to.
    pub fn was_reached(&self) -> bool {
        self.was_reached
    }

    /// The entries that put on record a loss of commits, and put back the calls that it cost.
    pub fn recovery(&self) -> Option<Vec<Entry>> {
        self.lost.as_ref().map(|calls| replay::recovery(calls, (self.journal.clock)()))
    }

    pub fn recovered(&mut self) {
        self.lost = None;
        self.journal.view_mut().confirm(self.read_at);
    }

    /// Connects, and reads all that the view lacks. Calls that ended long before `horizon` are not needed.
    pub async fn catch_up(&mut self, horizon: Time) -> Result<()> {
        let outcome = async {
            self.connect().await?;
            self.follow(horizon).await
        };
        outcome.await.inspect_err(|error| self.disconnect(error))
    }

    /// Gets the lock for the next commit, if that will need it. After a failure the commit tries again.
    pub async fn queue(&mut self, horizon: Time) {
        let _ = self.lock_if_contended(horizon).await.inspect_err(|error| self.disconnect(error));
    }

    /// A commit is sent as if nobody else had written. Once that proves wrong, the next waits for the
    /// lock before it reads, so that it cannot lose again: busy nodes take fair turns.
    async fn lock_if_contended(&mut self, horizon: Time) -> Result<()> {
        if self.is_contended && !self.is_locked {
            within(self.patience, self.database.lock()).await?;
            self.follow(horizon).await?;
            self.is_locked = true;
        }
        Ok(())
    }

    /// Returns a verdict for each request. A connection that fails gets one fresh successor.
    pub async fn commit(&mut self, work: Work<'_>, horizon: Time) -> Result<Vec<Verdict>> {
        let mut doubt = None;
        match self
            .attempt(work, horizon, &mut doubt)
            .await
            .inspect_err(|error| self.disconnect(error))
        {
            Err(error) if !error.is_about_data() => {}
            outcome => return outcome,
        }
        self.attempt(work, horizon, &mut doubt).await.inspect_err(|error| self.disconnect(error))
    }

    async fn connect(&mut self) -> Result<()> {
        if !self.is_connected {
            let connected = self.database.connect(self.node).await;
            self.was_reached = !connected.as_ref().is_err_and(Error::is_silence);
            connected.inspect_err(|_| self.patience = PATIENCE)?;
            self.is_connected = true;
        }
        Ok(())
    }

    fn disconnect(&mut self, error: &Error) {
        if self.is_connected && matches!(error, Error::Late) {
            self.patience = (self.patience * 2).min(MOST_PATIENCE);
        }
        self.database.disconnect();
        (self.is_connected, self.is_locked, self.read_at) = (false, false, None);
    }

    async fn attempt(
        &mut self,
        work: Work<'_>,
        horizon: Time,
        doubt: &mut Option<Doubt>,
    ) -> Result<Vec<Verdict>> {
        let (Work::Waiting(requests) | Work::Spooled(requests)) = work;
        let has_entries = requests.iter().any(|request| request.entry.is_some());
        let (began, was_recovering) = (Instant::now(), self.lost.is_some());
        let mut head_start = self.proposer.borrow_mut().take_head_start();
        self.connect().await?;
        if !has_entries || self.read_at.is_none_or(|at| at.elapsed() >= READ_EVERY) {
            self.follow(horizon).await?;
        }
        loop {
            if has_entries {
                self.lock_if_contended(horizon).await?;
            }
            // Every way out of this pass gives the lock up.
            self.is_locked = false;
            if self.lost.is_some() && !was_recovering {
                return Err(Error::LostCommits);
            }
            if let Some(last) = doubt.as_ref().and_then(|doubt| doubt.last_entry)
                && !within(self.patience, self.database.recorded_among(&[last])).await?.is_empty()
            {
                within(self.patience, self.database.unlock()).await?;
                return Ok(doubt.take().map(|doubt| doubt.verdicts).unwrap_or_default());
            }
            let Proposal { verdicts, mut decided, .. } =
                self.decide(work, head_start.take()).await?;
            // Where others write too, the next batch will have to be decided on what they wrote.
            if matches!(work, Work::Waiting(_)) && !self.is_contended {
                self.proposer.borrow_mut().follow_on(&mut decided);
            }
            let sent_at = Instant::now();
            let appending = async {
                let place = match (self.place, decided.batch.is_empty()) {
                    (Some(place), false) => self.database.append(place, &decided.batch).await?,
                    (place, _) => place.filter(|_| self.read_at >= Some(began)),
                };
                self.database.unlock().await.map(|()| place)
            };
            let appended = within(self.patience, appending).await;
            if !matches!(appended, Ok(Some(_))) {
                self.proposer.borrow_mut().take_head_start();
            }
            match appended {
                Ok(Some(place)) => {
                    self.settle(place, &decided, sent_at);
                    return Ok(verdicts);
                }
                Ok(None) if decided.batch.is_empty() => self.follow(horizon).await?,
                Ok(None) => self.is_contended = true,
                Err(error) => {
                    *doubt = Some(Doubt { last_entry: decided.batch.last_id(), verdicts });
                    return Err(error);
                }
            }
        }
    }

    /// Runs the rules on the committed calls, for each request whose condition holds.
    async fn decide(&mut self, work: Work<'_>, head_start: Option<HeadStart>) -> Result<Proposal> {
        let replayed: Vec<_>;
        let mut proposal = Proposal::default();
        let requests = match work {
            Work::Waiting(requests) => {
                let generation = self.journal.view().generation();
                let redeem =
                    |(begun, place): (HeadStart, _)| begun.redeem(place, generation, requests);
                proposal = head_start.zip(self.place).and_then(redeem).unwrap_or_default();
                &requests[proposal.len()..]
            }
            Work::Spooled(requests) => {
                let entries = || requests.iter().flat_map(|request| &request.entry);
                let ids: Vec<_> = entries().flat_map(replay::ids).collect();
                let recorded = within(self.patience, self.database.recorded_among(&ids)).await?;
                let entries = replay::outstanding(entries(), &recorded, &self.journal.view());
                replayed = entries
                    .into_iter()
                    .map(|entry| Request { entry: Some(entry), condition: None })
                    .collect();
                &replayed
            }
        };
        let unknown = self.proposer.borrow().unknown_calls(requests, None);
        let mut forgotten = CallSet::default();
        if !unknown.is_empty() {
            let calls = within(self.patience, self.database.load(&unknown)).await?;
            calls.into_iter().for_each(|call| forgotten.put(call));
        }
        let terms = Terms {
            over: (!unknown.is_empty()).then_some(&forgotten),
            is_replay: matches!(work, Work::Spooled(_)),
        };
        self.proposer.borrow_mut().extend(proposal, requests, terms)
    }

    fn settle(&mut self, place: Place, decided: &Decided, sent_at: Instant) {
        (self.place, self.patience) = (Some(place), PATIENCE);
        let mut view = self.journal.view_mut();
        view.commit(&decided.batch);
        view.note_answers(&decided.answered);
        view.confirm(Some(sent_at).filter(|_| self.lost.is_none()));
        if decided.batch.has_sequel() {
            self.journal.sequels.notify_one();
        }
    }

    /// Moves the view from one whole state to the next.
    async fn follow(&mut self, horizon: Time) -> Result<()> {
        let (config, asked_at) = (self.journal.settings.get(), Instant::now());
        let asked = Following {
            node: self.node,
            place: self.place,
            ended_since: horizon - config.rules.remembered_for(),
            most_ended: config.max_lingering,
        };
        let changes = self.database.follow(asked, self.patience).await?;
        self.is_contended = self.place.is_some_and(|place| place != changes.place);
        (self.place, self.read_at) = (Some(changes.place), Some(asked_at));
        if changes.is_whole {
            self.reload(changes).await;
        } else {
            self.journal.view_mut().follow(changes);
        }
        self.journal.view_mut().confirm(self.read_at.filter(|_| self.lost.is_none()));
        Ok(())
    }

    async fn reload(&mut self, Changes { calls, has_lost_commits, has_company, .. }: Changes) {
        if has_lost_commits {
            tracing::error!(
                "the database has lost commits; the calls are loaded afresh, and those that it lacks are put back"
            );
            self.journal.metrics.lost_commits.add(1, &[]);
            self.journal.view_mut().confirm(None);
        }
        let mut fresh = CallSet::default();
        for call in calls {
            fresh.put(call);
            // Replies must not wait for a large view to be indexed.
            tokio::task::coop::consume_budget().await;
        }
        if has_lost_commits {
            let view = self.journal.view();
            let is_lost =
                |call: &&Arc<Call>| call.is_ahead_of(fresh.get(call.id).map(|call| &**call));
            self.lost
                .get_or_insert_default()
                .extend(view.committed().iter().filter(is_lost).cloned());
        }
        let _old = self.journal.view_mut().replace(fresh, has_company);
    }
}
