//! Takes what a network reports. Each method returns the reply's body, once all is durable.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use opentelemetry::KeyValue;
use uuid::Uuid;

use super::{
    Handsets,
    rebid::{self, LOOK_AGAIN},
};
use crate::{
    call::{Asker, AsyncRebid, Call, ClockOffset, Observation, Report, Target},
    config::Config,
    describe,
    journal::{Change, Entry, Journal, Unavailable, Update, Written, remark::UNLISTED_CELL},
    mlp::{self, Answer, Code, EmergencyReport, Service, Version},
    store::{Exchange, Outcome},
    task::lock,
    telemetry::Metrics,
};

/// An `eme_lirep` can overtake the commit of the answer that gave its `req_id`.
const REQ_ID_WAIT: Duration = Duration::from_secs(1);

pub struct Reports {
    journal: Arc<Journal>,
    handsets: Arc<Handsets>,
    metrics: Metrics,
    /// By network.
    offsets: Mutex<HashMap<String, ClockOffset>>,
}

impl Reports {
    pub fn new(journal: Arc<Journal>, handsets: Arc<Handsets>, metrics: Metrics) -> Self {
        Self { journal, handsets, metrics, offsets: Mutex::default() }
    }

    /// `emerep`.
    pub async fn take_report(
        &self,
        config: &Config,
        network: &str,
        (report, version): (EmergencyReport, Version),
        mut exchange: Exchange,
    ) -> Result<String, Unavailable> {
        let location_server = report.location_server.and_then(|address| {
            let known = config.network_at(&address);
            if known.is_none() {
                exchange.warnings.push("locationserver_address is no configured network's locate.url, so it is not followed".into());
            }
            known.map(String::from)
        });
        self.check_clock(network, &report.observations, &mut exchange);
        self.check_cells(config, network, &report.observations, &mut exchange);
        let key_type =
            config.networks.get(network).map(|network| network.key_type).unwrap_or_default();
        let reports = (1..).zip(report.observations).map(|(index, observation)| {
            let arrival = (exchange.new_call_id(index), exchange.at);
            Report {
                key_type,
                location_server: location_server.clone(),
                secret: Uuid::new_v4(),
                ..Report::new(report.trigger, observation, arrival, network)
            }
        });
        let change = Change::Reports(reports.collect(), version);
        let written = self.journal.append(Entry::new(exchange, change)).await?;
        self.follow_up(&written).await;
        Ok(written.acknowledgement)
    }

    /// What is still to be done between a report's commit and its reply.
    pub(super) async fn follow_up(&self, written: &Written) {
        Box::pin(self.handsets.join_waiting(written.subjects.clone())).await;
        for psap in &written.empty_pools {
            tracing::error!(psap, "the key_pool is empty, so a call got no key");
            self.metrics.keys_refused.add(1, &[KeyValue::new("psap", psap.clone())]);
        }
    }

    pub(super) fn check_cells(
        &self,
        config: &Config,
        network: &str,
        observations: &[Observation],
        exchange: &mut Exchange,
    ) {
        let cells = observations.iter().filter_map(|observation| observation.cell.as_ref());
        for cell in cells.filter(|cell| !cell.is_unknown() && config.cell_sites.lacks(cell)) {
            exchange.warnings.push(format!("{UNLISTED_CELL} {cell}"));
            self.metrics.unlisted_cells.add(1, &[KeyValue::new("peer", network.to_owned())]);
        }
    }

    fn check_clock(&self, network: &str, observations: &[Observation], exchange: &mut Exchange) {
        let times =
            observations.iter().filter_map(|observation| Some(observation.position.as_ref()?.time));
        let Some(newest) = times.max() else { return };
        let offset =
            lock(&self.offsets).entry(network.into()).or_default().note(newest - exchange.at);
        let seconds = offset.map_or(0, |offset| offset.num_seconds());
        self.metrics.clock_offset.record(seconds, &[KeyValue::new("peer", network.to_owned())]);
        exchange.warnings.extend(offset.map(|offset| {
            let (period, side) = (describe::period(offset), if seconds > 0 { "ahead" } else { "behind" });
            format!("this network's times are steadily {period} {side}; check its clock and its time_zone")
        }));
    }

