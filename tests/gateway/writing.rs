//! A commit is decided ahead of the write lock. Nothing that it missed meanwhile may be undone.

use std::{
    io::Write,
    net::TcpStream,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use crate::support::*;

#[test]
fn a_commit_that_another_node_overtakes_is_decided_again() {
    let g = Gateway::start();
    let (other, caller) = (g.twin().start(), Caller::new());
    let nodes = [&g, &other];
    nodes.iter().for_each(|node| drop(node.call()));
    let has_let_go = AtomicBool::new(false);
    // Both find no call, and wait for the lock.
    together(3, |n| match nodes.get(n) {
        None => {
            g.database().sql("SELECT pg_sleep(0.6) FROM pg_advisory_lock(7107174)");
            has_let_go.store(true, Relaxed);
        }
        Some(node) => {
            eventually("the lock is held", || has_let_go.load(Relaxed) || g.database().is_locked());
            node.report("ORG", &caller.ids());
        }
    });
    assert_eq!(g.events(&caller, "kind"), ["report", "report"]);
}

#[test]
fn each_commit_builds_on_the_one_before() {
    let g = Gateway::start();
    let callers: Vec<_> = (0..40).map(|_| Caller::new()).collect();
    together(48, |n| {
        for caller in callers.iter().cycle().skip(n % 4).take(callers.len()) {
            let reply =
                g.try_post(report("gmlc-a", "ORG", &(caller.ids() + &Fix::old().to_string())));
            assert_eq!(reply.unwrap().status, 200);
        }
    });
    let g = g.ready();
    let revisions = g.database().unpack().sql("SELECT state->>'revision' FROM calls");
    assert_eq!(revisions, ["48"; 40]);
    g.run(&["audit", "verify"]).ends(0, "intact");
}

#[test]
fn a_rejected_commit_leaves_nothing_in_the_view() {
    let g = Gateway::start();
    g.database().reject_poison();
    let callers: Vec<_> = (0..12).map(|_| Caller::new()).collect();
    let poisoned = together(48, |n| {
        let send = |entry: String| g.try_post(report("gmlc-a", "ORG", &entry)).unwrap().status;
        let mut poisoned = Vec::new();
        for (index, caller) in callers.iter().enumerate() {
            if n == 0 && index % 2 == 0 {
                poisoned.push(send(caller.ids() + &poison()));
            } else {
                assert_eq!(send(caller.ids()), 200);
            }
        }
        poisoned
    });
    g.refused_or_kept(&poisoned.concat());
    let revisions = g.database().unpack().sql("SELECT state->>'revision' FROM calls ORDER BY 1");
    assert_eq!(revisions, [["47"; 6], ["48"; 6]].concat());
}

#[test]
fn an_exchange_is_finished_and_recorded_after_its_client_has_gone() {
    let g = Gateway::start();
    let ((caller, _), new) = (g.call(), Fix::aged(0));
    g.gmlc.locates(&caller, &new);
    g.gmlc.hold("");
    let body = query("psap-a", &caller.by_key(), "CURRENT", "");
    let mut client = TcpStream::connect(g.mlp.trim_start_matches("http://")).unwrap();
    write!(client, "POST / HTTP/1.1\r\nHost: lrf\r\nContent-Length: {}\r\n\r\n{body}", body.len())
        .unwrap();
    g.gmlc.awaits("eme_lir", 1);
    // With no time to linger, closing resets the connection.
    tokio::net::TcpSocket::from_std_stream(client).set_zero_linger().unwrap();
    g.gmlc.let_go();
    eventually("both are recorded", || g.events(&caller, "kind") == ["report", "query", "locate"]);
}

#[test]
fn a_warning_is_stored_as_it_is_whatever_it_quotes() {
    let g = Gateway::start();
    let (caller, odd) = (Caller::new(), r#"a\",{NULL} \"#);
    g.report("ORG", &caller.at(format!("<pd><time>{odd}</time></pd>")));
    let warnings = g.history(&caller)["events"][0]["warnings"].clone();
    assert!(warnings[0].as_str().unwrap().contains(odd), "{warnings}");
    g.run(&["audit", "verify"]).ends(0, "intact");
}
