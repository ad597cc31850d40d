//! Who has an ESRK after a report that carries it: the second table in docs/calls.md, row for row.

use chrono::{SubsecRound, TimeDelta};

use super::{
    Trigger,
    evidence::{Candidate, Evidence, KeyFit, Life, Order},
};
use crate::call::{Call, EndReason, Key, KeyStatus, Rules, Time, parts::Claim};

/// Dates are whole seconds, and two GMLCs' clocks are never quite together.
const TOLERANCE: TimeDelta = TimeDelta::seconds(1);

/// A report's call beside the other calls that claim its key.
#[derive(Debug)]
pub struct Contest {
    trigger: Trigger,
    /// The call's claim so far.
    status: Option<KeyStatus>,
    has_ended: bool,
    is_originated: bool,
    /// Another call that claims the key is live.
    has_rival: bool,
    /// The report waited in a spool, and another call claimed the key meanwhile.
    is_overtaken: bool,
    /// Each call that did so is live, and all of its reports are dated before this one.
    outdates_overtakers: bool,
    /// It repeats an origination of this call.
    is_repeat: bool,
    /// It repeats the origination of an ended call, and the key has gone to someone else since.
    repeats_ended: bool,
    /// It could as well be the origination of the caller's lingering call as that of a new one.
    may_be_late: bool,
    /// The caller's ended call had this key, someone else has had it since, and no date shows that
    /// the report is of another call.
    had_key: bool,
    /// It is dated before the first position of a holder that began within `quiet_after`.
    predates_holder: bool,
    /// This call was reported after each rival's first position, and no rival has been since.
    outdates_rivals: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    /// The call holds the key, and every other loses it.
    Takes,
    /// The call holds the key, which no live call had.
    Holds,
    Disputes,
    /// The key stays another call's.
    Leaves,
    Unchanged,
    /// The call takes the key as of its own arrival, and loses it again to the later call.
    PassesOn,
}

pub struct Row {
    #[cfg_attr(not(test), expect(dead_code, reason = "a test holds the manual to these names"))]
    pub name: &'static str,
    fits: fn(&Contest) -> bool,
    outcome: Outcome,
}

impl Contest {
    fn is_origination(&self) -> bool {
        self.trigger == Trigger::Origination
    }
}

/// The first row that fits decides. With none, the key stays another call's.
pub const TABLE: &[Row] = &[
    Row {
        name: "Spooled but newer",
        fits: |c| c.trigger != Trigger::Release && c.status.is_none() && c.outdates_overtakers,
        outcome: Outcome::Disputes,
    },
    Row { name: "Spooled", fits: |c| c.is_overtaken, outcome: Outcome::PassesOn },
    Row {
        name: "Nothing new",
        fits: |c| c.status.is_some() && (c.has_ended || c.is_repeat),
        outcome: Outcome::Unchanged,
    },
    Row { name: "Stale origination", fits: |c| c.repeats_ended, outcome: Outcome::Leaves },
    Row {
        name: "Undated origination",
        fits: |c| c.is_origination() && c.status.is_none() && c.has_rival && c.may_be_late,
        outcome: Outcome::Disputes,
    },
    Row {
        name: "Late or cached",
        fits: |c| c.is_origination() && c.predates_holder && !c.outdates_rivals,
        outcome: Outcome::Disputes,
    },
    Row {
        name: "Origination",
        fits: |c| c.is_origination() && !c.has_ended,
        outcome: Outcome::Takes,
    },
    Row {
        name: "Settled",
        fits: |c| c.status == Some(KeyStatus::Disputed) && c.is_originated && c.outdates_rivals,
        outcome: Outcome::Takes,
    },
    Row { name: "Known key", fits: |c| c.status.is_some(), outcome: Outcome::Unchanged },
    Row { name: "Straggler", fits: |c| c.had_key, outcome: Outcome::Leaves },
    Row { name: "Free key", fits: |c| !c.has_rival, outcome: Outcome::Holds },
    Row {
        name: "Lost origination",
        fits: |c| c.trigger == Trigger::Handover && !c.has_ended,
        outcome: Outcome::Disputes,
    },
];

