//! Who calls when, what the networks report of it, what becomes of each report, and what PSAPs ask.

use chrono::{SubsecRound, TimeDelta};
use fastrand::Rng;

use crate::{
    call::*,
    geo::{Coord, Shape},
};

pub struct Network {
    pub name: &'static str,
    pub operator: usize,
    /// How far its clock is ahead, in milliseconds.
    skew: i64,
}

/// Operator 0 has mated GMLCs. Operators 0 and 1 have NA keys of their own, and 2 and 3 use the
/// same LOCAL ones. Operator 3 has the wrong time zone.
pub const NETWORKS: [Network; 5] = [
    Network { name: "gmlc-0a", operator: 0, skew: 0 },
    Network { name: "gmlc-0b", operator: 0, skew: 400 },
    Network { name: "gmlc-1", operator: 1, skew: 4_000 },
    Network { name: "gmlc-2", operator: 2, skew: -40_000 },
    Network { name: "gmlc-3", operator: 3, skew: 3_600_000 },
];
const OPERATORS: usize = 4;
const KEYS_EACH: usize = 3;
const SECTORS_EACH: usize = 12;
const PHONES: usize = 400;
/// In percent of the reports.
const LOST: u32 = 5;
const LATE: u32 = 5;
const REPEATED: u32 = 5;
/// The latest that a report or its repeat arrives, in milliseconds.
const LATEST: i64 = 45_000;

pub struct Phone {
    pub identities: Vec<Identity>,
    /// As the PSAP's trunk delivers it.
    pub callback: String,
    busy_until: Time,
    /// The network's last known position of it, by the true clock.
    cached: Option<Position>,
}

pub struct TrueCall {
    pub phone: usize,
    pub operator: usize,
    pub esrk: Option<String>,
    pub esrd: String,
    pub began: Time,
    pub ended: Time,
}

pub struct Sent {
    pub call: usize,
    pub trigger: Trigger,
    pub network: usize,
    pub at: Time,
    pub observation: Observation,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum By {
    Key,
    KeyAndNumber,
    Number,
    SectorAndNumber,
    Sector,
}

pub struct Query {
    pub call: usize,
    pub by: By,
    pub target: Target,
}

pub enum Event {
    /// One of `Script::sent` arrives.
    Report(usize),
    Query(Query),
}

pub struct Script {
    pub phones: Vec<Phone>,
    pub calls: Vec<TrueCall>,
    pub sent: Vec<Sent>,
    /// In order.
    pub events: Vec<(Time, Event)>,
    rng: Rng,
}

/// Subscribers, roamers with and without a number, and phones with no SIM. Some of those share
/// their non-dialable number with a twin.
fn phone(n: usize) -> Phone {
    let id = |kind, value: &str| Identity::new(kind, value);
    let serial = if n % 10 == 9 { 1_000_009 + n / 20 * 20 } else { 1_000_000 + n };
    let imei = id(IdKind::Imei, &format!("001{n:04}{serial}"));
    let imsi = id(IdKind::Imsi, &format!("00101{n:010}"));
    let (home, abroad, made) =
        (format!("555{n:07}"), format!("447700900{n:03}"), format!("911{serial}"));
    let (identities, callback) = match n % 10 {
        0..5 => (vec![id(IdKind::Msisdn, &format!("1{home}")), imsi, imei], home),
        5 => (vec![id(IdKind::Msisdn, &abroad), imsi, imei], format!("011{abroad}")),
        6 => (vec![imsi, imei], made),
        7 => (vec![id(IdKind::Msisdn, &made), imei], made),
        _ => (vec![imei], made),
    };
    Phone { identities, callback, busy_until: Time::UNIX_EPOCH, cached: None }
}

/// A 12 m position at a phone's own latitude.
pub fn place_of(phone: usize, time: Time) -> Position {
    let centre = Coord { lat: 30.0 + phone as f64 / 100.0, lon: -76.995 };
    Position {
        time: time.trunc_subsecs(0),
        shape: Some(Shape::Circle { centre, radius: 12.0 }),
        ..Position::default()
    }
}

/// Each phone has a latitude of its own.
pub fn phone_at(position: &Position) -> usize {
    ((position.shape.as_ref().unwrap().middle().lat - 30.0) * 100.0).round() as usize
}

fn millis(count: i64) -> TimeDelta {
    TimeDelta::milliseconds(count)
}

impl Script {
    pub fn start() -> Time {
        "2026-03-01T12:00:00Z".parse().unwrap()
    }

