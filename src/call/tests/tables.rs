//! Every row of the two tables earns its place, and stands in the manual.

use super::*;
use crate::call::report::{
    evidence::Evidence,
    matching::{self, Match},
    succession::{self, Contest},
};

/// Sets a scene, and returns the report that the row is there for.
type Scene = fn(&mut World) -> (Trigger, Observation);

fn in_spool(world: &mut World) {
    world.replayed_from = Some(world.now - TimeDelta::seconds(1));
}

fn inviting(
    world: &mut World,
    call_id: &'static str,
    observation: Observation,
) -> (Trigger, Observation) {
    world.call_id = Some(call_id);
    (ORG, observation)
}

const MATCHING: &[Scene] = &[
    |w| {
        w.start(&caller(1));
        w.channel = Some(Channel::Sms);
        (HO, number(1))
    },
    |w| {
        w.report(REL, &caller(1));
        w.channel = Some(Channel::Sms);
        (HO, number(1))
    },
    |w| {
        w.invite("one", &nobody());
        inviting(w, "one", nobody())
    },
    |w| {
        w.invite("one", &caller(1));
        w.invite("two", &caller(1));
        inviting(w, "one", caller(1))
    },
    |w| {
        w.start(&caller(1));
        inviting(w, "one", caller(1))
    },
    |w| {
        w.invite("one", &caller(1));
        inviting(w, "two", caller(1))
    },
    |w| {
        let release = w.aged(caller(1), 5);
        w.report(REL, &release);
        w.start(&caller(1));
        (REL, release)
    },
    |w| {
        w.dated(ORG, caller(1).esrk("7"), 60);
        w.dated(ORG, caller(2).esrk("7"), 0);
        (REL, w.aged(nobody().esrk("7"), 30))
    },
    |w| {
        w.start(&caller(1).esrk("7"));
        w.report(REL, &caller(1));
        w.start(&caller(1).esrk("7"));
        (HO, caller(1).esrk("7"))
    },
    |w| {
        w.start(&caller(1).esrk("7"));
        w.start(&caller(1).esrk("8"));
        (REL, caller(1).esrk("7"))
    },
    |w| {
        w.dated(REL, caller(1), 0);
        (ORG, w.aged(caller(1).esrk("7"), 30))
    },
    |w| {
        w.report(REL, &caller(1));
        in_spool(w);
        (ORG, caller(1).esrk("7"))
    },
    |w| {
        w.start(&nobody().esrk("7"));
        (ORG, nobody().esrk("7"))
    },
    |w| {
        let origination = w.aged(caller(1).esrk("7"), 5);
        w.start(&origination);
        w.start(&caller(1).esrk("8"));
        (ORG, origination)
    },
    |w| {
        w.invite("one", &caller(1));
        w.report(HO, &caller(1).esrk("7"));
        (ORG, caller(1).esrk("8"))
    },
    |w| {
        w.start(&caller(1).esrk("7"));
        (ORG, caller(1).esrk("8"))
    },
    |w| {
        w.start(&caller(1));
        w.wait(60);
        (ORG, w.aged(caller(1), 0))
    },
    |w| {
        w.start(&caller(1));
        (HO, imsi(1))
    },
    |w| {
        w.report(REL, &caller(1));
        (HO, imsi(1))
    },
    |w| {
        w.start(&caller(1).esrk("7"));
        (HO, nobody().esrk("7"))
    },
    |w| {
        w.report(REL, &caller(1).esrk("7"));
        (REL, nobody().esrk("7"))
    },
];

