//! Nodes on one model server, in virtual time, with what a network and a PSAP can do to them.

use std::{
    cell::{Cell, RefCell},
    path::Path,
    rc::Rc,
    sync::{
        Arc, Mutex,
        atomic::{AtomicI64, Ordering::Relaxed},
    },
};

use chrono::TimeDelta;
use tokio::{
    task::{JoinHandle, LocalSet},
    time::Instant,
};
use uuid::Uuid;

use super::model::{Client, Disk, Link, Server, Wire};
use crate::{
    call::{Asker, Failure, Found, Report, Target, Time, world},
    clock::Steady,
    config::{Config, Settings},
    journal::{Change, Entry, Journal, Unavailable, Written, replay::CORRECTION, writer::Writer},
    mlp::Version,
    store::{Detail, Event, Exchange, Kind},
    telemetry::Metrics,
};

/// Runs with the clock paused, so that it jumps to each next timer.
pub fn in_virtual_time<T>(work: impl Future<Output = T>) -> T {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    LocalSet::new().block_on(&runtime.unwrap(), work)
}

/// The id of the entry that would correct this one.
fn correction(id: Uuid) -> Uuid {
    Exchange { id, ..Exchange::begin(Kind::Query) }.sequel_id(CORRECTION)
}

/// An exchange whose answer left a node.
pub struct Sent {
    pub id: Uuid,
    pub response: String,
    pub call: Option<Uuid>,
}

pub struct Site {
    pub server: Rc<RefCell<Server>>,
    pub nodes: Vec<Node>,
    pub config: Arc<Config>,
    pub began: Instant,
    pub sent: RefCell<Vec<Sent>>,
    /// Exchanges whose sender was told that they had failed.
    pub refused: RefCell<Vec<Uuid>>,
    exchanges: Cell<u128>,
}

#[derive(Default)]
pub struct Node {
    pub link: Rc<RefCell<Link>>,
    pub disk: Rc<RefCell<Disk>>,
    /// How far its wall clock is ahead, in seconds.
    pub offset: Arc<AtomicI64>,
    process: RefCell<Option<(Arc<Journal>, JoinHandle<()>)>>,
}

impl Node {
    pub fn journal(&self) -> Option<Arc<Journal>> {
        self.process.borrow().as_ref().map(|(journal, _)| journal.clone())
    }

    pub fn is_ready(&self) -> bool {
        self.journal().is_some_and(|journal| journal.status().is_ready)
    }

    pub fn kill(&self) {
        self.process.take().into_iter().for_each(|(_, writer)| writer.abort());
    }

    pub fn set(&self, wire: Wire) {
        let link = &mut *self.link.borrow_mut();
        (link.wire, link.epoch) = (wire, link.epoch + u64::from(wire == Wire::Cut));
    }
}

impl Site {
    pub fn new(nodes: usize, settings: &str) -> Rc<Self> {
        let mut config =
            Config::parse(&format!("data_dir = '.'\n{settings}"), Path::new("lrf.toml")).unwrap();
        config.rules = world::rules();
        let site = Self {
            server: Rc::default(),
            nodes: (0..nodes).map(|_| Node::default()).collect(),
            config: config.into(),
            began: Instant::now(),
            sent: RefCell::default(),
            refused: RefCell::default(),
            exchanges: Cell::new(0),
        };
        (0..nodes).for_each(|n| site.start(n));
        site.into()
    }

    /// The true time.
    pub fn now(&self) -> Time {
        world::Script::start() + self.began.elapsed()
    }

    /// Starts a node's process, unless it is running.
    pub fn start(&self, n: usize) {
        let (node, began) = (&self.nodes[n], self.began);
        node.process.borrow_mut().get_or_insert_with(|| {
            let (offset, steady) = (node.offset.clone(), Mutex::<Steady>::default());
            let clock = move || {
                let wall = world::Script::start()
                    + began.elapsed()
                    + TimeDelta::seconds(offset.load(Relaxed));
                steady.lock().unwrap().read(wall, began.elapsed())
            };
            let (journal, queue) =
                Journal::new(Settings::new(self.config.clone()), Metrics::unread(), clock);
            let client = Client::new(&self.server, &node.link);
            let writer = Writer::new(
                (journal.clone(), queue),
                Uuid::from_u128(n as u128),
                client,
                node.disk.clone(),
            );
            (journal, tokio::task::spawn_local(writer.unwrap().run(|_| ())))
        });
    }

