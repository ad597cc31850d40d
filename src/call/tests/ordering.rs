//! Reports that come late or twice, from one operator or several.

use super::*;

#[test]
fn a_late_or_repeated_release_spares_the_redial() {
    for is_repeat in [false, true] {
        let mut world = World::new();
        let first = world.dated(ORG, caller(1).esrk("7"), 90);
        let parting = world.aged(caller(1), 60);
        if is_repeat {
            world.report(REL, &parting);
        }
        let redial = world.dated(ORG, caller(1).esrk("8"), 10);
        assert_eq!((world.report(REL, &parting), world.end_reason(redial)), (Some(first), None));
    }
}

#[test]
fn a_redial_that_ends_with_the_same_cached_position_is_released() {
    let mut world = World::new();
    let cached = world.aged(caller(1), 30);
    for key in ["7", "8"] {
        let call = world.start(&cached.clone().esrk(key));
        assert_eq!(world.report(REL, &cached), Some(call));
    }
}

#[test]
fn another_operators_dates_prove_nothing() {
    let mut world = World::with_operators();
    let holder = world.dated(ORG, caller(1).esrk("7"), 0);
    let next = world.from("gmlc-b").dated(ORG, caller(2).esrk("7"), 40);
    assert_eq!((world.by_key("7"), world.end_reason(holder).is_some()), (Ok(next), true));
}

#[test]
fn an_origination_dated_before_the_holder_disputes_the_key_only_while_that_is_new() {
    for (holder_age, lead, is_disputed) in [(0, 2, true), (0, 1, false), (60, 2, false)] {
        let mut world = World::new();
        let first = world.circle(38.0, 25.0, 0);
        world.start(&caller(1).esrk("7").at(first.clone()));
        world.wait(holder_age);
        let time = first.time - TimeDelta::seconds(lead);
        let next = world.start(&caller(2).esrk("7").at(Position { time, ..first }));
        let expected = if is_disputed { Err(Failure::SeveralCalls) } else { Ok(next) };
        assert_eq!(world.by_key("7"), expected);
    }
}

#[test]
fn only_a_report_dated_after_all_of_the_holders_settles_such_a_dispute() {
    let settled_by = |trigger, age| {
        let mut world = World::new();
        let holder = world.dated(ORG, caller(1).esrk("7"), 20);
        world.dated(HO, caller(1), 10);
        let newcomer = world.dated(ORG, caller(2).esrk("7"), 60);
        world.dated(trigger, caller(2).esrk("7"), age);
        [holder, newcomer].iter().position(|call| world.by_key("7") == Ok(*call))
    };
    assert_eq!([0, 15, 40].map(|age| settled_by(HO, age)), [Some(1), None, None]);
    assert_eq!([0, 8].map(|age| settled_by(REL, age)), [Some(1), Some(0)]);
}

#[test]
fn a_failed_positioning_with_an_implausible_time_dates_nothing() {
    let mut world = World::new();
    world.dated(ORG, caller(1).esrk("7"), 0);
    let next = world.start(&Observation { time: Some(Time::UNIX_EPOCH), ..caller(2).esrk("7") });
    assert_eq!(world.by_key("7"), Ok(next));
}

#[test]
fn a_local_key_is_unique_only_within_an_operator() {
    let mut world = World::with_operators();
    let first = world.start(&caller(1).esrk("LOCAL:7"));
    let other = world.from("gmlc-b").start(&caller(2).esrk("LOCAL:7"));
    assert_eq!(world.by_key("7"), Err(Failure::SeveralCalls));
    assert_eq!(world.report(HO, &nobody().esrk("LOCAL:7")), Some(other));
    let next = world.from("gmlc-a2").start(&caller(3).esrk("LOCAL:7"));
    assert_eq!([first, other, next].map(|id| world.end_reason(id).is_some()), [true, false, false]);
}

#[test]
fn after_a_handover_only_that_operators_release_ends_the_call() {
    let mut world = World::with_operators();
    let call = world.from("gmlc-b").start(&caller(1).esrk("7"));
    world.from("gmlc-a").report(HO, &caller(1));
    assert_eq!(world.from("gmlc-b").dated(REL, caller(1), 0), call);
    let state = world.call(call);
    assert_eq!((state.end, state.locating_network(), state.latest()), (None, "gmlc-a", None));
    world.from("gmlc-a2").report(REL, &caller(1));
    assert_eq!(world.end_reason(call), Some(EndReason::Released));
}

