//! Takes what a network reports. Each method returns the reply's body, once all is committed.

use chrono::TimeDelta;
use futures_util::future::try_join_all;
use uuid::Uuid;

use super::{Change, Gateway, Job, Unavailable, job::Heard, query::LOOK_AGAIN, rebid};
use crate::{
    call::{Promise, Report, Sighting, Target},
    clock,
    config::Config,
    mlp::{self, Answer, Code, EmergencyReport, Service, Version},
    store::{Exchange, Outcome},
};

/// An `eme_lirep` can overtake the commit of the answer that promised it.
const PROMISE_WAIT: TimeDelta = TimeDelta::seconds(1);

impl Gateway {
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
        let key_type =
            config.networks.get(network).map(|network| network.key_type).unwrap_or_default();
        let reports = (1..).zip(report.sightings).map(|(index, sighting)| Report {
            trigger: report.trigger,
            sighting,
            at: exchange.at,
            network: network.into(),
            key_type,
            location_server: location_server.clone(),
            // Derived from the exchange's id, a call's id holds its start and sorts in arrival order.
            new_id: Uuid::from_u128(exchange.id.as_u128() ^ index),
            secret: Uuid::new_v4(),
            is_replayed: false,
        });
        let change = Change::Reports(reports.collect(), version);
        let written = self.write(Job::new(exchange, change)).await?;
        for psap in written.dry_pools.into_iter().filter(|_| !self.outage.is_on()) {
            tracing::error!(psap, "the key_pool is empty, so a call got no key");
            self.metrics.keys_refused.add(1, &[opentelemetry::KeyValue::new("psap", psap)]);
        }
        Ok(written.acknowledgement)
    }

    /// `slrep`. A position is kept only for a caller in a live emergency call.
    pub async fn take_positions(
        &self,
        config: &Config,
        (report, version): (Answer, Version),
        mut exchange: Exchange,
    ) -> Result<String, Unavailable> {
        let (rules, at, count) = (&config.rules, exchange.at, report.entries.len());
        let hear = async |sighting: Sighting| {
            let target = Target { identities: sighting.identities.clone(), ..Target::default() };
            let registry = &self.candidates(target.lookups(rules, at)).await?.registry;
            let found = registry.find(&target, |call| call.is_live(rules, at), rules, at).ok();
            // A subscriber's number may happen to equal a key, so the caller must be named for certain.
            let found = found.filter(|found| {
                found.call.sighting_in(&[&sighting], &rules.numbering) == Some((0, true))
            });
            Ok::<_, Unavailable>(found.map(|found| Heard {
                call: found.call.id,
                sighting,
                at,
                promise: None,
            }))
        };
        let hearing: Vec<_> =
            report.entries.into_iter().map(|entry| hear(entry.sighting)).collect();
        let heard: Vec<_> = try_join_all(hearing).await?.into_iter().flatten().collect();
        let mut verdict = Code::OK.because("");
        if heard.len() < count {
            verdict = Code::SUBSCRIBER_NOT_VALID.because(format!(
                "{} of {count} pos name nobody in a live emergency call, and were not kept",
                count - heard.len()
            ));
            (exchange.outcome, exchange.result) = (Outcome::Unmatched, Some(verdict.code.0));
            exchange.withhold_request();
        }
        let reply = mlp::write::verdict(Service::StandardReport, version, &verdict);
        exchange.response.clone_from(&reply);
        self.write(Job::new(exchange, Change::Located(heard))).await.map(|_| reply)
    }

    /// `eme_lirep`: the position that a network promised in answer to a rebid.
    pub async fn take_promised(
        &self,
        config: &Config,
        network: &str,
        answer: Answer,
        mut exchange: Exchange,
    ) -> Result<String, Unavailable> {
        let (req_id, at) = (answer.req_id.clone().unwrap_or_default(), exchange.at);
        let promised = loop {
            let is_last_look = clock::now() >= at + PROMISE_WAIT;
            let candidates = self.candidates(Promise::lookups(network, &req_id, at)).await?;
            let open = candidates.registry.promised(network, &req_id, at);
            let sightings: Vec<_> = answer.entries.iter().map(|entry| &entry.sighting).collect();
            // A network that restarts may give out an id that is still open.
            let fits = |is_certain: bool| is_certain || open.len() == 1;
            let mut meant = open.iter().filter(|(call, _)| {
                match call.sighting_in(&sightings, &config.rules.numbering) {
                    Some((_, is_certain)) => fits(is_certain),
                    None => fits(false) && sightings.is_empty(),
                }
            });
            match meant.next_back() {
                Some((call, promise)) => break Some(((*call).clone(), (*promise).clone())),
                None if is_last_look => break None,
                None => tokio::time::sleep(LOOK_AGAIN).await,
            }
        };
        let Some((call, promise)) = promised else {
            exchange.outcome = Outcome::Unmatched;
            exchange.warnings.push(
                "its req_id is that of no open request to this network about this caller".into(),
            );
            return self.record(exchange, Vec::new()).await.map(|()| String::new());
        };
        let is_final =
            answer.entries.is_empty() || answer.entries.iter().any(|entry| !entry.is_intermediate);
        let (sighting, failure) = self.pick(&call, answer).await?;
        let outcome = rebid::outcome(&sighting, failure, at, &mut exchange);
        let promise = is_final.then_some(Promise { outcome: Some(outcome), ..promise });
        let change = Change::Located(vec![Heard { call: call.id, sighting, at, promise }]);
        self.write(Job::new(exchange, change)).await.map(|_| String::new())
    }
}
