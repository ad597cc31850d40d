//! Asks a call's network where the caller is now.
//!
//! The request runs in a task of its own. Queries only wait for it, each until its own deadline,
//! so a late answer is still stored and a slow GMLC holds up nobody else.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use chrono::TimeDelta;
use tokio::{sync::watch, time::Instant};
use uuid::Uuid;

use crate::{
    call::{AsyncRebid, Call, CallId, Failure, Fix, LocType, Observation, Time, Wanted},
    clock,
    config::{Config, Endpoint, Settings},
    journal::{Change, Entry, Journal, Unavailable, Update, remark::OTHER_CALLER},
    mlp::{
        self, Answer, Fault, Hints,
        read::{Dialect, Warnings},
    },
    peers::{self, Clients, Reply},
    store::{Exchange, Kind, Outcome},
    task::{Shutdown, lock},
    telemetry,
    xml::excerpt,
};

/// How often to look in the view for something that another message will bring.
pub(super) const LOOK_AGAIN: Duration = Duration::from_millis(40);
/// How long an answer is still taken after every query has given up on it.
const LATE_ANSWER_WAIT: Duration = Duration::from_secs(30);
/// The most requests that one network may have open.
const MAX_OPEN: usize = 10_000;

/// What the network gave, once that is in the record.
type Answered = Result<Result<Fix, Failure>, Unavailable>;
type Progress = watch::Receiver<Option<Answered>>;

struct Open {
    exchange: Uuid,
    /// A request from before a handover went to a node that no longer has the caller.
    handed_over_at: Option<Time>,
    /// After this it counts as lost, and the next query asks again.
    shared_until: Instant,
    progress: Progress,
}

#[derive(Default)]
struct OfNetwork {
    count: usize,
    latest: HashMap<(CallId, LocType), Open>,
}

pub struct Rebids {
    journal: Arc<Journal>,
    clients: Arc<Clients>,
    settings: Settings,
    shutdown: Shutdown,
    /// The open requests, by network.
    open: Mutex<HashMap<String, OfNetwork>>,
}

impl Rebids {
    pub fn new(
        journal: Arc<Journal>,
        clients: Arc<Clients>,
        settings: Settings,
        shutdown: Shutdown,
    ) -> Self {
        Self { journal, clients, settings, shutdown, open: Mutex::default() }
    }

    pub(super) async fn ask(
        self: &Arc<Self>,
        config: &Config,
        call: &Arc<Call>,
        wanted: &Wanted,
        hints: &Hints,
        deadline: Instant,
    ) -> Answered {
        let mut progress = match self.join_or_start(config, call, wanted, hints, deadline) {
            Ok(progress) => progress,
            Err(failure) => return Ok(Err(failure)),
        };
        let waiting = tokio::time::timeout_at(deadline, progress.wait_for(Option::is_some));
        let waited = self.shutdown.hurry.run_until_cancelled(waiting).await;
        waited
            .and_then(|waited| waited.ok()?.ok()?.clone())
            .unwrap_or(Ok(Err(Failure::NetworkLate)))
    }

