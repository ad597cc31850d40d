//! Which call a report goes to, and what it does there.

use super::*;
use EndReason::*;

fn mme(name: &str) -> Option<ServingNode> {
    Some(ServingNode::Mme { name: name.into(), realm: None })
}

#[test]
fn an_origination_takes_its_key_and_the_old_release_cannot_take_it_back() {
    let mut world = World::new();
    let (old, new) = (world.start(&caller(1).esrk("7")), world.start(&caller(2).esrk("7")));
    assert_eq!(world.end_reason(old), Some(Superseded));
    assert_eq!(world.report(REL, &caller(1).esrk("7")), Some(old));
    assert_eq!(world.report(HO, &caller(1).esrk("7")), Some(old));
    assert_eq!(
        (world.by_key("7"), world.end_reason(new), world.end_reason(old)),
        (Ok(new), None, Some(Superseded))
    );
}

#[test]
fn a_redial_with_another_key_supersedes_and_outlives_the_first_release() {
    let mut world = World::new();
    let (first, second) = (world.start(&caller(1).esrk("7")), world.start(&caller(1).esrk("8")));
    assert_eq!(world.report(REL, &caller(1).esrk("7")), Some(first));
    assert_eq!((world.end_reason(first), world.end_reason(second)), (Some(Superseded), None));
    assert_eq!(world.find(&number(1)), Ok(second));
}

#[test]
fn a_repeat_adds_no_call_and_no_position() {
    let mut world = World::new();
    for named in [caller(1).esrk("7"), nobody().id(IdKind::EmeMsid, "8").esrk("8")] {
        let report = named.at(world.circle(38.0, 25.0, 60));
        let call = world.start(&report);
        let before = world.call(call).latest().cloned();
        assert_eq!(world.start(&report), call);
        assert_eq!(world.call(call).latest().cloned(), before);
    }
}

#[test]
fn a_repeat_of_an_ended_origination_takes_the_key_from_nobody() {
    for delay in [0, 3600] {
        let mut world = World::new();
        let stale = caller(1).esrk("7").at(world.circle(38.0, 25.0, 5));
        world.start(&stale);
        let holder = world.start(&caller(2).esrk("7"));
        world.wait(delay);
        world.start(&stale);
        assert_eq!((world.by_key("7"), world.end_reason(holder)), (Ok(holder), None));
        world.report(REL, &caller(2));
        assert_eq!(world.by_key("7"), Ok(holder));
    }
}

#[test]
fn a_repeat_of_the_call_before_does_not_end_a_redial() {
    let mut world = World::new();
    let stale = caller(1).esrk("7").at(world.circle(38.0, 25.0, 5));
    let (first, second) = (world.start(&stale), world.start(&caller(1).esrk("8")));
    assert_eq!((world.start(&stale), world.end_reason(second)), (first, None));
}

#[test]
fn a_repeat_of_the_call_before_does_not_cost_the_same_caller_the_key() {
    let mut world = World::new();
    let stale = caller(1).esrk("7").at(world.circle(38.0, 25.0, 5));
    world.start(&stale);
    world.start(&caller(2).esrk("7"));
    let again = world.start(&caller(1).esrk("7").at(world.circle(38.0, 25.0, 0)));
    world.start(&stale);
    assert_eq!(world.by_key("7"), Ok(again));
}

#[test]
fn a_redial_with_a_cached_position_still_takes_its_new_key() {
    let mut world = World::new();
    let cached = world.circle(38.0, 25.0, 5);
    world.start(&caller(1).esrk("7").at(cached.clone()));
    world.report(REL, &caller(1));
    world.start(&caller(2).esrk("8"));
    let redial = world.start(&caller(1).esrk("8").at(cached));
    assert_eq!(world.by_key("8"), Ok(redial));
}

#[test]
fn an_undated_origination_that_may_be_a_repeat_only_disputes_the_key() {
    let mut world = World::new();
    world.start(&caller(1).esrk("7"));
    world.start(&caller(2).esrk("7"));
    world.start(&caller(1).esrk("7"));
    assert_eq!(world.by_key("7"), Err(Failure::SeveralCalls));
}

