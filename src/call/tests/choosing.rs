//! Which position a query gets.

use super::*;
use LocType::*;

/// What a query gets: the latitude of a position, a failure, or `None` if the network is asked.
type Outcome = Option<Result<f64, Failure>>;

fn ask(world: &World, call: CallId, loc_type: LocType, quality: Quality) -> Outcome {
    match (Wanted { loc_type, quality }).plan(
        world.call(call),
        &StandIn::default(),
        &world.rules,
        world.now,
    ) {
        Plan::Answer(outcome) => Some(outcome.map(|given| latitude(&given.position))),
        Plan::AskNetwork => None,
    }
}

fn any() -> Quality {
    Quality::default()
}

fn younger_than(seconds: i64) -> Quality {
    Quality { max_age: Some(TimeDelta::seconds(seconds)), ..any() }
}

fn within(metres: f64, class: Option<QosClass>) -> Quality {
    Quality { horizontal: Some(Accuracy { within: Horizontal::Metres(metres), class }), ..any() }
}

fn call_at(world: &mut World, lat: f64, radius: f64, age: i64) -> CallId {
    world.start(&caller(1).at(world.circle(lat, radius, age)))
}

#[test]
fn initial_is_the_originations_position_or_else_the_first_obtained() {
    let mut world = World::new();
    let bare = world.start(&caller(2));
    assert_eq!(ask(&world, bare, Initial, any()), Some(Err(Failure::NoPosition)));
    for lat in [1.0, 2.0] {
        world.report(HO, &caller(2).at(world.circle(lat, 25.0, 0)));
    }
    assert_eq!(
        [Initial, Last].map(|kind| ask(&world, bare, kind, any())),
        [Some(Ok(1.0)), Some(Ok(2.0))]
    );

    world.report(HO, &caller(1).at(world.circle(4.0, 25.0, 0)));
    let overtaken = call_at(&mut world, 3.0, 25.0, 60);
    assert_eq!(
        [Initial, Last].map(|kind| ask(&world, overtaken, kind, any())),
        [Some(Ok(3.0)), Some(Ok(4.0))]
    );
}

#[test]
fn a_time_in_the_future_counts_as_its_arrival_even_when_repeated() {
    let mut world = World::new();
    let skewed = caller(1).at(world.circle(1.0, 25.0, -3600));
    let call = world.start(&skewed);
    world.wait(30);
    assert_eq!(ask(&world, call, Current, any()), None);
    call_at(&mut world, 2.0, 25.0, 0);
    world.start(&skewed);
    assert_eq!(ask(&world, call, Last, any()), Some(Ok(2.0)));
}

#[test]
fn last_never_asks_the_network_and_honours_max_loc_age() {
    let mut world = World::new();
    let call = call_at(&mut world, 1.0, 25.0, 59);
    assert_eq!(ask(&world, call, Last, younger_than(60)), Some(Ok(1.0)));
    assert_eq!(
        ask(&world, call, Last, younger_than(59)),
        Some(Err(Failure::TooOld { seconds: 59 }))
    );
}

#[test]
fn current_is_stored_only_if_fresh_accurate_and_after_the_handover() {
    let mut world = World::new();
    let call = call_at(&mut world, 1.0, 25.0, 0);
    assert_eq!(
        [any(), within(10.0, None), younger_than(0)]
            .map(|quality| ask(&world, call, Current, quality)),
        [Some(Ok(1.0)), None, None]
    );
    world.report(HO, &caller(1));
    call_at(&mut world, 1.5, 25.0, 1);
    assert_eq!(ask(&world, call, Current, younger_than(600)), None);
    world.report(HO, &caller(1).at(world.circle(2.0, 25.0, 0)));
    assert_eq!(ask(&world, call, Current, any()), Some(Ok(2.0)));
    world.wait(5);
    assert_eq!(
        [any(), younger_than(60)].map(|quality| ask(&world, call, Current, quality)),
        [None, Some(Ok(2.0))]
    );
}

#[test]
fn a_fresh_accurate_position_serves_although_a_coarser_one_is_newer() {
    let mut world = World::new();
    call_at(&mut world, 1.0, 10.0, 0);
    let call = call_at(&mut world, 2.0, 900.0, 0);
    assert_eq!(
        [any(), within(50.0, None)].map(|quality| ask(&world, call, Current, quality)),
        [Some(Ok(2.0)), Some(Ok(1.0))]
    );
}

