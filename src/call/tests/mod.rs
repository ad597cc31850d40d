//! The rules, in virtual time.

mod choosing;
mod finding;
mod handsets;
mod identities;
mod inviting;
mod ordering;
mod pushing;
mod replaying;
mod reporting;
mod stored_form;
mod tables;
mod watching;

use chrono::TimeDelta;
use uuid::Uuid;

use super::*;
use crate::geo::{Coord, Shape};
use Trigger::{Handover as HO, Origination as ORG, Release as REL};

/// A gateway's calls, and its clock.
struct World {
    registry: Registry<'static>,
    rules: Rules,
    now: Time,
    ids: Vec<CallId>,
    warnings: Vec<String>,
    network: &'static str,
    /// Reports stand for a handset's messages.
    channel: Option<Channel>,
    /// Reports are INVITEs with this Call-ID.
    call_id: Option<&'static str>,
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
            call_id: None,
            channel: None,
            replayed_from: None,
        }
    }

    fn wait(&mut self, seconds: i64) {
        self.now += TimeDelta::seconds(seconds);
    }

    /// A report that arrives a second later than the last.
    fn arrival(&mut self, trigger: Trigger, observation: &Observation) -> Report {
        self.wait(1);
        let new_id = Uuid::from_u128(self.ids.len() as u128 + 1);
        self.ids.push(new_id);
        Report {
            trigger,
            observation: observation.clone(),
            at: self.replayed_from.unwrap_or(self.now),
            network: self.network.into(),
            key_type: KeyType::Na,
            location_server: None,
            new_id,
            secret: Uuid::nil(),
            is_id_given: false,
            came_after: None,
            handset: self.channel,
            dialog: self.call_id.map(|id| Dialog { call_id: id.into(), from_tag: "tag".into() }),
            is_replayed: self.replayed_from.is_some(),
        }
    }

    fn apply(&mut self, report: &Report) -> Vec<Effect> {
        self.warnings.clear();
        self.registry.report(report, &self.rules, &mut self.warnings, |_, _, _| ())
    }

    /// Applies a report, and returns the call that it was about.
    fn report(&mut self, trigger: Trigger, observation: &Observation) -> Option<CallId> {
        let report = self.arrival(trigger, observation);
        let effects = self.apply(&report);
        effects.iter().find(|effect| effect.reason.is_some()).map(|effect| effect.call.id)
    }

    /// gmlc-a and gmlc-a2 are one operator's, and gmlc-b another's.
    fn with_operators() -> Self {
        let operators = [("gmlc-a", "a"), ("gmlc-a2", "a"), ("gmlc-b", "b")];
        let mut world = Self::new();
        world.rules.operators =
            operators.map(|(network, name)| (network.into(), name.into())).into();
        world
    }

    fn from(&mut self, network: &'static str) -> &mut Self {
        self.network = network;
        self
    }

    /// An observation with a position that is `age` seconds old.
    fn aged(&self, observation: Observation, age: i64) -> Observation {
        observation.at(self.circle(38.0, 25.0, age))
    }

    /// Applies a report with such a position.
    fn dated(&mut self, trigger: Trigger, observation: Observation, age: i64) -> CallId {
        self.report(trigger, &self.aged(observation, age)).unwrap()
    }

    fn start(&mut self, observation: &Observation) -> CallId {
        self.report(ORG, observation).unwrap()
    }

    fn invite(&mut self, call_id: &'static str, observation: &Observation) -> CallId {
        self.call_id = Some(call_id);
        let call = self.start(observation);
        self.call_id = None;
        call
    }

    fn call(&self, id: CallId) -> &Call {
        self.registry.get(id).unwrap()
    }

    fn end_reason(&self, id: CallId) -> Option<EndReason> {
        self.call(id).ended(&self.rules, self.now).map(|end| end.reason)
    }

    fn find(&self, named: &Observation) -> Result<CallId, Failure> {
        self.find_as(Asker::seeing(&|_| true), named).map(|found| found.call.id)
    }

    fn find_as(&self, asker: Asker, named: &Observation) -> Result<Found, Failure> {
        self.registry.find(&named.target(), asker, &self.rules, self.now)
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

fn nobody() -> Observation {
    Observation::default()
}

fn number(n: u32) -> Observation {
    nobody().id(IdKind::Msisdn, &format!("120255501{n:02}"))
}

fn imsi(n: u32) -> Observation {
    nobody().id(IdKind::Imsi, &format!("00101{n:010}"))
}

/// A caller with a number and an IMSI.
fn caller(n: u32) -> Observation {
    Observation { identities: [number(n).identities, imsi(n).identities].concat(), ..nobody() }
}

/// SIM-less phones that all get the callback number 9117654321.
fn twin(n: u32) -> Observation {
    nobody().id(IdKind::Imei, &format!("{n:07}7654321"))
}

impl Observation {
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
