//! The rules, in virtual time.

mod choosing;
mod finding;
mod identities;
mod model;
mod replaying;
mod reporting;
mod stored_form;
mod watching;

use std::sync::Arc;

use chrono::TimeDelta;
use uuid::Uuid;

use super::*;
use crate::geo::{Coord, Shape};
use Trigger::{Handover as HO, Origination as ORG, Release as REL};

/// A gateway's calls, and its clock.
struct World {
    registry: Registry,
    rules: Rules,
    now: Time,
    ids: Vec<CallId>,
    warnings: Vec<String>,
    network: &'static str,
    /// Reports count as having waited in a spool since then.
    replayed_from: Option<Time>,
}

impl World {
    fn new() -> Self {
        let numbering = Numbering { country_code: Some("1".into()), ..Numbering::default() };
        Self {
            registry: Registry::default(),
            rules: Rules { numbering, ..Rules::default() },
            now: "2026-03-01T12:00:00Z".parse().unwrap(),
            ids: Vec::new(),
            warnings: Vec::new(),
            network: "gmlc-a",
            replayed_from: None,
        }
    }

    fn wait(&mut self, seconds: i64) {
        self.now += TimeDelta::seconds(seconds);
    }

    /// Applies a report a second later than the last, and returns the call that it was about.
    fn report(&mut self, trigger: Trigger, sighting: &Sighting) -> Option<CallId> {
        self.wait(1);
        let new_id = Uuid::from_u128(self.ids.len() as u128 + 1);
        self.ids.push(new_id);
        let (sighting, network) = (sighting.clone(), self.network.into());
        let report = Report {
            trigger,
            sighting,
            at: self.replayed_from.unwrap_or(self.now),
            network,
            key_type: KeyType::Na,
            location_server: None,
            new_id,
            secret: Uuid::nil(),
            is_replayed: self.replayed_from.is_some(),
        };
        self.warnings.clear();
        let effects = self.registry.report(&report, &self.rules, &mut self.warnings, |_| ());
        effects.iter().find(|effect| effect.is_subject).map(|effect| effect.call.id)
    }

    fn start(&mut self, sighting: &Sighting) -> CallId {
        self.report(ORG, sighting).unwrap()
    }

    fn calls(&self) -> impl Iterator<Item = &Arc<Call>> {
        self.ids.iter().filter_map(|id| self.registry.get(*id))
    }

    fn call(&self, id: CallId) -> &Call {
        self.registry.get(id).unwrap()
    }

    fn end_reason(&self, id: CallId) -> Option<EndReason> {
        self.call(id).ended(&self.rules, self.now).map(|end| end.reason)
    }

    fn find(&self, named: &Sighting) -> Result<CallId, Failure> {
        self.registry
            .find(&named.target(), |_| true, &self.rules, self.now)
            .map(|found| found.call.id)
    }

    fn by_key(&self, esrk: &str) -> Result<CallId, Failure> {
        self.find(&nobody().esrk(esrk))
    }

    fn has_warned(&self, words: &str) -> bool {
        self.warnings.iter().any(|warning| warning.contains(words))
    }

    /// A circle that is `age` seconds old. Its latitude tells positions apart.
    fn circle(&self, lat: f64, radius: f64, age: i64) -> Position {
        let shape = Shape::Circle { centre: Coord { lat, lon: -77.0 }, radius };
        Position {
            time: self.now - TimeDelta::seconds(age),
            shape: Some(shape),
            ..Position::default()
        }
    }
}

fn latitude(position: &Position) -> f64 {
    position.shape.as_ref().unwrap().middle().lat
}

fn nobody() -> Sighting {
    Sighting::default()
}

fn number(n: u32) -> Sighting {
    nobody().id(IdKind::Msisdn, &format!("120255501{n:02}"))
}

fn imsi(n: u32) -> Sighting {
    nobody().id(IdKind::Imsi, &format!("00101{n:010}"))
}

/// A caller with a number and an IMSI.
fn caller(n: u32) -> Sighting {
    Sighting { identities: [number(n).identities, imsi(n).identities].concat(), ..nobody() }
}

/// SIM-less phones that all get the callback number 9117654321.
fn twin(n: u32) -> Sighting {
    nobody().id(IdKind::Imei, &format!("{n:07}7654321"))
}

impl Sighting {
    fn id(mut self, kind: IdKind, value: &str) -> Self {
        self.identities.push(Identity::new(kind, value));
        self
    }

    fn esrk(self, key: &str) -> Self {
        Self { esrk: Some(AskedKey::from_text(key)), ..self }
    }

    fn esrd(self, key: &str) -> Self {
        Self { esrd: Some(AskedKey::from_text(key)), ..self }
    }

    fn at(self, position: Position) -> Self {
        Self { time: Some(position.time), position: Some(position), ..self }
    }

    fn target(&self) -> Target {
        Target {
            identities: self.identities.clone(),
            esrk: self.esrk.clone(),
            esrd: self.esrd.clone(),
        }
    }
}