#[test]
fn last_or_current_asks_only_if_the_stored_position_falls_short() {
    let mut world = World::new();
    let call = call_at(&mut world, 1.0, 25.0, 60);
    let outcomes = [any(), within(10.0, None), younger_than(10)]
        .map(|quality| ask(&world, call, LastOrCurrent, quality));
    assert_eq!(outcomes, [Some(Ok(1.0)), None, None]);
}

#[test]
fn an_ended_call_is_never_positioned_again() {
    let mut world = World::new();
    let call = call_at(&mut world, 1.0, 25.0, 0);
    world.report(REL, &caller(1));
    assert_eq!(
        [Current, CurrentOrLast].map(|kind| ask(&world, call, kind, any())),
        [Some(Err(Failure::Ended)), Some(Ok(1.0))]
    );
}

#[test]
fn no_delay_answers_from_store_and_uses_a_timer_only_for_want_of_a_position() {
    let mut world = World::new();
    let call = call_at(&mut world, 1.0, 25.0, 60);
    let at_once = Quality { delay: Some(Delay::None), ..any() };
    assert_eq!(ask(&world, call, Current, at_once.clone()), Some(Ok(1.0)));
    let (timed, bare) =
        (Quality { timer: Some(TimeDelta::seconds(9)), ..at_once }, world.start(&caller(2)));
    assert_eq!(
        [call, bare].map(|call| ask(&world, call, Current, timed.clone())),
        [Some(Ok(1.0)), None]
    );
    let patience = |delay| Quality { delay, ..any() }.patience(&world.rules).num_seconds();
    assert_eq!([Some(Delay::Low), Some(Delay::Tolerant), None].map(patience), [3, 30, 30]);
}

#[test]
fn a_missed_accuracy_is_flagged_unless_it_was_assured() {
    let position = World::new().circle(60.0, 25.0, 0);
    assert_eq!(
        [25.0, 24.0].map(|metres| within(metres, None).judge(&position)),
        [Ok(true), Ok(false)]
    );
    assert!(matches!(
        within(24.0, Some(QosClass::Assured)).judge(&position),
        Err(Failure::Inaccurate { name, .. }) if name == "hor_acc"
    ));

    assert_eq!(within(24.0, None).judge(&World::new().circle(60.0, 0.0, 0)), Ok(false));

    // At 60° a second of longitude is 15 m.
    let seconds = |value| Quality {
        horizontal: Some(Accuracy { within: Horizontal::ArcSeconds(value), class: None }),
        ..any()
    };
    assert_eq!([2.0, 1.0].map(|value| seconds(value).judge(&position)), [Ok(true), Ok(false)]);

    let vertical = Quality { vertical: Some(Accuracy { within: 5.0, class: None }), ..any() };
    let with_altitude = Position {
        altitude: Some(Measure { value: 30.0, uncertainty: Some(3.0) }),
        ..position.clone()
    };
    assert_eq!(
        [&with_altitude, &position].map(|position| vertical.judge(position)),
        [Ok(true), Ok(false)]
    );
}

#[test]
fn a_failed_or_stale_rebid_is_not_disguised() {
    let mut world = World::new();
    let call = call_at(&mut world, 1.0, 25.0, 60);
    let conclude = |loc_type, quality, network| {
        let given = Wanted { loc_type, quality }.conclude(
            network,
            world.call(call),
            &StandIn::default(),
            &world.rules,
            world.now,
        );
        given.map(|given| latitude(&given.position))
    };
    assert_eq!(conclude(Current, any(), Err(Failure::NetworkLate)), Err(Failure::NetworkLate));
    assert_eq!(conclude(CurrentOrLast, any(), Err(Failure::NetworkLate)), Ok(1.0));
    let aged = |age| Ok(Fix { received_at: world.now, position: world.circle(2.0, 25.0, age) });
    assert_eq!(conclude(Current, younger_than(0), aged(1)), Ok(2.0));
    assert_eq!(conclude(Current, younger_than(10), aged(40)), Err(Failure::TooOld { seconds: 10 }));
}