    pub fn new(seed: u64, calls: usize) -> Self {
        let (phones, rng) = ((0..PHONES).map(phone).collect(), Rng::with_seed(seed));
        let mut script =
            Self { phones, calls: Vec::new(), sent: Vec::new(), events: Vec::new(), rng };
        // Each operator has a line for each key, and one for calls that get none. A line's next call
        // begins seconds after its last.
        let mut free_at = [Self::start(); OPERATORS * (KEYS_EACH + 1)];
        while script.calls.len() < calls {
            let line = (0..free_at.len()).min_by_key(|line| free_at[*line]).unwrap();
            let began = free_at[line] + millis(script.rng.i64(2_000..10_000));
            free_at[line] = script.call(line % OPERATORS, line / OPERATORS, began);
        }
        script.events.sort_by_key(|(at, _)| *at);
        script
    }

    /// A report as the gateway takes it in.
    pub fn report(&self, index: usize, at: Time, new_id: CallId) -> Report {
        let sent = &self.sent[index];
        Report {
            trigger: sent.trigger,
            observation: sent.observation.clone(),
            at,
            network: NETWORKS[sent.network].name.into(),
            key_type: KeyType::Na,
            location_server: None,
            new_id,
            secret: new_id,
            is_id_given: false,
            came_after: None,
            handset: None,
            dialog: None,
            is_replayed: false,
        }
    }

    fn chance(&mut self, percent: u32) -> bool {
        self.rng.u32(..100) < percent
    }

    /// Returns when it ends.
    fn call(&mut self, operator: usize, key: usize, began: Time) -> Time {
        let is_idle = |phone: &Phone| phone.busy_until + millis(2_000) < began;
        let idle: Vec<_> = (0..PHONES).filter(|n| is_idle(&self.phones[*n])).collect();
        let has_just_hung_up = |n: &usize| began - self.phones[*n].busy_until < millis(20_000);
        let redials: Vec<_> = idle.iter().copied().filter(has_just_hung_up).collect();
        let choice = if self.chance(15) && !redials.is_empty() { redials } else { idle };
        let phone = choice[self.rng.usize(..choice.len())];
        let ended = began + millis(self.rng.i64(5_000..120_000));
        self.phones[phone].busy_until = ended;
        let esrk = (key < KEYS_EACH).then(|| match operator {
            0 | 1 => format!("20255501{operator}{key}"),
            _ => format!("LOCAL:L{key}"),
        });
        let esrd = format!("303555{operator}1{:02}", self.rng.usize(..SECTORS_EACH));
        let call = self.calls.len();
        self.calls.push(TrueCall { phone, operator, esrk, esrd, began, ended });

        let (mut serving, mut at) = (operator, began);
        self.send(call, Trigger::Origination, serving, began);
        loop {
            at += millis(self.rng.i64(2_000..120_000));
            if at + millis(1_000) >= ended {
                break;
            }
            let from = serving;
            serving = if self.chance(10) { self.rng.usize(..OPERATORS) } else { serving };
            self.send(call, Trigger::Handover, serving, at);
            // The operator that the call has left may report that as a release.
            if serving != from && self.chance(50) {
                self.send(call, Trigger::Release, from, at + millis(900));
            }
        }
        self.send(call, Trigger::Release, serving, ended);

        let mut at = began + millis(self.rng.i64(100..3_000));
        while at + millis(2_500) < ended {
            self.ask(call, at, true);
            at += millis(self.rng.i64(1_000..30_000));
        }
        if self.chance(30) {
            let at = ended + millis(self.rng.i64(0..5_000));
            self.ask(call, at, false);
        }
        ended
    }

