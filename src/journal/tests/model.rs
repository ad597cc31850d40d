//! Stand-ins for PostgreSQL, a node's link to it, and the spool's file.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet, HashMap, VecDeque},
    rc::Rc,
    sync::Arc,
    time::Duration,
};

use tokio::time::{Instant, sleep};
use uuid::Uuid;

use crate::{
    call::{Call, CallId},
    journal::storage::{Database, Spool},
    store::{Batch, Changes, Detail, Error, Following, Place, Recorded, Result, Spooled, within},
};

const LEASE: Duration = Duration::from_secs(3);
const TICK: Duration = Duration::from_millis(20);

pub struct Commit {
    pub at: Instant,
    pub place: Place,
    pub batch: Batch,
}

#[derive(Default)]
pub struct Server {
    pub commits: Vec<Commit>,
    /// What a restore has cost.
    pub lost: Vec<Commit>,
    pub calls: BTreeMap<CallId, Arc<Call>>,
    pub recorded: HashMap<Uuid, Recorded>,
    nodes: BTreeSet<Uuid>,
    connections: u64,
    /// The connections that it still has, each with when it last heard from its client.
    open: BTreeMap<u64, Instant>,
    /// The holder of the write lock, then those who wait.
    lock: VecDeque<u64>,
    /// Appended under the lock, and not yet committed.
    pending: Option<Batch>,
}

impl Server {
    fn place(&self) -> Place {
        self.commits.last().map(|commit| commit.place).unwrap_or_default()
    }

    fn place_after(&self, batch: &Batch) -> Place {
        Place {
            seq: self.place().seq + batch.exchanges.len() as i64,
            entry: batch.last_id().unwrap(),
        }
    }

    fn commit(&mut self, batch: Batch, at: Instant) {
        self.calls.extend(batch.calls().map(|call| (call.id, call.clone())));
        for (header, content) in &batch.exchanges {
            let is_subject =
                |detail: &str| !serde_json::from_str::<Detail>(detail).unwrap().bystander;
            let events = batch.events.iter().filter(|event| event.exchange == header.id);
            let calls = events
                .filter(|event| is_subject(&event.row.detail))
                .map(|event| event.call)
                .collect();
            let recorded = Recorded {
                id: header.id,
                status: header.status,
                response: Some(content.response.clone()),
                calls,
            };
            assert!(
                self.recorded.insert(header.id, recorded).is_none(),
                "{} is recorded twice",
                header.id
            );
        }
        assert!(
            batch.events.iter().all(|event| self.calls.contains_key(&event.call)),
            "an event has no call"
        );
        self.commits.push(Commit { at, place: self.place_after(&batch), batch });
    }

    fn close(&mut self, connection: u64) {
        self.open.remove(&connection);
        self.pending.take_if(|_| self.lock.front() == Some(&connection));
        self.lock.retain(|waiting| *waiting != connection);
    }

    /// Restarts without the commits since `since`.
    pub fn restore(&mut self, since: Instant) {
        let (kept, lost): (Vec<_>, _) =
            std::mem::take(&mut self.commits).into_iter().partition(|commit| commit.at < since);
        self.lost.extend::<Vec<_>>(lost);
        (self.calls, self.recorded, self.open, self.lock, self.pending) = Default::default();
        kept.into_iter().for_each(|commit| self.commit(commit.batch, commit.at));
    }

