//! The same country with calls by IMS. Their E-CSCF sends an INVITE, whose answer gives the PSAP a key, and
//! a NOTIFY at the end. The GMLCs report them as they do any call, and each of these messages can go astray too.

use std::collections::BTreeMap;

use chrono::TimeDelta;
use fastrand::Rng;
use uuid::Uuid;

use super::{Answer, Event, Judge, Script, rules, setting};
use crate::call::*;

/// Few enough that each is given out again as soon as it is free.
const POOL: usize = 120;

enum Step {
    Report(usize),
    Invite(usize),
    Notify(usize),
    /// The PSAP asks by the key that the 300 gave it.
    Ask(usize),
}

fn agenda(script: &Script, rng: &mut Rng) -> BTreeMap<(Time, usize), Step> {
    let reports = script.events.iter().filter_map(|(at, event)| {
        if let Event::Report(index) = event { Some((*at, Step::Report(*index))) } else { None }
    });
    let mut steps: Vec<_> = reports.collect();
    let millis = TimeDelta::milliseconds;
    for (index, call) in script.calls.iter().enumerate() {
        if rng.bool() {
            continue;
        }
        let invited = call.began + millis(rng.i64(0..1500));
        steps.push((invited, Step::Invite(index)));
        // A slow answer has the E-CSCF try again, and a datagram can take its time.
        steps.extend(
            (rng.u8(..10) == 0)
                .then(|| (invited + millis(rng.i64(500..32_000)), Step::Invite(index))),
        );
        let delay = millis(if rng.u8(..10) == 0 { rng.i64(0..45_000) } else { 100 });
        steps.extend((rng.u8(..20) > 0).then_some((call.ended + delay, Step::Notify(index))));
        let asked =
            std::iter::successors(Some(invited + millis(100)), |at| Some(*at + millis(7000)));
        steps.extend(asked.take_while(|at| *at < call.ended).map(|at| (at, Step::Ask(index))));
    }
    steps.into_iter().enumerate().map(|(n, (at, step))| ((at, n), step)).collect()
}

/// Whether the `stranger`'s phone had this call's GMLC key, and a report of it that names nobody has
/// arrived. Nothing tells that report from one of this call.
fn has_nameless_report(script: &Script, call: usize, stranger: usize, now: Time) -> bool {
    let ours = &script.calls[call];
    script.events.iter().take_while(|(at, _)| *at <= now).any(|(_, event)| {
        let Event::Report(index) = event else { return false };
        let sent = &script.sent[*index];
        let theirs = &script.calls[sent.call];
        sent.observation.identities.is_empty()
            && theirs.phone == stranger
            && theirs.esrk.is_some()
            && (&theirs.esrk, theirs.operator) == (&ours.esrk, ours.operator)
    })
}

/// Counts the answers that were right, withheld, and unavoidably wrong.
fn play(seed: u64, counts: &mut [u64; 3]) {
    let (script, rules, mut calls) = (Script::new(seed, 300), rules(), CallSet::default());
    let (judge, mut given, mut cursor) = (Judge::new(&script), BTreeMap::new(), 0);
    let dialog = |call: usize| Dialog { call_id: format!("call-{call}"), from_tag: "tag".into() };
    for ((now, n), step) in agenda(&script, &mut Rng::with_seed(seed)) {
        let (mut registry, id) = (Registry::over(None, &calls), Uuid::from_u128(n as u128 + 1));
        let effects = match step {
            Step::Report(index) => registry.report(
                &script.report(index, now, id),
                &rules,
                &mut Vec::new(),
                |_, _, _| (),
            ),
            Step::Invite(call) => {
                let mut identities = script.phones[script.calls[call].phone].identities.clone();
                identities.retain(|identity| identity.kind != IdKind::Imsi);
                let observation = Observation { identities, ..Observation::default() };
                let report = Report {
                    trigger: Trigger::Origination,
                    observation,
                    network: "ims".into(),
                    dialog: Some(dialog(call)),
                    ..script.report(0, now, id)
                };
                registry.report(&report, &rules, &mut Vec::new(), |calls, invited, _| {
                    let own = |call: &Call| {
                        call.esrk().filter(|key| calls.is_only_holder(call, key)).cloned()
                    };
                    let mut pool = (0..POOL).map(|step| {
                        Key::new(KeyType::Na, &format!("7195550{:03}", (cursor + step) % POOL))
                    });
                    if let Some(key) = pool
                        .find(|key| calls.is_free(key, &rules, now))
                        .filter(|_| own(invited).is_none())
                    {
                        invited.assign(&key, now);
                        cursor += 1;
                    }
                    given.entry(call).or_insert_with(|| own(invited));
                })
            }
            Step::Notify(call) => {
                let call = registry
                    .notified("ims", (&dialog(call).call_id, &[]), None)
                    .map_or(Uuid::nil(), |call| call.id);
                registry.amend(call, Reason::Dialog, |call| {
                    call.hang_up(now);
                    None
                })
            }
            Step::Ask(call) => {
                // A GMLC's own key has the blind spots of its reports, which the other test counts.
                let Some(key) = given[&call].as_ref().filter(|key| key.value.starts_with("719"))
                else {
                    continue;
                };
                let found = registry.find(
                    &Target { esrk: Some(key.into()), ..Target::default() },
                    Asker::seeing(&|_| true),
                    &rules,
                    now,
                );
                let stranger = found.map(|found| {
                    judge.stranger_in(&Answer::of(&found.call), script.calls[call].phone)
                });
                assert!(
                    !matches!(stranger, Ok(Some(phone)) if !has_nameless_report(&script, call, phone, now)),
                    "seed {seed}: at {now}, the key of call {call} gave phone {stranger:?}"
                );
                counts[stranger.map_or(1, |stranger| 2 * usize::from(stranger.is_some()))] += 1;
                continue;
            }
        };
        effects.into_iter().for_each(|effect| calls.put(effect.call));
        calls.forget_ended(now - rules.remembered_for(), 0);
    }
}

#[test]
fn a_key_from_a_redirect_gives_its_own_caller() {
    let mut counts = [0; 3];
    (0..setting("WORLD_EVENTS").map_or(10, |events| events / 10_000))
        .for_each(|seed| play(seed, &mut counts));
    let [right, withheld, wrong] = counts;
    println!("by a pool key: {right} right, {withheld} withheld, {wrong} wrong, unavoidably");
    assert!(withheld * 100 < right && wrong * 1000 < right);
}
