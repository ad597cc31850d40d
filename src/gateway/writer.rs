//! The one writer. It commits together whatever has waited, and drafts the next commit meanwhile.
//!
//! A draft is made without the write lock: load the calls, run the rules, hash the rows. It is
//! committed only if no other writer has had a turn since this one's last, which `commit.rs` sees to.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{mpsc, oneshot},
    time::Instant,
};

use super::{
    Gateway, Job, SQL_DEADLINE, Unavailable, Written,
    apply::{Applied, Context, wants_key},
    commit::Committer,
    job::needs,
};
use crate::{
    call::Registry,
    store::{self, Session, Turn},
};

const QUEUE: usize = 32_768;
const BATCH_EXCHANGES: usize = 512;
const BATCH_BYTES: usize = 4 << 20;
/// Fewer jobs than this are not worth a commit of their own while more may come.
const SMALL_BATCH: usize = 8;

type Verdict = Result<Written, Unavailable>;
type Queued = (Job, oneshot::Sender<Verdict>);

pub struct Writer(mpsc::Sender<Queued>);

impl Writer {
    pub fn new() -> (Self, mpsc::Receiver<Queued>) {
        let (sender, receiver) = mpsc::channel(QUEUE);
        (Self(sender), receiver)
    }

    /// Ends once the job is durable, or is known not to be acknowledged.
    pub fn submit(&self, job: Job) -> impl Future<Output = Verdict> + use<> {
        let (reply, verdict) = oneshot::channel();
        let queued = self.0.try_send((job, reply)).map_err(|_| Unavailable::Busy);
        async move {
            queued?;
            verdict.await.unwrap_or(Err(Unavailable::Rejected))
        }
    }
}

/// Every exchange waits for the writer, so it has a thread of its own and never queues behind them.
pub fn start(gateway: Arc<Gateway>, queue: mpsc::Receiver<Queued>) -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    std::thread::Builder::new()
        .name("writer".into())
        .spawn(move || runtime.block_on(run(&gateway, queue)))
        .map(drop)
}

async fn run(gateway: &Gateway, queue: mpsc::Receiver<Queued>) {
    let mut drafter =
        Drafter { gateway, queue, session: gateway.store.session(), is_overlapping: false };
    let mut committer = Committer::new(gateway);
    let mut ahead = None;
    loop {
        let turn = committer.undisputed_turn();
        if ahead.is_none() {
            ahead = drafter.next_round(turn, &Registry::default()).await;
        }
        let Some(Round { jobs, replies, draft, drafted_in }) = ahead else { return };
        let changed: Option<Vec<_>> =
            draft.as_ref().map(|draft| draft.batch.calls().map(|(call, _)| call.clone()).collect());
        let committing = async {
            let began = Instant::now();
            let (verdicts, has_held) = committer.commit(&jobs, draft).await;
            replies.into_iter().zip(verdicts).for_each(|(reply, verdict)| _ = reply.send(verdict));
            (has_held, began.elapsed())
        };
        let drafting = async {
            let is_due = drafter.is_overlapping && drafter.queue.len() >= SMALL_BATCH;
            let under_way = changed.filter(|_| is_due)?.into_iter().collect();
            drafter.next_round(turn, &under_way).await
        };
        let (has_held, committed_in);
        ((has_held, committed_in), ahead) = tokio::join!(biased; committing, drafting);
        // Drafting ahead makes later arrivals miss a commit. Where the disk is what takes the time,
        // that costs more than it saves.
        drafter.is_overlapping = drafted_in * 4 > committed_in;
        if !has_held {
            ahead.iter_mut().for_each(|round| round.draft = None);
        }
    }
}

/// The jobs of one commit.
struct Round {
    jobs: Vec<Job>,
    replies: Vec<oneshot::Sender<Verdict>>,
    draft: Option<Applied>,
    drafted_in: Duration,
}

struct Drafter<'a> {
    gateway: &'a Gateway,
    queue: mpsc::Receiver<Queued>,
    session: Session,
    is_overlapping: bool,
}

impl Drafter<'_> {
    /// Waits for jobs, and drafts their commit if that has a chance to hold. `under_way` has the
    /// calls that a commit is changing, which the database may not show yet.
    async fn next_round(&mut self, turn: Option<Turn>, under_way: &Registry) -> Option<Round> {
        let (jobs, replies) = self.gather().await?;
        let (outage, began, mut draft) = (&self.gateway.outage, Instant::now(), None);
        if !outage.is_on() {
            let drafting = store::within(SQL_DEADLINE, self.draft(&jobs, turn, under_way));
            match outage.unless_begun(drafting).await {
                Ok(drafted) => draft = drafted,
                Err(error) => {
                    self.session.reset();
                    // Any other fault, the commit will meet and judge.
                    if matches!(error, store::Error::Late) {
                        outage.begin(&error);
                    }
                }
            }
        }
        Some(Round { jobs, replies, draft, drafted_in: began.elapsed() })
    }

    async fn draft(
        &mut self,
        jobs: &[Job],
        turn: Option<Turn>,
        under_way: &Registry,
    ) -> store::Result<Option<Applied>> {
        let config = self.gateway.config();
        if !jobs.iter().all(Job::only_records) {
            // A pool key is chosen under the lock.
            let needs_lock =
                jobs.iter().flat_map(Job::reports).any(|report| wants_key(report, &config));
            let Some(turn) = turn.filter(|_| !needs_lock) else { return Ok(None) };
            if self.session.server().await? != turn.server {
                self.session.reset();
                return Ok(None);
            }
        }
        let (ids, lookups) = needs(jobs, &config);
        let mut calls: Registry = self.session.load(&ids, &lookups).await?.into_iter().collect();
        calls.update_from(under_way, &ids, &lookups);
        Context::new(&config, calls).apply_all(jobs).map(Some)
    }

    async fn gather(&mut self) -> Option<(Vec<Job>, Vec<oneshot::Sender<Verdict>>)> {
        let Gateway { load, metrics, .. } = self.gateway;
        let mut next = Some(self.queue.recv().await?);
        // A large commit leaves too little to overlap with it, so it gets its share and no more.
        let share = if self.is_overlapping { load.waiting() / 2 } else { BATCH_EXCHANGES };
        let most = share.clamp(2 * SMALL_BATCH, BATCH_EXCHANGES);
        let (mut jobs, mut replies, mut bytes) = (Vec::new(), Vec::new(), 0);
        while let Some((job, reply)) = next.take() {
            bytes += job.exchange.request.len() + job.exchange.response.len();
            jobs.push(job);
            replies.push(reply);
            if jobs.len() < most && bytes < BATCH_BYTES {
                next = self.queue.try_recv().ok();
            }
        }
        metrics.write_queue.record(self.queue.len() as u64, &[]);
        metrics.batch_size.record(jobs.len() as u64, &[]);
        Some((jobs, replies))
    }
}