#[test]
fn a_repeated_or_late_handover_does_not_turn_rebids_back() {
    for (is_dated, is_repeat) in [(true, true), (false, true), (true, false)] {
        let mut world = World::with_operators();
        let call = world.start(&caller(1));
        let first = if is_dated { world.aged(caller(1), 5) } else { caller(1) };
        if is_repeat {
            world.report(HO, &first);
        }
        world.from("gmlc-a2").dated(HO, caller(1), 0);
        world.from("gmlc-a").report(HO, &first);
        assert_eq!(world.call(call).locating_network(), "gmlc-a2", "{is_dated} {is_repeat}");
    }
}

#[test]
fn a_call_may_be_handed_back_with_no_date_once_the_time_for_retries_is_over() {
    let mut world = World::with_operators();
    let call = world.start(&caller(1));
    for network in ["gmlc-a", "gmlc-b", "gmlc-a"] {
        world.from(network).report(HO, &caller(1));
        assert_eq!(world.call(call).locating_network(), network);
        world.wait(30);
    }
}

#[test]
fn an_undated_nameless_repeat_makes_no_new_call_unless_something_differs() {
    let mut world = World::new();
    let nameless = |sector| nobody().esrk("7").esrd(sector);
    let first = world.start(&nameless("70"));
    assert_eq!(world.start(&nameless("70")), first);
    let second = world.start(&nameless("71"));
    world.wait(60);
    assert!(second != first && world.start(&nameless("71")) != second);
}

#[test]
fn a_keyless_origination_is_a_redial_only_of_a_quiet_call_and_only_if_it_is_no_repeat() {
    let mut world = World::new();
    let origination = world.aged(caller(1), 0);
    let first = world.start(&origination);
    assert_eq!(world.dated(ORG, caller(1), 0), first);
    world.wait(60);
    assert_eq!(world.start(&origination), first);
    world.wait(60);
    let redial = world.dated(ORG, caller(1), 0);
    let through = world.registry.redial_of(world.call(first), &world.rules, world.now);
    assert_eq!((redial != first, through.map(|call| call.id)), (true, Some(redial)));
}

#[test]
fn a_report_with_only_an_imei_does_not_go_to_a_holder_with_only_a_number() {
    for (holder, other) in [(number(1), twin(2)), (twin(2), imsi(1))] {
        let mut world = World::new();
        let call = world.start(&holder.esrk("7"));
        assert_ne!(world.report(REL, &other.esrk("7")), Some(call));
    }
}

#[test]
fn a_call_that_a_late_origination_superseded_still_disputes_its_key() {
    let mut world = World::new();
    world.dated(ORG, caller(1).esrk("7"), 0);
    world.dated(ORG, caller(1).esrk("8"), 40);
    world.dated(HO, caller(2).esrk("7"), 30);
    assert_eq!(world.by_key("7"), Err(Failure::SeveralCalls));
    let next = world.dated(ORG, caller(3).esrk("7"), 0);
    assert_eq!(world.by_key("7"), Ok(next));
}

#[test]
fn an_origination_that_fits_two_calls_changes_neither_but_still_takes_its_key() {
    let mut world = World::new();
    world.start(&caller(2).esrk("7"));
    let halves = [world.start(&number(1)), world.start(&imsi(1))];
    let next = world.start(&caller(1).esrk("7"));
    assert_eq!((world.by_key("7"), halves.map(|id| world.call(id).revision)), (Ok(next), [1, 1]));
}

#[test]
fn a_late_origination_does_not_borrow_the_dates_of_the_callers_keyless_redial() {
    let mut world = World::new();
    world.dated(ORG, caller(2).esrk("7"), 5);
    world.dated(ORG, caller(1), 0);
    world.dated(ORG, caller(1).esrk("7"), 30);
    assert_eq!(world.by_key("7"), Err(Failure::SeveralCalls));
}

#[test]
fn a_release_that_may_be_of_the_call_before_does_not_leave_the_key_to_another_operators_caller() {
    let mut world = World::with_operators();
    world.dated(ORG, caller(1).esrk("LOCAL:7"), 60);
    world.dated(ORG, caller(1).esrk("LOCAL:7"), 0);
    world.dated(REL, caller(1), 30);
    world.from("gmlc-b").start(&caller(2).esrk("LOCAL:7"));
    assert_eq!(world.by_key("7"), Err(Failure::SeveralCalls));
}

#[test]
fn a_handover_that_brings_a_released_call_a_new_key_puts_its_end_in_doubt() {
    let mut world = World::new();
    let call = world.start(&caller(1).esrk("7"));
    world.report(REL, &caller(1));
    for (key, is_in_doubt) in [("7", false), ("8", true)] {
        assert_eq!(world.report(HO, &caller(1).esrk(key)), Some(call));
        assert_eq!(world.call(call).is_end_in_doubt, is_in_doubt);
    }
}
