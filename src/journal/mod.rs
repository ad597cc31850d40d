//! Decides each exchange against this node's view of the calls, and makes it durable in PostgreSQL
//! or the spool.
//!
//! `Journal` is what the rest of the gateway holds. Behind it, one `Writer` does all the work:
//! `intake` has the exchanges that wait, `proposal` gathers them into a batch, `decide` runs the rules,
//! and `committer` talks to the database.

mod admission;
mod announce;
mod command;
mod committer;
mod decide;
pub mod disclosure;
mod entry;
mod intake;
mod pools;
mod proposal;
mod redirect;
pub mod remark;
mod replay;
mod storage;
mod summary;
mod upkeep;
mod view;
mod writer;

#[cfg(test)]
mod tests;

use std::sync::{
    Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use tokio::{
    sync::{Notify, mpsc, oneshot, watch},
    time::Instant,
};

use self::{admission::Admission, view::View};
pub use self::{
    command::append_once,
    entry::{Change, Entry, Route, Subject, Update, Written, unjoined},
    summary::Summary,
    upkeep::{Running, start},
};
use crate::{
    call::{Call, CallId, Time},
    config::{Role, Settings},
    store::{Event, Exchange},
    telemetry::Metrics,
};

const QUEUE: usize = 32_768;

/// Why an exchange was not made durable.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Unavailable {
    #[error("the database is away, and the spool or its disk is full; send the message again")]
    SpoolFull,
    #[error("too many messages are waiting; send the message again")]
    Busy,
    #[error("the message could not be stored")]
    Rejected,
    #[error("the database is away, and this node cannot do that without it")]
    Away,
    /// Its `Basis` did not hold. The view is current now, so a second attempt needs none.
    #[error("the calls changed meanwhile; send the message again")]
    Stale,
}

type Verdict = Result<Written, Unavailable>;

struct Request {
    /// `None` only asks for the view to be current.
    entry: Option<Entry>,
    /// The generation of the view that the entry was made from, if that must still stand.
    condition: Option<u64>,
}

struct Waiting {
    request: Request,
    reply: oneshot::Sender<Verdict>,
    since: Instant,
}

/// The state of the view that an answer was made from.
///
/// Another node may have acknowledged a report that this one has not read yet. So an answer is made
/// from the view at once, and recorded only on condition that the view turns out to have been current.
pub struct Basis {
    generation: u64,
    is_confirmed: AtomicBool,
}

impl Basis {
    /// For work that began after the view was last known to be current.
    pub const fn confirmed() -> Self {
        Self { generation: 0, is_confirmed: AtomicBool::new(true) }
    }

    fn condition(&self) -> Option<u64> {
        (!self.is_confirmed.load(Relaxed)).then_some(self.generation)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Status {
    /// The database has answered, the view is loaded and the spool is empty.
    pub is_ready: bool,
    pub spooled: u64,
    pub is_spool_full: bool,
}

pub struct Journal {
    view: RwLock<View>,
    queue: mpsc::Sender<Waiting>,
    status: watch::Sender<Status>,
    admission: Admission,
    /// Told of each commit that may have left something to deliver.
    pub sequels: Notify,
    settings: Settings,
    metrics: Metrics,
    clock: Box<dyn Fn() -> Time + Send + Sync>,
}

impl Journal {
    fn new(
        settings: Settings,
        metrics: Metrics,
        clock: impl Fn() -> Time + Send + Sync + 'static,
    ) -> (Arc<Self>, mpsc::Receiver<Waiting>) {
        let (queue, waiting) = mpsc::channel(QUEUE);
        let journal = Self {
            view: RwLock::default(),
            queue,
            status: watch::Sender::default(),
            admission: Admission::default(),
            sequels: Notify::new(),
            settings,
            metrics,
            clock: Box::new(clock),
        };
        (Arc::new(journal), waiting)
    }

    /// The writer waits while this is held, so it is for reading at once.
    pub fn view(&self) -> RwLockReadGuard<'_, View> {
        self.view.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn view_mut(&self) -> RwLockWriteGuard<'_, View> {
        self.view.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn call(&self, id: CallId) -> Option<Arc<Call>> {
        self.view().registry().get(id).cloned()
    }

    pub fn status(&self) -> Status {
        *self.status.borrow()
    }

    /// Whether new work of a role is taken on.
    pub fn admits(&self, role: Role) -> bool {
        self.admission.admits(role)
    }

    /// For the attempts at an answer: on the view as it is and, after `Stale`, on the current one.
    pub fn bases(&self) -> [Basis; 2] {
        [
            Basis { generation: self.view().generation(), is_confirmed: false.into() },
            Basis::confirmed(),
        ]
    }

    /// Returns once the view has all that any node acknowledged before this call, or the database is away.
    pub async fn catch_up(&self) -> Result<(), Unavailable> {
        self.submit(Request { entry: None, condition: None }).await.map(drop)
    }

    /// Makes sure of a basis now, before something is done that cannot be taken back.
    pub async fn confirm(&self, basis: &Basis) -> Result<(), Unavailable> {
        if let condition @ Some(_) = basis.condition() {
            self.submit(Request { entry: None, condition }).await?;
            basis.is_confirmed.store(true, Relaxed);
        }
        Ok(())
    }

    /// Makes an exchange that changes no call durable.
    pub async fn record(&self, exchange: Exchange, events: Vec<Event>) -> Result<(), Unavailable> {
        self.append(Entry { exchange, events, change: Change::None }).await.map(drop)
    }

    /// Makes an entry durable. Its answer may leave once this returns.
    pub async fn append(&self, entry: Entry) -> Result<Written, Unavailable> {
        self.append_on(&Basis::confirmed(), entry).await
    }

    /// The same for an answer that was made from the view.
    pub async fn append_on(&self, basis: &Basis, mut entry: Entry) -> Result<Written, Unavailable> {
        if entry.exchange.elapsed_ms == 0 {
            entry.exchange.stop_clock();
        }
        let mut summary =
            Summary::of(&entry.exchange, entry.events.first().map(|event| event.call));
        let written =
            self.submit(Request { entry: Some(entry), condition: basis.condition() }).await;
        match &written {
            Ok(written) => summary.settle(written),
            Err(Unavailable::Stale) => return written,
            Err(_) => summary.fail(),
        }
        summary.observe(&self.metrics);
        written
    }

    async fn submit(&self, request: Request) -> Result<Written, Unavailable> {
        let (_admitted, (reply, verdict)) = (self.admission.enter(), oneshot::channel());
        let waiting = Waiting { request, reply, since: Instant::now() };
        self.queue.try_send(waiting).map_err(|_| Unavailable::Busy)?;
        verdict.await.unwrap_or(Err(Unavailable::Rejected))
    }
}
