//! The one writer. It takes whatever waited during its last commit, and commits that together.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::{Gateway, Job, SQL_DEADLINE, Unavailable, Written, commit::transaction};
use crate::store::{self, Session};

const QUEUE: usize = 8192;
const BATCH_EXCHANGES: usize = 512;
const BATCH_BYTES: usize = 4 << 20;

type Reply = oneshot::Sender<Result<Written, Unavailable>>;

pub struct Writer(mpsc::Sender<(Job, Reply)>);

impl Writer {
    pub fn new() -> (Self, mpsc::Receiver<(Job, Reply)>) {
        let (sender, receiver) = mpsc::channel(QUEUE);
        (Self(sender), receiver)
    }

    /// Returns once the job is committed, or is known not to be acknowledged.
    pub async fn submit(&self, job: Job) -> Result<Written, Unavailable> {
        let (reply, verdict) = oneshot::channel();
        self.0.try_send((job, reply)).map_err(|_| Unavailable::Busy)?;
        verdict.await.unwrap_or(Err(Unavailable::Database))
    }
}

pub async fn run(gateway: Arc<Gateway>, mut queue: mpsc::Receiver<(Job, Reply)>) {
    let mut session = gateway.store.session();
    while let Some(first) = queue.recv().await {
        let (jobs, replies): (Vec<_>, Vec<_>) = gather(first, &mut queue).into_iter().unzip();
        gateway.metrics.write_queue.record(queue.len() as u64, &[]);
        gateway.metrics.batch_size.record(jobs.len() as u64, &[]);
        let mut verdicts = commit(&gateway, &mut session, &jobs).await;
        if verdicts.first().is_some_and(|verdict| matches!(verdict, Err(Unavailable::Rejected)))
            && jobs.len() > 1
        {
            // One bad job must fail alone.
            verdicts.clear();
            for job in jobs.chunks(1) {
                verdicts.extend(commit(&gateway, &mut session, job).await);
            }
        }
        if verdicts.iter().any(|verdict| matches!(verdict, Err(Unavailable::Database))) {
            // Those who queued behind a dead database have waited long enough. Dropping tells them.
            (0..queue.len()).for_each(|_| drop(queue.try_recv()));
        }
        for (reply, verdict) in replies.into_iter().zip(verdicts) {
            let _ = reply.send(verdict);
        }
    }
}

fn gather(first: (Job, Reply), queue: &mut mpsc::Receiver<(Job, Reply)>) -> Vec<(Job, Reply)> {
    let size = |(job, _): &(Job, Reply)| job.exchange.request.len() + job.exchange.response.len();
    let mut bytes = size(&first);
    let mut batch = vec![first];
    while batch.len() < BATCH_EXCHANGES && bytes < BATCH_BYTES {
        let Ok(next) = queue.try_recv() else { break };
        bytes += size(&next);
        batch.push(next);
    }
    batch
}

async fn commit(
    gateway: &Gateway,
    session: &mut Session,
    jobs: &[Job],
) -> Vec<Result<Written, Unavailable>> {
    let config = gateway.config();
    let unavailable = loop {
        let was_connected = session.is_connected();
        let error =
            match store::within(SQL_DEADLINE, transaction(session, &config, &gateway.key, jobs))
                .await
            {
                Ok(written) => {
                    gateway.note_database(None);
                    return written.into_iter().map(Ok).collect();
                }
                Err(error) => error,
            };
        session.reset();
        if error.is_about_data() {
            tracing::error!(exchanges = jobs.len(), "a write was rejected: {error}");
            break Unavailable::Rejected;
        }
        // A connection may have died while idle, so a new one gets a try. If the first try did
        // commit, the exchanges' ids make the second fail rather than double them.
        if !was_connected || matches!(error, store::Error::Late) {
            gateway.note_database(Some(&error));
            break Unavailable::Database;
        }
    };
    vec![Err(unavailable); jobs.len()]
}
