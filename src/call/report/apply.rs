//! Applies a report to the calls, step by step.

use super::{
    Report, Trigger, doubt,
    evidence::{Evidence, Order},
    matching::{self, Match},
    succession::{self, Contest},
};
use crate::call::{Call, Effect, EndReason, Fix, Reason, Registry, Rules, registry::Draft};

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
