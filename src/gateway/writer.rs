//! The one writer. It takes whatever waited during its last commit, and commits that together.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::{Gateway, Job, SQL_DEADLINE, Unavailable, Written, commit::transaction};
use crate::store::{self, Session};

const QUEUE: usize = 32_768;
const BATCH_EXCHANGES: usize = 512;
const BATCH_BYTES: usize = 4 << 20;

type Verdict = Result<Written, Unavailable>;
type Queued = (Job, oneshot::Sender<Verdict>);

pub struct Writer(mpsc::Sender<Queued>);

impl Writer {
    pub fn new() -> (Self, mpsc::Receiver<Queued>) {
        let (sender, receiver) = mpsc::channel(QUEUE);
        (Self(sender), receiver)
    }

    /// Returns once the job is durable, or is known not to be acknowledged.
    pub async fn submit(&self, job: Job) -> Verdict {
        let (reply, verdict) = oneshot::channel();
        self.0.try_send((job, reply)).map_err(|_| Unavailable::Busy)?;
        verdict.await.unwrap_or(Err(Unavailable::Rejected))
    }
}

/// Every exchange waits for the writer, so it has a thread of its own and never queues behind them.
pub fn start(gateway: Arc<Gateway>, queue: mpsc::Receiver<Queued>) -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    std::thread::Builder::new()
        .name("writer".into())
        .spawn(move || runtime.block_on(run(gateway, queue)))
        .map(drop)
}

async fn run(gateway: Arc<Gateway>, mut queue: mpsc::Receiver<Queued>) {
    let mut session = gateway.store.session();
    while let Some(first) = queue.recv().await {
        let (jobs, replies): (Vec<_>, Vec<_>) = gather(first, &mut queue).into_iter().unzip();
        gateway.metrics.write_queue.record(queue.len() as u64, &[]);
        gateway.metrics.batch_size.record(jobs.len() as u64, &[]);
        let verdicts = match write(&gateway, &mut session, &jobs).await {
            Ok(written) => written.into_iter().map(Ok).collect(),
            // One bad job must fail alone.
            Err(Unavailable::Rejected) if jobs.len() > 1 => {
                let mut verdicts = Vec::new();
                for job in jobs.chunks(1) {
                    verdicts.push(
                        write(&gateway, &mut session, job)
                            .await
                            .and_then(|mut written| written.pop().ok_or(Unavailable::Rejected)),
                    );
                }
                verdicts
            }
            Err(cause) => vec![Err(cause); jobs.len()],
        };
        for (reply, verdict) in replies.into_iter().zip(verdicts) {
            let _ = reply.send(verdict);
        }
    }
}

fn gather(first: Queued, queue: &mut mpsc::Receiver<Queued>) -> Vec<Queued> {
    let size = |(job, _): &Queued| job.exchange.request.len() + job.exchange.response.len();
    let mut bytes = size(&first);
    let mut batch = vec![first];
    while batch.len() < BATCH_EXCHANGES && bytes < BATCH_BYTES {
        let Ok(next) = queue.try_recv() else { break };
        bytes += size(&next);
        batch.push(next);
    }
    batch
}

/// To PostgreSQL, or else to the spool. A commit of unknown outcome goes to the spool as well,
/// whose replay skips what did get through.
async fn write(
    gateway: &Gateway,
    session: &mut Session,
    jobs: &[Job],
) -> Result<Vec<Written>, Unavailable> {
    let (config, outage) = (gateway.config(), &gateway.outage);
    let mut doubt = None;
    loop {
        if outage.is_on() || doubt.is_some() {
            session.reset();
            let _turn = outage.turn.lock().await;
            doubt.iter().for_each(|error| outage.begin(error));
            if outage.is_on() {
                return outage.spool(&config, jobs.to_vec()).await;
            }
        }
        let committing = store::within(
            SQL_DEADLINE,
            transaction(session, &config, (&gateway.key, Some(outage.writer())), jobs),
        );
        match outage.unless_begun(committing).await {
            Ok((written, batch)) => {
                outage.note(&batch);
                if batch.is_stirring() {
                    gateway.errands.notify_one();
                }
                return Ok(written);
            }
            Err(error) if error.is_about_data() => {
                session.reset();
                tracing::error!(exchanges = jobs.len(), "a write was rejected: {error}");
                return Err(Unavailable::Rejected);
            }
            Err(error) => doubt = Some(error),
        }
    }
}