    /// `slrep`. A position is kept only for a caller in a live emergency call.
    pub async fn take_positions(
        &self,
        config: &Config,
        (report, version): (Answer, Version),
        mut exchange: Exchange,
    ) -> Result<String, Unavailable> {
        let (rules, at, count) = (&config.rules, exchange.at, report.entries.len());
        self.journal.catch_up().await?;
        let update = |observation: Observation| {
            let target = Target { identities: observation.identities.clone(), ..Target::default() };
            let view = self.journal.view();
            let calls = view.registry();
            let call = calls
                .find(&target, Asker::seeing(&|call| call.is_live(rules, at)), rules, at)
                .ok()?
                .call;
            // A subscriber's number may happen to equal a key, so the caller must be named for certain.
            let is_certain = calls.pick(&call, &[&observation], rules, at)?.is_certain;
            is_certain.then_some(Update { call: call.id, observation, at, async_rebid: None })
        };
        let updates: Vec<_> =
            report.entries.into_iter().filter_map(|entry| update(entry.observation)).collect();
        let mut verdict = Code::OK.because("");
        if updates.len() < count {
            verdict = Code::SUBSCRIBER_NOT_VALID.because(format!(
                "{} of {count} pos name nobody in a live emergency call, and were not kept",
                count - updates.len()
            ));
            (exchange.outcome, exchange.result) = (Outcome::Unmatched, Some(verdict.code.0));
            exchange.withhold_request();
        }
        let reply = mlp::write::verdict(Service::StandardReport, version, &verdict);
        exchange.response.clone_from(&reply);
        self.journal.append(Entry::new(exchange, Change::Updates(updates))).await.map(|_| reply)
    }

    /// `eme_lirep` or `slirep`: the position that a network has given a `req_id` for, in answer to a rebid.
    pub async fn take_async_answer(
        &self,
        config: &Config,
        network: &str,
        answer: Answer,
        mut exchange: Exchange,
    ) -> Result<String, Unavailable> {
        let awaited = loop {
            let is_last_look = exchange.began.elapsed() >= REQ_ID_WAIT;
            self.journal.catch_up().await?;
            match self.awaiting(config, network, &answer, &exchange) {
                None if !is_last_look => tokio::time::sleep(LOOK_AGAIN).await,
                awaited => break awaited,
            }
        };
        let Some((call, rebid)) = awaited else {
            exchange.outcome = Outcome::Unmatched;
            exchange.warnings.push(
                "its req_id is that of no open request to this network about this caller".into(),
            );
            return self.journal.record(exchange, Vec::new()).await.map(|()| String::new());
        };
        let is_final =
            answer.entries.is_empty() || answer.entries.iter().any(|entry| !entry.is_intermediate);
        let (observation, failure) =
            rebid::pick(&self.journal, config, &call, answer, &mut exchange).await?;
        let (at, outcome) =
            (exchange.at, rebid::outcome(&observation, failure, exchange.at, &mut exchange));
        let async_rebid = is_final.then_some(AsyncRebid { outcome: Some(outcome), ..rebid });
        let change = Change::Updates(vec![Update { call: call.id, observation, at, async_rebid }]);
        self.journal.append(Entry::new(exchange, change)).await.map(|_| String::new())
    }

    /// The call that waits for this answer.
    fn awaiting(
        &self,
        config: &Config,
        network: &str,
        answer: &Answer,
        exchange: &Exchange,
    ) -> Option<(Call, AsyncRebid)> {
        let view = self.journal.view();
        let calls = view.registry();
        let open = calls.awaiting(network, answer.req_id.as_ref()?, exchange.at);
        let observations: Vec<_> = answer.entries.iter().map(|entry| &entry.observation).collect();
        // A network that restarts may give out an id that is still open.
        let is_meant = |(call, _): &&(&Call, _)| match calls.pick(
            call,
            &observations,
            &config.rules,
            exchange.at,
        ) {
            Some(picked) => picked.is_certain || open.len() == 1,
            None => observations.is_empty() && open.len() == 1,
        };
        open.iter().rfind(is_meant).map(|(call, rebid)| ((*call).clone(), (*rebid).clone()))
    }
}
