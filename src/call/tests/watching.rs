//! Subscriptions, refreshing and what is pushed, in virtual time.

use super::*;
use crate::geo::Offset;

const HOME: Coord = Coord { lat: 38.0, lon: -77.0 };

/// One subscription, stepped as the dispatcher would: when it is due, and when a position comes.
struct Run {
    subscription: Subscription,
    now: Time,
    track: Vec<Fix>,
    references: Vec<Reference>,
    is_absent: bool,
    asked: usize,
    /// Each notice with its second: `P` and `R`, or one letter for each reading.
    log: Vec<String>,
}

fn seconds(count: i64) -> TimeDelta {
    TimeDelta::seconds(count)
}

fn at(second: i64) -> Time {
    World::new().now + seconds(second)
}

fn east(metres: f64) -> Coord {
    HOME.moved(Offset::polar(90.0, metres))
}

fn periodic(interval: i64) -> Terms {
    Terms { start: at(0), interval: Some(seconds(interval)), ..Terms::default() }
}

fn event(condition: Condition, is_on_change: bool) -> Event {
    let none = TimeDelta::zero();
    Event {
        condition,
        is_on_change,
        reports: 99,
        least_interval: none,
        persistence: none,
        tells_position: true,
    }
}

fn on(event: Event) -> Terms {
    let wanted = Wanted { loc_type: LocType::Last, ..Wanted::default() };
    Terms { start: at(0), event: Some(event), wanted, ..Terms::default() }
}

fn area(is_inside: bool, is_on_change: bool) -> Event {
    event(
        Condition::Area { area: Shape::Circle { centre: HOME, radius: 100.0 }, is_inside },
        is_on_change,
    )
}

impl Run {
    /// The caller begins this many metres east of home, at as many metres a second.
    fn new(terms: Terms, metres: f64) -> Self {
        let (subscription, now) = (Subscription::new(terms), at(-5));
        let mut run = Self {
            subscription,
            now,
            track: Vec::new(),
            references: Vec::new(),
            is_absent: false,
            asked: 0,
            log: Vec::new(),
        };
        run.learn(metres, 0);
        run
    }

    fn learn(&mut self, metres: f64, age: i64) {
        let shape = Some(Shape::Circle { centre: east(metres), radius: 5.0 });
        let position = Position {
            time: self.now - seconds(age),
            shape,
            speed: Some(metres),
            ..Position::default()
        };
        self.track.push(Fix { received_at: self.now, position });
    }

    fn step(&mut self) {
        let rules = Rules::default();
        let question = self.subscription.question(&rules, self.now);
        let network_failure = question
            .as_ref()
            .filter(|_| self.is_absent)
            .map(|_| Failure::NetworkRefused { code: 5 });
        let answer =
            question.map(|wanted| match self.is_absent && wanted.loc_type == LocType::Current {
                true => Err(Failure::NetworkRefused { code: 5 }),
                false => Ok(Given {
                    position: self.track.last().unwrap().position.clone(),
                    quality_met: true,
                }),
            });
        self.asked += usize::from(answer.is_some());
        let seen = Observed {
            track: self.track.clone(),
            answer,
            network_failure,
            references: self.references.clone(),
        };
        for notice in self.subscription.step(seen, &rules, self.now, self.now) {
            let letter = |reading: &Reading| match (&reading.outcome, reading.cause) {
                (Some(Err(_)), _) => 'x',
                (None, _) => 't',
                (_, Cause::Periodic) => 'p',
                _ => 'e',
            };
            let text = match notice {
                Notice::Readings(readings) => readings.iter().map(letter).collect(),
                Notice::Paused => "P".to_owned(),
                Notice::Resumed => "R".to_owned(),
            };
            self.log.push(format!("{}{text}", (self.now - at(0)).num_seconds()));
        }
        // It is stored between steps.
        self.subscription =
            serde_json::from_str(&serde_json::to_string(&self.subscription).unwrap()).unwrap();
    }

    fn until(mut self, second: i64) -> Self {
        while let Some(due) =
            self.subscription.due(self.now).flatten().filter(|due| *due <= at(second))
        {
            assert!(due > self.now, "due again at once");
            self.now = due;
            self.step();
        }
        Self { now: at(second), ..self }
    }

    /// One position every ten seconds, from the tenth.
    fn moves(mut self, places: &[f64]) -> Self {
        for (second, metres) in (1..).map(|step| step * 10).zip(places) {
            self = self.until(second - 1);
            self.now = at(second);
            self.learn(*metres, 0);
            self.step();
        }
        self
    }

    fn log(&self) -> String {
        self.log.join(" ") + if self.subscription.due(self.now).is_none() { " over" } else { "" }
    }
}

#[test]
fn periodic_reports_run_from_the_start_to_the_stop() {
    let log = |terms| Run::new(terms, 0.0).until(100).log();
    assert_eq!(log(periodic(30)), "0p 30p 60p 90p");
    assert_eq!(
        log(Terms { start: at(20), stop: Some(at(80)), ..periodic(30) }),
        "20p 50p 80p over"
    );
    assert_eq!(log(Terms { start: at(20), stop: Some(at(20)), ..periodic(30) }), "20p over");
}

