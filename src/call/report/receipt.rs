//! What a call remembers of each of its reports: enough to order them, and to know one again.

use std::ops::RangeInclusive;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{Report, Trigger};
use crate::call::{Call, Rules, Time, position::fingerprint};

/// A report with no date may be sent again word for word about a later event. It counts as a repeat
/// only this soon, which is longer than senders retry.
const RETRIES: TimeDelta = TimeDelta::minutes(1);
/// The time of a failed positioning dates a report only if it is this near to its arrival.
const PLAUSIBLE: TimeDelta = TimeDelta::days(1);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Receipt {
    pub trigger: Trigger,
    pub network: String,
    /// The time of its position, by the network's clock.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub date: Option<Time>,
    /// Kept only for one with no date.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    arrived_at: Option<Time>,
    fingerprint: u64,
}

impl Receipt {
    pub fn of(Report { trigger, observation, network, at, dialog, .. }: &Report) -> Self {
        let date = (observation.time)
            .filter(|_| dialog.is_none())
            .filter(|time| observation.position.is_some() || (*at - *time).abs() < PLAUSIBLE);
        Self {
            trigger: *trigger,
            network: network.clone(),
            date,
            arrived_at: date.is_none().then_some(*at),
            fingerprint: fingerprint(observation),
        }
    }

    /// Mated GMLCs both send a report. But a handover with no date, from another network, may as
    /// well be the call moving there.
    pub fn is_repeated_by(&self, later: &Self) -> bool {
        (self.trigger, self.fingerprint) == (later.trigger, later.fingerprint)
            && self.arrived_at.zip(later.arrived_at).is_none_or(|(first, again)| {
                again - first < RETRIES
                    && (self.trigger != Trigger::Handover || self.network == later.network)
            })
    }
}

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