    fn exchange(&self, journal: &Journal, kind: Kind) -> Exchange {
        self.exchanges.set(self.exchanges.get() + 1);
        let id = Uuid::from_u128(self.exchanges.get() << 32);
        Exchange { id, at: (journal.clock)(), status: Some(200), ..Exchange::begin(kind) }
    }

    /// `report` is given the time of arrival and an id for its call.
    pub async fn report(
        &self,
        journal: &Journal,
        report: impl FnOnce(Time, Uuid) -> Report,
    ) -> Result<Written, Unavailable> {
        let exchange = self.exchange(journal, Kind::Report);
        let (id, report) =
            (exchange.id, report(exchange.at, Uuid::from_u128(exchange.id.as_u128() + 1)));
        let written =
            journal.append(Entry::new(exchange, Change::Reports(vec![report], Version::V35))).await;
        match &written {
            Ok(Written { acknowledgement, call, .. }) => {
                let sent = Sent {
                    id,
                    response: acknowledgement.clone(),
                    call: call.as_ref().map(|call| call.id),
                };
                self.sent.borrow_mut().push(sent);
            }
            Err(cause) => {
                self.refused.borrow_mut().extend((*cause != Unavailable::Rejected).then_some(id))
            }
        }
        written
    }

    /// Answers as the gateway does, with no wait for a report.
    pub async fn query(
        &self,
        journal: &Journal,
        target: &Target,
    ) -> Result<Result<Found, Failure>, Unavailable> {
        for basis in &journal.bases() {
            let mut exchange = self.exchange(journal, Kind::Query);
            let found =
                journal.view().find(target, Asker::seeing(&|_| true), &self.config, exchange.at);
            let call = found.as_ref().ok().map(|found| found.call.id);
            exchange.response = format!("{call:?}");
            let sent = Sent { id: exchange.id, response: exchange.response.clone(), call };
            let events =
                call.map(|call| Event { call, detail: Detail::default() }).into_iter().collect();
            match journal.append_on(basis, Entry { exchange, events, change: Change::None }).await {
                Ok(_) => {
                    self.sent.borrow_mut().push(sent);
                    return Ok(found);
                }
                Err(Unavailable::Stale) => self.refused.borrow_mut().push(sent.id),
                Err(cause) => return Err(cause),
            }
        }
        panic!("an answer with no condition was stale")
    }

    /// Every answer that left is in the record as it was sent, with its call, unless the database lost it.
    pub fn check_record(&self) -> Result<(), String> {
        let server = self.server.borrow();
        let was_lost = |id| {
            server.lost.iter().any(|c| c.batch.exchanges.iter().any(|(header, _)| header.id == id))
        };
        let is_kept = |sent: &&Sent| !was_lost(sent.id) && !was_lost(correction(sent.id));
        for Sent { id, response, call } in self.sent.borrow().iter().filter(is_kept) {
            let recorded = (server.recorded.get(&correction(*id)).or(server.recorded.get(id)))
                .ok_or(format!("{id} was answered, and is not in the record"))?;
            if (recorded.status, recorded.response.as_ref()) != (Some(200), Some(response)) {
                return Err(format!(
                    "{id} was answered {response:?}, and the record has {recorded:?}"
                ));
            }
            let resolves = |call| {
                server
                    .calls
                    .values()
                    .any(|c| c.id == call || c.former_ids.iter().any(|f| f.id == call))
            };
            let was_in_lost = |call| {
                server.lost.iter().any(|c| {
                    c.batch.has_call(call)
                        || c.batch.calls().any(|c| c.former_ids.iter().any(|f| f.id == call))
                })
            };
            if let Some(call) = call.filter(|call| !resolves(*call) && !was_in_lost(*call)) {
                return Err(format!("{id} gave out the call {call}, which does not resolve"));
            }
        }
        Ok(())
    }

    /// The answers that the record still shows as sent, though they were not.
    pub fn phantoms(&self) -> usize {
        let server = self.server.borrow();
        let is_phantom = |id: &&Uuid| {
            server
                .recorded
                .get(&correction(**id))
                .or(server.recorded.get(id))
                .is_some_and(|last| last.status.is_some())
        };
        self.refused.borrow().iter().filter(is_phantom).count()
    }
}
