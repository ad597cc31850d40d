//! What a call gains from a report.

use super::{Receipt, Report, Trigger};
use crate::call::{
    Call, EndReason, Rules, Seen,
    state::{note, push_bounded},
};

/// A call knows this many of its reports again: the first and the latest.
const MAX_RECEIPTS: usize = 16;

impl Call {
    /// Whether a release comes from an operator that the call has left.
    pub(super) fn has_left(&self, network: &str, rules: &Rules) -> bool {
        let handed_to = self.handed_to.as_ref().unwrap_or(&self.network);
        self.may_go_on()
            && self.handed_over_at.is_some()
            && !rules.same_operator(handed_to, network)
    }

    /// Whether the call has moved on since the report was sent, so that it must not turn rebids back.
    fn has_overtaken(
        &self,
        report: &Report,
        receipt: &Receipt,
        is_repeat: bool,
        rules: &Rules,
    ) -> bool {
        let latest_handover = || self.dates(Trigger::Handover, &report.network, rules).max();
        report.came_before(self.reported_at)
            || match report.trigger {
                // An origination precedes every handover.
                Trigger::Origination => {
                    self.handed_over_at.is_some() && (self.originations.is_empty() || is_repeat)
                }
                Trigger::Handover => {
                    // With no date, the latest handover over again may be another to the same node.
                    let is_again = receipt.date.is_none()
                        && (self.receipts.iter().rfind(|r| r.trigger == Trigger::Handover))
                            .is_some_and(|latest| latest.is_repeated_by(receipt));
                    (is_repeat && !is_again)
                        || receipt.date.is_some_and(|date| Some(date) < latest_handover())
                }
                Trigger::Release => false,
            }
    }

    /// Returns whether the report was a repeat.
    pub(super) fn absorb(&mut self, report: &Report, receipt: &Receipt, rules: &Rules) -> bool {
        let Report { trigger, observation, at, .. } = report;
        let is_repeat = self.has_had(report, receipt);
        let is_overtaken = self.has_overtaken(report, receipt, is_repeat, rules);
        self.started_at = self.started_at.min(*at);
        self.reported_at = self.reported_at.max(*at);
        self.gather_identities(&observation.naming(&rules.numbering), &rules.numbering);
        if !is_overtaken {
            self.follow(report);
        } else if *trigger == Trigger::Origination && self.originations.is_empty() {
            let at = self.started_at;
            self.esrds.splice(..0, report.esrd().map(|value| Seen { at, value }));
            self.cells.splice(..0, observation.cell.clone().map(|value| Seen { at, value }));
        }
        match trigger {
            Trigger::Origination => self.note_origination(report.origination()),
            Trigger::Handover => {}
            Trigger::Release => {
                self.released_at.get_or_insert(*at);
                self.finish(self.reported_at, EndReason::Released);
            }
        }
        if !is_repeat {
            push_bounded(&mut self.receipts, receipt.clone(), MAX_RECEIPTS);
        }
        is_repeat
    }

    /// Takes the report's word for where in the network the call is.
    fn follow(&mut self, report: &Report) {
        let Report { trigger, observation, at, network, location_server, .. } = report;
        let is_handover = *trigger == Trigger::Handover;
        if is_handover || self.network != *network || location_server.is_some() {
            self.location_server.clone_from(location_server);
        }
        self.network.clone_from(network);
        if is_handover {
            self.handed_over_at = self.handed_over_at.max(Some(*at));
            self.handed_to = Some(network.clone());
        }
        if observation.location_id.is_some() {
            self.location_id.clone_from(&observation.location_id);
        }
        if observation.location_uri.is_some() {
            self.network_uri.clone_from(&observation.location_uri);
        }
        report.esrd().into_iter().for_each(|esrd| note(&mut self.esrds, esrd, *at));
        observation.cell.iter().for_each(|cell| note(&mut self.cells, cell.clone(), *at));
        if observation.node.is_some() || (is_handover && self.node().is_some()) {
            note(&mut self.nodes, observation.node.clone(), *at);
        }
    }
}