const SUCCESSION: &[Scene] = &[
    |w| {
        w.dated(ORG, caller(2).esrk("7"), 30);
        in_spool(w);
        (ORG, w.aged(caller(1).esrk("7"), 2))
    },
    |w| {
        w.start(&caller(2).esrk("7"));
        in_spool(w);
        (ORG, caller(1).esrk("7"))
    },
    |w| {
        w.start(&caller(1).esrk("7"));
        w.report(HO, &caller(2).esrk("7"));
        (ORG, caller(1).esrk("7"))
    },
    |w| {
        let origination = w.aged(caller(1).esrk("7"), 5);
        w.start(&origination);
        w.start(&caller(2).esrk("7"));
        (ORG, origination)
    },
    |w| {
        w.start(&caller(1).esrk("7"));
        w.start(&caller(2).esrk("7"));
        (ORG, caller(1).esrk("7"))
    },
    |w| {
        w.dated(ORG, caller(2).esrk("7"), 0);
        (ORG, w.aged(caller(1).esrk("7"), 30))
    },
    |w| {
        w.start(&caller(2).esrk("7"));
        (ORG, caller(1).esrk("7"))
    },
    |w| {
        w.dated(ORG, caller(2).esrk("7"), 5);
        w.dated(ORG, caller(1).esrk("7"), 30);
        (HO, w.aged(caller(1).esrk("7"), 0))
    },
    |w| {
        w.start(&caller(1).esrk("7"));
        w.report(HO, &caller(2).esrk("7"));
        (HO, caller(1).esrk("7"))
    },
    |w| {
        w.start(&caller(1).esrk("7"));
        w.start(&caller(2).esrk("7"));
        w.wait(700);
        (HO, caller(1).esrk("7"))
    },
    |_| (HO, caller(1).esrk("7")),
    |w| {
        w.start(&caller(2).esrk("7"));
        (HO, caller(1).esrk("7"))
    },
];

fn staged(scene: &Scene) -> (World, Report) {
    let mut world = World::new();
    let (trigger, observation) = scene(&mut world);
    let report = world.arrival(trigger, &observation);
    (world, report)
}

fn without<T>(rows: &[T], gone: usize) -> impl Iterator<Item = &T> {
    rows[..gone].iter().chain(&rows[gone + 1..])
}

#[test]
fn without_any_one_row_a_report_goes_to_another_call() {
    assert_eq!(MATCHING.len(), matching::TABLE.len());
    for (n, (row, scene)) in matching::TABLE.iter().zip(MATCHING).enumerate() {
        let (world, report) = staged(scene);
        let evidence = Evidence::gather(&world.registry, &report, &world.rules);
        let outcome = |found| match found {
            Match::Call(call, reason) => ((Some(call.id), None), reason),
            Match::New(old, reason) => ((None, old.map(|(call, _)| call.id)), reason),
            other => panic!("{other:?}"),
        };
        let (call, reason) = outcome(matching::decide(matching::TABLE, &evidence, &world.rules));
        let (other, _) =
            outcome(matching::decide(without(matching::TABLE, n), &evidence, &world.rules));
        assert!(reason == row.reason && call != other, "{}: {reason}", row.reason);
    }
}

#[test]
fn without_any_one_row_a_key_goes_another_way() {
    assert_eq!(SUCCESSION.len(), succession::TABLE.len());
    for (n, (row, scene)) in succession::TABLE.iter().zip(SUCCESSION).enumerate() {
        let (world, report) = staged(scene);
        let evidence = Evidence::gather(&world.registry, &report, &world.rules);
        let call = match matching::decide(matching::TABLE, &evidence, &world.rules) {
            Match::Call(call, _) => call.clone(),
            _ => Call::new(&report),
        };
        let contest = Contest::gather(&evidence, &call, &report.esrk().unwrap(), &world.rules);
        assert_ne!(
            succession::decide(succession::TABLE, &contest),
            succession::decide(without(succession::TABLE, n), &contest),
            "{}",
            row.name
        );
    }
}

#[test]
fn the_manual_has_the_same_rows_in_the_same_order() {
    let manual = include_str!("../../../docs/calls.md");
    let rows_under = |heading: &str| -> Vec<_> {
        let section = manual.split_once(heading).unwrap().1.split("\n#").next().unwrap();
        let cells = section.lines().filter_map(|line| line.strip_prefix("| ")?.split(" |").next());
        cells.skip(1).map(|cell| cell.trim_matches('`')).collect()
    };
    let reasons = matching::TABLE.iter().map(|row| row.reason).chain([Reason::NewCall]);
    assert_eq!(
        rows_under("## Which call a report is about"),
        reasons.map(Reason::name).collect::<Vec<_>>()
    );
    let names = succession::TABLE.iter().map(|row| row.name).chain(["Otherwise"]);
    assert_eq!(rows_under("## Who has the ESRK"), names.collect::<Vec<_>>());
}
