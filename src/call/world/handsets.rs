//! The same country with phones that report themselves: early, late and twice, and beside strangers who
//! know a caller's number. A previous caller's messages come while its key is already another's.

use chrono::TimeDelta;
use fastrand::Rng;
use uuid::Uuid;

use super::{
    Event, Script, rules,
    script::{phone_at, place_of},
    setting,
};
use crate::call::*;

/// A message's latitude shows who really sent it. A stranger is the phone after the caller's, a kilometre away.
fn messages(script: &Script, rng: &mut Rng) -> Vec<HandsetMessage> {
    let mut all = Vec::new();
    for call in &script.calls {
        let value = |phone: usize, kind| {
            script.phones[phone]
                .identities
                .iter()
                .find(|id| id.kind == kind)
                .map(|id| id.value.clone())
        };
        let (measured, stranger) = (
            call.began + TimeDelta::seconds(rng.i64(-3..20)),
            (call.phone + 1) % script.phones.len(),
        );
        let mut send = |channel, number, imei, phone| {
            let position =
                Some(Position { source: Some(Source::Handset), ..place_of(phone, measured) });
            let at = measured
                + TimeDelta::milliseconds(if rng.u8(..4) == 0 { rng.i64(0..90_000) } else { 300 });
            all.push(HandsetMessage {
                id: Uuid::from_u128(all.len() as u128),
                at,
                channel,
                number,
                imei,
                position,
            });
        };
        let [number, imei] = [IdKind::Msisdn, IdKind::Imei].map(|kind| value(call.phone, kind));
        let masked = imei.as_ref().map(|imei| format!("{}000000", &imei[..8]));
        send(Channel::Sms, number.clone(), masked.clone(), call.phone);
        send(Channel::Form, None, imei.clone(), call.phone);
        send(Channel::Form, None, imei, call.phone);
        send(Channel::Form, number.clone(), masked, stranger);
        send(Channel::Form, number, Some("00199999999999".into()), stranger);
    }
    all
}

/// Returns how many true messages joined a call.
fn play(seed: u64) -> usize {
    let (script, rules, mut calls) = (Script::new(seed, 300), rules(), CallSet::default());
    let reports = script.events.iter().filter_map(|(at, event)| {
        if let Event::Report(index) = event { Some((*at, Ok(*index))) } else { None }
    });
    let mut agenda: Vec<_> = reports
        .chain(
            messages(&script, &mut Rng::with_seed(seed))
                .into_iter()
                .map(|message| (message.at, Err(message))),
        )
        .collect();
    agenda.sort_by_key(|(at, _)| *at);
    let (mut waiting, mut joined) = (Vec::<HandsetMessage>::new(), 0);
    for (n, (now, step)) in (1..).zip(agenda) {
        let (mut registry, mut effects, mut due) =
            (Registry::over(None, &calls), Vec::new(), Vec::new());
        match step {
            Ok(index) => {
                let report = script.report(index, now, Uuid::from_u128(n));
                effects = registry.report(&report, &rules, &mut Vec::new(), |_, call, _| {
                    call.cross_check(|_| StandIn::default(), &rules)
                });
                due = std::mem::take(&mut waiting);
            }
            Err(message) => due.push(message),
        }
        for message in due.into_iter().filter(|message| now - message.at <= rules.handset_wait) {
            let Ok(more) = registry.join_handset(&message, &rules, |_| StandIn::default()) else {
                waiting.push(message);
                continue;
            };
            // Reports alone can already have mixed two phones in one call, so it is enough that the sender is one of them.
            let (sender, Effect { before, call, .. }) =
                (phone_at(message.position.as_ref().unwrap()), &more[0]);
            assert!(
                call.identities.iter().any(|id| script.phones[sender].identities.contains(id)),
                "seed {seed}: phone {sender} moved {:?}",
                call.identities
            );
            assert!(before.as_ref().is_some_and(|before| (
                before.end,
                &before.claims,
                before.reported_at
            ) == (
                call.end,
                &call.claims,
                call.reported_at
            )));
            joined += 1;
            effects.extend(more);
        }
        effects.into_iter().for_each(|effect| calls.put(effect.call));
        calls.forget_ended(now - rules.remembered_for(), 0);
    }
    joined
}

#[test]
fn no_handset_moves_another_phones_caller_and_most_reach_their_own() {
    let seeds = setting("WORLD_EVENTS").map_or(3, |events| events / 20_000);
    let (joined, sent) = ((0..seeds).map(play).sum::<usize>(), seeds as usize * 300 * 3);
    println!("handset messages: {joined} of {sent} true ones joined a call");
    assert!(joined * 4 > sent * 3);
}
