//! The exchanges that wait to be made durable. Those that the database keeps waiting go to the spool.

use std::{cell::RefCell, collections::VecDeque, pin::pin, rc::Rc, sync::Arc, time::Duration};

use anyhow::{Result, ensure};
use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, sleep_until},
};

use super::{
    Change, Entry, Journal, Request, Status, Unavailable, Verdict, Waiting, Written,
    decide::{Decided, Decider},
    proposal::Proposer,
    replay,
    storage::Spool,
};
use crate::store::Spooled;

/// How long a reply waits for the database.
const REPLY_DEADLINE: Duration = Duration::from_secs(1);
/// The same while a backlog is ahead of it. That is long enough for the replay to outpace arrivals.
const BEHIND_BACKLOG: Duration = Duration::from_millis(100);
const BATCH_ENTRIES: usize = 512;
const BATCH_BYTES: usize = 4 << 20;
/// So many arrivals are decided between two looks at the database's socket.
const LOOK_AHEAD_STEP: usize = 16;

/// Requests that were taken together. The last ones are still owed a reply.
#[derive(Default)]
struct Taken {
    requests: Rc<[Request]>,
    replies: VecDeque<oneshot::Sender<Verdict>>,
    since: Option<Instant>,
}

pub struct Intake<S> {
    journal: Arc<Journal>,
    queue: mpsc::Receiver<Waiting>,
    /// The head of the queue: at most one batch, with its size in bytes.
    next: Vec<Waiting>,
    next_bytes: usize,
    proposer: Rc<RefCell<Proposer>>,
    /// With the database.
    in_flight: Taken,
    spool: S,
    /// How long a request waits before it is spooled.
    grace: Duration,
    is_full: bool,
    is_outage_logged: bool,
}

impl<S: Spool> Intake<S> {
    /// What an earlier process spooled is all that this one knows until the database answers.
    pub fn open(
        journal: Arc<Journal>,
        queue: mpsc::Receiver<Waiting>,
        proposer: Rc<RefCell<Proposer>>,
        mut spool: S,
    ) -> Result<Self> {
        let mut first = 0;
        while let spooled @ [.., (last, _)] = &spool.read(first, BATCH_ENTRIES)?[..] {
            let entries: Vec<_> =
                spooled.iter().filter_map(|(_, bytes)| replay::read(bytes)).collect();
            let (_, decided) = decide(&journal, &entries)?;
            remember(&journal, &decided, *last);
            first = last + 1;
        }
        let intake = Self {
            journal,
            queue,
            next: Vec::new(),
            next_bytes: 0,
            proposer,
            in_flight: Taken::default(),
            spool,
            grace: REPLY_DEADLINE,
            is_full: false,
            is_outage_logged: false,
        };
        intake.publish(false);
        Ok(intake)
    }

    /// Runs a piece of the database's work. Meanwhile it shows the proposer what arrives, and spools
    /// whatever has waited too long. The work goes on regardless: the deadline is a reply's, not the
    /// database's.
    pub async fn attend<T>(&mut self, work: impl Future<Output = T>) -> T {
        let (began, mut work) = (Instant::now(), pin!(work));
        loop {
            let (overdue_at, has_room) = (self.overdue_at(began), self.has_room());
            tokio::select! {
                biased;
                done = &mut work => return done,
                () = sleep_until(overdue_at.unwrap_or(began)), if overdue_at.is_some() => {
                    if self.grace == REPLY_DEADLINE || began.elapsed() >= REPLY_DEADLINE {
                        self.divert(&anyhow::anyhow!("it has not answered for a second"));
                    }
                    let taken = self.gather();
                    self.spool(taken, false);
                }
                Some(waiting) = self.queue.recv(), if has_room => {
                    self.line_up(waiting);
                    self.line_up_more(LOOK_AHEAD_STEP - 1);
                    let next = self.next.iter().map(|waiting| &waiting.request);
                    self.proposer.borrow_mut().look_ahead(next);
                    if self.queue.is_empty() {
                        continue;
                    }
                }
            }
            // Lets the runtime look at the database's socket.
            tokio::task::yield_now().await;
        }
    }

