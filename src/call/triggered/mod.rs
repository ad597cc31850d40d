//! Triggered reporting (MLP 5.2.3.6): what one subscription to one caller reports, and when.

mod event;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

pub use self::event::{Cause, Condition, Event, Reference};
use self::event::{Judge, Occurrence};
use super::{Failure, Fix, Given, Identity, LocType, Rules, Time, Wanted};

/// The most readings that are held back for one batch.
pub const MAX_BATCH: usize = 1024;
const SECOND: TimeDelta = TimeDelta::seconds(1);

/// When periodic readings are sent: MLP's `per_type` and `batch_cond`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Pace {
    #[default]
    Realtime,
    /// Not while the caller cannot be reached.
    QuasiRealtime,
    BatchOf(usize),
    BatchEvery(TimeDelta),
}

/// What a PSAP has subscribed to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    pub start: Time,
    pub stop: Option<Time>,
    pub interval: Option<TimeDelta>,
    pub pace: Pace,
    pub event: Option<Event>,
    pub wanted: Wanted,
}

/// A `trl_pos`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    pub cause: Cause,
    pub at: Time,
    /// `None` where only the time was asked for.
    pub outcome: Option<Result<Given, Failure>>,
    pub references: Vec<Identity>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Notice {
    Readings(Vec<Reading>),
    Paused,
    Resumed,
}

/// What is known of the caller at one step.
#[derive(Default)]
pub struct Observed {
    /// The call's positions. It must hold the latest, and all since the last step.
    pub track: Vec<Fix>,
    /// The answer to `Subscription::question`, if there was one.
    pub answer: Option<Result<Given, Failure>>,
    /// Why the network gave no position, even where a stored one stands in.
    pub network_failure: Option<Failure>,
    pub references: Vec<Reference>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Subscription {
    pub terms: Terms,
    next_reading: Option<Time>,
    /// When the network is next asked on behalf of the event.
    next_look: Option<Time>,
    /// The last step since the start.
    pub stepped_at: Option<Time>,
    /// The newest position so far: its time, and the fingerprints of all of that second.
    newest: Option<(Time, Vec<u64>)>,
    references: Vec<Reference>,
    judge: Judge,
    batch: Vec<Reading>,
    is_paused: bool,
}

impl Terms {
    pub fn cause(&self) -> Cause {
        self.event.as_ref().map_or(Cause::Periodic, |event| event.condition.cause())
    }
}

impl Subscription {
    pub fn new(terms: Terms) -> Self {
        let asks_network = !matches!(terms.wanted.loc_type, LocType::Last | LocType::Initial);
        Self {
            next_reading: terms.interval.map(|_| terms.start),
            next_look: terms.event.as_ref().filter(|_| asks_network).map(|_| terms.start),
            stepped_at: None,
            newest: None,
            references: Vec::new(),
            judge: Judge::default(),
            batch: Vec::new(),
            is_paused: false,
            terms,
        }
    }

    /// The query to answer before a step at `now`. It waits no longer than to the next reading.
    pub fn question(&self, rules: &Rules, now: Time) -> Option<Wanted> {
        let Terms { wanted, interval, .. } = &self.terms;
        let is_due = [self.next_reading, self.next_look].into_iter().flatten().any(|at| at <= now);
        let mut wanted = Some(wanted).filter(|_| is_due && !self.has_run_out(now))?.clone();
        if wanted.loc_type == LocType::LastOrCurrent && self.next_look.is_some() {
            // One stored position would satisfy it for ever, and no event would ever be seen.
            wanted.loc_type = LocType::CurrentOrLast;
        }
        if let Some(interval) = interval {
            let patience = wanted.quality.patience(rules);
            wanted.quality.timer =
                (*interval < patience).then_some(*interval).or(wanted.quality.timer);
        }
        Some(wanted)
    }

    /// A single report is made even if it is late. Any other is not, once the stop time is well past.
    fn has_run_out(&self, now: Time) -> bool {
        self.terms.stop.is_some_and(|stop| stop > self.terms.start && now > stop + SECOND)
    }

