//! What a network's message does to the calls.

mod matching;
mod succession;

use serde::{Deserialize, Serialize};

use self::matching::{Match, Matcher};
use super::{
    AskedKey, Call, CallId, Cell, Effect, EndReason, Handle, Identity, Key, KeyType, Lookup,
    Numbering, Position, Registry, Rules, Seen, ServingNode, Time,
    identity::{Caller, Likeness},
    key::naming,
    state::{Origination, note},
};
use crate::spelled::spelled;

/// How many ended calls of an identity, and of a key, a report is compared with.
const ENDED_PER_IDENTITY: u16 = 8;
const ENDED_PER_KEY: u16 = 2;

spelled! {
    pub enum Trigger {
        Origination = "EME_ORG",
        Handover = "EME_HO",
        Release = "EME_REL",
    }
}

/// What a network says of one caller: an `eme_pos`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sighting {
    pub identities: Vec<Identity>,
    pub esrk: Option<AskedKey>,
    pub esrd: Option<AskedKey>,
    pub position: Option<Position>,
    /// The time of the position or of the failed attempt at one, even where the rest was unreadable.
    pub time: Option<Time>,
    pub cell: Option<Cell>,
    pub node: Option<ServingNode>,
    pub location_id: Option<String>,
}

/// One sighting of an `emerep`, with all that applying it needs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub trigger: Trigger,
    pub sighting: Sighting,
    pub at: Time,
    pub network: String,
    /// The type of keys that this network sends without one.
    pub key_type: KeyType,
    pub location_server: Option<String>,
    /// The id and the secret of the call, should this report start one.
    pub new_id: CallId,
    pub secret: uuid::Uuid,
    /// It waited in a spool, so the calls may have seen reports that arrived after it.
    #[serde(skip)]
    pub is_replayed: bool,
}

impl Sighting {
    fn naming(&self, numbering: &Numbering) -> Vec<Identity> {
        naming(&self.identities, [&self.esrk, &self.esrd], numbering).cloned().collect()
    }

    fn caller<'a>(&self, numbering: &'a Numbering) -> Caller<'a> {
        let naming = self.naming(numbering);
        Caller::new(&naming, numbering.stand_in_number(&naming).as_deref(), numbering)
    }

    fn lookups(&self, numbering: &Numbering) -> impl Iterator<Item = Lookup> + use<> {
        Lookup::each(self.caller(numbering).handles(), Time::UNIX_EPOCH, ENDED_PER_IDENTITY)
    }
}

impl Report {
    pub fn esrk(&self) -> Option<Key> {
        self.sighting.esrk.as_ref().map(|key| key.typed(self.key_type))
    }

    fn origination(&self) -> Origination {
        Origination {
            time: self.sighting.time,
            fingerprint: self.sighting.position.as_ref().map(Position::fingerprint),
        }
    }

    /// What to load before `Registry::report`.
    pub fn lookups(&self, rules: &Rules) -> impl Iterator<Item = Lookup> + use<> {
        let keys = self.esrk().iter().map(Handle::of_esrk).collect();
        self.sighting.lookups(&rules.numbering).chain(Lookup::each(
            keys,
            self.at - rules.linger,
            ENDED_PER_KEY,
        ))
    }
}

impl Registry {
    /// Applies a report. `route` may give the call a PSAP before it is kept.
    pub fn report(
        &mut self,
        report: &Report,
        rules: &Rules,
        warnings: &mut Vec<String>,
        route: impl FnOnce(&mut Call),
    ) -> Vec<Effect> {
        let Report { trigger, sighting, at, .. } = report;
        let matcher = Matcher::new(self, report, rules);
        let (mut call, mut others) = match matcher.call() {
            Match::Call(call) => (call.clone(), Vec::new()),
            Match::Redial(later) if matcher.came_later(later.started_at) => {
                let mut call = Call::new(report);
                call.finish(later.started_at, EndReason::Superseded);
                (call, Vec::new())
            }
            Match::Redial(old) => {
                let mut old = old.clone();
                old.finish(*at, EndReason::Superseded);
                (Call::new(report), vec![old])
            }
            Match::New => {
                if *trigger != Trigger::Origination {
                    warnings
                        .push(format!("{trigger} of a call whose origination was never reported"));
                }
                (Call::new(report), Vec::new())
            }
            Match::Several => {
                warnings
                    .push("the report fits more than one call equally, so none was changed".into());
                return Vec::new();
            }
            Match::Nobody => {
                warnings
                    .push("the report has no identity or key that a call could be found by".into());
                return Vec::new();
            }
        };
        // An expiry that is due becomes fact here, or this report would bring the call back to life.
        call.end = call.ended(rules, *at);
        if let Some(key) = report.esrk() {
            others.extend(succession::settle(&matcher, &mut call, &key, warnings));
        }
        if *trigger == Trigger::Handover && sighting.node.is_none() {
            warnings
                .push("EME_HO names no target_serving_node; the earlier node is forgotten".into());
        }
        let is_initial = *trigger == Trigger::Origination && call.originations.is_empty();
        absorb(&mut call, report, &rules.numbering);
        let fix = sighting
            .position
            .as_ref()
            .and_then(|position| call.add_position(position, *at, is_initial));
        route(&mut call);

        let mut effects: Vec<_> =
            others.into_iter().map(|other| self.commit(other, false, None)).collect();
        effects.push(self.commit(call, true, fix));
        effects
    }

