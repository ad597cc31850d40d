//! Keeps the view current in good times: loads the live calls once, then follows the log.

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use crate::{
    call::CallId,
    clock,
    gateway::{Gateway, lock},
    store::{self, Session},
};

const TICK: Duration = Duration::from_millis(100);
const HEARTBEAT: Duration = Duration::from_secs(1);
/// More than the serving path's, because its statements are larger.
const DEADLINE: Duration = Duration::from_secs(3);
/// How far back a starting node reads the log for lingering calls, in exchanges.
const LOOK_BACK: i64 = 50_000;

struct Follower {
    gateway: Arc<Gateway>,
    session: Session,
    seq: Option<i64>,
    /// The last live call that the first load has reached. `None` once it is done.
    loaded_to: Option<CallId>,
    beat_at: Option<Instant>,
}

pub async fn run(gateway: Arc<Gateway>) {
    let mut follower = Follower {
        session: gateway.store.session(),
        gateway: gateway.clone(),
        seq: None,
        loaded_to: Some(CallId::nil()),
        beat_at: None,
    };
    while !gateway.draining.is_cancelled() {
        let was_connected = follower.session.is_connected();
        let step = if gateway.outage.is_on() {
            Err(store::Error::Late)
        } else {
            store::within(DEADLINE, follower.step()).await
        };
        if let Err(error) = &step {
            follower.session.reset();
            // This is also how an idle node notices that the database has gone.
            if !gateway.outage.is_on()
                && !error.is_about_data()
                && (!was_connected || matches!(error, store::Error::Late))
            {
                gateway.outage.begin(error);
            }
        }
        follower.measure();
        if !matches!(step, Ok(false)) {
            tokio::time::sleep(TICK).await;
        }
    }
}

impl Follower {
    /// Returns whether the view has caught up.
    async fn step(&mut self) -> store::Result<bool> {
        let (outage, began, writer) =
            (&self.gateway.outage, clock::now(), self.gateway.outage.writer());
        if self.beat_at.is_none_or(|at| at.elapsed() >= HEARTBEAT) {
            let others = self.session.heartbeat(outage.node).await?;
            (lock(&outage.sight).is_alone, self.beat_at) = (others == 0, Some(Instant::now()));
        }
        let linger_began = began - self.gateway.config().rules.linger;
        let seq = match self.seq {
            Some(seq) => seq,
            None => self.session.seq_before(linger_began, LOOK_BACK).await?,
        };
        let mut followed = self.session.follow(seq, writer).await?;
        let live = match self.loaded_to {
            Some(id) => self.session.live_calls_after(id).await?,
            None => Vec::new(),
        };
        followed.calls.extend(&live);
        let calls = self.session.load(&followed.calls, &[]).await?;
        let states = calls
            .iter()
            .map(|call| serde_json::to_string(&**call))
            .collect::<Result<Vec<_>, _>>()?;

        let mut sight = lock(&outage.sight);
        // Once an outage has begun, the view is the spool's to change.
        if outage.is_on() || outage.writer() != writer {
            return Ok(true);
        }
        calls.iter().zip(&states).for_each(|(call, state)| sight.view.put(call, state));
        sight.view.forget_ended_before(linger_began);
        (self.seq, self.loaded_to) = (Some(followed.seq), live.last().copied());
        let has_caught_up = followed.is_at_end && live.is_empty();
        if has_caught_up {
            sight.complete_at = Some(began);
        }
        Ok(has_caught_up)
    }

    fn measure(&self) {
        let Gateway { metrics, outage, .. } = &*self.gateway;
        let sight = lock(&outage.sight);
        metrics.live_calls.record(sight.view.live() as u64, &[]);
        metrics.unlocated_calls.record(sight.view.unlocated as u64, &[]);
        metrics.spooled.record(sight.depth.0, &[]);
        metrics.spool_size.record(sight.depth.1, &[]);
        metrics.degraded.record(outage.is_on().into(), &[]);
    }
}
