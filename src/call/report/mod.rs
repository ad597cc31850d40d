//! What a network's report does to the calls: gather the evidence, find the call, settle the key.

mod absorb;
mod doubt;
pub(super) mod evidence;
pub(super) mod matching;
mod receipt;
pub(super) mod succession;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

pub use self::receipt::Receipt;
use self::{
    evidence::{Evidence, Order},
    matching::Match,
    succession::Contest,
};
use super::{
    Call, CallId, Channel, Dialog, Effect, EndReason, Fix, Key, KeyType, Observation, Position,
    Reason, Registry, Rules, Time, registry::Draft, state::Origination,
};
use crate::named_enum::named_enum;

named_enum! {
    pub enum Trigger {
        Origination = "EME_ORG",
        Handover = "EME_HO",
        Release = "EME_REL",
    }
}

/// One `eme_pos` of an `emerep`, or an INVITE, with all that applying it needs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub trigger: Trigger,
    #[serde(rename = "sighting")]
    pub observation: Observation,
    pub at: Time,
    pub network: String,
    /// The type of keys that this network sends without one.
    pub key_type: KeyType,
    pub location_server: Option<String>,
    /// Set for an INVITE, which is an origination without a key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dialog: Option<Dialog>,
    /// Set for what only stands for a handset's message in the table.
    #[serde(skip)]
    pub handset: Option<Channel>,
    /// The id and the secret of the call, should this report start one.
    pub new_id: CallId,
    pub secret: Uuid,
    /// It started a call in an outage. That id has been given out, whatever the replay makes of it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_id_given: bool,
    /// For one in a spool: the latest arrival that its node knew of, where a clock that was stepped
    /// back, or another node's, put that after its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub came_after: Option<Time>,
    /// It waited in a spool, so the calls may have seen reports that arrived after it.
    #[serde(skip)]
    pub is_replayed: bool,
}

impl Report {
    /// One that has just arrived, with the id that a call of its would get. It has no secret yet.
    pub fn new(
        trigger: Trigger,
        observation: Observation,
        (new_id, at): (CallId, Time),
        network: &str,
    ) -> Self {
        Self {
            trigger,
            observation,
            at,
            network: network.into(),
            key_type: KeyType::default(),
            location_server: None,
            dialog: None,
            handset: None,
            new_id,
            secret: Uuid::nil(),
            is_id_given: false,
            came_after: None,
            is_replayed: false,
        }
    }

    pub fn esrk(&self) -> Option<Key> {
        self.observation.esrk.as_ref().map(|key| key.typed(self.key_type))
    }

    fn esrd(&self) -> Option<Key> {
        self.observation.esrd.as_ref().map(|key| key.typed(self.key_type))
    }

    fn origination(&self) -> Origination {
        Origination {
            time: self.observation.time,
            fingerprint: self.observation.position.as_ref().map(Position::fingerprint),
        }
    }

    /// Only a replayed report is judged by its time of arrival. Between running nodes, the order of
    /// commits is the truth and their clocks may differ.
    fn came_before(&self, time: Time) -> bool {
        self.is_replayed && self.came_after.unwrap_or(self.at) < time
    }
}

impl Registry<'_> {
    /// Applies a report. `route` may give the call a PSAP and a key before it is kept; it is shown
    /// the position that the report added.
    pub fn report(
        &mut self,
        report: &Report,
        rules: &Rules,
        warnings: &mut Vec<String>,
        route: impl FnOnce(&Self, &mut Call, Option<&Fix>),
    ) -> Vec<Effect> {
        let Report { trigger, observation, at, .. } = report;
        let evidence = Evidence::gather(self, report, rules);
        let (mut call, reason, mut others) =
            match matching::decide(matching::TABLE, &evidence, rules) {
                Match::Call(call, reason) => (call.clone(), reason, Vec::new()),
                Match::New(None, reason) => (Call::new(report), reason, Vec::new()),
                Match::New(Some((old, is_same_caller)), reason) => {
                    let (call, old) = redial(&evidence, old, is_same_caller);
                    (call, reason, old.into_iter().collect())
                }
                Match::Several if report.is_id_given => {
                    (Call::new(report), Reason::NewCall, Vec::new())
                }
                Match::Several => {
                    warnings.push(
                        "the report fits more than one call equally, so none was changed".into(),
                    );
                    return Vec::new();
                }
                Match::Nobody => {
                    warnings.push(
                        "the report has no identity or key that a call could be found by".into(),
                    );
                    return Vec::new();
                }
            };
        if report.is_id_given && call.id != report.new_id {
            call.note_former_id(report);
        }
        if *trigger == Trigger::Release && call.has_left(&report.network, rules) {
            warnings.push(
                "the call was handed over to another operator, so this release does not end it"
                    .into(),
            );
            return self.commit([Draft::subject(call, Reason::FormerOperator)]);
        }
        if reason == Reason::NewCall && *trigger != Trigger::Origination {
            warnings.push(format!("{trigger} of a call whose origination was never reported"));
        }
        if *trigger == Trigger::Handover && observation.node.is_none() {
            warnings
                .push("EME_HO names no target_serving_node; the earlier node is forgotten".into());
        }

        // An expiry that is due becomes fact here, or this report would bring the call back to life.
        call.end = call.ended(rules, *at);
        if let Some(key) = &evidence.key {
            let contest = Contest::gather(&evidence, &call, key, rules);
            let outcome = succession::decide(succession::TABLE, &contest);
            others.extend(succession::apply(outcome, &evidence, (&mut call, key), rules, warnings));
        }
        call.is_end_in_doubt = doubt::is_end_in_doubt(&evidence, &call, rules);
        let is_initial = *trigger == Trigger::Origination && !call.is_originated();
        let is_repeat = match &report.dialog {
            Some(dialog) => call.absorb_invite(report, dialog, rules),
            None => call.absorb(report, &evidence.receipt, rules),
        };
        let position = observation.position.as_ref();
        let fix = position.and_then(|position| call.add_position(position, *at, is_initial));
        route(self, &mut call, fix.as_ref());

        let subject = Draft { fix, is_repeat, ..Draft::subject(call, reason) };
        self.commit(others.into_iter().map(Draft::bystander).chain([subject]))
    }
}

/// The new call, and the old one if that changes.
fn redial(evidence: &Evidence, old: &Call, is_same_caller: bool) -> (Call, Option<Call>) {
    let (report, mut call) = (evidence.report, Call::new(evidence.report));
    if report.came_before(old.started_at) {
        call.finish(old.started_at, EndReason::Superseded);
        call.redial = is_same_caller.then_some(old.id);
        return (call, None);
    }
    let mut old = old.clone();
    old.finish(report.at, EndReason::Superseded);
    old.redial = is_same_caller.then_some(call.id);
    old.is_end_in_doubt =
        evidence.any(|c| c.call.id == old.id && c.to_origination == Order::Before);
    (call, Some(old))
}
