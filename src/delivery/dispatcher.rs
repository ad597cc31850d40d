//! Works through the outbox and the watches.
//!
//! One node at a time does, under a lease that any other takes over within seconds. So what is under
//! way is known in memory, and nothing is claimed row by row.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use tokio::{sync::mpsc, time::Instant};
use uuid::Uuid;

use super::{
    lease::{self, Lease},
    push::{MAX_BEHIND, Pusher},
};
use crate::{
    call::Time,
    clock,
    journal::Unavailable,
    store::{self, Due, Mark, Session, Step, Watch},
    task::Shutdown,
    telemetry,
};

/// How soon work from another node or from the clock is seen.
const TICK: Duration = Duration::from_millis(100);
/// Gathers work into batches, and lets an answer leave ahead of the first push that follows it.
const BATCH_DELAY: Duration = Duration::from_millis(10);
/// How long a step that could not be taken waits for its next try.
const STEP_RETRY: Duration = Duration::from_millis(500);
/// A round is a dozen trips to the database, which may be far away.
const DEADLINE: Duration = Duration::from_secs(6);
/// How long a shutdown waits for deliveries under way.
const LAST_ROUNDS: Duration = Duration::from_secs(2);
const DELIVERIES_PER_RECEIVER: i64 = 64;
const STEPS_AT_ONCE: usize = 4000;

/// Takes a watch one step on. That needs the use cases, which stand above this module.
pub trait Stepper: Send + Sync + 'static {
    fn step(
        &self,
        watch: Watch,
        is_stopped: bool,
    ) -> impl Future<Output = Result<Step, Unavailable>> + Send;
}

enum Done {
    /// With the time of the next attempt, if there is to be one.
    Push(i64, Option<Time>),
    /// `None` if it could not be taken now.
    Step(Mark, Option<Step>),
}

pub struct Dispatcher<S> {
    pusher: Arc<Pusher>,
    stepper: Arc<S>,
    session: Session,
    node: Uuid,
    shutdown: Shutdown,
    lease: Lease,
    /// Under way or not yet saved. A push has its receiver's name.
    pushes: HashMap<i64, String>,
    watches: HashSet<Uuid>,
    settled: Vec<(i64, Option<Time>)>,
    steps: Vec<(Mark, Step)>,
    /// Bounded by what may be under way.
    done: mpsc::UnboundedSender<Done>,
}

impl<S: Stepper> Dispatcher<S> {
    pub fn start(pusher: Pusher, stepper: S, session: Session, node: Uuid, shutdown: &Shutdown) {
        let (done, finished) = mpsc::unbounded_channel();
        let dispatcher = Self {
            pusher: pusher.into(),
            stepper: stepper.into(),
            session,
            node,
            shutdown: shutdown.clone(),
            lease: Lease::default(),
            pushes: HashMap::new(),
            watches: HashSet::new(),
            settled: Vec::new(),
            steps: Vec::new(),
            done,
        };
        shutdown.tasks.spawn(dispatcher.run(finished));
    }

    async fn run(mut self, mut finished: mpsc::UnboundedReceiver<Done>) {
        let (journal, mut leave_at) = (self.pusher.journal.clone(), None);
        while leave_at.is_none_or(|at| Instant::now() < at && !self.pushes.is_empty()) {
            tokio::select! {
                Some(done) = finished.recv() => self.note(done),
                () = journal.sequels.notified() => {}
                () = tokio::time::sleep(TICK) => {}
            }
            tokio::time::sleep(BATCH_DELAY).await;
            while let Ok(done) = finished.try_recv() {
                self.note(done);
            }
            leave_at = leave_at.or(self
                .shutdown
                .draining
                .is_cancelled()
                .then(|| Instant::now() + LAST_ROUNDS));
            if journal.status().is_ready
                && let Err(error) = store::within(DEADLINE, self.round()).await
            {
                // An outage is logged where it begins.
                if error.is_about_data() {
                    tracing::error!("pushes are held up: {error}");
                }
                self.session.reset();
            }
        }
        let was_held = self.lease.is_held();
        self.lease.end();
        if was_held && journal.status().is_ready {
            let _ = store::within(LAST_ROUNDS, self.session.lease(self.node, 0.0)).await;
        }
    }

    fn note(&mut self, done: Done) {
        match done {
            Done::Push(seq, retry_at) => self.settled.push((seq, retry_at)),
            Done::Step(mark, Some(step)) => self.steps.push((mark, step)),
            Done::Step(mark, None) => drop(self.watches.remove(&mark.id)),
        }
    }

    async fn round(&mut self) -> store::Result<()> {
        if let Some(asked_at) = self.lease.begin_renewal() {
            match self.session.lease(self.node, lease::TERM.as_secs_f64()).await? {
                true => self.lease.grant(asked_at),
                false => self.lease.end(),
            }
            let waiting = self.session.pushes_waiting().await?;
            self.pusher.metrics.outbox.record(waiting.cast_unsigned(), &[]);
        }
        if !self.settled.is_empty() {
            self.session.settle_pushes(&self.settled).await?;
            self.settled.drain(..).for_each(|(seq, _)| drop(self.pushes.remove(&seq)));
        }
        if !self.steps.is_empty() {
            // If this fails, the steps are taken again.
            let steps = std::mem::take(&mut self.steps);
            steps.iter().for_each(|(mark, _)| _ = self.watches.remove(&mark.id));
            self.session.save_steps(&steps).await?;
        }
        if self.lease.is_held() && !self.shutdown.draining.is_cancelled() {
            self.start_due().await?;
        }
        Ok(())
    }

    async fn start_due(&mut self) -> store::Result<()> {
        let busy: Vec<_> = self.pushes.iter().map(|(seq, name)| (*seq, name.as_str())).collect();
        let pushes = self
            .session
            .due_pushes(clock::now(), &busy, DELIVERIES_PER_RECEIVER, MAX_BEHIND)
            .await?;
        let busy: Vec<_> = self.watches.iter().copied().collect();
        let room = STEPS_AT_ONCE.saturating_sub(busy.len()).min(500);
        let watches = self.session.due_watches(clock::now(), &busy, room as i64).await?;
        // Another node's commit may have caused these, and the view must have that too. And this
        // process may have been frozen since it last looked at its lease.
        let is_idle = pushes.is_empty() && watches.is_empty();
        if is_idle || self.pusher.journal.catch_up().await.is_err() || !self.lease.is_held() {
            return Ok(());
        }
        for queued in pushes {
            self.pushes.insert(queued.seq, queued.push.receiver.name());
            let (pusher, lease_lost, done) =
                (self.pusher.clone(), self.lease.lost(), self.done.clone());
            let work = async move {
                _ = done.send(Done::Push(queued.seq, pusher.deliver(&queued, lease_lost).await))
            };
            self.shutdown.tasks.spawn(telemetry::in_client_span("push", work));
        }
        for Due { watch, is_stopped, mark } in watches {
            self.watches.insert(mark.id);
            let (stepper, hurry, done) =
                (self.stepper.clone(), self.shutdown.hurry.clone(), self.done.clone());
            tokio::spawn(async move {
                let step = stepper.step(watch, is_stopped).await.ok();
                if step.is_none() {
                    tokio::time::sleep(STEP_RETRY).await;
                }
                // A step that shutdown cut short is for the next node to take.
                let _ = done.send(Done::Step(mark, step.filter(|_| !hurry.is_cancelled())));
            });
        }
        Ok(())
    }
}