#[test]
fn a_strangers_handover_disputes_the_key_until_an_end_or_an_origination() {
    let settled_by = |trigger, n| {
        let mut world = World::new();
        let first = caller(1).esrk("7").at(world.circle(38.0, 25.0, 5));
        let old = world.start(&first);
        let new = world.report(HO, &caller(2).esrk("7")).unwrap();
        assert!(world.has_warned("never reported") && world.has_warned("another live call"));
        world.start(&first);
        assert_eq!(world.by_key("7"), Err(Failure::SeveralCalls));
        assert_eq!(world.find(&number(2).esrk("7")), Ok(new));
        world.report(trigger, &caller(n).esrk("7"));
        [old, new].iter().position(|call| world.by_key("7") == Ok(*call))
    };
    assert_eq!(
        [settled_by(REL, 1), settled_by(REL, 2), settled_by(ORG, 2), settled_by(ORG, 3)],
        [Some(1), Some(0), Some(1), None]
    );
}

#[test]
fn a_handover_with_a_held_key_is_not_hidden_in_the_callers_ended_call() {
    let mut world = World::new();
    world.start(&caller(1).esrk("7"));
    world.report(REL, &caller(1));
    world.start(&caller(2).esrk("8"));
    world.report(HO, &caller(1).esrk("8"));
    assert_eq!(world.by_key("8"), Err(Failure::SeveralCalls));
}

#[test]
fn a_strangers_release_makes_an_ended_call_and_leaves_the_key_alone() {
    let mut world = World::new();
    let holder = world.start(&caller(1).esrk("7"));
    let stray = world.report(REL, &caller(2).esrk("7")).unwrap();
    assert_eq!(
        (world.end_reason(stray), world.call(stray).originations.len()),
        (Some(Released), 0)
    );
    world.report(REL, &caller(1));
    assert_eq!(world.by_key("7"), Ok(holder));
}

#[test]
fn the_holder_of_a_key_takes_a_report_that_does_not_conflict() {
    let mut world = World::new();
    let call = world.start(&number(1).esrk("7"));
    assert_eq!(world.report(HO, &imsi(1).esrk("7")), Some(call));
    assert_eq!(world.find(&imsi(1)), Ok(call));
    for _ in 0..2 {
        assert_eq!(world.report(REL, &nobody().id(IdKind::EmeMsid, "7").esrk("7")), Some(call));
    }
}

#[test]
fn a_release_after_the_linger_does_not_end_the_keys_next_call() {
    let mut world = World::new();
    world.start(&number(1).esrk("7"));
    let next = world.start(&twin(2).esrk("7"));
    world.wait(700);
    world.report(REL, &number(1).esrk("7"));
    world.report(HO, &number(1).esrk("7"));
    assert_eq!((world.by_key("7"), world.end_reason(next)), (Ok(next), None));
}

#[test]
fn a_report_that_fits_two_calls_changes_neither() {
    let mut world = World::new();
    let calls = [world.start(&twin(1).esrk("7")), world.start(&twin(2).esrk("8"))];
    let shared = nobody().id(IdKind::Msisdn, "9117654321");
    assert_eq!(world.report(REL, &shared), None);
    assert!(world.has_warned("more than one call"));
    assert_eq!(calls.map(|call| world.end_reason(call)), [None, None]);
    assert_eq!(world.report(REL, &shared.esrk("8")), Some(calls[1]));
}

#[test]
fn a_shared_non_dialable_number_is_no_redial() {
    let mut world = World::new();
    let shared = || nobody().id(IdKind::Msisdn, "9117654321");
    let first = world.start(&shared().esrk("7"));
    assert_ne!(world.start(&shared().esrk("8")), first);
    assert_eq!(world.end_reason(first), None);
}

#[test]
fn a_call_that_moved_to_a_new_key_survives_the_recycling_of_its_old_one() {
    let mut world = World::new();
    let moved = world.start(&caller(1).esrk("7"));
    world.report(HO, &caller(1).esrk("8"));
    assert_eq!((world.by_key("7"), world.by_key("8")), (Ok(moved), Ok(moved)));
    let next = world.start(&caller(2).esrk("7"));
    assert_eq!(
        (world.by_key("7"), world.by_key("8"), world.end_reason(moved)),
        (Ok(next), Ok(moved), None)
    );
}

