//! A report beside each call that it could concern, as plain facts. Nothing is decided here.

use std::sync::Arc;

use super::{Receipt, Report, Trigger};
use crate::call::{
    Call, Handle, Key, KeyStatus, KeyType, Registry, Rules, Time,
    caller::{Caller, Likeness},
};

/// A report is compared with this many of the newest live calls on each identity or sector, and with
/// every one on its key. More would let one message with a shared identity take quadratic time.
const COMPARED: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Life {
    Live,
    Lingering,
    /// No longer answerable, but it may still explain a late report.
    Over,
}

/// How the report's ESRK compares with those that a call has had.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KeyFit {
    Same,
    Differs,
    /// One of the two has none.
    Absent,
}

/// Where a report's date falls against one of a call's. Only one operator's dates are compared.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    Before,
    Same,
    After,
    Unknown,
}

#[derive(Debug)]
pub struct Candidate<'a> {
    pub call: &'a Call,
    pub life: Life,
    pub is_quiet: bool,
    pub likeness: Likeness,
    /// They share an identity and do not conflict. A weak match needs ESRKs that do not differ.
    pub agrees: bool,
    /// They do not conflict, but something else shows two phones: one has only an IMEI and the other
    /// none, or an earlier call of the report's caller conflicts with this one.
    pub is_other_phone: bool,
    pub key: KeyFit,
    /// The report's ESRK is this call's as far as the report's operator is concerned.
    pub claims_key: bool,
    /// For a handover or release, an INVITE stands in where the operator has dated no origination.
    pub to_origination: Order,
    pub to_release: Order,
    /// The call has had this very report.
    pub has_copy: bool,
    /// The report waited in a spool, and the call was first reported meanwhile.
    pub began_later: bool,
    /// The report is an INVITE, with the Call-ID and From tag of the call's own.
    pub has_dialog: bool,
    /// The report came within `join_within` of the call's INVITE or, if that has none, of its start.
    pub is_young: bool,
    /// A handset's message would have waited long enough for the call to begin.
    pub began_in_time: bool,
}

#[derive(Debug)]
pub struct Evidence<'a> {
    pub report: &'a Report,
    pub receipt: Receipt,
    pub key: Option<Key>,
    pub is_nameless: bool,
    /// Oldest first.
    pub candidates: Vec<Candidate<'a>>,
}

impl<'a> Evidence<'a> {
    pub fn gather(registry: &'a Registry, report: &'a Report, rules: &'a Rules) -> Self {
        let (key, receipt, numbering) = (report.esrk(), Receipt::of(report), &rules.numbering);
        let caller = report.observation.caller(numbering);
        let sector = report.esrd().filter(|_| caller.is_nameless() && key.is_none());
        let handles = caller.handles().chain(sector.iter().map(Handle::of_esrd));
        let handles =
            handles.chain(report.dialog.iter().map(|dialog| Handle::of_dialog(&dialog.call_id)));
        let mut calls = registry.newest_under(handles, COMPARED);
        calls.extend(registry.under(key.iter().map(Handle::of_esrk)));
        calls.sort_by_key(|call| (call.started_at, call.id));
        calls.dedup_by_key(|call| call.id);

        let callers: Vec<_> = calls.iter().map(|call| call.caller(numbering)).collect();
        let known: Vec<_> =
            callers.iter().filter(|theirs| caller.likeness(theirs) == Likeness::Strong).collect();
        let describe = |(call, theirs): (&'a Arc<Call>, &Caller)| {
            let likeness = match report.handset {
                Some(channel) => {
                    call.likeness_to_handset(&report.observation.identities, channel, numbering)
                }
                None => caller.likeness(theirs),
            };
            // A LOCAL key is unique only within an operator, though a handover may bring it along.
            let claim = key.as_ref().and_then(|key| call.claim(key));
            let is_in_scope = claim.is_some_and(|claim| {
                claim.key.kind == KeyType::Na
                    || rules.same_operator(call.network_of(claim), &report.network)
            });
            let fit = match (claim, &key, call.esrk()) {
                (Some(_), ..) if is_in_scope || report.trigger != Trigger::Origination => {
                    KeyFit::Same
                }
                (_, Some(_), Some(_)) => KeyFit::Differs,
                _ => KeyFit::Absent,
            };
            let order = |trigger| {
                let theirs = call.dates(trigger, &report.network, rules).min();
                match receipt.date.zip(theirs).map(|(ours, theirs)| ours.cmp(&theirs)) {
                    Some(std::cmp::Ordering::Less) => Order::Before,
                    Some(std::cmp::Ordering::Equal) => Order::Same,
                    Some(std::cmp::Ordering::Greater) => Order::After,
                    None => Order::Unknown,
                }
            };
            let precedes_invite = report.trigger != Trigger::Origination
                && receipt.date.is_some_and(|date| call.was_invited_after(date));
            Candidate {
                call,
                life: life(call, rules, report.at),
                is_quiet: registry.is_quiet(call, rules, report.at),
                likeness,
                agrees: likeness == Likeness::Strong
                    || (likeness == Likeness::Weak && fit != KeyFit::Differs),
                is_other_phone: likeness == Likeness::Unrelated
                    && (caller.differs_by_sim(theirs)
                        || known.iter().any(|own| own.likeness(theirs) == Likeness::Conflict)),
                key: fit,
                claims_key: is_in_scope
                    && claim.is_some_and(|claim| claim.status != KeyStatus::Reassigned),
                to_origination: match order(Trigger::Origination) {
                    Order::Unknown if precedes_invite => Order::Before,
                    order => order,
                },
                to_release: order(Trigger::Release),
                has_copy: call.has_had(report, &receipt),
                began_later: report.came_before(call.started_at),
                began_in_time: call.started_at - report.at <= rules.handset_wait,
                has_dialog: call
                    .invite
                    .as_ref()
                    .is_some_and(|invite| report.dialog.as_ref() == Some(&invite.dialog)),
                is_young: (report.at
                    - call.invite.as_ref().map_or(call.started_at, |invite| invite.at))
                .abs()
                    <= rules.join_within,
            }
        };
        let candidates = calls.into_iter().zip(&callers).map(describe).collect();
        Self { report, receipt, key, is_nameless: caller.is_nameless(), candidates }
    }

    pub fn any(&self, test: impl Fn(&Candidate) -> bool) -> bool {
        self.candidates.iter().any(test)
    }

    /// Whether the call could be that of the report's caller: it agrees or, where neither names
    /// anyone, has had the key.
    pub fn is_own(&self, candidate: &Candidate) -> bool {
        candidate.agrees
            || (self.is_nameless
                && candidate.call.identities.is_empty()
                && candidate.key != KeyFit::Differs)
    }

    /// Whether the report is this call's origination over again: same caller, same position time.
    pub fn repeats_origination(&self, candidate: &Candidate) -> bool {
        let time = self.report.observation.time;
        self.is_own(candidate)
            && candidate.key != KeyFit::Differs
            && time.is_some()
            && candidate.call.originations.iter().any(|earlier| earlier.time == time)
    }
}

fn life(call: &Call, rules: &Rules, now: Time) -> Life {
    match (call.is_live(rules, now), call.is_answerable(rules, now)) {
        (true, _) => Life::Live,
        (_, true) => Life::Lingering,
        _ => Life::Over,
    }
}
