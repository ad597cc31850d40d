//! Asks a call's network where the caller is now.
//!
//! The request runs in a task of its own. Queries only wait for it, each until its own deadline,
//! so a late answer is still stored and a slow GMLC holds up nobody else.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::sync::watch;
use uuid::Uuid;

use super::{Change, Gateway, Job, Unavailable, job::Heard, lock, query::LOOK_AGAIN};
use crate::{
    call::{Call, CallId, Failure, Fix, Promise, Quality, Sighting, Target, Time},
    clock,
    config::{Config, Endpoint},
    mlp::{self, Answer, Fault, Hints, read::Warnings},
    peers::{self, Reply},
    store::{Exchange, Kind, Outcome},
    telemetry,
    xml::excerpt,
};

/// How long an answer is still taken after every query has given up on it.
const LATE_ANSWER_WAIT: Duration = Duration::from_secs(30);
/// The most requests that one network may have open.
const MAX_OPEN: usize = 10_000;

#[derive(Clone)]
pub struct Rebid {
    /// The call with whatever the answer added.
    pub call: Arc<Call>,
    pub outcome: Result<Fix, Failure>,
}

type Progress = watch::Receiver<Option<Result<Rebid, Unavailable>>>;

struct Open {
    exchange: Uuid,
    /// A request from before a handover went to a node that no longer has the caller.
    handed_over_at: Option<Time>,
    /// After this it counts as lost, and the next query asks again.
    shared_until: Time,
    progress: Progress,
}

#[derive(Default)]
struct OfNetwork {
    count: usize,
    latest: HashMap<CallId, Open>,
}

/// The open requests, by network.
#[derive(Default)]
pub struct Rebids(Mutex<HashMap<String, OfNetwork>>);

impl Gateway {
    pub(super) async fn rebid(
        self: &Arc<Self>,
        config: &Config,
        call: &Arc<Call>,
        quality: &Quality,
        hints: &Hints,
        deadline: Time,
    ) -> Result<Rebid, Unavailable> {
        let failed = |failure| Ok(Rebid { call: call.clone(), outcome: Err(failure) });
        let mut progress = match self.join_or_ask(config, call, quality, hints) {
            Ok(progress) => progress,
            Err(failure) => return failed(failure),
        };
        let waiting =
            tokio::time::timeout(clock::until(deadline), progress.wait_for(Option::is_some));
        let finished = self
            .hurry
            .run_until_cancelled(waiting)
            .await
            .and_then(|waited| waited.ok()?.ok()?.clone());
        finished.unwrap_or_else(|| failed(Failure::NetworkLate))
    }

    fn join_or_ask(
        self: &Arc<Self>,
        config: &Config,
        call: &Arc<Call>,
        quality: &Quality,
        hints: &Hints,
    ) -> Result<Progress, Failure> {
        let name = call.locating_network();
        let locate = config
            .networks
            .get(name)
            .and_then(|network| network.locate.as_ref())
            .ok_or(Failure::CannotLocate)?;
        let mut exchange = Exchange::begin(Kind::Locate);
        let mut networks = lock(&self.rebids.0);
        let network = networks.entry(name.into()).or_default();
        if let Some(open) = network.latest.get(&call.id)
            && open.handed_over_at == call.handed_over_at
            && exchange.at < open.shared_until
        {
            return Ok(open.progress.clone());
        }
        if network.count >= MAX_OPEN {
            return Err(Failure::Congested);
        }
        let (done, progress) = watch::channel(None);
        let shared_until =
            exchange.at + quality.patience(&config.rules).max(config.rules.locate_timeout);
        network.count += 1;
        network.latest.insert(
            call.id,
            Open {
                exchange: exchange.id,
                handed_over_at: call.handed_over_at,
                shared_until,
                progress: progress.clone(),
            },
        );
        drop(networks);

        let endpoint = locate.endpoint.clone();
        let message = mlp::write::rebid(
            call,
            quality,
            hints,
            &config.rules.numbering,
            &locate.manner,
            &endpoint.credentials,
        );
        exchange.peer = Some(name.into());
        let (gateway, call) = (self.clone(), call.clone());
        let work = async move {
            let id = exchange.id;
            done.send_replace(Some(
                gateway.ask(&endpoint, message, &call, exchange, shared_until).await,
            ));
            if let Some(network) = lock(&gateway.rebids.0).get_mut(call.locating_network()) {
                network.count -= 1;
                if network.latest.get(&call.id).is_some_and(|open| open.exchange == id) {
                    network.latest.remove(&call.id);
                }
            }
        };
        self.tasks.spawn(telemetry::in_client_span("locate", Box::pin(work)));
        Ok(progress)
    }