pub fn decide<'r>(table: impl IntoIterator<Item = &'r Row>, contest: &Contest) -> Outcome {
    table.into_iter().find(|row| (row.fits)(contest)).map_or(Outcome::Leaves, |row| row.outcome)
}

/// The calls other than `call` that claim the report's key.
fn others<'e, 'a>(
    e: &'e Evidence<'a>,
    call: &Call,
) -> impl Iterator<Item = &'e Candidate<'a>> + use<'e, 'a> {
    let id = call.id;
    e.candidates.iter().filter(move |other| other.claims_key && other.call.id != id)
}

/// When a call claimed the key, if that was while the report waited in a spool. In the order of
/// arrival, a release or a repeated origination would have taken no key, so those count only if they
/// are another caller's and dated after the report.
fn claimed_later(e: &Evidence, other: &Candidate, key: &Key, rules: &Rules) -> Option<Time> {
    let claim = other.call.claim(key).filter(|claim| e.report.came_before(claim.since))?;
    let origination = other.call.originations.first();
    let is_repeat = origination.is_some_and(|first| {
        first.time.is_some()
            && e.any(|c| {
                c.call.started_at < other.call.started_at && c.call.originations.contains(first)
            })
    });
    let is_stray =
        other.life != Life::Live && (is_repeat || origination.is_none() || claim.date.is_some());
    let is_newer = || {
        let dates = other.call.date_range(&e.report.network, rules);
        let theirs = claim.date.or(dates.map(|dates| *dates.end()));
        !e.is_own(other) && e.receipt.date.is_some_and(|date| theirs > Some(date))
    };
    (!is_stray || e.report.trigger == Trigger::Release || is_newer()).then_some(claim.since)
}

impl Contest {
    /// `call` is the report's call, before the report is added to it.
    pub fn gather(e: &Evidence, call: &Call, key: &Key, rules: &Rules) -> Self {
        let (report, date) = (e.report, e.receipt.date);
        let is_origination = report.trigger == Trigger::Origination;
        let rivals =
            || others(e, call).filter(|other| other.call.may_be_on_the_line(rules, report.at));
        let since = |c: &Candidate| c.call.claim(key).map(|claim| claim.since);
        let has_moved_on = |own: &Candidate| {
            rivals().next().is_some()
                || others(e, call).any(|other| !e.is_own(other) && since(other) > since(own))
        };
        let own_ended = || {
            e.candidates
                .iter()
                .filter(|c| c.life != Life::Live && c.key == KeyFit::Same && e.is_own(c))
        };
        let dates_of = |call: &'_ Call| call.date_range(&report.network, rules);
        let handovers = call.dates(Trigger::Handover, &report.network, rules);
        let latest = handovers.max().filter(|_| call.claim(key).is_some()).max(date);
        let is_outdated = |rival: &Candidate| {
            dates_of(rival.call).zip(latest).is_some_and(|(theirs, latest)| {
                // A release that is dated before the rival arrived may be of the key's last caller.
                let is_sure = report.trigger != Trigger::Release
                    || latest >= rival.call.started_at.trunc_subsecs(0);
                latest > *theirs.end() && is_sure
            })
        };
        let overtakers =
            || others(e, call).filter(|other| claimed_later(e, other, key, rules).is_some());
        let is_older = |other: &Candidate| {
            let dates = date.zip(dates_of(other.call));
            other.life == Life::Live
                && dates.is_some_and(|(date, theirs)| date - *theirs.end() > TOLERANCE)
        };
        Self {
            trigger: report.trigger,
            status: call.claim(key).map(|claim| claim.status),
            has_ended: call.end.is_some(),
            is_originated: !call.originations.is_empty(),
            has_rival: rivals().next().is_some(),
            is_overtaken: overtakers().next().is_some()
                || (is_origination && report.came_before(call.started_at)),
            outdates_overtakers: overtakers().next().is_some() && overtakers().all(is_older),
            is_repeat: is_origination
                && e.any(|c| c.call.id == call.id && (c.has_copy || e.repeats_origination(c))),
            repeats_ended: is_origination
                && own_ended().any(|own| e.repeats_origination(own) && has_moved_on(own))
                && call.claim(key).is_none_or(|_| rivals().next().is_some()),
            may_be_late: own_ended().any(|own| {
                let mut originations = own.call.originations.iter();
                own.life == Life::Lingering
                    && own.to_release != Order::After
                    && (originations.len() == 0
                        || (date.is_none() && originations.any(|earlier| earlier.time.is_none())))
            }),
            had_key: own_ended().any(|own| own.to_release != Order::After && has_moved_on(own))
                && !e.is_nameless,
            predates_holder: rivals().any(|rival| {
                let Some(claim) = rival.call.claim(key) else { return false };
                let first = dates_of(rival.call).map(|dates| claim.date.unwrap_or(*dates.start()));
                report.at - claim.since < rules.quiet_after
                    && date.zip(first).is_some_and(|(date, first)| first - date > TOLERANCE)
            }),
            outdates_rivals: rivals().next().is_some() && rivals().all(is_outdated),
        }
    }
}

