//! Works through the outbox and the watches.
//!
//! One node at a time does, under a lease that any other takes over within seconds. So what is under
//! way is known in memory, and nothing is claimed row by row.

mod deliver;
mod receiver;
mod step;

use std::{collections::HashMap, sync::Arc, time::Duration};

use tokio::{sync::mpsc, time::Instant};
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

pub use self::step::worded;
use super::Gateway;
use crate::{
    call::Time,
    clock,
    store::{self, Due, Mark, Session, Step},
    telemetry,
};

/// How soon work from another node or from the clock is seen.
const TICK: Duration = Duration::from_millis(100);
/// Gathers work into batches, and lets an answer leave ahead of the first push that follows it.
const BREATH: Duration = Duration::from_millis(10);
const LEASE: Duration = Duration::from_secs(3);
const RENEWAL: Duration = Duration::from_millis(500);
const DEADLINE: Duration = Duration::from_secs(2);
const DELIVERIES_PER_RECEIVER: i64 = 64;
const STEPS_AT_ONCE: usize = 4000;

enum Done {
    /// With the time of the next attempt, if there is to be one.
    Parcel(i64, Option<Time>),
    /// `None` if it could not be taken now.
    Step(Mark, Option<Step>),
}

struct Courier {
    gateway: Arc<Gateway>,
    session: Session,
    /// When the lease was last asked for, and last granted.
    asked_at: Option<Instant>,
    granted_at: Option<Instant>,
    /// Cancelled when the lease is lost, so that no delivery outlasts it.
    tenure: CancellationToken,
    /// Under way or not yet saved. A parcel has its receiver's name.
    parcels: HashMap<i64, String>,
    watches: std::collections::HashSet<Uuid>,
    settled: Vec<(i64, Option<Time>)>,
    steps: Vec<(Mark, Step)>,
    /// Bounded by what may be under way.
    done: mpsc::UnboundedSender<Done>,
}

pub async fn run(gateway: Arc<Gateway>) {
    let (done, mut finished) = mpsc::unbounded_channel();
    let mut courier = Courier {
        session: gateway.store.session(),
        gateway: gateway.clone(),
        asked_at: None,
        granted_at: None,
        tenure: CancellationToken::new(),
        parcels: HashMap::new(),
        watches: std::collections::HashSet::new(),
        settled: Vec::new(),
        steps: Vec::new(),
        done,
    };
    let mut leave_at = None;
    while leave_at.is_none_or(|at| Instant::now() < at && !courier.parcels.is_empty()) {
        tokio::select! {
            Some(done) = finished.recv() => courier.note(done),
            () = gateway.errands.notified() => {}
            () = tokio::time::sleep(TICK) => {}
        }
        tokio::time::sleep(BREATH).await;
        while let Ok(done) = finished.try_recv() {
            courier.note(done);
        }
        leave_at = leave_at.or(gateway.draining.is_cancelled().then(|| Instant::now() + DEADLINE));
        if gateway.outage.is_on()
            || gateway
                .outage
                .unless_begun(store::within(DEADLINE, courier.round()))
                .await
                .inspect_err(complain)
                .is_err()
        {
            courier.session.reset();
        }
        if !courier.has_lease() {
            std::mem::take(&mut courier.tenure).cancel();
        }
    }
    courier.tenure.cancel();
    if courier.has_lease() && !gateway.outage.is_on() {
        let _ = store::within(DEADLINE, courier.session.lease(gateway.outage.node, 0.0)).await;
    }
}

/// An outage is logged where it begins.
fn complain(error: &store::Error) {
    if error.is_about_data() {
        tracing::error!("pushes are held up: {error}");
    }
}

impl Courier {
    /// With a margin, so that the end of one tenure comes before the start of the next.
    fn has_lease(&self) -> bool {
        self.granted_at.is_some_and(|at| at.elapsed() + RENEWAL < LEASE)
    }

    fn note(&mut self, done: Done) {
        match done {
            Done::Parcel(seq, retry_at) => self.settled.push((seq, retry_at)),
            Done::Step(mark, Some(step)) => self.steps.push((mark, step)),
            Done::Step(mark, None) => drop(self.watches.remove(&mark.id)),
        }
    }

    async fn round(&mut self) -> store::Result<()> {
        if self.asked_at.is_none_or(|at| at.elapsed() >= RENEWAL) {
            let asked_at = *self.asked_at.insert(Instant::now());
            let is_granted =
                self.session.lease(self.gateway.outage.node, LEASE.as_secs_f64()).await?;
            self.granted_at = is_granted.then_some(asked_at);
            let waiting = self.session.parcels_waiting().await?;
            self.gateway.metrics.outbox.record(waiting.cast_unsigned(), &[]);
        }
        if !self.settled.is_empty() {
            self.session.settle_parcels(&self.settled).await?;
            self.settled.drain(..).for_each(|(seq, _)| drop(self.parcels.remove(&seq)));
        }
        if !self.steps.is_empty() {
            // If this fails, the steps are taken again.
            let steps = std::mem::take(&mut self.steps);
            steps.iter().for_each(|(mark, _)| _ = self.watches.remove(&mark.id));
            self.session.save_steps(&steps).await?;
        }
        if self.has_lease() && !self.gateway.draining.is_cancelled() {
            self.start_deliveries().await?;
            self.start_steps().await?;
        }
        Ok(())
    }

    async fn start_deliveries(&mut self) -> store::Result<()> {
        let busy: Vec<_> = self.parcels.iter().map(|(seq, name)| (*seq, name.as_str())).collect();
        let due = self
            .session
            .due_parcels(clock::now(), &busy, DELIVERIES_PER_RECEIVER, deliver::MAX_BEHIND)
            .await?;
        // This process may have been frozen since it last looked.
        let has_lease = self.has_lease();
        for parcel in due.into_iter().filter(|_| has_lease) {
            self.parcels.insert(parcel.seq, parcel.push.receiver.name());
            let (gateway, tenure, done) =
                (self.gateway.clone(), self.tenure.clone(), self.done.clone());
            let work = async move {
                let _ =
                    done.send(Done::Parcel(parcel.seq, gateway.deliver(&parcel, &tenure).await));
            };
            self.gateway.tasks.spawn(telemetry::in_client_span("push", work));
        }
        Ok(())
    }

    async fn start_steps(&mut self) -> store::Result<()> {
        let busy: Vec<_> = self.watches.iter().copied().collect();
        let room = STEPS_AT_ONCE.saturating_sub(busy.len()).min(500);
        for Due { watch, is_stopped, mark } in
            self.session.due_watches(clock::now(), &busy, room as i64).await?
        {
            self.watches.insert(mark.id);
            let (gateway, done) = (self.gateway.clone(), self.done.clone());
            tokio::spawn(async move {
                let step = gateway.step(watch, is_stopped).await.ok();
                if step.is_none() {
                    tokio::time::sleep(RENEWAL).await;
                }
                // A step that shutdown cut short is for the next node to take.
                let _ = done.send(Done::Step(mark, step.filter(|_| !gateway.hurry.is_cancelled())));
            });
        }
        Ok(())
    }
}