    /// Adds what the network said when it was asked about a call.
    pub fn located(
        &mut self,
        id: CallId,
        sighting: &Sighting,
        at: Time,
        route: impl FnOnce(&mut Call),
    ) -> Option<Effect> {
        let mut call = Call::clone(self.get(id)?);
        if let Some(cell) = &sighting.cell {
            note(&mut call.cells, cell.clone(), at);
        }
        call.location_id = sighting.location_id.clone().or(call.location_id);
        let fix =
            sighting.position.as_ref().and_then(|position| call.add_position(position, at, false));
        route(&mut call);
        Some(self.commit(call, true, fix))
    }
}

impl Call {
    /// Which of the sightings in a network's answer is about this call, if any, and whether that is certain.
    ///
    /// One that names the caller is. One that names nobody is taken on trust only if it stands
    /// alone and the call still has its key, since the network may have gone by that key.
    pub fn sighting_in(
        &self,
        sightings: &[&Sighting],
        numbering: &Numbering,
    ) -> Option<(usize, bool)> {
        let ours = self.caller(numbering);
        let kept_its_key = self.end.is_none_or(|end| end.reason == EndReason::Released);
        let likeness = |sighting: &Sighting| {
            let other_key = sighting.esrk.as_ref().is_some_and(|asked| {
                self.esrk().is_some() && !self.esrks().any(|key| asked.fits(key, numbering))
            });
            // An answer may name the call by its key, in an `msid`.
            let keys = [self.esrk(), self.esrd()].map(|key| key.map(AskedKey::from));
            let identities =
                naming(&sighting.identities, keys.each_ref(), numbering).cloned().collect();
            let named = Sighting {
                identities,
                esrk: sighting.esrk.clone(),
                esrd: sighting.esrd.clone(),
                ..Sighting::default()
            };
            match named.caller(numbering).likeness(&ours) {
                Likeness::Strong => Some(Likeness::Strong),
                Likeness::Weak if !other_key => Some(Likeness::Weak),
                Likeness::Unrelated if !other_key && kept_its_key && sightings.len() == 1 => {
                    Some(Likeness::Unrelated)
                }
                _ => None,
            }
        };
        // A GMLC that reads each identity as a target of its own answers several times.
        let rank = |sighting: &Sighting| Some((sighting.position.is_some(), likeness(sighting)?));
        let ranked = sightings
            .iter()
            .enumerate()
            .rev()
            .filter_map(|(index, sighting)| Some((rank(sighting)?, index)));
        ranked
            .max_by_key(|(rank, _)| *rank)
            .map(|((_, likeness), index)| (index, likeness == Likeness::Strong))
    }
}

fn absorb(call: &mut Call, report: &Report, numbering: &Numbering) {
    let Report { trigger, sighting, at, .. } = report;
    let is_outdated = report.is_replayed && call.reported_at > *at;
    call.started_at = call.started_at.min(*at);
    call.reported_at = call.reported_at.max(*at);
    call.gather_identities(&sighting.naming(numbering), numbering);

    // An origination precedes every handover. Arriving after one, it must not turn rebids back.
    let is_overtaken = *trigger == Trigger::Origination
        && call.handed_over_at.is_some()
        && (call.originations.is_empty() || call.originations.contains(&report.origination()));
    let is_overtaken = is_overtaken || is_outdated;
    let esrd = sighting.esrd.as_ref().map(|key| key.typed(report.key_type));
    if is_overtaken {
        if call.originations.is_empty() {
            let at = call.started_at;
            call.esrds.splice(..0, esrd.map(|value| Seen { at, value }));
            call.cells.splice(..0, sighting.cell.clone().map(|value| Seen { at, value }));
        }
    } else {
        let moved = call.network != report.network || *trigger == Trigger::Handover;
        if moved || report.location_server.is_some() {
            call.location_server.clone_from(&report.location_server);
        }
        call.network.clone_from(&report.network);
        if sighting.location_id.is_some() {
            call.location_id.clone_from(&sighting.location_id);
        }
        esrd.into_iter().for_each(|esrd| note(&mut call.esrds, esrd, *at));
        sighting.cell.iter().for_each(|cell| note(&mut call.cells, cell.clone(), *at));
        if sighting.node.is_some() || (*trigger == Trigger::Handover && call.node().is_some()) {
            note(&mut call.nodes, sighting.node.clone(), *at);
        }
    }
    match trigger {
        Trigger::Origination => call.note_origination(report.origination()),
        Trigger::Handover => call.handed_over_at = call.handed_over_at.max(Some(*at)),
        Trigger::Release => {
            call.released_at.get_or_insert(*at);
            call.finish(*at, EndReason::Released);
        }
    }
}
