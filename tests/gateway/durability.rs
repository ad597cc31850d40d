//! Nothing acknowledged is lost, whatever happens to the process or the database.

use std::{collections::BTreeSet, fs, sync::Mutex};

use nix::{
    sys::signal::{SIGKILL, SIGTERM, kill},
    unistd::Pid,
};

use crate::support::*;

fn postmaster(g: &Gateway) -> Option<Pid> {
    Some(Pid::from_raw(
        fs::read_to_string(g.path("data/postgres/postmaster.pid"))
            .ok()?
            .lines()
            .next()?
            .parse()
            .ok()?,
    ))
}

#[test]
fn every_acknowledged_report_survives_a_kill_and_no_postgres_does() {
    let g = Setup::on(None).start();
    let acknowledged = Mutex::new(BTreeSet::new());
    together(8, |_| {
        for caller in std::iter::repeat_with(Caller::new).take(1000) {
            let Ok(reply) = g.try_post(report("gmlc-a", "ORG", &caller.at(Fix::old()))) else {
                return;
            };
            assert_eq!(reply.status, 200);
            let mut acknowledged = acknowledged.lock().unwrap();
            acknowledged.insert(caller.number);
            if acknowledged.len() == 300 {
                g.signal(SIGKILL);
            }
        }
    });
    eventually("PostgreSQL follows the gateway", || postmaster(&g).is_none());
    let g = g.restart().ready();
    let found: BTreeSet<_> = g
        .calls("limit=1000")
        .iter()
        .map(|call| call["callback"].as_str().unwrap().to_owned())
        .collect();
    assert!(found.is_superset(&acknowledged.into_inner().unwrap()) && found.len() >= 300);
}

#[test]
fn the_private_cluster_is_restarted_if_it_dies_even_under_a_long_path() {
    let setup = Setup::on(None);
    fs::create_dir(setup.path(&"long ".repeat(20))).unwrap();
    std::os::unix::fs::symlink(setup.path(&"long ".repeat(20)), setup.path("data")).unwrap();
    let g = setup.start();
    let (caller, fix) = g.call();
    let first = postmaster(&g).unwrap();
    kill(first, SIGKILL).unwrap();
    eventually("another server starts", || postmaster(&g).is_some_and(|pid| pid != first));
    g.ask(&caller.by_key(), "LAST").gives(&fix);
    eventually("the record is back", || {
        g.as_auditor("/api/v1/calls").body.contains(&caller.number)
    });
}

#[test]
fn sigterm_answers_and_records_the_queries_in_progress() {
    let mut g = Gateway::start();
    let ((prompt, _), (stuck, last), new) = (g.call(), g.call(), Fix::aged(0));
    g.post(report("gmlc-b", "HO", &stuck.ids()));
    g.gmlc.locates(&prompt, &new);
    g.gmlc.hold("");
    g.gmlc_b.hold("");
    together(3, |n| match n {
        0 => drop(g.ask(&prompt.by_key(), "CURRENT").gives(&new)),
        1 => drop(g.ask(&stuck.by_key(), "CURRENT_OR_LAST").gives(&last)),
        _ => {
            eventually("both networks are asked", || {
                !g.gmlc.got("").is_empty() && !g.gmlc_b.got("").is_empty()
            });
            g.signal(SIGTERM);
            g.logs("draining");
            g.gmlc.let_go();
        }
    });
    assert!(g.wait().success());
    assert_eq!(
        [
            g.database().count("exchanges WHERE kind = 'query'"),
            g.database().count("exchanges WHERE kind = 'locate'")
        ],
        [2, 2]
    );
}

#[test]
fn one_write_that_the_database_rejects_fails_alone_and_discloses_nothing() {
    let g = Gateway::start();
    let (caller, _) = g.call();
    g.database().reject_poison();
    let statuses = together(32, |n| {
        g.post(report(
            "gmlc-a",
            "ORG",
            &Caller::new().at(if n % 8 == 0 { poison() } else { String::new() }),
        ))
        .status
    });
    assert!(statuses.chunks(8).all(|eight| eight[1..] == [200; 7]), "{statuses:?}");
    g.refused_or_kept(&statuses.into_iter().step_by(8).collect::<Vec<_>>());
    g.ask(&(caller.by_key() + &poison()), "LAST").refused(503, 1);
    assert_eq!(g.calls("").len(), 29);
}