    /// When the oldest request's grace is over or, with none waiting, when the database is late.
    fn overdue_at(&self, began: Instant) -> Option<Instant> {
        let in_flight = self.in_flight.since.filter(|_| !self.in_flight.replies.is_empty());
        match in_flight.or(self.next.first().map(|next| next.since)) {
            // A long queue at a database that answers at once is no outage.
            Some(since) => Some((since + self.grace).max(began + self.grace / 4)),
            None => (!self.grace.is_zero()).then(|| began + REPLY_DEADLINE),
        }
    }

    fn has_room(&self) -> bool {
        self.next.len() < BATCH_ENTRIES && self.next_bytes < BATCH_BYTES
    }

    fn line_up(&mut self, waiting: Waiting) {
        self.next_bytes += waiting.request.entry.as_ref().map_or(0, Entry::size);
        self.next.push(waiting);
    }

    fn line_up_more(&mut self, most: usize) {
        for _ in 0..most {
            let Some(Ok(waiting)) = self.has_room().then(|| self.queue.try_recv()) else { return };
            self.line_up(waiting);
        }
    }

    /// From now on everything goes to the spool at once, beginning with what is in flight.
    pub fn divert(&mut self, cause: &anyhow::Error) {
        if !std::mem::replace(&mut self.is_outage_logged, true) {
            tracing::error!("the database is away, so exchanges go to the spool: {cause:#}");
        }
        self.grace = Duration::ZERO;
        self.journal.view_mut().cut_off();
        let in_flight = std::mem::take(&mut self.in_flight);
        self.spool(in_flight, true);
    }

    /// The spool is empty and the view is current.
    pub fn resume(&mut self) {
        if std::mem::take(&mut self.is_outage_logged) {
            tracing::info!("the database is available, and the spool is empty");
        }
        (self.grace, self.is_full) = (REPLY_DEADLINE, false);
        self.publish(true);
    }

    /// Waits that long at most for a request, and says whether there is an entry to commit.
    pub async fn wait(&mut self, wait: Duration) -> bool {
        if self.next.is_empty()
            && let Ok(Some(waiting)) = tokio::time::timeout(wait, self.queue.recv()).await
        {
            self.line_up(waiting);
        }
        self.next.first().is_some_and(|next| next.request.entry.is_some())
    }

    /// Takes what has waited, unless that would overtake the spool.
    pub fn take(&mut self) -> Rc<[Request]> {
        self.in_flight = if self.grace.is_zero() { Taken::default() } else { self.gather() };
        self.in_flight.requests.clone()
    }

    /// Answers the next requests in flight, unless the spool has done so meanwhile.
    pub fn reply(&mut self, verdicts: Vec<Verdict>) {
        for verdict in verdicts {
            self.in_flight
                .replies
                .pop_front()
                .into_iter()
                .for_each(|reply| _ = reply.send(verdict.clone()));
        }
    }

    pub fn spooled(&mut self, limit: usize) -> Result<Vec<Spooled>> {
        self.spool.read(0, limit)
    }

    /// Nothing may overtake the spool. New exchanges wait for its last step, and join it before that.
    pub fn begin_replay(&mut self, step: usize) {
        self.grace =
            if step as u64 == self.spool.depth().0 { REPLY_DEADLINE } else { BEHIND_BACKLOG };
    }

    pub fn end_replay(&mut self, replayed: &[Spooled], rejected: &[&Vec<u8>]) -> Result<()> {
        for entry in rejected {
            tracing::error!("a spooled exchange was rejected, and is kept in spool-rejected.jsonl");
            self.spool.set_aside(entry)?;
        }
        self.spool.remove(replayed)?;
        let is_empty = self.spool.depth().0 == 0;
        let last = replayed.last().filter(|_| !is_empty).map_or(u64::MAX, |(number, _)| *number);
        self.journal.view_mut().replayed(last);
        self.publish(false);
        Ok(())
    }

    fn gather(&mut self) -> Taken {
        self.line_up_more(BATCH_ENTRIES);
        let since = self.next.first().map(|first| first.since);
        let (requests, replies): (Vec<_>, _) =
            self.next.drain(..).map(|waiting| (waiting.request, waiting.reply)).unzip();
        self.next_bytes = 0;
        if !requests.is_empty() {
            self.journal.metrics.batch_size.record(requests.len() as u64, &[]);
        }
        self.journal.metrics.write_queue.record(self.queue.len() as u64, &[]);
        Taken { requests: requests.into(), replies, since }
    }

