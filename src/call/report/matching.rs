//! Which call a report is about: the table in docs/calls.md, row for row.

use super::{
    Trigger,
    evidence::{
        Candidate, Evidence, KeyFit,
        Life::{Lingering, Live, Over},
        Order,
    },
};
use crate::call::{Call, Reason, Rules, caller::Likeness};

pub struct Row {
    pub reason: Reason,
    messages: &'static [Message],
    fits: fn(&Candidate, &Evidence) -> bool,
    action: Action,
}

#[derive(Clone, Copy)]
enum Action {
    Join,
    /// The call ends as superseded, and the report starts another.
    Redial,
}

#[derive(Clone, Copy, PartialEq)]
enum Message {
    Handset,
    Invite,
    Report(Trigger),
}

const HANDSET: &[Message] = &[Message::Handset];
const INVITE: &[Message] = &[Message::Invite];
const ORG: &[Message] = &[Message::Report(Trigger::Origination)];
const REL: &[Message] = &[Message::Report(Trigger::Release)];
const HO_REL: &[Message] = &[Message::Report(Trigger::Handover), REL[0]];
const REPORTS: &[Message] = &[ORG[0], HO_REL[0], REL[0]];

/// The first row that any call fits decides. With none, the report starts a call.
pub const TABLE: &[Row] = &[
    Row {
        reason: Reason::Handset,
        messages: HANDSET,
        fits: |c, _| c.life == Live && c.agrees && c.began_in_time,
        action: Action::Join,
    },
    Row {
        reason: Reason::HandsetOfEnded,
        messages: HANDSET,
        fits: |c, _| c.life == Lingering && c.agrees && c.began_in_time,
        action: Action::Join,
    },
    Row {
        reason: Reason::SameInvite,
        messages: INVITE,
        fits: |c, _| c.life == Live && c.has_dialog && c.likeness != Likeness::Conflict,
        action: Action::Join,
    },
    Row {
        reason: Reason::LateInvite,
        messages: INVITE,
        fits: |c, e| c.has_dialog && c.agrees && e.any(|next| next.life == Live && next.agrees),
        action: Action::Join,
    },
    Row {
        reason: Reason::InviteOfReported,
        messages: INVITE,
        fits: |c, e| is_only_live_call(c, e) && c.is_young && c.call.invite.is_none(),
        action: Action::Join,
    },
    Row {
        reason: Reason::RedialByInvite,
        messages: INVITE,
        fits: |c, e| is_only_live_call(c, e),
        action: Action::Redial,
    },
    Row {
        reason: Reason::Repeat,
        messages: HO_REL,
        // A redial may carry the very position that the call before it ended with.
        fits: |c, e| {
            c.has_copy
                && e.receipt.date.is_some()
                && !e.any(|next| {
                    next.life == Live && follows(next, c, e) && next.to_origination == Order::Same
                })
        },
        action: Action::Join,
    },
    Row {
        reason: Reason::EarlierCall,
        messages: HO_REL,
        fits: |c, e| {
            is_meant(c, e)
                && c.key != KeyFit::Differs
                && e.any(|next| follows(next, c, e) && next.to_origination == Order::Before)
        },
        action: Action::Join,
    },
    Row {
        reason: Reason::CallerAndKey,
        messages: REPORTS,
        fits: |c, e| c.life == Live && c.agrees && c.key == KeyFit::Same && was_there(c, e),
        action: Action::Join,
    },
    Row {
        reason: Reason::EndedCallerAndKey,
        messages: HO_REL,
        fits: |c, e| {
            c.life == Lingering && c.agrees && c.key == KeyFit::Same && !is_next_call(c, e)
        },
        action: Action::Join,
    },
    Row {
        reason: Reason::LateOrigination,
        messages: ORG,
        fits: |c, _| c.agrees && lacks_origination(c) && c.to_release == Order::Before,
        action: Action::Join,
    },
    Row {
        reason: Reason::SpooledOrigination,
        messages: ORG,
        fits: |c, _| c.agrees && lacks_origination(c) && c.began_later,
        action: Action::Join,
    },
    Row {
        reason: Reason::NamelessRepeat,
        messages: REPORTS,
        // Two callers in one sector may send the same, if it has no date.
        fits: |c, e| {
            c.life == Live
                && e.is_nameless
                && c.has_copy
                && (c.claims_key || e.receipt.date.is_some())
        },
        action: Action::Join,
    },
    Row {
        reason: Reason::RepeatBeforeRedial,
        messages: ORG,
        fits: |c, e| {
            c.life != Live
                && e.repeats_origination(c)
                && e.any(|next| next.life == Live && next.agrees && !e.repeats_origination(next))
        },
        action: Action::Join,
    },
    Row {
        reason: Reason::ReportOfInvited,
        messages: ORG,
        fits: |c, _| {
            c.life == Live
                && c.agrees
                && c.is_young
                && c.call.invite.is_some()
                && c.call.originations.is_empty()
        },
        action: Action::Join,
    },
    Row {
        reason: Reason::RedialWithKey,
        messages: ORG,
        fits: |c, _| c.life == Live && c.agrees && c.key == KeyFit::Differs,
        action: Action::Redial,
    },
    Row {
        reason: Reason::RedialAfterQuiet,
        messages: ORG,
        fits: |c, e| {
            c.life == Live
                && c.agrees
                && e.key.is_none()
                && c.is_quiet
                && !c.has_copy
                && !e.repeats_origination(c)
        },
        action: Action::Redial,
    },
    Row {
        reason: Reason::Caller,
        messages: REPORTS,
        fits: |c, e| c.life == Live && c.agrees && was_there(c, e),
        action: Action::Join,
    },
    Row {
        reason: Reason::EndedCaller,
        messages: HO_REL,
        fits: |c, e| c.life == Lingering && c.agrees && !is_next_call(c, e),
        action: Action::Join,
    },
    Row {
        reason: Reason::KeyHolder,
        messages: HO_REL,
        fits: |c, e| {
            c.life == Live
                && c.claims_key
                && c.likeness != Likeness::Conflict
                && !c.is_other_phone
                && !c.began_later
                && !e.any(|own| own.agrees && own.key == KeyFit::Same)
        },
        action: Action::Join,
    },
    Row {
        reason: Reason::NamelessRelease,
        messages: REL,
        fits: |c, e| {
            c.life == Lingering
                && c.claims_key
                && e.is_nameless
                && e.report.observation.position.is_none()
        },
        action: Action::Join,
    },
];