#[test]
fn a_handover_moves_the_call_and_a_stale_origination_does_not_move_it_back() {
    let mut world = World::new();
    let origination = Observation { node: mme("old"), ..caller(1) }.at(world.circle(38.0, 25.0, 5));
    let call = world.start(&origination);
    world.network = "gmlc-b";
    world.report(HO, &Observation { node: mme("new"), ..imsi(1) });
    world.network = "gmlc-a";
    world.start(&origination);
    assert_eq!(
        (world.call(call).locating_network(), world.call(call).node()),
        ("gmlc-b", mme("new").as_ref())
    );

    world.report(HO, &imsi(1));
    assert!(world.has_warned("no target_serving_node"));
    assert_eq!((world.call(call).locating_network(), world.call(call).node()), ("gmlc-a", None));
}

#[test]
fn a_silent_call_expires_and_no_report_revives_it() {
    let mut world = World::new();
    let call = world.start(&caller(1).esrk("7"));
    world.wait(6 * 3600 - 1);
    let cutoff = world.now - world.rules.idle_limit;
    assert!(world.registry.expire(call, cutoff, &world.rules, world.now).is_empty());
    world.wait(1);
    assert_eq!(world.report(HO, &caller(1).esrk("7")), Some(call));
    assert_eq!(world.call(call).end.map(|end| end.reason), Some(Expired));
    world.wait(600);
    assert_eq!(world.by_key("7"), Err(Failure::NoCall));
}

#[test]
fn an_unnoticed_expiry_is_stored_before_the_key_is_held_again() {
    for trigger in [ORG, HO] {
        let mut world = World::new();
        let old = world.start(&caller(1).esrk("7"));
        world.wait(7 * 3600);
        world.report(trigger, &caller(2).esrk("7"));
        assert_eq!(world.call(old).end.map(|end| end.reason), Some(Expired));
    }
}

#[test]
fn a_networks_answer_counts_only_if_it_is_about_this_caller() {
    let mut world = World::new();
    let id = world.start(&caller(1).esrk("7"));
    let pick = |world: &World, answers: &[Observation]| {
        let answers: Vec<_> = answers.iter().collect();
        let picked = world.registry.pick(world.call(id), &answers, &world.rules, world.now);
        picked.map(|picked| picked.index)
    };
    assert_eq!(pick(&world, &[caller(2), imsi(1)]), Some(1));
    assert_eq!(pick(&world, &[caller(2).esrk("7")]), None);
    assert_eq!(pick(&world, &[twin(2).esrk("8")]), None);
    assert_eq!(pick(&world, &[nobody().esrk("7")]), Some(0));
    assert_eq!(pick(&world, &[nobody().id(IdKind::Msisdn, "7")]), Some(0));
    for trigger in [HO, ORG] {
        world.report(trigger, &caller(2).esrk("7"));
        assert_eq!(pick(&world, &[nobody().esrk("7")]), None);
    }
}

#[test]
fn a_nameless_position_is_never_added_to_a_known_callers_ended_call() {
    for trigger in [HO, REL] {
        let mut world = World::new();
        let ended = world.start(&caller(1).esrk("7"));
        world.report(REL, &caller(1));
        assert_ne!(
            world.report(trigger, &nobody().esrk("7").at(world.circle(38.0, 25.0, 0))),
            Some(ended)
        );
    }
}

#[test]
fn a_north_american_key_is_the_same_key_with_a_1_in_front() {
    let mut world = World::new();
    world.rules.numbering.country_code = None;
    let (old, new) =
        (world.start(&caller(1).esrk("2025550190")), world.start(&caller(2).esrk("12025550190")));
    assert_eq!(
        (world.end_reason(old), world.by_key("2025550190"), world.by_key("12025550190")),
        (Some(Superseded), Ok(new), Ok(new))
    );
}