    /// `is_in_doubt`: the database may yet commit these as they were decided. The replay then skips
    /// them, or corrects the record where the reply that left was another.
    fn spool(&mut self, Taken { requests, replies, .. }: Taken, is_in_doubt: bool) {
        let requests = &requests[requests.len() - replies.len()..];
        let (config, view) = (self.journal.settings.get(), self.journal.view());
        let holds = |generation| generation == view.generation() && view.is_trusted(&config);
        let is_current: Vec<_> =
            requests.iter().map(|request| request.condition.is_none_or(holds)).collect();
        drop(view);
        let current = requests.iter().zip(&is_current).filter(|(_, is_current)| **is_current);
        let entries = current.filter_map(|(request, _)| request.entry.clone()).collect();
        let mut written = self.append(entries, config.spool_limit).map(Vec::into_iter);

        let (mut verdicts, mut withdrawn) = (Vec::new(), Vec::new());
        for (request, is_current) in requests.iter().zip(is_current) {
            let verdict = match (&request.entry, &mut written) {
                _ if !is_current => Err(Unavailable::Stale),
                (None, _) => Ok(Written::default()),
                (Some(_), Ok(written)) => written.next().ok_or(Unavailable::Rejected),
                (Some(_), Err(_)) => Err(Unavailable::SpoolFull),
            };
            withdrawn.extend(
                request
                    .entry
                    .iter()
                    .filter(|_| is_in_doubt && verdict.is_err())
                    .map(replay::withdrawn),
            );
            verdicts.push(verdict);
        }
        // These are few and small, and a full spool is just when they are needed.
        let _ = self.append(withdrawn, u64::MAX);
        match written {
            Err(error) if !std::mem::replace(&mut self.is_full, true) => {
                tracing::error!("the spool takes nothing more, so messages get 503: {error:#}");
            }
            Ok(_) if self.spool.depth().1 < config.spool_limit && !requests.is_empty() => {
                self.is_full = false
            }
            _ => {}
        }
        self.publish(false);
        // Last, so that whoever has a reply finds the node degraded, and any withdrawal on disk.
        replies.into_iter().zip(verdicts).for_each(|(reply, verdict)| _ = reply.send(verdict));
    }

    /// Decides entries on the view, and keeps them on disk with what they were answered.
    fn append(&mut self, mut entries: Vec<Entry>, limit: u64) -> Result<Vec<Written>> {
        if entries.is_empty() {
            return Ok(Vec::new());
        }
        ensure!(self.spool.depth().1 < limit, "it has reached spool_limit_mb");
        let (written, decided) = decide(&self.journal, &entries)?;
        let (mut latest, mut bytes) = (self.journal.view().latest(), Vec::new());
        for (entry, written) in entries.iter_mut().zip(&written) {
            entry.exchange.warnings.push(super::remark::DEGRADED.into());
            if matches!(entry.change, Change::Reports(..) | Change::Route(_)) {
                entry.exchange.response.clone_from(&written.acknowledgement);
            }
            if let Change::Route(route) = &mut entry.change {
                route.sent.clone_from(&written.routed);
            }
            for report in entry.reports_mut() {
                report.is_id_given = decided.batch.has_call(report.new_id);
                report.came_after = Some(latest).filter(|latest| *latest > report.at);
                latest = latest.max(report.at);
            }
            bytes.push(serde_json::to_vec(entry)?);
        }
        remember(&self.journal, &decided, self.spool.append(&bytes)?);
        Ok(written)
    }

    fn publish(&self, is_ready: bool) {
        let (spooled, bytes) = self.spool.depth();
        let status = Status { is_ready, spooled, is_spool_full: self.is_full };
        if self.journal.status.send_replace(status) != status || !is_ready {
            let metrics = &self.journal.metrics;
            metrics.spooled.record(spooled, &[]);
            metrics.spool_size.record(bytes, &[]);
            metrics.degraded.record((!is_ready).into(), &[]);
        }
    }
}

fn decide(journal: &Journal, entries: &[Entry]) -> Result<(Vec<Written>, Decided)> {
    let (config, view) = (journal.settings.get(), journal.view());
    let mut decider = Decider::new(&config, view.registry());
    let written =
        entries.iter().map(|entry| decider.apply(Some(entry))).collect::<Result<_, _>>()?;
    Ok((written, decider.finish()))
}

fn remember(journal: &Journal, decided: &Decided, last: u64) {
    let mut view = journal.view_mut();
    view.spool(&decided.batch, &decided.originated, last);
    view.note_answers(&decided.answered);
}