/// No other live call agrees as closely.
fn is_only_live_call(c: &Candidate, e: &Evidence) -> bool {
    let is_in_call = |c: &Candidate| c.life == Live && c.agrees;
    is_in_call(c)
        && !e.any(|other| {
            other.call.id != c.call.id && is_in_call(other) && other.likeness >= c.likeness
        })
}

/// The call agrees with the report or, if that names nobody, has had its key.
fn is_meant(c: &Candidate, e: &Evidence) -> bool {
    c.agrees || (e.is_nameless && c.claims_key)
}

/// `next` is another call that the report could be about, and began after `c`.
fn follows(next: &Candidate, c: &Candidate, e: &Evidence) -> bool {
    let is_dated_later = next.to_origination == Order::Before
        && matches!(c.to_origination, Order::Same | Order::After);
    is_meant(next, e) && (is_dated_later || next.call.started_at > c.call.started_at)
}

/// A handover or release from a spool is not about a call that was originated after it came.
fn was_there(c: &Candidate, e: &Evidence) -> bool {
    e.report.trigger == Trigger::Origination || !c.began_later || !c.call.is_originated()
}

fn lacks_origination(c: &Candidate) -> bool {
    c.call.originations.is_empty() && c.key != KeyFit::Differs
}

/// A handover that cannot be of this ended call, with a key that finds someone else, is the first
/// sign of a new call. Hiding it in the ended one would leave the key to the wrong caller.
fn is_next_call(c: &Candidate, e: &Evidence) -> bool {
    e.report.trigger == Trigger::Handover
        && (c.key != KeyFit::Same || c.to_release == Order::After)
        && e.any(|other| other.claims_key && other.life != Over && !other.agrees)
}

fn is_new_key(e: &Evidence, fitting: &[&Candidate]) -> bool {
    e.report.trigger == Trigger::Origination
        && e.key.is_some()
        && fitting.iter().all(|c| c.key != KeyFit::Same)
}

#[derive(Debug, PartialEq)]
pub enum Match<'a> {
    Call(&'a Call, Reason),
    /// With the call that it supersedes, if it is a redial, and whether that is certainly the same caller's.
    New(Option<(&'a Call, bool)>, Reason),
    Several,
    /// There is nothing to know the caller by.
    Nobody,
}

pub fn decide<'a, 'r>(
    table: impl IntoIterator<Item = &'r Row>,
    evidence: &Evidence<'a>,
    rules: &Rules,
) -> Match<'a> {
    let report = evidence.report;
    let message = match (report.handset, &report.dialog) {
        (Some(_), _) => Message::Handset,
        (_, Some(_)) => Message::Invite,
        _ => Message::Report(report.trigger),
    };
    let has_key = evidence.key.is_some() || report.observation.esrd.is_some();
    if evidence.is_nameless && !has_key && message != Message::Invite {
        return Match::Nobody;
    }
    for row in table.into_iter().filter(|row| row.messages.contains(&message)) {
        let fitting: Vec<_> =
            evidence.candidates.iter().filter(|c| (row.fits)(c, evidence)).collect();
        // The closest caller, then one that the report does not predate, then the latest.
        let rank = |c: &Candidate| (c.likeness, c.to_origination != Order::Before);
        let Some(best) = fitting.iter().copied().max_by_key(|c| rank(c)) else { continue };
        let is_rival = |other: &&Candidate| {
            let conflicts = || {
                let [ours, theirs] = [best, other].map(|c| c.call.caller(&rules.numbering));
                ours.likeness(&theirs) == Likeness::Conflict
            };
            other.call.id != best.call.id
                && rank(other) == rank(best)
                && ((other.life == Live && best.life == Live)
                    || (!evidence.is_nameless && conflicts()))
        };
        return match (row.action, fitting.iter().any(is_rival)) {
            (Action::Join, false) => Match::Call(best.call, row.reason),
            (Action::Redial, false) => {
                Match::New(Some((best.call, best.likeness == Likeness::Strong)), row.reason)
            }
            // Dropping an origination would leave its key with the previous holder.
            (_, true) if is_new_key(evidence, &fitting) => Match::New(None, Reason::NewCall),
            (_, true) if message == Message::Invite => Match::New(None, Reason::NewCall),
            (_, true) => Match::Several,
        };
    }
    Match::New(None, Reason::NewCall)
}
