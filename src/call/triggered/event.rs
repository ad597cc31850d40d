//! The event of a triggered request, judged on one position after another.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::{
    call::{Fix, Identity, Time},
    geo::{Coord, Shape},
    named_enum::named_enum,
};

named_enum! {
    /// Why a report is made: MLP's `trl_trigger`.
    pub enum Cause {
        Periodic = "PERIODIC",
        Available = "MS_AVAIL",
        Area = "CHANGE_AREA",
        Speed = "VELOCITY",
        Distance = "DISTANCE",
        Equidistance = "EQUIDISTANCE",
    }
}

/// A caller counts as being at the middle of their position. Lengths are in metres.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    Available,
    Area {
        area: Shape,
        is_inside: bool,
    },
    Speed {
        limit: f64,
        is_above: bool,
    },
    /// From any of the reference objects.
    Distance {
        limit: f64,
        is_within: bool,
    },
    /// From the place of the last report.
    Equidistance(f64),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub condition: Condition,
    /// It is reported once each time that the condition begins to hold, not for every position.
    pub is_on_change: bool,
    pub reports: u32,
    pub least_interval: TimeDelta,
    /// How long the condition must have held.
    pub persistence: TimeDelta,
    /// Otherwise a report has only the time.
    pub tells_position: bool,
}

/// Another caller that a distance is measured to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reference {
    pub identity: Identity,
    pub place: Coord,
    /// Beyond this its position is too old to measure to.
    #[serde(default)]
    pub good_until: Option<Time>,
}

impl Reference {
    /// How much older than the target's a reference object's position may be, with no `max_loc_age`.
    const LIFE: TimeDelta = TimeDelta::minutes(2);

    pub fn at(identity: &Identity, fix: &Fix, max_age: Option<TimeDelta>) -> Option<Self> {
        Some(Self {
            identity: identity.clone(),
            place: fix.position.shape.as_ref()?.middle(),
            good_until: Some(fix.effective_time() + max_age.unwrap_or(Self::LIFE)),
        })
    }
}

/// A position that meets the condition, with the reference objects that make it so.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Occurrence {
    pub fix: Fix,
    pub references: Vec<Identity>,
}

/// What is remembered from one position to the next.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Judge {
    /// Whether the last position that could be judged met the condition.
    was_met: Option<bool>,
    /// Since when it has held, by the positions' clock and by ours.
    held_since: Option<(Time, Time)>,
    unreported: Option<Occurrence>,
    anchor: Option<Coord>,
    reported: u32,
    reported_at: Option<Time>,
}

impl Condition {
    pub fn cause(&self) -> Cause {
        match self {
            Self::Available => Cause::Available,
            Self::Area { .. } => Cause::Area,
            Self::Speed { .. } => Cause::Speed,
            Self::Distance { .. } => Cause::Distance,
            Self::Equidistance(_) => Cause::Equidistance,
        }
    }
}

impl Event {
    /// Whether its first position is only what the next ones are compared with.
    pub(super) fn starts_from_a_place(&self) -> bool {
        matches!(
            (&self.condition, self.is_on_change),
            (Condition::Area { .. }, true) | (Condition::Equidistance(_), _)
        )
    }
}

impl Judge {
    pub fn is_spent(&self, event: &Event) -> bool {
        self.reported >= event.reports
    }

    /// Takes the caller's next position. One that lacks what the condition is about changes nothing.
    pub fn see(&mut self, event: &Event, fix: &Fix, references: &[Reference], now: Time) {
        let Some((is_met, references)) = self.test(&event.condition, fix, references) else {
            return;
        };
        // Speed and distance start from the other side (MLP 5.3). An area has to be seen crossed,
        // or every caller who is somewhere else would be reported as leaving it.
        let is_baseline =
            self.was_met.is_none() && matches!(event.condition, Condition::Area { .. });
        let is_change = self.was_met != Some(true) && !is_baseline;
        self.was_met = Some(is_met);
        if !is_met {
            (self.held_since, self.unreported) = (None, None);
            return;
        }
        self.held_since.get_or_insert((fix.effective_time(), now));
        if is_change || !event.is_on_change || self.unreported.is_some() {
            self.unreported = Some(Occurrence { fix: fix.clone(), references });
        }
    }

    fn test(
        &mut self,
        condition: &Condition,
        fix: &Fix,
        references: &[Reference],
    ) -> Option<(bool, Vec<Identity>)> {
        let place = || fix.position.shape.as_ref().map(Shape::middle);
        let is_met = match condition {
            Condition::Available => true,
            Condition::Area { area, is_inside } => area.holds(place()?) == *is_inside,
            Condition::Speed { limit, is_above: true } => fix.position.speed? > *limit,
            Condition::Speed { limit, is_above: false } => fix.position.speed? < *limit,
            Condition::Equidistance(metres) => {
                let place = place()?;
                self.anchor.get_or_insert(place).distance(place) >= *metres
            }
            Condition::Distance { limit, is_within } => {
                let is_good = |other: &&Reference| other.good_until >= Some(fix.effective_time());
                let place = place().filter(|_| references.iter().any(|other| is_good(&other)))?;
                let meeting = references
                    .iter()
                    .filter(is_good)
                    .filter(|other| (other.place.distance(place) <= *limit) == *is_within);
                let meeting: Vec<_> = meeting.map(|other| other.identity.clone()).collect();
                return Some((!meeting.is_empty(), meeting));
            }
        };
        Some((is_met, Vec::new()))
    }

    /// When what waits may be reported, unless a later position takes it back.
    pub fn due(&self, event: &Event) -> Option<Time> {
        let (waiting, (measured, seen)) = self.unreported.as_ref().zip(self.held_since)?;
        let has_persisted = waiting.fix.effective_time() - measured >= event.persistence;
        let persisted = if has_persisted { seen } else { seen + event.persistence };
        let rearmed = self.reported_at.map(|at| at + event.least_interval);
        (!self.is_spent(event)).then(|| rearmed.map_or(persisted, |rearmed| rearmed.max(persisted)))
    }

    pub fn take(&mut self, event: &Event, now: Time) -> Option<Occurrence> {
        self.due(event).filter(|due| *due <= now)?;
        let occurrence = self.unreported.take()?;
        (self.reported, self.reported_at) = (self.reported + 1, Some(now));
        if let Condition::Equidistance(_) = event.condition {
            self.anchor = occurrence.fix.position.shape.as_ref().map(Shape::middle);
            self.held_since = None;
        }
        Some(occurrence)
    }
}
