//! Reports that waited in a spool while later ones reached the database through another node.

use super::*;

impl World {
    /// Applies a report that arrived at `arrival`.
    fn replay(&mut self, arrival: Time, trigger: Trigger, observation: &Observation) -> CallId {
        self.replayed_from = Some(arrival);
        let call = self.report(trigger, observation).unwrap();
        self.replayed_from = None;
        call
    }
}

#[test]
fn an_old_report_takes_no_key_from_a_newer_call_live_or_ended() {
    for (trigger, has_ended) in [(ORG, false), (ORG, true), (HO, false), (REL, false), (REL, true)]
    {
        let mut world = World::new();
        let (arrival, newer) = (world.now, world.start(&imsi(2).esrk("7")));
        if has_ended {
            world.report(REL, &imsi(2));
        }
        let old = world.replay(arrival, trigger, &number(1).esrk("7"));
        assert_eq!(
            (world.by_key("7"), world.end_reason(newer).is_some()),
            (Ok(newer), has_ended),
            "{trigger}"
        );
        assert!(old != newer && world.end_reason(old).is_some());
    }
}

#[test]
fn an_old_origination_or_release_does_not_end_the_callers_newer_call() {
    let mut world = World::new();
    let (arrival, newer) = (world.now, world.start(&caller(1).esrk("8")));
    let old = world.replay(arrival, ORG, &caller(1).esrk("7"));
    assert_eq!(world.replay(arrival, REL, &caller(1)), old);
    assert_eq!((world.find(&number(1)), world.end_reason(newer)), (Ok(newer), None));
}

#[test]
fn an_old_origination_joins_its_own_later_reports_and_still_displaces_the_holder_before() {
    for trigger in [HO, REL] {
        let mut world = World::new();
        let before = world.start(&caller(2).esrk("7"));
        let arrival = world.now + TimeDelta::milliseconds(1);
        world.network = "gmlc-b";
        let call = world.report(trigger, &caller(1).esrk("7")).unwrap();
        world.network = "gmlc-a";
        assert_eq!(world.replay(arrival, ORG, &caller(1).esrk("7")), call);
        assert_eq!(
            (world.by_key("7"), world.end_reason(before)),
            (Ok(call), Some(EndReason::Superseded))
        );
        assert_eq!(
            (world.call(call).locating_network(), world.end_reason(call).is_some()),
            ("gmlc-b", trigger == REL)
        );
    }
}

#[test]
fn an_old_origination_disputes_the_key_with_a_later_arrival_that_is_dated_before_it() {
    let mut world = World::new();
    let (arrival, spooled) = (world.now, world.aged(caller(1).esrk("7"), 0));
    world.dated(ORG, caller(2).esrk("7"), 20);
    let call = world.replay(arrival, ORG, &spooled);
    assert_eq!((world.by_key("7"), world.end_reason(call)), (Err(Failure::SeveralCalls), None));
    world.wait(5);
    world.dated(HO, caller(1).esrk("7"), 0);
    assert_eq!(world.by_key("7"), Ok(call));
}

#[test]
fn an_old_release_leaves_in_doubt_the_end_of_a_call_that_was_reported_since() {
    let mut world = World::new();
    let call = world.start(&caller(1));
    let arrival = world.now + TimeDelta::milliseconds(1);
    assert_eq!(world.start(&caller(1).esrk("7")), call);
    world.replay(arrival, REL, &caller(1));
    assert!(world.call(call).is_end_in_doubt);
}

#[test]
fn an_old_handover_leaves_in_doubt_a_release_by_the_operator_that_the_call_had_left() {
    for (network, is_in_doubt) in [("gmlc-a", false), ("gmlc-b", true)] {
        let mut world = World::with_operators();
        let call = world.start(&caller(1));
        let arrival = world.now + TimeDelta::milliseconds(1);
        world.report(REL, &caller(1));
        world.from(network).replay(arrival, HO, &caller(1));
        assert_eq!(world.call(call).is_end_in_doubt, is_in_doubt);
    }
}

#[test]
fn an_old_origination_keeps_its_key_from_a_stray_release_unless_that_is_dated_later() {
    for (age, keeps_it) in [(20, true), (-5, false)] {
        let mut world = World::new();
        let (arrival, spooled) = (world.now, world.aged(caller(1).esrk("7"), 0));
        world.dated(REL, caller(2).esrk("7"), age);
        let call = world.replay(arrival, ORG, &spooled);
        assert_eq!(world.by_key("7") == Ok(call), keeps_it);
    }
}

#[test]
fn an_old_report_keeps_its_key_from_a_repeated_origination() {
    for (trigger, has_ended) in [(ORG, false), (ORG, true), (HO, false), (HO, true)] {
        let mut world = World::new();
        let repeated = world.aged(caller(2).esrk("7"), 30);
        world.start(&repeated);
        world.report(REL, &caller(2));
        let (arrival, spooled) = (world.now, world.aged(caller(1).esrk("7"), 0));
        world.start(&repeated);
        if has_ended {
            world.report(REL, &caller(2));
        }
        let call = world.replay(arrival, trigger, &spooled);
        assert_eq!(
            world.by_key("7"),
            if has_ended { Ok(call) } else { Err(Failure::SeveralCalls) }
        );
    }
}

#[test]
fn a_release_is_in_doubt_if_the_calls_handover_went_to_the_call_before() {
    let mut world = World::with_operators();
    world.start(&caller(1));
    world.report(REL, &caller(1));
    let arrival = world.now;
    world.from("gmlc-b").report(HO, &caller(1));
    let call = world.from("gmlc-a").replay(arrival, ORG, &caller(1).esrk("7"));
    assert_eq!(world.report(REL, &caller(1).esrk("7")), Some(call));
    assert!(world.call(call).is_end_in_doubt);
}

#[test]
fn a_call_that_is_put_back_keeps_the_id_identity_and_key_that_it_has_gained_since_the_loss() {
    let mut world = World::new();
    let id = world.start(&imsi(1));
    let mut lost = world.call(id).clone();
    let report = Report { is_id_given: true, ..world.arrival(HO, &caller(1).esrk("7")) };
    world.apply(&report);
    lost.reported_at = world.now;
    world.registry.reinstate(&lost, &world.rules);
    assert_eq!([world.by_key("7"), world.find(&number(1))], [Ok(id), Ok(id)]);
    assert_eq!((world.call(id).reported_at, world.call(report.new_id).id), (lost.reported_at, id));
}
