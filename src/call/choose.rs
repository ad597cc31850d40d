//! Which position a query gets.

use std::{borrow::Cow, sync::Arc};

use chrono::SubsecRound;
use serde::{Deserialize, Serialize};

use super::{Call, Delay, Failure, Fix, Needs, Position, Quality, Registry, Rules, Time};
use crate::named_enum::named_enum;

/// A caller is followed through this many redials in a row.
const MAX_REDIALS: usize = 8;

named_enum! {
    #[derive(Default)]
    pub enum LocType {
        #[default]
        Current = "CURRENT",
        Last = "LAST",
        CurrentOrLast = "CURRENT_OR_LAST",
        LastOrCurrent = "LAST_OR_CURRENT",
        Initial = "INITIAL",
        CurrentAndIntermediate = "CURRENT_AND_INTERMEDIATE",
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Wanted {
    pub loc_type: LocType,
    pub quality: Quality,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Given {
    pub position: Position,
    /// False where an accuracy was asked for as best effort and missed.
    pub quality_met: bool,
}

#[derive(Debug, PartialEq)]
#[allow(clippy::large_enum_variant, reason = "a plan is matched at once, never stored")]
pub enum Plan {
    Answer(Result<Given, Failure>),
    AskNetwork,
}

/// The coverage of a call's first and latest cell, for as long as it has no measured position.
#[derive(Clone, Debug, Default)]
pub struct StandIn {
    pub first: Option<Fix>,
    pub latest: Option<Fix>,
}

impl Given {
    pub(super) fn judged(Fix { position, .. }: &Fix, quality: &Quality) -> Result<Self, Failure> {
        Ok(Self { quality_met: quality.judge(position)?, position: position.clone() })
    }
}

/// What one client can be given of a call's positions.
pub struct Readable<'a> {
    pub call: Cow<'a, Call>,
    pub stand_in: StandIn,
    needs: Needs,
}

impl<'a> Readable<'a> {
    /// A client that cannot read the newest position gets the newest that it can. If it can read
    /// none, all are left, so that it is told why.
    pub fn of(call: &'a Call, needs: Needs, stand_in: impl Fn(&Call) -> StandIn) -> Self {
        let fewer = call.without_unreadable(needs).map(|call| (stand_in(&call), call));
        match fewer.filter(|(cell, call)| call.latest().or(cell.latest.as_ref()).is_some()) {
            Some((stand_in, call)) => Self { call: Cow::Owned(call), stand_in, needs },
            None => Self { stand_in: stand_in(call), call: Cow::Borrowed(call), needs },
        }
    }

    /// The network's new position, or what takes its place.
    pub fn instead_of(&self, fix: Fix) -> Fix {
        let other = self.call.best().or(self.stand_in.latest.as_ref());
        other.filter(|_| !self.needs.are_met_by(&fix.position)).cloned().unwrap_or(fix)
    }
}

impl Registry<'_> {
    /// The live call through which one that its own caller's redial superseded is positioned.
    pub fn redial_of(&self, call: &Call, rules: &Rules, now: Time) -> Option<&Arc<Call>> {
        let next = |call: &Call| self.get(call.redial?);
        let later = std::iter::successors(next(call), |call| next(call));
        later.take(MAX_REDIALS).find(|call| call.is_live(rules, now))
    }
}

impl Wanted {
    /// Whether it asks where the caller is now, rather than for what is stored.
    pub fn is_current_wanted(&self) -> bool {
        !matches!(self.loc_type, LocType::Initial | LocType::Last)
    }

    /// What to ask the network for. While nothing is stored, its last position is better than none.
    pub fn of_network(&self, call: &Call) -> LocType {
        let takes_last = matches!(
            self.loc_type,
            LocType::CurrentOrLast | LocType::LastOrCurrent | LocType::Last
        );
        if takes_last && call.latest().is_none() {
            LocType::CurrentOrLast
        } else {
            LocType::Current
        }
    }

    /// Answers from what is stored, or says that the network must be asked.
    pub fn plan(&self, call: &Call, stand_in: &StandIn, rules: &Rules, now: Time) -> Plan {
        let last = || self.last(call, stand_in, now);
        // A timer beside NO_DELAY outranks it (MLP 5.3.103), and is used if nothing stored will do.
        let must_not_wait = self.quality.patience(rules).is_zero()
            || (self.quality.delay == Some(Delay::None) && last().is_ok());
        Plan::Answer(match self.loc_type {
            LocType::Initial => self.give(call.initial().or(stand_in.first.as_ref())),
            LocType::Last => last(),
            _ if must_not_wait => last(),
            LocType::LastOrCurrent
                if call.latest().is_some() && last().is_ok_and(|given| given.quality_met) =>
            {
                last()
            }
            _ if !call.is_live(rules, now) => {
                self.conclude(Err(Failure::Ended), call, stand_in, rules, now)
            }
            _ => match call.last(|fix| self.is_current(fix, call, rules, now)) {
                Some(fix) => self.give(Some(fix)),
                None => return Plan::AskNetwork,
            },
        })
    }

    /// The answer, if a position that was reported while the network is being asked will do.
    pub fn meanwhile(&self, call: &Call, rules: &Rules, asked_at: Time) -> Option<Given> {
        self.give(call.last(|fix| self.is_current(fix, call, rules, asked_at))).ok()
    }

    /// Answers once the network has been asked, at `asked_at`. `call` includes what it said.
    pub fn conclude(
        &self,
        network: Result<Fix, Failure>,
        call: &Call,
        stand_in: &StandIn,
        rules: &Rules,
        asked_at: Time,
    ) -> Result<Given, Failure> {
        // The network may answer from a cache that is older than what it has reported since.
        let newest = network.as_ref().map(|given| {
            call.last(|stored| stored.effective_time() > given.effective_time()).unwrap_or(given)
        });
        let current = newest.map_err(Clone::clone).and_then(|fix| match self.quality.max_age {
            // Times are whole seconds from another clock, so no limit is tighter than `fresh_for`.
            Some(limit) if asked_at - fix.effective_time() > limit.max(rules.fresh_for) => {
                Err(Failure::TooOld { seconds: limit.num_seconds() })
            }
            _ => self.give(Some(fix)),
        });
        let current = current.or_else(|failure| match failure {
            Failure::Ended => Err(failure),
            _ => self.meanwhile(call, rules, asked_at).ok_or(failure),
        });
        current.or_else(|failure| match (self.loc_type, newest) {
            (LocType::CurrentOrLast, Ok(fix)) => {
                self.last(call, stand_in, asked_at).or_else(|_| self.give(Some(fix)))
            }
            (LocType::CurrentOrLast, Err(_)) => self.last(call, stand_in, asked_at),
            (LocType::LastOrCurrent, _) if call.latest().is_none() => {
                self.last(call, stand_in, asked_at).map_err(|_| failure)
            }
            _ => Err(failure),
        })
    }

    /// What is stored, to go ahead of the final answer. It need meet no demand.
    pub fn intermediate(&self, call: &Call, stand_in: &StandIn) -> Option<Given> {
        let position = call.best().or(stand_in.latest.as_ref())?.position.clone();
        Some(Given { quality_met: self.quality.judge(&position) == Ok(true), position })
    }

    fn last(&self, call: &Call, stand_in: &StandIn, now: Time) -> Result<Given, Failure> {
        let is_young = |fix: &Fix| self.quality.max_age.is_none_or(|limit| age(fix, now) <= limit);
        let fix = call.last(is_young).or(call.latest()).or(stand_in.latest.as_ref());
        match (fix, self.quality.max_age) {
            (Some(fix), Some(limit)) if !is_young(fix) => {
                Err(Failure::TooOld { seconds: limit.num_seconds() })
            }
            _ => self.give(fix),
        }
    }

    fn is_current(&self, fix: &Fix, call: &Call, rules: &Rules, now: Time) -> bool {
        // A position taken for a handover is moments older than the report that brings it.
        let follows = |handover: Time| {
            let grace = if fix.received_at == handover {
                rules.fresh_for
            } else {
                handover - handover.trunc_subsecs(0)
            };
            fix.received_at >= handover && handover - fix.effective_time() <= grace
        };
        now - fix.effective_time() <= self.quality.max_age.unwrap_or(rules.fresh_for)
            && call.handed_over_at.is_none_or(follows)
            && self.quality.judge(&fix.position) == Ok(true)
    }

    fn give(&self, fix: Option<&Fix>) -> Result<Given, Failure> {
        Given::judged(fix.ok_or(Failure::NoPosition)?, &self.quality)
    }
}

/// In whole seconds, as `max_loc_age` and the position's time are.
fn age(fix: &Fix, now: Time) -> chrono::TimeDelta {
    chrono::TimeDelta::seconds((now - fix.effective_time()).num_seconds())
}