#[test]
fn a_cells_coverage_stands_in_but_is_never_current() {
    let mut world = World::new();
    let call = world.start(&caller(1));
    let coverage = Some(Fix { received_at: world.now, position: world.circle(5.0, 1800.0, 0) });
    let stand_in = StandIn { first: coverage.clone(), latest: coverage };
    let wanted = |loc_type| Wanted { loc_type, quality: any() };
    let is_stored = |kind| {
        matches!(
            wanted(kind).plan(world.call(call), &stand_in, &world.rules, world.now),
            Plan::Answer(Ok(_))
        )
    };
    assert_eq!([Initial, Last, Current, LastOrCurrent].map(is_stored), [true, true, false, false]);
    let survives = |kind| {
        wanted(kind)
            .conclude(
                Err(Failure::NetworkLate),
                world.call(call),
                &stand_in,
                &world.rules,
                world.now,
            )
            .is_ok()
    };
    assert_eq!([Current, CurrentOrLast, LastOrCurrent].map(survives), [false, true, true]);
}

#[test]
fn a_cell_hides_no_recent_fix_that_lies_inside_it() {
    let last = |fine_age, lat, radius: Option<f64>, quality| {
        let mut world = World::new();
        let call = call_at(&mut world, 38.0, 8.0, fine_age);
        let point = Shape::Point { centre: Coord { lat, lon: -77.0 } };
        let coarse = world.circle(lat, radius.unwrap_or_default(), 0);
        let shape = coarse.shape.clone().filter(|_| radius.is_some()).or(Some(point));
        world.report(HO, &caller(1).at(Position { shape, ..coarse }));
        ask(&world, call, Last, quality).unwrap().unwrap()
    };
    assert_eq!(last(20, 38.01, Some(3000.0), any()), 38.0);
    assert_eq!(last(20, 38.01, None, any()), 38.0);
    assert_eq!(last(60, 38.01, Some(3000.0), any()), 38.01);
    assert_eq!(last(20, 38.1, Some(3000.0), any()), 38.1);
    assert_eq!(last(20, 38.0001, Some(24.0), any()), 38.0001);
    assert_eq!(last(20, 38.01, Some(3000.0), younger_than(10)), 38.01);
}

#[test]
fn the_networks_old_answer_displaces_nothing_newer_and_is_never_too_old_to_fall_back_on() {
    let conclude = |loc_type, quality, stored_age, given_age| {
        let mut world = World::new();
        let call = call_at(&mut world, 1.0, 25.0, stored_age);
        let given = Fix { received_at: world.now, position: world.circle(2.0, 25.0, given_age) };
        let (wanted, nothing) = (Wanted { loc_type, quality }, StandIn::default());
        let given = wanted.conclude(Ok(given), world.call(call), &nothing, &world.rules, world.now);
        given.ok().map(|given| latitude(&given.position))
    };
    assert_eq!(
        [Current, CurrentOrLast].map(|kind| conclude(kind, any(), 20, 7200)),
        [Some(1.0); 2]
    );
    assert_eq!(
        [Current, CurrentOrLast].map(|kind| conclude(kind, younger_than(10), 90, 40)),
        [None, Some(2.0)]
    );
}

#[test]
fn a_current_position_that_is_reported_meanwhile_answers_a_rebid_that_fails() {
    let mut world = World::new();
    let (call, asked_at) = (call_at(&mut world, 1.0, 25.0, 60), world.now);
    call_at(&mut world, 2.0, 25.0, 0);
    world.wait(20);
    let (late, nothing) = (Err(Failure::NetworkLate), StandIn::default());
    let given =
        Wanted::default().conclude(late, world.call(call), &nothing, &world.rules, asked_at);
    assert_eq!(given.map(|given| latitude(&given.position)), Ok(2.0));
}

#[test]
fn a_floor_is_added_to_the_place_before_it_whichever_is_reported_first() {
    for order in [[0, 1], [1, 0]] {
        let mut w = World::new();
        let (call, place) = (w.start(&caller(1)), w.circle(38.0, 25.0, 5));
        let floor = Some(Measure { value: 7.0, uncertainty: None });
        let parts = [place.clone(), Position { time: w.now, floor, ..Position::default() }];
        for part in order {
            w.report(HO, &caller(1).at(parts[part].clone()));
        }
        let best = &w.call(call).best().unwrap().position;
        assert_eq!((&best.shape, best.time, best.floor), (&place.shape, place.time, floor));
    }
}
