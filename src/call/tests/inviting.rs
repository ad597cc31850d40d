//! INVITEs among reports.

use super::*;

#[test]
fn a_call_id_that_is_used_again_joins_no_other_caller_and_its_notify_ends_only_the_call_that_it_names()
 {
    let mut w = World::new();
    let [first, second] = [1, 2].map(|n| w.invite("one", &caller(n)));
    assert_ne!(first, second);
    let meant = |network, subscribed| {
        w.registry.notified(network, ("one", &[]), subscribed).map(|call| call.id)
    };
    assert_eq!(
        [meant("gmlc-a", Some(second)), meant("gmlc-a", None), meant("other", Some(second))],
        [Some(second), None, None]
    );
}

#[test]
fn an_invite_that_fits_two_calls_starts_a_third_and_one_after_join_within_supersedes() {
    let mut w = World::new();
    let calls = [w.start(&number(1)), w.start(&imsi(1))];
    assert!(
        !calls.contains(&w.invite("one", &caller(1)))
            && calls.map(|call| w.end_reason(call)) == [None; 2]
    );
    let old = w.start(&caller(2));
    w.wait(30);
    assert!(w.invite("two", &caller(2)) != old && w.end_reason(old) == Some(EndReason::Superseded));
}

#[test]
fn only_the_first_origination_within_join_within_joins_with_a_key_of_its_own() {
    for (wait, joins) in [(5, true), (30, false)] {
        let mut w = World::new();
        let call = w.invite("one", &w.aged(caller(1), 1));
        w.registry.amend(call, Reason::Named, |call| {
            call.assign(&Key::new(KeyType::Na, "7"), w.now);
            None
        });
        w.wait(wait);
        assert_eq!(w.from("gmlc-b").dated(ORG, caller(1).esrk("8"), 0) == call, joins);
        if joins {
            assert_eq!(
                (w.by_key("7"), w.by_key("8"), w.call(call).locating_network()),
                (Ok(call), Ok(call), "gmlc-b")
            );
            assert_ne!(w.call(call).initial(), w.call(call).latest());
            assert_ne!(w.dated(ORG, caller(1).esrk("9"), 0), call);
        }
    }
}

#[test]
fn a_second_copy_of_a_cancelled_invite_gets_a_live_call() {
    for is_reported in [false, true] {
        let mut w = World::new();
        let first = w.invite("one", &caller(1));
        if is_reported {
            w.dated(ORG, caller(1), 0);
        }
        assert!(!w.call(first).is_invite_cancelled());
        w.registry.amend(first, Reason::Dialog, |call| {
            call.cancel(w.now);
            None
        });
        assert!(w.call(first).is_invite_cancelled());
        let second = w.invite("one", &caller(1));
        assert_eq!((second == first, w.end_reason(second)), (is_reported, None));
    }
}

#[test]
fn a_handsets_clock_puts_no_report_before_its_call() {
    let mut w = World::new();
    let earlier = w.dated(ORG, caller(1), 0);
    w.dated(REL, caller(1), 0);
    let call = w.invite("one", &w.aged(caller(1), -3600));
    assert!(w.dated(HO, caller(1), 0) == call && call != earlier);
}

#[test]
fn a_report_dated_before_a_redials_invite_came_is_of_the_call_before() {
    for trigger in [HO, REL] {
        let mut w = World::new();
        let first = w.invite("one", &caller(1));
        w.dated(ORG, caller(1), 0);
        w.wait(60);
        let second = w.invite("two", &caller(1));
        assert_eq!((w.dated(trigger, caller(1), 20), w.end_reason(second)), (first, None));
        // The redial's first position may be measured while its INVITE is on the way.
        assert_eq!(w.dated(trigger, caller(1), 3), second);
    }
}

#[test]
fn an_invites_cell_is_as_old_as_the_phone_says_and_displaces_no_newer_one() {
    let (mut w, old) = (World::new(), Some("001-01-7".parse::<Cell>().unwrap()));
    let seen_a_day_ago = |n| Observation { cell: old.clone(), cell_age: Some(86_400), ..caller(n) };
    let call = w.invite("one", &seen_a_day_ago(1));
    assert_eq!(w.call(call).cells[0].at, w.now - TimeDelta::days(1));

    let serving = Some("001-01-8".parse::<Cell>().unwrap());
    let call = w.start(&Observation { cell: serving.clone(), ..caller(2) });
    assert_eq!(w.invite("two", &seen_a_day_ago(2)), call);
    assert_eq!(w.call(call).cell(), serving.as_ref());
}
