//! When a call may go on although it has ended. It then stays a rival on its key and in its
//! sector, so that its PSAP's next rebid does not get another caller.

use super::{
    Trigger,
    evidence::{Evidence, KeyFit},
};
use crate::call::{Call, Rules, parts::Origination};

/// `call` is the report's call, before the report is added to it.
pub fn is_end_in_doubt(e: &Evidence, call: &Call, rules: &Rules) -> bool {
    let report = e.report;
    let is_other_operator = |network: &str| !rules.same_operator(network, &report.network);
    match report.trigger {
        Trigger::Origination => call.is_end_in_doubt,
        Trigger::Handover => {
            // It may be the first sign of the caller's next call.
            let brings_key =
                e.key.is_some() && e.any(|c| c.call.id == call.id && c.key != KeyFit::Same);
            // In the order of arrival, the release would have been a former operator's.
            let mut releases = call.receipts.iter().filter(|r| r.trigger == Trigger::Release);
            let precedes_release = call.released_at.is_some_and(|at| report.came_before(at))
                && releases.all(|release| is_other_operator(&release.network));
            call.is_end_in_doubt || (call.end.is_some() && brings_key) || precedes_release
        }
        Trigger::Release => {
            // It carries a cached position, or else is of a call before that nothing else has shown.
            let dates = |trigger| call.dates(trigger, &report.network, rules);
            let began = match call.originations[..] {
                [Origination { time: Some(_), .. }] => dates(Trigger::Origination).max(),
                _ => dates(Trigger::Origination).chain(dates(Trigger::Handover)).max(),
            };
            let is_early = e.receipt.date.is_some_and(|date| Some(date) < began)
                || report.came_before(call.reported_at);
            // While this call's origination was in a spool, its handover went to the call before.
            let may_have_left = e.any(|c| {
                (c.call.id != call.id && e.is_own(c))
                    && c.call.handed_over_at > Some(call.started_at).max(call.handed_over_at)
                    && c.call.handed_to.as_deref().is_some_and(is_other_operator)
            });
            call.may_go_on() && (is_early || may_have_left)
        }
    }
}
