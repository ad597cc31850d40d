//! What a call remembers of each of its reports: enough to order them, and to know one again.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{Report, Trigger};
use crate::call::{Time, position::fingerprint};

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