#[test]
fn readings_missed_while_no_node_ran_are_not_made_up_for() {
    let mut run = Run::new(periodic(10), 0.0).until(0);
    run.now = at(47);
    run.step();
    assert_eq!(run.until(60).log(), "0p 47p 50p 60p");
}

#[test]
fn a_batch_leaves_when_it_is_full_or_due_or_the_service_ends() {
    let log =
        |pace| Run::new(Terms { pace, stop: Some(at(70)), ..periodic(10) }, 0.0).until(100).log();
    assert_eq!(log(Pace::BatchOf(3)), "20ppp 50ppp 70pp over");
    assert_eq!(log(Pace::BatchEvery(seconds(35))), "35pppp 70pppp over");
    let held = Run::new(Terms { pace: Pace::BatchOf(MAX_BATCH), ..periodic(10) }, 0.0).until(20);
    let [Notice::Readings(readings)] = &held.subscription.end(Some(Failure::Cancelled), at(25))[..]
    else {
        panic!()
    };
    assert_eq!(
        readings.iter().map(|reading| reading.outcome.clone().unwrap().err()).collect::<Vec<_>>(),
        [None, None, None, Some(Failure::Cancelled)]
    );
}

#[test]
fn an_absent_caller_pauses_the_reports_and_only_realtime_ones_go_on() {
    let log = |pace| {
        let run = Run { is_absent: true, ..Run::new(Terms { pace, ..periodic(10) }, 0.0).until(5) };
        let mut run = Run { is_absent: false, ..run.until(25) };
        run.learn(1.0, 0);
        run.step();
        run.until(30).log()
    };
    assert_eq!(log(Pace::Realtime), "0p 10P 10x 20x 25R 30p");
    assert_eq!(log(Pace::QuasiRealtime), "0p 10P 25R 25p 30p");
}

#[test]
fn an_area_is_entered_and_left_by_crossing_and_occupied_by_being_there() {
    let log = |event, from| Run::new(on(event), from).moves(&[10.0, 200.0, 300.0, 20.0]).log();
    assert_eq!(log(area(true, true), 0.0), "40e");
    assert_eq!(log(area(true, true), 500.0), "10e 40e");
    assert_eq!(log(area(false, true), 500.0), "20e");
    assert_eq!(log(area(true, false), 0.0), "0e 10e 40e");
    assert_eq!(log(area(false, false), 0.0), "20e 30e");
    assert_eq!(
        log(Event { reports: 1, tells_position: false, ..area(false, false) }, 0.0),
        "20t over"
    );
}

#[test]
fn every_new_position_is_judged_and_no_old_one() {
    let mut run = Run::new(on(area(true, true)), 500.0).until(10);
    run.learn(0.0, 60);
    run.step();
    assert_eq!(run.log(), "");
    run.learn(0.0, 2);
    run.learn(500.0, 1);
    run.step();
    assert_eq!(run.log(), "10e");
}

#[test]
fn a_stored_position_that_the_network_outdates_at_once_is_no_event() {
    let current = |event| Run::new(Terms { wanted: Wanted::default(), ..on(event) }, 0.0);
    assert_eq!(Run { is_absent: true, ..current(area(true, false)) }.until(20).log(), "0P");
    for (event, log) in [(area(true, false), ""), (area(false, true), "0e")] {
        let mut run = Run { now: at(0), ..current(event) };
        run.learn(500.0, 0);
        run.step();
        assert_eq!(run.log(), log);
    }
}

#[test]
fn a_reading_is_made_at_the_stop_time_though_each_step_is_a_little_late() {
    let mut run = Run::new(Terms { stop: Some(at(1)), ..periodic(1) }, 0.0);
    run.now = at(0) + TimeDelta::microseconds(1500);
    run.step();
    assert_eq!(run.until(9).log(), "0p 1p over");
}

#[test]
fn an_event_waits_for_its_persistence_and_its_least_interval() {
    let lasting = Event { persistence: seconds(15), ..area(true, true) };
    assert_eq!(Run::new(on(lasting), 500.0).moves(&[0.0, 500.0, 0.0, 1.0]).until(100).log(), "45e");
    let spaced = Event { least_interval: seconds(25), ..area(true, false) };
    assert_eq!(Run::new(on(spaced), 0.0).moves(&[1.0, 2.0, 3.0, 500.0]).until(100).log(), "0e 25e");
}

#[test]
fn speed_starts_from_the_other_side_of_its_limit() {
    let log = |is_above, is_on_change| {
        Run::new(on(event(Condition::Speed { limit: 20.0, is_above }, is_on_change)), 30.0)
            .moves(&[31.0, 5.0, 6.0, 40.0])
            .log()
    };
    assert_eq!(
        [log(true, true), log(true, false), log(false, true), log(false, false)],
        ["0e 40e", "0e 10e 40e", "20e", "20e 30e"]
    );
}

