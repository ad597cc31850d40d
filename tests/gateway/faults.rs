//! The write path's edges on a real PostgreSQL. The journal's own tests have many more, on a model.

use std::thread;

use crate::{
    routing::{bounded, keyless},
    support::*,
};

fn is_degraded(g: &Gateway) -> bool {
    g.get("/readyz").body.starts_with("degraded")
}

#[test]
fn a_node_that_hangs_in_the_middle_of_a_commit_loses_its_lock() {
    let (setup, link) = Setup::linked();
    let lost = setup.start();
    let other = Setup { database_url: Some(lost.database().url()), ..lost.twin() }.start();
    link.set(LinkState::HungInReport);
    let (spooled, _) = lost.call();
    eventually("the lost node has the lock", || lost.database().is_locked());
    other.call();
    eventually("the other node commits", || lost.database().count("calls") == 1);
    assert_eq!(link.state(), LinkState::Hung);
    other.logs("had fallen silent");

    link.set(LinkState::Open);
    assert_eq!(lost.ready().events(&spooled, "kind"), ["report"]);
}

#[test]
fn a_node_serves_though_its_database_lets_it_in_and_says_no_more() {
    let (setup, link) = Setup::linked();
    link.set(LinkState::HungAfterLogin);
    let g = setup.start_unready();
    let (caller, fix) = g.call();
    g.ask(&caller.by_key(), "LAST").gives(&fix);
    assert!(is_degraded(&g) && link.state() == LinkState::Hung);
    link.set(LinkState::Open);
    assert_eq!(g.ready().events(&caller, "kind"), ["report", "query"]);
}

#[test]
fn a_connection_that_was_closed_while_idle_costs_no_pool_key() {
    let mut g = bounded(Setup::new(), "5553000000-5553000009").start();
    g.database().sql(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()",
    );
    assert!(keyless(&g, "ORG", &Caller::new(), Fix::old()).is_some());
    assert!(!g.whole_log().contains("the database is away"));
}

#[test]
fn a_pool_key_that_was_committed_but_never_sent_is_corrected_in_the_record() {
    let (setup, link) = Setup::linked();
    let (g, caller) = (bounded(setup, "5553000000").start(), Caller::new());
    link.set(LinkState::CutAfterReport);
    assert_eq!(keyless(&g, "ORG", &caller, Fix::old()), None);
    eventually("the commit had got through", || g.database().count("calls") == 1);
    link.set(LinkState::Open);
    let g = g.ready();
    let responses = g.events(&caller, "response");
    assert!(
        matches!(&responses[..], [unsent, sent] if unsent.contains("5553000000") && sent.is_empty())
    );
    g.run(&["audit", "verify"]).ends(0, "intact");
}

#[test]
fn a_call_that_the_replay_merges_keeps_its_id_its_uri_and_a_rebid_that_spans_the_replay() {
    let (setup, link) = Setup::linked();
    let g = setup.start();
    let other = Setup { database_url: Some(g.database().url()), ..g.twin() }.start();
    link.set(LinkState::Cut);
    let ((caller, _), fix) = (other.call(), Fix::aged(0));
    g.report("HO", &caller.at(""));
    let uri = g.ask(&caller.by_number(), "LOCATION_URI").text("location_uri").to_owned();
    g.gmlc.locates(&caller, &fix);
    g.gmlc.hold("");
    thread::scope(|scope| {
        let rebid = scope.spawn(|| g.ask(&caller.by_number(), "CURRENT"));
        g.gmlc.awaits(&caller.number, 1);
        link.set(LinkState::Open);
        eventually("the replay", || !is_degraded(&g));
        g.gmlc.let_go();
        rebid.join().unwrap().gives(&fix);
    });
    assert_eq!(other.events(&caller, "kind"), ["report", "report", "query", "query", "locate"]);
    let line = g.logs("call=");
    let given = &line.split_once("call=").unwrap().1[..36];
    assert!(
        given != other.id_of(&caller)
            && other.api(&format!("calls/{given}"))["id"] == other.id_of(&caller)
    );
    let elsewhere =
        CLIENT.get(uri.replace(&g.mlp, &other.mlp)).basic_auth("psap-a", Some(password("psap-a")));
    assert!(send(elsewhere).body.contains("<presence"));
    g.run(&["audit", "verify"]).ends(0, "intact");
}

