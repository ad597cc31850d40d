//! What a call's receipts show: whether it has had a report, and how its reports are dated.

use std::ops::RangeInclusive;

use super::{Receipt, Report, Trigger};
use crate::call::{Call, Rules, Time};

impl Call {
    pub(super) fn has_had(&self, report: &Report, receipt: &Receipt) -> bool {
        // A call of storage format 1 has no receipts, and knows only its originations again.
        let is_known_origination = || {
            let origination = report.origination();
            report.trigger == Trigger::Origination
                && origination.time.is_some()
                && self.originations.contains(&origination)
        };
        self.receipts.iter().any(|earlier| earlier.is_repeated_by(receipt))
            || (self.receipts.is_empty() && is_known_origination())
    }

    /// The dates of its reports of one kind, by the clock of `network`'s operator.
    pub(super) fn dates<'a>(
        &'a self,
        trigger: Trigger,
        network: &'a str,
        rules: &'a Rules,
    ) -> impl Iterator<Item = Time> + 'a {
        let is_theirs = move |other: &str| rules.same_operator(other, network);
        let receipts =
            self.receipts.iter().filter(move |r| r.trigger == trigger && is_theirs(&r.network));
        let has_none = self.receipts.is_empty() && trigger == Trigger::Origination;
        let stored = self.originations.iter().filter(move |_| has_none && is_theirs(&self.network));
        receipts.filter_map(|receipt| receipt.date).chain(stored.filter_map(|org| org.time))
    }

    /// From its first position to its latest dated report, by the clock of `network`'s operator.
    pub(super) fn date_range(&self, network: &str, rules: &Rules) -> Option<RangeInclusive<Time>> {
        let is_only_theirs = rules.same_operator(&self.network, network)
            && self.receipts.iter().all(|receipt| rules.same_operator(&receipt.network, network));
        let first = self.network_initial().filter(|_| is_only_theirs).map(|fix| fix.position.time);
        let dates = || {
            Trigger::ALL
                .iter()
                .flat_map(|trigger| self.dates(*trigger, network, rules))
                .chain(first)
        };
        Some(dates().min()?..=dates().max()?)
    }
}