    /// The request goes on whether or not anyone waits for it.
    pub(super) fn join_or_start(
        self: &Arc<Self>,
        config: &Config,
        call: &Arc<Call>,
        wanted: &Wanted,
        hints: &Hints,
        deadline: Instant,
    ) -> Result<Progress, Failure> {
        // A query for the current position must not be given another's last one.
        let (quality, loc_type) = (&wanted.quality, wanted.of_network(call));
        let subject = (call.id, loc_type);
        let name = call.locating_network();
        let locate = config.networks.get(name).and_then(|network| network.locate.as_ref());
        let locate = locate.ok_or(Failure::CannotLocate)?;
        let exchange = Exchange {
            peer: Some(name.into()),
            service: Some(locate.manner.service.name().into()),
            ..Exchange::begin(Kind::Locate)
        };
        let mut networks = lock(&self.open);
        let network = networks.entry(name.into()).or_default();
        if let Some(open) = network.latest.get(&subject)
            && open.handed_over_at == call.handed_over_at
            && exchange.began < open.shared_until
        {
            return Ok(open.progress.clone());
        }
        if network.count >= MAX_OPEN {
            return Err(Failure::Congested);
        }
        let (done, progress) = watch::channel(None);
        let patience = quality.patience(&config.rules).max(config.rules.locate_timeout);
        let (id, shared_until) = (exchange.id, clock::after(exchange.began, patience));
        let open = Open {
            exchange: id,
            handed_over_at: call.handed_over_at,
            shared_until,
            progress: progress.clone(),
        };
        network.count += 1;
        network.latest.insert(subject, open);
        drop(networks);

        let (endpoint, numbering) = (locate.endpoint.clone(), &config.rules.numbering);
        let left = TimeDelta::from_std(deadline.saturating_duration_since(exchange.began));
        let message = mlp::write::rebid(
            call,
            &Wanted { loc_type, quality: quality.for_network(left.unwrap_or_default()) },
            hints,
            numbering,
            &locate.manner,
            &endpoint.credentials,
        );
        let (this, call) = (self.clone(), call.clone());
        let work = async move {
            done.send_replace(Some(
                this.request(&endpoint, message, &call, exchange, shared_until).await,
            ));
            if let Some(network) = lock(&this.open).get_mut(call.locating_network()) {
                network.count -= 1;
                if network.latest.get(&subject).is_some_and(|open| open.exchange == id) {
                    network.latest.remove(&subject);
                }
            }
        };
        self.shutdown.tasks.spawn(telemetry::in_client_span("locate", Box::pin(work)));
        Ok(progress)
    }

    async fn request(
        &self,
        endpoint: &Endpoint,
        message: String,
        call: &Call,
        mut exchange: Exchange,
        deadline: Instant,
    ) -> Answered {
        exchange.address = Some(endpoint.url.to_string());
        exchange.request = Exchange::keepable(&message);
        let wait = deadline.saturating_duration_since(Instant::now()) + LATE_ANSWER_WAIT;
        let posting =
            self.shutdown.hurry.run_until_cancelled(self.clients.post(endpoint, message, wait));
        let reply = posting.await.unwrap_or(Err(peers::Error::Late));

        let (config, at, mut warnings) = (self.settings.get(), clock::now(), Warnings::default());
        let network = call.locating_network();
        let answer = match reply {
            Ok(reply) => {
                (exchange.status, exchange.response) =
                    (Some(reply.status), Exchange::keepable(&reply.body.text));
                read(reply, config.dialect(network, at), &mut warnings)
            }
            Err(peers::Error::Late) => Err(Failure::NetworkLate),
            Err(error) => {
                tracing::warn!(peer = network, call = %call.id, "a rebid: {error}");
                Err(Failure::NetworkUnusable(error.to_string()))
            }
        };
        let (observation, failure) = match answer {
            Ok(Answer { req_id: Some(req_id), fault: None, entries }) if entries.is_empty() => {
                exchange.warnings = warnings.into_vec();
                let rebid =
                    AsyncRebid { network: network.into(), req_id, made_at: at, outcome: None };
                return self.await_report(call.id, rebid, exchange, deadline).await;
            }
            Ok(answer) => {
                let words = add_info(&answer);
                let (observation, failure) =
                    pick(&self.journal, &config, call, answer, &mut exchange).await?;
                warnings.extend(words.filter(|_| observation.position.is_none()));
                (observation, failure)
            }
            Err(failure) => (Observation::default(), failure),
        };
        exchange.warnings.extend(warnings.into_vec());
        let outcome = outcome(&observation, failure, at, &mut exchange);
        let update = Update { call: call.id, observation, at, async_rebid: None };
        self.journal
            .append(Entry::new(exchange, Change::Updates(vec![update])))
            .await
            .map(|_| outcome)
    }

