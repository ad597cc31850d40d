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