    fn follow(&self, asked: Following) -> Changes {
        let after =
            |place: Place| self.commits.partition_point(|commit| commit.place.seq <= place.seq);
        let is_kept = |place: Place| {
            place.seq == 0 || self.commits[..after(place)].last().is_some_and(|c| c.place == place)
        };
        let mut changes = Changes {
            place: self.place(),
            has_lost_commits: asked.place.is_some_and(|place| !is_kept(place)),
            has_company: self.nodes.iter().any(|node| *node != asked.node),
            ..Changes::default()
        };
        if let Some(place) = asked.place.filter(|_| !changes.has_lost_commits) {
            let ids: BTreeSet<_> =
                self.commits[after(place)..].iter().flat_map(|c| c.batch.changed_ids()).collect();
            changes.calls = ids.iter().map(|id| self.calls[id].clone()).collect();
        } else {
            let (live, mut ended): (Vec<_>, Vec<_>) =
                self.calls.values().cloned().partition(|call| call.end.is_none());
            ended.retain(|call| call.end.unwrap().at >= asked.ended_since);
            ended.sort_by_key(|call| std::cmp::Reverse(call.end.unwrap().at));
            ended.truncate(asked.most_ended);
            (changes.is_whole, changes.calls) = (true, [live, ended].concat());
        }
        changes
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Wire {
    #[default]
    Open,
    /// Connections are closed, and new ones refused.
    Cut,
    /// Nothing passes, not even a close.
    Silent,
    /// The next append gets through, and then the link is as given.
    CutAfterAppend,
    SilentAfterAppend,
    /// The same once the node has the write lock.
    SilentWithLock,
}

#[derive(Default)]
pub struct Link {
    pub wire: Wire,
    pub round_trip: Duration,
    /// Rises when its connections are closed.
    pub epoch: u64,
}

/// One process's way to the server.
pub struct Client {
    server: Rc<RefCell<Server>>,
    link: Rc<RefCell<Link>>,
    /// With the link's epoch.
    connection: Option<(u64, u64)>,
    is_locked: bool,
}

fn broken() -> Error {
    Error::Sql(sqlx::Error::Io(std::io::ErrorKind::ConnectionReset.into()))
}

impl Client {
    pub fn new(server: &Rc<RefCell<Server>>, link: &Rc<RefCell<Link>>) -> Self {
        Self { server: server.clone(), link: link.clone(), connection: None, is_locked: false }
    }

    /// Half a round trip.
    async fn travel(link: &RefCell<Link>, epoch: u64) -> Result<()> {
        let half = link.borrow().round_trip / 2;
        sleep(half.max(Duration::from_millis(1))).await;
        while link.borrow().wire == Wire::Silent {
            sleep(TICK).await;
        }
        let link = link.borrow();
        if link.wire == Wire::Cut || link.epoch != epoch { Err(broken()) } else { Ok(()) }
    }

    /// What has been sent arrives and is carried out even if its sender has given up, or died.
    async fn send<T: 'static>(
        &self,
        needs_lock: bool,
        work: impl FnOnce(&mut Server, &mut Link) -> T + 'static,
    ) -> Result<T> {
        let ((connection, epoch), server, link) =
            (self.connection.unwrap(), self.server.clone(), self.link.clone());
        let serving = async move {
            Self::travel(&link, epoch).await?;
            loop {
                {
                    let server = &mut *server.borrow_mut();
                    *server.open.get_mut(&connection).ok_or_else(broken)? = Instant::now();
                    if needs_lock && !server.lock.contains(&connection) {
                        server.lock.push_back(connection);
                    }
                    match server
                        .lock
                        .front()
                        .copied()
                        .filter(|holder| needs_lock && *holder != connection)
                    {
                        Some(holder) if server.open[&holder].elapsed() > LEASE => {
                            server.close(holder)
                        }
                        Some(_) => {}
                        None => break Ok::<_, Error>(work(server, &mut link.borrow_mut())),
                    }
                }
                sleep(Duration::from_millis(1)).await;
            }
        };
        let outcome = tokio::task::spawn_local(serving).await.unwrap()?;
        Self::travel(&self.link, epoch).await.map(|()| outcome)
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.disconnect();
    }
}

impl Database for Client {
    async fn connect(&mut self, node: Uuid) -> Result<()> {
        let epoch = self.link.borrow().epoch;
        let handshake = async {
            for _ in 0..8 {
                Self::travel(&self.link, epoch).await?;
            }
            Result::Ok(())
        };
        within(Duration::from_secs(5), handshake).await?;
        let server = &mut *self.server.borrow_mut();
        server.connections += 1;
        server.open.insert(server.connections, Instant::now());
        server.nodes.insert(node);
        self.connection = Some((server.connections, epoch));
        Ok(())
    }