    /// `began` is when `question` was consulted, and `now` is after it was answered.
    pub fn step(&mut self, seen: Observed, rules: &Rules, began: Time, now: Time) -> Vec<Notice> {
        if began < self.terms.start {
            return Vec::new();
        }
        let Observed { track, answer, network_failure, references } = seen;
        let is_first = self.stepped_at.replace(began).is_none();
        let latest =
            track.iter().max_by_key(|fix| (fix.effective_time(), fix.received_at)).cloned();
        let mut news = self.news(track, is_first);
        let (mut notices, mut readings) = (Vec::new(), Vec::new());

        let is_absent = network_failure.as_ref().is_some_and(Failure::is_absence);
        let has_moved = news.iter().any(|fix| !is_first || fix.received_at >= self.terms.start);
        let is_heard = !is_absent
            && (has_moved
                || (network_failure.is_none() && answer.as_ref().is_some_and(Result::is_ok)));
        let was_paused = self.is_paused;
        self.is_paused = is_absent || (was_paused && !is_heard);
        if self.is_paused != was_paused {
            notices.push(if is_absent { Notice::Paused } else { Notice::Resumed });
        }

        if let Some(event) = self.terms.event.clone() {
            if event.condition == Condition::Available && self.next_look.is_some() {
                // A stored position says nothing of whether the caller can be reached now.
                news = latest
                    .filter(|_| is_heard && (has_moved || is_first || was_paused))
                    .into_iter()
                    .collect();
            } else if is_first
                && self.next_look.is_some()
                && (is_absent || has_moved)
                && !event.starts_from_a_place()
            {
                // The network has just outdated what was stored.
                news.retain(|fix| fix.received_at >= self.terms.start);
            } else if news.is_empty() && references != self.references {
                news.extend(latest);
            }
            self.references = references;
            for fix in news.iter().map(Some).chain([None]) {
                fix.into_iter().for_each(|fix| self.judge.see(&event, fix, &self.references, now));
                readings.extend(
                    self.judge.take(&event, now).map(|occurrence| self.reading(&event, occurrence)),
                );
            }
            let look = self.next_look.filter(|_| !self.judge.is_spent(&event));
            let period = rules.fresh_for.max(SECOND);
            self.next_look = look.map(|at| if answer.is_some() { began + period } else { at });
        }

        let is_due = self.next_reading.is_some_and(|at| at <= began);
        let is_quasi = self.terms.pace == Pace::QuasiRealtime;
        let periodic = match answer.filter(|_| is_due) {
            Some(Err(_)) if is_quasi => None,
            None if is_quasi && was_paused && !self.is_paused => {
                news.last().map(|fix| self.given(fix))
            }
            answer => answer,
        };
        self.batch.extend(periodic.map(|outcome| Reading {
            cause: Cause::Periodic,
            at: now,
            outcome: Some(outcome),
            references: Vec::new(),
        }));
        if let (true, Some(at), Some(interval)) = (is_due, self.next_reading, self.terms.interval) {
            // Readings that were missed are not made up for.
            let period = interval.num_milliseconds().max(1);
            let next = at
                + TimeDelta::milliseconds(((began - at).num_milliseconds() / period + 1) * period);
            self.next_reading =
                Some(next).filter(|next| self.terms.stop.is_none_or(|stop| *next <= stop));
        }
        if self.due(now).is_none() || self.batch_due().is_some_and(|due| due <= now) {
            readings.splice(..0, self.batch.drain(..));
        }
        notices.extend((!readings.is_empty()).then_some(Notice::Readings(readings)));
        notices
    }

    /// Ends it early. `failure` tells the PSAP why, unless it asked for the end itself.
    pub fn end(mut self, failure: Option<Failure>, now: Time) -> Vec<Notice> {
        self.batch.extend(failure.map(|failure| Reading {
            cause: self.terms.cause(),
            at: now,
            outcome: Some(Err(failure)),
            references: Vec::new(),
        }));
        (!self.batch.is_empty()).then_some(Notice::Readings(self.batch)).into_iter().collect()
    }

    /// When to step next, if no position comes first: `Some(None)` for not until one does, and
    /// `None` once the subscription is over.
    pub fn due(&self, now: Time) -> Option<Option<Time>> {
        let Terms { start, stop, event, .. } = &self.terms;
        if self.stepped_at.is_none() {
            return Some(Some(*start));
        }
        let event = event
            .as_ref()
            .filter(|event| !self.judge.is_spent(event) && stop.is_none_or(|stop| now < stop));
        if self.next_reading.is_none() && event.is_none() {
            return None;
        }
        // Another caller's new position does not wake this subscription.
        let measuring =
            event.filter(|event| event.condition.cause() == Cause::Distance).map(|_| now + SECOND);
        let judging = event.and_then(|event| self.judge.due(event));
        let looking = self.next_look.filter(|_| event.is_some());
        Some(
            [self.next_reading, looking, self.batch_due(), judging, measuring, *stop]
                .into_iter()
                .flatten()
                .min(),
        )
    }

    fn batch_due(&self) -> Option<Time> {
        let first = self.batch.first()?.at;
        match self.terms.pace {
            _ if self.batch.len() >= MAX_BATCH => Some(first),
            Pace::BatchOf(count) if self.batch.len() < count => None,
            Pace::BatchEvery(period) => Some(first + period),
            _ => Some(first),
        }
    }

    /// The positions that are newer than all before, in order. Of those from before the start, only the last.
    fn news(&mut self, mut track: Vec<Fix>, is_first: bool) -> Vec<Fix> {
        track.sort_by_key(|fix| (fix.effective_time(), fix.received_at));
        if is_first {
            track.drain(
                ..track.iter().rposition(|fix| fix.received_at < self.terms.start).unwrap_or(0),
            );
        }
        track.retain(|fix| {
            let (time, fingerprint) = (fix.effective_time(), fix.position.fingerprint());
            match &mut self.newest {
                Some((newest, _)) if time < *newest => return false,
                Some((newest, known)) if time == *newest && known.contains(&fingerprint) => {
                    return false;
                }
                Some((newest, known)) if time == *newest => known.push(fingerprint),
                newest => *newest = Some((time, vec![fingerprint])),
            }
            self.terms.stop.is_none_or(|stop| fix.received_at <= stop) && self.given(fix).is_ok()
        });
        track
    }

    fn given(&self, fix: &Fix) -> Result<Given, Failure> {
        Given::judged(fix, &self.terms.wanted.quality)
    }

    fn reading(&self, event: &Event, Occurrence { fix, references }: Occurrence) -> Reading {
        let outcome = event.tells_position.then(|| self.given(&fix));
        Reading { cause: event.condition.cause(), at: fix.position.time, outcome, references }
    }
}
