//! When the gateway asks the network by itself, for a PSAP that does not rebid.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{Call, Failure, Time};

/// A position this accurate, in metres, needs no second try at once. It is the FCC's benchmark.
const GOOD: f64 = 50.0;
/// After this many answers in a row that the caller is absent, only a handover starts it again.
const ABSENCES: u8 = 3;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Refresh {
    next: Time,
    absences: u8,
    handed_over_at: Option<Time>,
}

impl Refresh {
    pub fn begin(call: &Call, every: TimeDelta, now: Time) -> Self {
        let uncertainty = call.latest().and_then(|fix| fix.position.uncertainty());
        let is_good = uncertainty.is_some_and(|metres| metres <= GOOD);
        let next = if is_good { now + every } else { now };
        Self { next, absences: 0, handed_over_at: call.handed_over_at }
    }

    /// When to ask next, if at all.
    pub fn due(&mut self, call: &Call) -> Option<Time> {
        if self.handed_over_at != call.handed_over_at {
            (self.handed_over_at, self.absences) = (call.handed_over_at, 0);
        }
        (self.absences < ABSENCES).then_some(self.next)
    }

    /// Notes how a request that left at `asked_at` went.
    pub fn note(&mut self, failure: Option<&Failure>, every: TimeDelta, asked_at: Time) {
        let is_absent = failure.is_some_and(Failure::is_absence);
        self.absences = if is_absent { self.absences.saturating_add(1) } else { 0 };
        self.next = asked_at + every;
    }
}
