//! Joins handsets' messages to their calls, at once or when the call comes.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::future::join_all;
use opentelemetry::KeyValue;
use tokio::{
    sync::{mpsc, oneshot},
    task::spawn_blocking,
    time::{Instant, timeout_at},
};
use uuid::Uuid;

use super::{
    Archive, Refusals,
    waiting_room::{Arrived, WaitingRoom},
};
use crate::{
    call::{Call, Channel, Time, Unjoined},
    clock,
    config::{Config, Role, Settings},
    journal::{self, Change, Entry, Unavailable},
    store::{Parked, WaitingFile},
    task::{Shutdown, lock},
    telemetry::Metrics,
};

/// The messages that may be on their way to the file. Forms get only half of that room.
const QUEUE: usize = 2048;
/// The file is written no more often than this, so that a flood leaves the disk to the database.
const PACE: Duration = Duration::from_millis(25);
/// How often all that wait are looked at, for calls that came by a replay or while a node was cut off.
const SWEEP: Duration = Duration::from_secs(1);
/// How long a report waits for the messages that other nodes hold.
const SHARING: Duration = Duration::from_millis(500);

type Parking = (Arc<Arrived>, oneshot::Sender<Result<(), Unavailable>>);

pub struct Handsets {
    archive: Archive,
    refusals: Arc<Refusals>,
    settings: Settings,
    metrics: Metrics,
    room: Mutex<WaitingRoom>,
    queue: mpsc::Sender<Parking>,
    /// The file could not be written the last time. All forms are then refused: refusing only those
    /// that must wait would show which phones are in a call.
    is_failing: AtomicBool,
}

impl Handsets {
    pub fn start(
        archive: Archive,
        refusals: Arc<Refusals>,
        (settings, metrics, shutdown): (Settings, Metrics, Shutdown),
    ) -> Arc<Self> {
        let (config, (queue, parking)) = (settings.get(), mpsc::channel(QUEUE));
        let this = Arc::new(Self {
            archive,
            refusals,
            settings,
            metrics,
            room: Mutex::default(),
            queue,
            is_failing: false.into(),
        });
        if config.listen.aml.or(config.listen.aml_tls).is_some() {
            // A message is worth a minute at most, so a damaged file must not keep the gateway from its calls.
            let mut file = WaitingFile::at(&config.data_dir);
            let stored = file.read().inspect_err(|error| {
                tracing::error!("handsets.redb cannot be used, and may be deleted: {error:#}")
            });
            for arrived in stored
                .iter()
                .flatten()
                .filter_map(|json| serde_json::from_str::<Arrived>(json).ok())
            {
                lock(&this.room).enter(arrived.into(), &config.rules.numbering);
            }
            tokio::spawn(
                shutdown.hurry.run_until_cancelled_owned(
                    this.clone().run(Arc::new(Mutex::new(file)), parking),
                ),
            );
        }
        this
    }

    /// Whether there is room for a message. It must not depend on whether there is a call.
    pub fn admits(&self, channel: Channel) -> bool {
        match channel {
            Channel::Sms => self.archive.journal.admits(Role::SmsGateway),
            // Forms have the lowest priority, which is the auditors'.
            _ => {
                self.archive.journal.admits(Role::Auditor)
                    && self.queue.capacity() > QUEUE / 2
                    && !self.is_failing.load(Relaxed)
            }
        }
    }

    /// Returns once whatever is kept of a message is durable.
    pub async fn take(&self, mut arrived: Arrived) -> Result<(), Unavailable> {
        // Set now, so that the wait for its call is not recorded as the time taken to answer it.
        arrived.exchange.elapsed_ms = 1;
        let arrived = Arc::new(arrived);
        match self.join(&arrived).await? {
            Ok(calls) => self.join_waiting(calls).await,
            Err(Unjoined::NoCall) => {
                let (done, parked) = oneshot::channel();
                self.queue.try_send((arrived, done)).map_err(|_| Unavailable::Busy)?;
                parked.await.unwrap_or(Err(Unavailable::Busy))?;
            }
            Err(cause) => self.give_up(&arrived, cause).await?,
        }
        Ok(())
    }

    /// Records the sender of an SMS that is no AML message.
    pub async fn refuse(&self, arrived: &Arrived) -> Result<(), Unavailable> {
        self.give_up(arrived, "it is no AML message").await
    }