    fn disconnect(&mut self) {
        self.is_locked = false;
        if let Some((connection, _)) =
            self.connection.take().filter(|_| self.link.borrow().wire != Wire::Silent)
        {
            self.server.borrow_mut().close(connection);
        }
    }

    async fn lock(&mut self) -> Result<()> {
        self.is_locked = true;
        self.send(true, |_, link| {
            link.wire = if link.wire == Wire::SilentWithLock { Wire::Silent } else { link.wire }
        })
        .await
    }

    async fn unlock(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.is_locked) {
            return Ok(());
        }
        let commit = |server: &mut Server, link: &mut Link| {
            server.lock.pop_front();
            server.pending.take().into_iter().for_each(|batch| land(server, link, batch));
        };
        self.send(true, commit).await
    }

    async fn follow(&mut self, asked: Following, patience: Duration) -> Result<Changes> {
        within(patience, self.send(false, move |server, _| server.follow(asked))).await
    }

    async fn load(&mut self, ids: &[CallId]) -> Result<Vec<Arc<Call>>> {
        let ids = ids.to_vec();
        self.send(false, move |server, _| {
            ids.iter().filter_map(|id| server.calls.get(id).cloned()).collect()
        })
        .await
    }

    async fn recorded_among(&mut self, ids: &[Uuid]) -> Result<Vec<Recorded>> {
        let ids = ids.to_vec();
        self.send(false, move |server, _| {
            ids.iter().filter_map(|id| server.recorded.get(id).cloned()).collect()
        })
        .await
    }

    async fn append(&mut self, after: Place, batch: &Batch) -> Result<Option<Place>> {
        let (batch, is_locked) = (batch.clone(), self.is_locked);
        let append = move |server: &mut Server, link: &mut Link| {
            let place = (server.place().entry == after.entry).then(|| server.place_after(&batch));
            match is_locked {
                true => server.pending = place.map(|_| batch),
                false => {
                    server.lock.pop_front();
                    place.into_iter().for_each(|_| land(server, link, batch.clone()));
                }
            }
            place
        };
        self.send(true, append).await
    }
}

fn land(server: &mut Server, link: &mut Link, batch: Batch) {
    server.commit(batch, Instant::now());
    match link.wire {
        Wire::CutAfterAppend => (link.wire, link.epoch) = (Wire::Cut, link.epoch + 1),
        Wire::SilentAfterAppend => link.wire = Wire::Silent,
        _ => {}
    }
}

/// It outlives its node's processes.
#[derive(Default)]
pub struct Disk {
    pub entries: BTreeMap<u64, Vec<u8>>,
    pub is_full: bool,
}

impl Spool for Rc<RefCell<Disk>> {
    fn depth(&self) -> (u64, u64) {
        let entries = &self.borrow().entries;
        (entries.len() as u64, entries.values().map(|entry| entry.len() as u64).sum())
    }

    fn append(&mut self, entries: &[Vec<u8>]) -> anyhow::Result<u64> {
        let disk = &mut *self.borrow_mut();
        anyhow::ensure!(!disk.is_full, "the disk is full");
        let first = disk.entries.last_key_value().map_or(0, |(last, _)| last + 1);
        disk.entries.extend((first..).zip(entries.iter().cloned()));
        Ok(first + entries.len() as u64 - 1)
    }

    fn read(&mut self, first: u64, limit: usize) -> anyhow::Result<Vec<Spooled>> {
        Ok(self
            .borrow()
            .entries
            .range(first..)
            .take(limit)
            .map(|(n, entry)| (*n, entry.clone()))
            .collect())
    }

    fn remove(&mut self, entries: &[Spooled]) -> anyhow::Result<()> {
        entries.iter().for_each(|(number, _)| drop(self.borrow_mut().entries.remove(number)));
        Ok(())
    }

    fn set_aside(&mut self, entry: &[u8]) -> anyhow::Result<()> {
        panic!("rejected: {}", String::from_utf8_lossy(entry))
    }
}
