//! Several nodes, and a database that is cut, hung and restored.

use std::sync::Mutex;

use crate::support::*;

fn degrade(g: &Gateway, link: &Link, how: LinkState) {
    eventually("the view is current", || {
        g.metric(&["lrf_calls_live"]) as usize == g.database().count("calls WHERE ended_at IS NULL")
    });
    link.set(how);
}

fn recover(g: &Gateway, link: &Link) {
    link.set(LinkState::Open);
    eventually("the spool is replayed", || g.get("/readyz").body == "ready\n");
    g.run(&["audit", "verify"]).ends(0, "intact");
    assert!(!g.path("data/spool.redb").exists());
}

#[test]
fn nodes_act_as_one() {
    let database = Database::create();
    let nodes = together(2, |_| {
        Setup {
            calls: "idle_limit = '3s'\nreport_wait = '0s'".into(),
            ..Setup::on(Some(database.clone()))
        }
        .start()
    });
    let (caller, fix) = (Caller::new(), Fix::old());
    together(16, |n| nodes[n % 2].report("ORG", &caller.at(&fix)));
    assert_eq!(nodes[0].history(&caller)["positions"].as_array().unwrap().len(), 1);
    for n in 0..10 {
        let (next, fix) = (Caller::with_esrk(&caller.esrk), Fix::old());
        nodes[n % 2].report("ORG", &next.at(&fix));
        nodes[1 - n % 2].ask(&next.by_key(), "LAST").gives(&fix);
    }
    eventually("the last call expires", || database.count("calls WHERE ended_at IS NULL") == 0);
    assert_eq!(database.count("exchanges WHERE kind = 'expiry'"), 1);
    for node in &nodes {
        node.run(&["audit", "checkpoint"]).ends(0, "");
        node.run(&["audit", "verify"]).ends(0, "only the database vouches for");
    }
    nodes[0]
        .run(&["audit", "verify", "--key", nodes[0].run(&["audit", "key"]).out.trim()])
        .ends(1, "not trusted");
}

#[test]
fn reports_queries_and_rebids_go_on_while_the_database_is_cut_or_hung() {
    let (setup, link) = Setup::linked();
    let g = Setup { calls: "ride_through = '0s'\nreport_wait = '0s'".into(), ..setup }.start();
    for how in [LinkState::Cut, LinkState::Hung] {
        let ((known, old), (displaced, _), new) = (g.call(), g.call(), Fix::aged(0));
        degrade(&g, &link, how);
        eventually("it notices by itself", || g.get("/readyz").body.starts_with("degraded"));
        g.ask(&known.by_key(), "LAST").gives(&old);
        g.gmlc.locates(&known, &new);
        g.ask(&known.by_key(), "CURRENT").gives(&new);
        let (next, fix) = (Caller::with_esrk(&displaced.esrk), Fix::old());
        g.report("ORG", &next.at(&fix));
        g.ask(&next.by_key(), "LAST").gives(&fix);
        let state = g.get("/readyz");
        assert!(
            state.status == 200
                && state.body.starts_with("degraded")
                && state.body.contains(" 5 exchanges"),
            "{state:?}"
        );
        eventually("the metrics show it", || {
            g.metric(&["lrf_spool_exchanges"]) == 5.0 && g.metric(&["lrf_degraded"]) == 1.0
        });

        recover(&g, &link);
        assert_eq!(g.events(&known, "kind"), ["report", "query", "query", "locate"]);
        assert_eq!(g.events(&known, "degraded"), ["false", "true", "true", "true"]);
        assert_eq!(
            (g.events(&next, "kind").len(), &g.history(&displaced)["end_reason"]),
            (2, &"superseded".into())
        );
    }
}

#[test]
fn a_commit_of_unknown_outcome_is_stored_once() {
    let (setup, link) = Setup::linked();
    let g = setup.start();
    degrade(&g, &link, LinkState::CutAfterReport);
    let (caller, fix) = g.call();
    g.ask(&caller.by_key(), "LAST").gives(&fix);
    eventually("the commit had got through", || g.database().count("calls") == 1);
    assert!(g.get("/readyz").body.contains(" 2 exchanges"));
    recover(&g, &link);
    assert_eq!(g.events(&caller, "kind"), ["report", "query"]);
}