/// Gives `call` its claim to `key`, and returns the other calls that this changed.
pub fn apply(
    outcome: Outcome,
    e: &Evidence,
    (call, key): (&mut Call, &Key),
    rules: &Rules,
    warnings: &mut Vec<String>,
) -> Vec<Call> {
    let report = e.report;
    let known = call.claim(key).map(|claim| claim.status);
    let taken_at = others(e, call).filter_map(|other| claimed_later(e, other, key, rules)).min();
    let is_displaced = |other: &&Candidate| match outcome {
        Outcome::Takes => true,
        Outcome::PassesOn => {
            report.trigger == Trigger::Origination && claimed_later(e, other, key, rules).is_none()
        }
        // A holder that has expired unnoticed ends on record before the key is claimed again.
        _ => !other.call.may_be_on_the_line(rules, report.at),
    };
    let open = others(e, call).filter(|other| other.call.may_go_on());
    let displaced =
        open.filter(is_displaced).map(|other| displace(other.call, key, rules, report.at));
    let mut displaced: Vec<_> = displaced.collect();
    if outcome == Outcome::Disputes {
        call.was_disputed = true;
        let rivals =
            others(e, call).map(|other| other.call).filter(|other| other.is_live(rules, report.at));
        let mark = |rival: &Call| {
            let mut rival = rival.clone();
            rival.was_disputed = true;
            rival
        };
        displaced.extend(rivals.filter(|rival| !rival.was_disputed).map(mark));
    }

    let status = match (outcome, taken_at) {
        (Outcome::Takes | Outcome::Holds, _) | (Outcome::PassesOn, None) => KeyStatus::Held,
        (Outcome::Disputes, _) => KeyStatus::Disputed,
        (Outcome::Leaves, _) => known.unwrap_or(KeyStatus::Reassigned),
        (Outcome::Unchanged, _) => return displaced,
        (Outcome::PassesOn, Some(_)) if known.is_some() => return displaced,
        (Outcome::PassesOn, Some(taken_at)) => {
            call.finish(taken_at, EndReason::Superseded);
            KeyStatus::Reassigned
        }
    };
    if known != Some(status) && status == KeyStatus::Disputed {
        warnings.push(
            "another live call has this ESRK; by key alone neither is answered until that is settled".into(),
        );
    }
    if known.is_none() && outcome == Outcome::Leaves && report.trigger == Trigger::Origination {
        warnings.push(
            "the origination is of a call that has ended, so it takes the ESRK from nobody".into(),
        );
    }
    // A late report may bring the key of the caller's call before, which must not pass for this one's.
    let is_late = e.any(|c| c.call.id == call.id && c.to_origination == Order::Before);
    // The order of claims must not hang on a clock that can be stepped back.
    let earlier =
        others(e, call).filter_map(|other| other.call.claim(key)).map(|claim| claim.since);
    let earlier = earlier.filter(|since| !report.came_before(*since)).max();
    let since =
        earlier.map_or(report.at, |earlier| report.at.max(earlier + TimeDelta::milliseconds(1)));
    let mut claim = Claim::new(key, status, &report.network, since);
    claim.date = e.receipt.date.filter(|_| known.is_none() && !call.receipts.is_empty());
    call.set_claim(claim, !is_late || known.is_some());
    displaced
}

fn displace(call: &Call, key: &Key, rules: &Rules, at: Time) -> Call {
    let mut call = call.clone();
    call.end = call.ended(rules, at);
    call.lose_key(key, at);
    call
}