#[test]
fn equidistance_counts_from_the_last_report() {
    let run = Run::new(on(event(Condition::Equidistance(100.0), false)), 0.0);
    assert_eq!(run.moves(&[60.0, 120.0, 200.0, 230.0]).log(), "20e 40e");
}

#[test]
fn a_distance_changes_when_either_caller_moves() {
    let other = |metres| {
        vec![Reference {
            identity: Identity::new(IdKind::Msisdn, "12025550102"),
            place: east(metres),
            good_until: Some(Time::MAX_UTC),
        }]
    };
    let run = Run::new(on(event(Condition::Distance { limit: 50.0, is_within: true }, true)), 0.0);
    let run = Run { references: other(500.0), ..run }.moves(&[480.0, 0.0]).until(30);
    assert_eq!(Run { references: other(10.0), ..run }.until(40).log(), "10e 31e");
}

#[test]
fn a_distance_is_not_measured_to_where_a_reference_object_was_long_ago() {
    let run = Run::new(on(event(Condition::Distance { limit: 50.0, is_within: true }, true)), 0.0);
    let stale = Reference {
        identity: Identity::new(IdKind::Msisdn, "12025550102"),
        place: east(0.0),
        good_until: Some(Time::MIN_UTC),
    };
    assert_eq!(Run { references: vec![stale], ..run }.moves(&[1.0, 2.0]).log(), "");
}

#[test]
fn availability_is_reported_when_the_network_finds_the_caller_and_last_never_asks() {
    for loc_type in [LocType::Current, LocType::CurrentOrLast, LocType::LastOrCurrent] {
        let terms = Terms {
            wanted: Wanted { loc_type, ..Wanted::default() },
            ..on(Event { reports: 1, ..event(Condition::Available, true) })
        };
        let run = Run { is_absent: true, ..Run::new(terms, 0.0) }.until(12);
        assert_eq!(Run { is_absent: false, ..run }.until(60).log(), "0P 15R 15e over");
    }
    assert_eq!(Run::new(on(area(true, true)), 0.0).moves(&[1.0]).until(600).asked, 0);
}

#[test]
fn an_event_ends_at_the_stop_time_and_may_stand_beside_an_interval() {
    assert_eq!(
        Run::new(Terms { stop: Some(at(15)), ..on(area(true, false)) }, 0.0)
            .moves(&[1.0])
            .until(60)
            .log(),
        "0e 10e over"
    );
    let both =
        Terms { interval: Some(seconds(25)), ..on(Event { reports: 1, ..area(true, true) }) };
    assert_eq!(Run::new(both, 500.0).moves(&[1.0]).until(60).log(), "0p 10e 25p 50p");
}

#[test]
fn refreshing_starts_at_once_without_a_good_position_and_rests_after_three_absences() {
    let mut world = World::new();
    let [good, rough, none] = [Some(30.0), Some(900.0), None].map(|radius| {
        let observation = caller(world.ids.len() as u32 + 1);
        let observation = radius
            .map_or(observation.clone(), |radius| observation.at(world.circle(38.0, radius, 0)));
        world.start(&observation)
    });
    let (every, now) = (seconds(30), world.now);
    let first = |id| Refresh::begin(world.call(id), every, now).due(world.call(id));
    assert_eq!([good, rough, none].map(first), [now + every, now, now].map(Some));

    let mut refresh = Refresh::begin(world.call(good), every, now);
    for (code, goes_on) in [(5, true), (5, true), (6, true), (5, true), (4, true), (5, false)] {
        refresh.note(Some(&Failure::NetworkRefused { code }), every, now);
        assert_eq!(refresh.due(world.call(good)).is_some(), goes_on);
    }
    world.report(HO, &caller(1));
    assert_eq!(refresh.due(world.call(good)), Some(now + every));
}

#[test]
fn a_history_is_cut_by_time_spacing_and_count() {
    let world = World::new();
    let track: Vec<_> = [10, 50, 30, 40, 20]
        .map(|age| Fix { received_at: world.now, position: world.circle(age as f64, 5.0, age) })
        .into();
    let ages = |excerpt: Excerpt| {
        excerpt
            .of(track.clone(), Needs::default())
            .map(|all| all.iter().map(|given| latitude(&given.position) as i64).collect::<Vec<_>>())
    };
    let all = Excerpt { at_most: 10, ..Excerpt::default() };
    assert_eq!(ages(all.clone()), Ok(vec![50, 40, 30, 20, 10]));
    assert_eq!(
        ages(Excerpt { from: Some(at(-40)), to: Some(at(-20)), ..all.clone() }),
        Ok(vec![40, 30, 20])
    );
    assert_eq!(ages(Excerpt { spacing: seconds(15), ..all.clone() }), Ok(vec![50, 30, 10]));
    assert_eq!(ages(Excerpt { at_most: 2, ..all.clone() }), Ok(vec![20, 10]));
    assert_eq!(ages(Excerpt { from: Some(at(-5)), ..all }), Err(Failure::NoneInPeriod));
}
