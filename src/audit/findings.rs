//! What in a call's history deserves an auditor's attention.

use std::collections::BTreeSet;

use chrono::TimeDelta;
use schemars::JsonSchema;
use serde::Serialize;
use uuid::Uuid;

use super::history::{CallEvent, History};
use crate::{
    call::{EndReason, Fix, Position, Time},
    config::some_of,
    describe,
    journal::remark::is_remark,
    named_enum::named_enum,
    store::{Kind, Outcome},
};

named_enum! {
    pub enum FlagKind {
        BetterPosition = "better_position_not_received",
        MissingRelease = "missing_release",
        MissingOrigination = "missing_origination",
        FailedRebid = "failed_rebid",
        UndeliveredPush = "undelivered_push",
        RepairedMessage = "repaired_message",
        Misroute = "misroute",
        DisputedKey = "disputed_key",
        RefusedPsap = "refused_psap",
        WithheldHandset = "withheld_handset",
    }
}

impl FlagKind {
    /// Its bit in the index. These are stored, so a new flag goes last.
    pub(super) fn mark(self) -> i32 {
        1 << self as u8
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::BetterPosition => "Better position",
            Self::MissingRelease => "No release",
            Self::MissingOrigination => "No origination",
            Self::FailedRebid => "Failed rebid",
            Self::UndeliveredPush => "Undelivered push",
            Self::RepairedMessage => "Repaired message",
            Self::Misroute => "Misroute",
            Self::DisputedKey => "Disputed key",
            Self::WithheldHandset => "Handset withheld",
            Self::RefusedPsap => "PSAP refused",
        }
    }
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Flag {
    pub kind: FlagKind,
    pub text: String,
    /// The first event that shows it.
    pub event: Option<Uuid>,
}

pub fn flags(history @ History { call, events, .. }: &History) -> Vec<Flag> {
    let mut flags: Vec<_> = better_position(history).into_iter().collect();
    let mut add = |kind, text: String, event: Option<&CallEvent>| {
        flags.push(Flag { kind, text, event: event.map(|event| event.id) })
    };
    if let (Some(own), Some(other)) = (&call.psap, &history.strayed_to) {
        add(
            FlagKind::Misroute,
            format!("The call went to {own}, but the caller was in the area of {other}."),
            None,
        );
    }
    if history.was_disputed {
        add(FlagKind::DisputedKey, "Another call had this call's key at the same time, so the key alone could not tell them apart.".into(), None);
    }
    if !history.refusals.is_empty() {
        let psaps: BTreeSet<_> =
            history.refusals.iter().filter_map(|event| event.peer.as_ref()).collect();
        let text = format!(
            "This call was asked for by a PSAP that may not see it, which was told that there is none: {}.",
            some_of(psaps)
        );
        add(FlagKind::RefusedPsap, text, history.refusals.first());
    }
    if let Some(event) =
        events.iter().find(|event| event.learned.iter().any(|fix| history.withholds(fix)))
    {
        let text = "The handset gave a position too far from the network's, so it is withheld. It is wrong or forged, or the network is wrong.";
        add(FlagKind::WithheldHandset, text.into(), Some(event));
    }
    match call.end_reason.filter(|_| call.released_at.is_none()) {
        Some(EndReason::Expired) => add(FlagKind::MissingRelease, "The network never reported the end of this call. It was closed after a long silence.".into(), None),
        Some(_) => add(FlagKind::MissingRelease, "The network never reported the end of this call. A later call with the same key or phone closed it.".into(), None),
        None => {}
    }
    if !call.originated {
        add(
            FlagKind::MissingOrigination,
            "The network never reported the start of this call.".into(),
            events.first(),
        );
    }
    let failed = failed_rebids(events);
    if !failed.is_empty() {
        add(
            FlagKind::FailedRebid,
            format!(
                "{} to the network for a new position failed or came back too late.",
                counted(failed.len(), "request")
            ),
            failed.first().copied(),
        );
    }
    let abandoned: Vec<_> =
        events.iter().filter(|event| event.kind == Kind::Push && event.result.is_some()).collect();
    if !abandoned.is_empty() {
        let text = format!(
            "{} to a PSAP could not be delivered, and had to be given up.",
            counted(abandoned.len(), "message")
        );
        add(FlagKind::UndeliveredPush, text, abandoned.first().copied());
    }
    // The warnings of a failed rebid or push explain its failure.
    let repaired: Vec<_> = events
        .iter()
        .filter(|event| {
            event.warnings.iter().any(|warning| !is_remark(warning))
                && (event.kind == Kind::Query || event.outcome != Outcome::Failed)
        })
        .collect();
    if !repaired.is_empty() {
        add(
            FlagKind::RepairedMessage,
            format!(
                "{} did not follow the standard, and had to be repaired or interpreted.",
                counted(repaired.len(), "message")
            ),
            repaired.first().copied(),
        );
    }
    flags
}