    async fn ask(
        &self,
        endpoint: &Endpoint,
        message: String,
        call: &Arc<Call>,
        mut exchange: Exchange,
        deadline: Time,
    ) -> Result<Rebid, Unavailable> {
        exchange.service = Some("eme_lir".into());
        exchange.address = Some(endpoint.url.to_string());
        exchange.request = Exchange::keepable(&message);
        let posting =
            self.clients.post(endpoint, message, clock::until(deadline) + LATE_ANSWER_WAIT);
        let reply =
            self.hurry.run_until_cancelled(posting).await.unwrap_or(Err(peers::Error::Late));
        let at = clock::now();

        let mut warnings = Warnings::default();
        let (sighting, failure) = match reply {
            Ok(reply) => {
                (exchange.status, exchange.response) =
                    (Some(reply.status), Exchange::keepable(&reply.body.text));
                match read(reply, &mut warnings) {
                    Ok(Answer { req_id: Some(req_id), fault: None, entries })
                        if entries.is_empty() =>
                    {
                        exchange.warnings = warnings.into_vec();
                        let promise = Promise {
                            network: call.locating_network().into(),
                            req_id,
                            made_at: at,
                            outcome: None,
                        };
                        return self.await_promise(call, promise, exchange, deadline).await;
                    }
                    Ok(answer) => {
                        let words = add_info(&answer);
                        let (sighting, failure) = self.pick(call, answer).await?;
                        warnings.extend(words.filter(|_| sighting.position.is_none()));
                        (sighting, failure)
                    }
                    Err(failure) => (Sighting::default(), failure),
                }
            }
            Err(peers::Error::Late) => (Sighting::default(), Failure::NetworkLate),
            Err(error) => {
                tracing::warn!(peer = call.locating_network(), call = %call.id, "a rebid: {error}");
                (Sighting::default(), Failure::NetworkUnusable(error.to_string()))
            }
        };
        exchange.warnings = warnings.into_vec();
        let outcome = outcome(&sighting, failure, at, &mut exchange);
        let change = Change::Located(vec![Heard { call: call.id, sighting, at, promise: None }]);
        let written = self.write(Job::new(exchange, change)).await?;
        Ok(Rebid { call: written.call.unwrap_or_else(|| call.clone()), outcome })
    }

    /// The network will send an `eme_lirep`, perhaps to another node, which notes it in the call.
    async fn await_promise(
        &self,
        call: &Arc<Call>,
        promise: Promise,
        exchange: Exchange,
        deadline: Time,
    ) -> Result<Rebid, Unavailable> {
        let heard = Heard {
            call: call.id,
            sighting: Sighting::default(),
            at: promise.made_at,
            promise: Some(promise.clone()),
        };
        self.write(Job::new(exchange, Change::Located(vec![heard]))).await?;
        while clock::now() < deadline && !self.hurry.is_cancelled() {
            tokio::time::sleep(LOOK_AGAIN).await;
            if let Ok(Some(call)) = self.call(Some(call.id)).await
                && let Some(outcome) = call.outcome_of(&promise).cloned()
            {
                return Ok(Rebid { call, outcome });
            }
        }
        Ok(Rebid { call: call.clone(), outcome: Err(Failure::NetworkLate) })
    }

    /// What an answer says of this call, and the failure to report if that holds no position.
    pub(super) async fn pick(
        &self,
        call: &Call,
        Answer { fault, mut entries, .. }: Answer,
    ) -> Result<(Sighting, Failure), Unavailable> {
        let failure = |fault: Option<Fault>, otherwise: &str| match fault {
            Some(fault) => Failure::NetworkRefused { code: fault.code.0 },
            None => Failure::NetworkUnusable(otherwise.into()),
        };
        let sightings: Vec<_> = entries.iter().map(|entry| &entry.sighting).collect();
        let config = self.config();
        let mut picked = call.sighting_in(&sightings, &config.rules.numbering);
        if let Some((index, false)) = picked {
            // It does not name this caller. It must not name another either.
            let Sighting { identities, .. } = sightings[index];
            let (target, now) =
                (Target { identities: identities.clone(), ..Target::default() }, clock::now());
            let registry = &self.candidates(target.lookups(&config.rules, now)).await?.registry;
            let is_ours =
                registry.find(&target, |other| other.id == call.id, &config.rules, now).is_ok();
            picked = picked.filter(|_| {
                is_ours
                    || matches!(
                        registry.find(&target, |_| true, &config.rules, now),
                        Err(Failure::NoCall)
                    )
            });
        }
        Ok(match picked {
            Some((index, _)) => {
                let entry = entries.swap_remove(index);
                (entry.sighting, failure(entry.fault.or(fault), "it holds no readable position"))
            }
            None if entries.is_empty() => {
                (Sighting::default(), failure(fault, "it holds no position"))
            }
            None => (
                Sighting::default(),
                failure(None, "it is about another caller, and was discarded"),
            ),
        })
    }
}

/// The position that a network's answer brought. If there is none, the exchange says why.
pub(super) fn outcome(
    sighting: &Sighting,
    failure: Failure,
    received_at: Time,
    exchange: &mut Exchange,
) -> Result<Fix, Failure> {
    let Some(position) = sighting.position.clone() else {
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
fn read(Reply { status, body }: Reply, warnings: &mut Warnings) -> Result<Answer, Failure> {
    warnings.extend(body.repair);
    mlp::read::answer_text(&body.text, warnings).map_err(|fault| {
        warnings.add(fault.info);
        Failure::NetworkUnusable(format!("HTTP {status} with no MLP answer"))
    })
}