    /// Most messages fit no call, and the journal never sees those.
    async fn join(
        &self,
        arrived: &Arrived,
    ) -> Result<Result<Vec<Arc<Call>>, Unjoined>, Unavailable> {
        let (journal, Arrived { message, exchange }) = (&self.archive.journal, arrived);
        if let Err(cause) = self.fit(arrived, &self.settings.get()) {
            return Ok(Err(cause));
        }
        let written = journal
            .append(Entry::new(exchange.clone(), Change::Handset(message.clone().into())))
            .await?;
        if written.unjoined.is_none() {
            self.count(message.channel, "joined");
        }
        Ok(written.unjoined.map_or(Ok(written.subjects), Err))
    }

    fn fit(&self, arrived: &Arrived, config: &Config) -> Result<(), Unjoined> {
        self.archive
            .journal
            .view()
            .registry()
            .call_of_handset(&arrived.message, &config.rules)
            .map(drop)
    }

    /// Joins what has waited for these calls, on this node or another. Their report's reply waits for that.
    pub async fn join_waiting(&self, mut calls: Vec<Arc<Call>>) {
        let (config, now) = (self.settings.get(), clock::now());
        let is_shared = config.listen.aml.or(config.listen.aml_tls).is_some()
            && self.archive.journal.view().has_company();
        // In the first round, an SMS may lend its call the IMEI that a form waits for.
        for _ in 0..2 {
            if calls.is_empty() || (!is_shared && lock(&self.room).count() == 0) {
                break;
            }
            let handles: Vec<_> = calls.drain(..).flat_map(|call| call.handles()).collect();
            let mut waiting: BTreeMap<_, _> = lock(&self.room)
                .under(&handles)
                .into_iter()
                .map(|arrived| (arrived.message.id, arrived))
                .collect();
            if is_shared {
                let reading =
                    self.archive.read(async |session| session.waiting_under(&handles, now).await);
                let copies = tokio::time::timeout(SHARING, reading)
                    .await
                    .ok()
                    .and_then(Result::ok)
                    .unwrap_or_default();
                waiting.extend(
                    copies
                        .iter()
                        .filter_map(|json| serde_json::from_str::<Arrived>(json).ok())
                        .map(|arrived| (arrived.message.id, arrived.into())),
                );
            }
            waiting.retain(|_, arrived| now - arrived.message.at <= config.rules.handset_wait);
            calls = self.join_each(waiting.into_values()).await;
        }
    }

    /// Those that still fit no one call go on waiting. Returns the calls that were joined.
    async fn join_each(&self, waiting: impl IntoIterator<Item = Arc<Arrived>>) -> Vec<Arc<Call>> {
        let attempt = async |arrived: Arc<Arrived>| {
            let joined = self.join(&arrived).await;
            if matches!(joined, Ok(Ok(_) | Err(Unjoined::Known))) {
                lock(&self.room).leave(arrived.message.id);
            }
            joined.ok().and_then(Result::ok).unwrap_or_default()
        };
        join_all(waiting.into_iter().map(attempt).collect::<Vec<_>>()).await.concat()
    }

    async fn give_up(
        &self,
        Arrived { message, exchange }: &Arrived,
        cause: impl ToString,
    ) -> Result<(), Unavailable> {
        self.count(message.channel, "unjoined");
        let exchange = journal::unjoined(exchange.clone(), message, cause);
        match message.channel {
            Channel::Sms => return self.archive.journal.record(exchange, Vec::new()).await,
            _ => self.refusals.record_behind(exchange),
        }
        Ok(())
    }

    /// Adds a message to the metric of what became of them.
    pub fn count(&self, channel: Channel, fate: &'static str) {
        let channel = if channel == Channel::Sms { "sms" } else { "form" };
        self.metrics
            .handset_messages
            .add(1, &[KeyValue::new("channel", channel), KeyValue::new("fate", fate)]);
    }

    /// Writes the messages that must wait to the file, a batch at a time, and sweeps the room.
    async fn run(
        self: Arc<Self>,
        file: Arc<Mutex<WaitingFile>>,
        mut parking: mpsc::Receiver<Parking>,
    ) {
        let (mut sweep_at, mut whole_since) = (Instant::now(), Time::MIN_UTC);
        loop {
            let mut group = Vec::new();
            let _ = timeout_at(sweep_at, parking.recv_many(&mut group, QUEUE)).await;
            let (began, (arrivals, replies)) =
                (Instant::now(), group.into_iter().unzip::<_, _, Vec<_>, Vec<_>>());
            let parked = self.park(&file, arrivals).await;
            replies.into_iter().for_each(|reply| _ = reply.send(parked));
            if began >= sweep_at {
                if !self.archive.journal.view().is_whole() {
                    whole_since = clock::now();
                }
                self.sweep(whole_since).await;
                sweep_at = Instant::now() + SWEEP;
            }
            tokio::time::sleep_until(began + PACE).await;
        }
    }