fn counted(count: usize, noun: &str) -> String {
    if count == 1 { format!("One {noun}") } else { format!("{count} {noun}s") }
}

/// Those that gave no position, or gave it after the query that caused them had been answered.
/// `events` are in the order of their arrival.
fn failed_rebids(events: &[CallEvent]) -> Vec<&CallEvent> {
    let (mut failed, mut last_answer) = (Vec::new(), None);
    for event in events {
        let is_late = last_answer.is_some_and(|answer: Time| {
            answer > event.at && answer + TimeDelta::milliseconds(5) < event.finished_at()
        });
        match event.kind {
            Kind::Query => last_answer = Some(event.finished_at()),
            Kind::Locate if is_late || event.outcome != Outcome::Ok => failed.push(event),
            _ => {}
        }
    }
    failed
}

/// The best position that the gateway had and no PSAP got: more accurate than any that was given,
/// or newer than all and somewhere else.
fn better_position(history: &History) -> Option<Flag> {
    let (events, disclosed) = (&history.events, history.disclosed());
    let size = |position: &Position| position.uncertainty().unwrap_or(f64::MAX);
    let known =
        || events.iter().flat_map(|event| event.learned.iter().map(move |fix| (event, fix)));
    let was_told = |fix: &Fix| disclosed.contains(&fix.position.fingerprint());
    let told: Vec<_> = known().map(|(_, fix)| fix).filter(|fix| was_told(fix)).collect();
    let sharpest = told.iter().map(|fix| size(&fix.position)).reduce(f64::min);
    let newest = told.iter().max_by_key(|fix| fix.effective_time());
    let has_moved = |fix: &Fix| {
        let circles = newest
            .filter(|newest| fix.effective_time() > newest.effective_time())
            .and_then(|newest| newest.position.shape.as_ref().zip(fix.position.shape.as_ref()));
        circles
            .map(|(old, new)| (old.enclosing_circle(), new.enclosing_circle()))
            .is_some_and(|((a, reach_a), (b, reach_b))| a.distance(b) > reach_a + reach_b)
    };
    let is_better = |fix: &Fix| {
        sharpest.is_none_or(|sharpest| size(&fix.position) < sharpest) || has_moved(fix)
    };
    let unseen =
        known().filter(|(_, fix)| !was_told(fix) && is_better(fix) && !history.withholds(fix));
    let (event, fix) = unseen.min_by(|(_, a), (_, b)| {
        size(&a.position)
            .total_cmp(&size(&b.position))
            .then(b.effective_time().cmp(&a.effective_time()))
    })?;
    let contrast = match sharpest {
        None => "No PSAP received any measured position.".into(),
        Some(sharpest) if size(&fix.position) < sharpest && sharpest < f64::MAX => {
            format!("The best that a PSAP received was within {}.", describe::metres(sharpest))
        }
        Some(_) if has_moved(fix) => {
            "The caller had left the place that a PSAP was last given.".into()
        }
        Some(_) => "What a PSAP received stated no uncertainty.".to_owned(),
    };
    let text = format!(
        "The gateway knew a better position that no PSAP received: {}. {contrast}",
        describe::position(&fix.position)
    );
    Some(Flag { kind: FlagKind::BetterPosition, text, event: Some(event.id) })
}
