//! Who has an ESRK after a report that carries it.

use super::{Trigger, matching::Matcher};
use crate::call::{Call, EndReason, Key, identity::Likeness, state::Standing};

/// Settles `call`'s claim to `key`, and returns the other calls that this changed.
pub fn settle(
    matcher: &Matcher,
    call: &mut Call,
    key: &Key,
    warnings: &mut Vec<String>,
) -> Vec<Call> {
    let at = matcher.report.at;
    let others = || matcher.claimants.iter().filter(|(other, _)| other.id != call.id);
    let rivals: Vec<&Call> =
        others().map(|(other, _)| *other).filter(|other| matcher.is_live(other)).collect();
    // Whether the key has gone to someone else since `earlier` had it.
    let has_moved_on = |earlier: &Call| {
        let since = |call: &Call| call.claim(key).map(|claim| claim.since);
        !rivals.is_empty()
            || others().any(|(other, likeness)| {
                *likeness < Likeness::Weak && since(other) > since(earlier)
            })
    };
    let known = call.claim(key).map(|claim| claim.standing);
    let claimed_later = |other: &Call| {
        other.claim(key).map(|claim| claim.since).filter(|since| matcher.came_later(*since))
    };
    if let Some(taken_at) = others().filter_map(|(other, _)| claimed_later(other)).min() {
        // Had it been applied on arrival, it would have displaced those before and been displaced in turn.
        let is_origination = matcher.report.trigger == Trigger::Origination && known.is_none();
        let earlier = others().filter(|(other, _)| {
            is_origination && other.end.is_none() && claimed_later(other).is_none()
        });
        let displaced = earlier.map(|(other, _)| displace(matcher, other, key)).collect();
        if known.is_none() {
            call.set_claim(key, Standing::Yields, at);
            call.finish(taken_at, EndReason::Superseded);
        }
        return displaced;
    }
    let standing = match (matcher.report.trigger, known) {
        (Trigger::Origination, Some(standing))
            if (call.end.is_some() && !call.originations.is_empty())
                || call.originations.contains(&matcher.report.origination()) =>
        {
            standing
        }
        (Trigger::Origination, Some(standing)) if matcher.repeated_call().is_some() => standing,
        (Trigger::Origination, None) if matcher.repeated_call().is_some_and(has_moved_on) => {
            warnings.push(
                "the report repeats an ended call's origination, so it takes the ESRK from nobody"
                    .into(),
            );
            Standing::Yields
        }
        (Trigger::Origination, None)
            if !rivals.is_empty() && matcher.possibly_own_call().is_some() =>
        {
            Standing::Disputes
        }
        (Trigger::Origination, _) => {
            let displaced = others()
                .filter(|(other, _)| other.end.is_none())
                .map(|(other, _)| displace(matcher, other, key));
            let displaced = displaced.collect();
            call.set_claim(key, Standing::Holds, at);
            return displaced;
        }
        (_, Some(standing)) => standing,
        (_, None) if matcher.straggled_from().is_some_and(has_moved_on) => Standing::Yields,
        (_, None) if rivals.is_empty() => Standing::Holds,
        (Trigger::Handover, None) => Standing::Disputes,
        (Trigger::Release, None) => Standing::Yields,
    };
    if known.is_none() && standing == Standing::Disputes {
        warnings.push(
            "another live call has this ESRK; by key alone neither is answered until one ends"
                .into(),
        );
    }
    // A holder that has expired unnoticed must end on record before the key can be held again.
    let overdue = others().filter(|(other, _)| other.end.is_none() && !matcher.is_live(other));
    let overdue = overdue.map(|(other, _)| displace(matcher, other, key)).collect();
    call.set_claim(key, standing, at);
    overdue
}

/// A call loses its key. It ends, unless a handover has since given it another.
fn displace(matcher: &Matcher, call: &Call, key: &Key) -> Call {
    let (mut call, at) = (call.clone(), matcher.report.at);
    call.end = call.ended(matcher.rules, at);
    if call.esrk() == Some(key) {
        call.finish(at, EndReason::Superseded);
    } else {
        call.set_claim(key, Standing::Yields, at);
    }
    call
}