    /// The network will send its answer later, perhaps to another node, which notes it in the call.
    async fn await_report(
        &self,
        call: CallId,
        rebid: AsyncRebid,
        exchange: Exchange,
        deadline: Instant,
    ) -> Answered {
        let update = Update {
            call,
            observation: Observation::default(),
            at: rebid.made_at,
            async_rebid: Some(rebid.clone()),
        };
        self.journal.append(Entry::new(exchange, Change::Updates(vec![update]))).await?;
        while Instant::now() < deadline && !self.shutdown.hurry.is_cancelled() {
            tokio::time::sleep(LOOK_AGAIN).await;
            if let Some(outcome) =
                self.journal.call(call).and_then(|call| call.outcome_of(&rebid).cloned())
            {
                return Ok(outcome);
            }
        }
        Ok(Err(Failure::NetworkLate))
    }
}

/// What an answer says of this call, and the failure to report if that holds no position.
pub(super) async fn pick(
    journal: &Journal,
    config: &Config,
    call: &Call,
    Answer { fault, mut entries, .. }: Answer,
    exchange: &mut Exchange,
) -> Result<(Observation, Failure), Unavailable> {
    let observations: Vec<_> = entries.iter().map(|entry| &entry.observation).collect();
    let look = |observations: &[&Observation]| {
        let view = journal.view();
        let calls = view.registry();
        let call = calls.get(call.id).map_or(call, |call| call);
        calls.pick(call, observations, &config.rules, clock::now())
    };
    let mut picked = look(&observations);
    // One that does not name the caller hangs on what other nodes have been told meanwhile.
    if picked.is_some_and(|picked| !picked.is_certain) {
        journal.catch_up().await?;
        picked = look(&observations);
    }
    let names_another = match observations.len() {
        1 => picked.is_none(),
        _ => observations.chunks(1).any(|one| look(one).is_none()),
    };
    exchange.warnings.extend(names_another.then(|| OTHER_CALLER.into()));
    let failure = |fault: Option<Fault>, otherwise: &str| match fault {
        Some(fault) => Failure::NetworkRefused { code: fault.code.0 },
        None => Failure::NetworkUnusable(otherwise.into()),
    };
    Ok(match picked {
        Some(picked) => {
            let entry = entries.swap_remove(picked.index);
            (entry.observation, failure(entry.fault.or(fault), "it holds no readable position"))
        }
        None if entries.is_empty() => {
            (Observation::default(), failure(fault, "it holds no position"))
        }
        None => {
            (Observation::default(), failure(None, "it is about another caller, and was discarded"))
        }
    })
}

/// The position that a network's answer brought. If there is none, the exchange says why.
pub(super) fn outcome(
    observation: &Observation,
    failure: Failure,
    received_at: Time,
    exchange: &mut Exchange,
) -> Result<Fix, Failure> {
    let Some(position) = observation.position.clone() else {
        (exchange.outcome, exchange.result) =
            (Outcome::Failed, Some(Fault::from(failure.clone()).code.0));
        exchange.warnings.push(failure.to_string());
        return Err(failure);
    };
    Ok(Fix { received_at, position })
}

/// The network's own words, for the record. The PSAP gets the code alone, since they could be about anyone.
fn add_info(Answer { entries, fault, .. }: &Answer) -> Option<String> {
    let faults = entries.iter().flat_map(|entry| &entry.fault).chain(fault);
    let info = faults.map(|fault| &fault.info).find(|info| !info.is_empty())?;
    Some(format!("the network's add_info: {}", excerpt(info)))
}

/// Some GMLCs send an MLP error under an HTTP error status, so the body is tried regardless.
fn read(
    Reply { status, body }: Reply,
    dialect: Dialect,
    warnings: &mut Warnings,
) -> Result<Answer, Failure> {
    warnings.extend(body.repair);
    mlp::read::answer_text(&body.text, dialect, warnings).map_err(|fault| {
        warnings.add(fault.info);
        Failure::NetworkUnusable(format!("HTTP {status} with no MLP answer"))
    })
}