#[test]
fn after_a_restore_the_lost_calls_are_put_back_and_only_a_new_key_goes_on_sealing() {
    let (setup, link) = Setup::linked();
    let mut g = setup.start();
    let (earlier, _) = g.call();
    g.run(&["audit", "checkpoint"]).ends(0, "");
    let tables = [
        "exchanges",
        "call_events",
        "calls",
        "call_handles",
        "live_handles",
        "tiles",
        "checkpoints",
    ];
    let for_each = |sql: &str| tables.map(|table| sql.replace('@', table)).concat();
    g.database().sql(&for_each("CREATE TABLE backup_@ AS TABLE @;"));
    let (caller, fix) = (Caller::with_esrk(&earlier.esrk), Fix::old());
    g.report("ORG", &caller.at(&fix));
    let signed = g.run(&["audit", "checkpoint"]).out;
    g.write("kept", &signed);

    link.set(LinkState::Cut);
    let restore = for_each("DELETE FROM @; INSERT INTO @ TABLE backup_@;");
    g.database().sql(&format!("SET session_replication_role = replica; {restore}"));
    let before = g.database().sql("SELECT note FROM checkpoints");
    link.set(LinkState::Open);
    eventually("the alarm", || g.metric(&["lrf_database_lost_commits_total"]) == 1.0);
    eventually("the call is back", || g.database().count("calls") == 2 && !is_degraded(&g));
    g.ask(&caller.by_key(), "LAST").gives(&fix);
    assert_eq!(g.events(&caller, "rule")[0], "reinstated");
    assert!(g.api("accesses").to_string().contains("had lost commits"));

    g.run(&["audit", "checkpoint"]).ends(1, "lrf audit resume");
    g.signal(nix::sys::signal::Signal::SIGTERM);
    g.wait();
    assert_eq!(g.database().sql("SELECT note FROM checkpoints"), before);
    g.run(&["audit", "resume", "--reason", "disk failure"]).ends(0, "new key");
    let g = g.restart().ready();
    assert_ne!(
        g.run(&["audit", "checkpoint"]).ends(0, "").out.lines().next(),
        signed.lines().next()
    );
    g.run(&["audit", "verify"]).ends(0, "recorded a restore").ends(0, "intact");
    g.run(&["audit", "verify", "--checkpoint", g.path("kept").to_str().unwrap()])
        .ends(1, "recorded a restore");
    assert!(g.api("accesses").to_string().contains("disk failure"));
}

#[test]
fn a_replay_that_keeps_failing_is_logged_and_counted() {
    let g = Gateway::start();
    g.database().sql("ALTER TABLE call_events RENAME TO elsewhere");
    let (caller, _) = g.call();
    eventually("the alarm", || g.metric(&["lrf_replay_failures_total"]) > 1.0);
    g.logs("cannot be replayed");
    g.database().sql("ALTER TABLE elsewhere RENAME TO call_events");
    assert_eq!(g.ready().events(&caller, "kind"), ["report"]);
}

#[test]
fn a_database_that_is_not_utf8_is_refused() {
    let latin = Database { name: "latin".into() };
    Database::create().sql("CREATE DATABASE latin TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'");
    let setup = Setup::on(Some(latin));
    setup.write_config();
    setup.run(&["serve"]).ends(1, "encoding is LATIN1");
}

#[test]
fn a_node_of_the_first_release_can_commit_nothing() {
    let g = Gateway::start();
    // Each of its writes draws from this sequence, or names it.
    let refusal =
        g.database().try_sql("SELECT CASE WHEN true THEN true ELSE nextval('turns') = 1 END");
    assert!(refusal.unwrap_err().to_string().contains("does not exist"));
}

#[test]
fn a_late_report_does_not_bring_a_purged_call_back() {
    let calls = "linger = '0s'\nreport_wait = '0s'".into();
    let g = Setup { calls, rest: "[audit]\nretention = '1s'".into(), ..Setup::new() }.start();
    let ((caller, _), parting) = (g.call(), Fix::aged(0));
    g.report("REL", &caller.at(&parting));
    let id = g.database().sql("SELECT id::text FROM calls").remove(0);
    eventually("the purge", || g.database().count("calls") == 0);
    g.report("REL", &caller.at(&parting));
    assert_eq!(g.database().count(&format!("calls WHERE id = '{id}'")), 0);
    g.run(&["audit", "verify"]).ends(0, "intact");
}