    /// Makes some messages durable, and forgets those that have left the room.
    async fn park(
        &self,
        file: &Arc<Mutex<WaitingFile>>,
        arrivals: Vec<Arc<Arrived>>,
    ) -> Result<(), Unavailable> {
        let (config, journal, file) = (self.settings.get(), &self.archive.journal, file.clone());
        let stored = |arrived: &Arc<Arrived>| Parked {
            id: arrived.message.id,
            until: arrived.message.at + config.rules.handset_wait,
            handles: arrived.message.handles(&config.rules.numbering),
            json: serde_json::to_string(&**arrived).unwrap_or_default(),
        };
        let change: Arc<(Vec<Parked>, Vec<Uuid>)> = Arc::new((
            arrivals.iter().map(stored).collect(),
            std::mem::take(&mut lock(&self.room).left),
        ));
        if change.0.is_empty() && change.1.is_empty() && !self.is_failing.load(Relaxed) {
            return Ok(());
        }
        let writing = change.clone();
        let written = spawn_blocking(move || lock(&file).write(&writing.0, &writing.1))
            .await
            .unwrap_or_else(|error| Err(error.into()));
        let was_failing = self.is_failing.swap(written.is_err(), Relaxed);
        if let Err(error) = written {
            if !was_failing {
                tracing::error!(
                    "handsets.redb cannot be written, so forms and early messages get 503: {error:#}"
                );
            }
            lock(&self.room).left.extend(&change.1);
            return Err(Unavailable::Rejected);
        }
        let surplus: Vec<_> = arrivals
            .iter()
            .flat_map(|arrived| lock(&self.room).enter(arrived.clone(), &config.rules.numbering))
            .collect();
        join_all(
            surplus
                .iter()
                .map(|arrived| {
                    self.give_up(arrived, "it gave way to other messages before its call came")
                })
                .collect::<Vec<_>>(),
        )
        .await;
        // Those are on record as refused, so no node may join them now.
        let mut gone: Vec<_> = surplus.iter().map(|arrived| arrived.message.id).collect();
        gone.extend(&change.1);
        gone.sort_unstable();
        let stays = |arrived: &Arc<Arrived>| gone.binary_search(&arrived.message.id).is_err();
        // Another node may have started a moment ago, or be about to. Only strangers' forms are not worth a copy for that.
        let has_company = journal.view().has_company();
        let copies: Vec<_> = arrivals
            .iter()
            .zip(&change.0)
            .filter(|(arrived, _)| stays(arrived))
            .filter(|(arrived, _)| has_company || arrived.message.channel != Channel::Form)
            .map(|(_, parked)| parked.clone())
            .collect();
        if !copies.is_empty() || !gone.is_empty() {
            let sharing = self
                .archive
                .read(async |session| session.share_waiting(&copies, &gone, clock::now()).await);
            let _ = tokio::time::timeout(SHARING, sharing).await;
        }
        if has_company {
            let _ = journal.catch_up().await;
        }
        // Their report may have come meanwhile, and found nothing waiting.
        let staying: Vec<_> = arrivals.into_iter().filter(stays).collect();
        let joined = self.join_each(staying).await;
        self.join_waiting(joined).await;
        Ok(())
    }

    /// A wait counts only from `whole_since`, as until then the view may have lacked the message's call.
    async fn sweep(&self, whole_since: Time) {
        let (config, now) = (self.settings.get(), clock::now());
        let all: Vec<_> = lock(&self.room).iter().cloned().collect();
        self.metrics.handsets_waiting.record(all.len() as u64, &[]);
        for part in all.chunks(64) {
            let fitting: Vec<_> = part
                .iter()
                .filter(|arrived| self.fit(arrived, &config) != Err(Unjoined::NoCall))
                .cloned()
                .collect();
            self.join_each(fitting).await;
            let overdue = part.iter().filter(|arrived| {
                now - arrived.message.at.max(whole_since) > config.rules.handset_wait
            });
            let overdue: Vec<_> =
                overdue.filter_map(|arrived| lock(&self.room).leave(arrived.message.id)).collect();
            let cause = |arrived| self.fit(arrived, &config).err().unwrap_or(Unjoined::NoCall);
            join_all(
                overdue
                    .iter()
                    .map(|arrived| self.give_up(arrived, cause(arrived)))
                    .collect::<Vec<_>>(),
            )
            .await;
            tokio::task::yield_now().await;
        }
    }
}