#[test]
fn the_spool_survives_a_kill_before_and_during_its_replay() {
    let (setup, link) = Setup::linked();
    let g = setup.start();
    let (earlier, _) = g.call();
    degrade(&g, &link, LinkState::Cut);
    let (spooled, fix) = g.call();

    // Started during the outage, it knows what it spooled and admits that it knows no more.
    let mut g = g.restart();
    g.ask(&spooled.by_key(), "LAST").gives(&fix);
    g.ask(&earlier.by_key(), "LAST").fails(1);
    let moved = Fix::aged(0);
    g.report("HO", &earlier.at(&moved));
    let acknowledged = Mutex::new(Vec::new());
    together(16, |_| {
        for caller in std::iter::repeat_with(Caller::new).take(100) {
            assert_eq!(g.try_post(report("gmlc-a", "ORG", &caller.at(""))).unwrap().status, 200);
            acknowledged.lock().unwrap().push(caller);
        }
    });
    // Only an origination vouches for a key.
    g.ask(&earlier.by_key(), "LAST").fails(1);
    g.ask(&earlier.by_number(), "LAST").gives(&moved);

    link.set(LinkState::CutAfterReport);
    eventually("the replay is under way", || g.database().count("calls") > 2);
    g.kill();
    assert!(g.database().count("calls") < 1602);
    let g = g.restart();
    recover(&g, &link);
    assert_eq!(
        [g.database().count("calls"), g.database().count("exchanges WHERE kind = 'report'")],
        [1602, 1603]
    );
    assert_eq!(g.events(&earlier, "kind"), ["report", "report", "query"]);
    assert_eq!(g.events(&spooled, "kind"), ["report", "query"]);
    assert_eq!(g.events(acknowledged.lock().unwrap().last().unwrap(), "kind"), ["report"]);
}

#[test]
fn a_node_that_is_not_alone_trusts_its_keys_only_so_long_and_its_replay_takes_none_back() {
    let (setup, link) = Setup::linked();
    let g = Setup { calls: "ride_through = '4s'\nreport_wait = '0s'".into(), ..setup }.start();
    let other = g.twin().start();
    let (elsewhere, fix) = other.call();
    degrade(&g, &link, LinkState::Cut);
    g.ask(&elsewhere.by_key(), "LAST").gives(&fix);
    let (here, own) = g.call();
    eventually("the ride ends", || {
        g.ask(&elsewhere.by_key(), "LAST").body.contains("SYSTEM FAILURE")
    });
    g.ask(&elsewhere.by_number(), "LAST").gives(&fix);
    g.ask(&here.by_key(), "LAST").gives(&own);

    let (newer, newest) = (Caller::with_esrk(&here.esrk), Fix::old());
    other.report("ORG", &newer.at(&newest));
    recover(&g, &link);
    g.ask(&newer.by_key(), "LAST").gives(&newest);
    assert_eq!([&here, &newer].map(|caller| g.history(caller)["state"].clone()), ["ended", "live"]);
}

#[test]
fn a_full_spool_or_disk_is_a_503_and_never_a_false_200() {
    let (setup, link) = Setup::linked();
    let g = Setup { top: "spool_limit_mb = 1".into(), ..setup }.start();
    degrade(&g, &link, LinkState::Cut);
    // A folder in its place makes every write fail, as a full disk does.
    std::fs::create_dir(g.path("data/spool.redb")).unwrap();
    g.post(report("gmlc-a", "ORG", &Caller::new().at(""))).refused(503, 1);
    std::fs::remove_dir(g.path("data/spool.redb")).unwrap();

    let statuses: Vec<_> = (0..6)
        .map(|_| g.post(report("gmlc-a", "ORG", &Caller::new().at(" ".repeat(300_000)))).status)
        .collect();
    assert_eq!((statuses, g.get("/readyz").status), (vec![200, 200, 200, 200, 503, 503], 503));
    recover(&g, &link);
    assert_eq!(g.calls("").len(), 4);
}