    /// Mostly fresh, sometimes from the cache, and sometimes none.
    fn position(&mut self, phone: usize, at: Time) -> Option<Position> {
        let cached = self.phones[phone].cached.clone();
        let age = match self.rng.u32(..100) {
            0..12 => return None,
            12..24 if cached.as_ref().is_some_and(|cached| at - cached.time < millis(300_000)) => {
                return cached;
            }
            12..24 => self.rng.i64(5_000..120_000),
            _ => self.rng.i64(0..1_000),
        };
        let centre =
            Coord { lat: 30.0 + phone as f64 / 100.0, lon: -77.0 + self.rng.f64() / 100.0 };
        let shape = Shape::Circle { centre, radius: if self.rng.bool() { 10.0 } else { 1500.0 } };
        let time = (at - millis(age)).max(cached.map_or(Time::UNIX_EPOCH, |cached| cached.time));
        self.phones[phone].cached =
            Some(Position { time, shape: Some(shape), ..Position::default() });
        self.phones[phone].cached.clone()
    }

    fn send(&mut self, call: usize, trigger: Trigger, operator: usize, at: Time) {
        let networks: Vec<_> =
            (0..NETWORKS.len()).filter(|n| NETWORKS[*n].operator == operator).collect();
        let network = networks[self.rng.usize(..networks.len())];
        let by_its_clock = |time: Time| (time + millis(NETWORKS[network].skew)).trunc_subsecs(0);
        let (phone, is_first) = (self.calls[call].phone, trigger == Trigger::Origination);
        let position =
            self.position(phone, at).map(|p| Position { time: by_its_clock(p.time), ..p });
        let failed_at = self.chance(50).then(|| by_its_clock(at));
        let (has_key, shown) = (is_first || self.chance(70), self.rng.u32(..100));
        let (TrueCall { esrk, esrd, operator: home, .. }, all) =
            (&self.calls[call], &self.phones[phone].identities);
        // A LOCAL key means nothing to another operator.
        let esrk = esrk
            .as_deref()
            .filter(|key| has_key && (operator == *home || !key.starts_with("LOCAL")));
        let observation = Observation {
            identities: match shown {
                0..2 if esrk.is_some() => Vec::new(),
                2..12 if !is_first => vec![all[self.rng.usize(..all.len())].clone()],
                _ => all.clone(),
            },
            esrk: esrk.map(AskedKey::from_text),
            esrd: is_first.then(|| AskedKey::from_text(esrd)),
            time: position.as_ref().map(|position| position.time).or(failed_at),
            position,
            node: (trigger == Trigger::Handover)
                .then(|| ServingNode::Amf { name: format!("amf-{}", self.rng.u8(..4)) }),
            ..Observation::default()
        };
        let deliver = |script: &mut Self, network, latest: i64| {
            let delay = millis(script.rng.i64(0..latest));
            script.events.push((at + delay, Event::Report(script.sent.len())));
            script.sent.push(Sent { call, trigger, network, at, observation: observation.clone() });
        };
        match self.rng.u32(..100) {
            fate if fate < LOST => return,
            fate if fate < LOST + LATE => deliver(self, network, LATEST),
            _ => deliver(self, network, 300),
        }
        if self.chance(REPEATED) {
            let mate = networks[self.rng.usize(..networks.len())];
            deliver(self, mate, LATEST);
        }
    }

    /// After the hang-up a key may be anyone's, so a PSAP no longer goes by it alone.
    fn ask(&mut self, call: usize, at: Time, is_live: bool) {
        let TrueCall { phone, esrk, esrd, .. } = &self.calls[call];
        let by = match (esrk, self.rng.u32(..10)) {
            (Some(_), 0..6) if is_live => By::Key,
            (Some(_), 0..9) => By::KeyAndNumber,
            (None, 0..4) => By::Sector,
            (None, 4..9) => By::SectorAndNumber,
            _ => By::Number,
        };
        let number = Identity::new(IdKind::Msisdn, &self.phones[*phone].callback);
        let target = Target {
            identities: (!matches!(by, By::Key | By::Sector))
                .then_some(number)
                .into_iter()
                .collect(),
            esrk: esrk
                .as_deref()
                .filter(|_| matches!(by, By::Key | By::KeyAndNumber))
                .map(AskedKey::from_text),
            esrd: matches!(by, By::Sector | By::SectorAndNumber).then(|| AskedKey::from_text(esrd)),
        };
        self.events.push((at, Event::Query(Query { call, by, target })));
    }
}
