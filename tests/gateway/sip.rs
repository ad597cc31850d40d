//! Calls that an E-CSCF asks to have routed.

use std::{
    io::{Read, Write},
    net::TcpStream,
    time::Duration,
};

use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};

use crate::support::*;

fn key_of(reply: &str) -> String {
    tag("esrk", carried(reply, "P-Asserted-Identity").unwrap().trim_start_matches("tel:+1"))
}

fn fetch(g: &Gateway, reply: &str) -> Message {
    let path = carried(reply, "Geolocation").unwrap().split_once("/loc/").unwrap().1.to_owned();
    send(CLIENT.get(format!("{}/loc/{path}", g.mlp)).basic_auth("psap-b", Some(password("psap-b"))))
}

/// Reads from a connection until this text has come.
#[track_caller]
fn reads(stream: &mut impl Read, text: &str) {
    let (mut replies, mut buffer) = (String::new(), [0; 4096]);
    while !replies.contains(text) {
        let length = stream.read(&mut buffer).unwrap();
        assert!(length > 0, "{replies}");
        replies += str::from_utf8(&buffer[..length]).unwrap();
    }
}

#[test]
fn another_node_gives_the_same_contacts_and_after_a_restart_a_notify_still_ends_the_call() {
    let first = Setup::new().with_sip().start();
    let (second, cscf) = (first.twin().with_sip().start(), Cscf::at(&first));
    let reply = cscf.redirected(&pidf(31));
    assert!(
        values(&reply, "Contact")[0].starts_with("<sip:b@psap.example?")
            && values(&reply, "Contact")[1].ends_with("q=0.5")
    );
    assert!(
        cscf.awaits(&["SUBSCRIBE"])
            .contains(&format!("Event: dialog;call-id=\"{}\";to-tag=1", cscf.call_id))
    );
    cscf.turn_to(&second);
    assert_eq!(values(&cscf.redirected(&pidf(31)), "Contact"), values(&reply, "Contact"));
    assert_eq!(second.post(query("psap-b", &key_of(&reply), "LAST", "")).text("radius"), "31");

    let g = second.restart().ready();
    cscf.turn_to(&g);
    cscf.notify(&["terminated", "confirmed"]).reply(200);
    assert_eq!(g.history(&cscf.caller)["state"], "live");
    cscf.notify(&["terminated", "terminated"]).reply(200);
    cscf.notify(&["terminated"]).reply(200);
    Cscf::at(&g).notify(&["terminated"]).reply(481);
    assert_eq!(
        (g.events(&cscf.caller, "kind").join(" "), &g.history(&cscf.caller)["end_reason"]),
        ("route route query report".into(), &"released".into())
    );
    g.run(&["audit", "verify"]).ends(0, "intact");
}

#[test]
fn a_waiting_call_is_nobodys_until_a_report_or_a_cancel_settles_it() {
    let (setup, psap) = Setup::new().pushing("");
    let g = setup.with_sip().start();
    let (cscf, cancelled) = (Cscf::at(&g), Cscf::at(&g));
    g.gmlc.hold("");
    for each in [&cscf, &cancelled] {
        each.send("INVITE", "").reply(100);
        assert_eq!(
            g.gmlc.awaits(&each.caller.number, 1)[0].clone().valid().text("msid"),
            each.caller.number
        );
    }
    cancelled.send("CANCEL", "").reply(487);
    assert_eq!(
        [&g.history(&cancelled.caller)["end_reason"], &g.history(&cscf.caller)["psap"]],
        [&"released".into(), &serde_json::Value::Null]
    );
    let fix = Fix::aged(1);
    g.report("ORG", &cscf.caller.at(&fix));
    assert_eq!(key_of(&cscf.reply(300)), tag("esrk", &cscf.caller.esrk));
    psap.awaits(&cscf.caller.number, 1)[0].clone().gives(&fix);
    g.gmlc.let_go();
    assert!(
        psap.got(&cancelled.caller.number).is_empty() && psap.got(&cscf.caller.number).len() == 1
    );
}

#[test]
fn cancelling_one_copy_of_a_waiting_invite_leaves_the_other_a_live_call() {
    let g = Setup::new().with_sip().start().ready();
    let cscf = Cscf::at(&g);
    g.gmlc.hold("");
    for copies in 1..=2 {
        cscf.send("INVITE", "").reply(100);
        eventually("the copy waits", || {
            g.calls("").len() == 1
                && g.events(&cscf.caller, "kind").iter().filter(|kind| *kind == "invite").count()
                    == copies
        });
    }
    cscf.send("CANCEL", "").awaits(&["SIP/2.0 300 "]);
    assert_eq!(g.calls("state=live").len(), 1);
    g.gmlc.let_go();
}

#[test]
fn a_call_keeps_the_psap_of_its_redirect_when_the_gmlc_brings_another_psaps_key() {
    let g = Setup::new().with_sip().start();
    let (cscf, fix) = (Cscf::at(&g), Fix::aged(-2));
    let reply = cscf.redirected(&pidf(900));
    g.report("ORG", &cscf.caller.at(&fix));
    g.post(query("psap-b", &key_of(&reply), "LAST", "")).gives(&fix);
    g.ask(&cscf.caller.by_key(), "LAST").gives(&fix);
    assert_eq!(g.history(&cscf.caller)["psap"], "psap-b");
}

#[test]
fn in_an_outage_a_redirect_has_no_pool_key_and_is_replayed_as_it_was_sent() {
    let (setup, link) = Setup::linked();
    let g = setup.with_sip().start();
    link.set(LinkState::Cut);
    let cscf = Cscf::at(&g);
    let reply = cscf.redirected(&pidf(32));
    assert!(
        carried(&reply, "P-Asserted-Identity").is_none() && fetch(&g, &reply).body.contains(">32<")
    );
    let g = g.restart();
    link.set(LinkState::Open);
    let g = g.ready();
    assert_eq!(
        (&g.events(&cscf.caller, "response")[0], &g.history(&cscf.caller)["psap"]),
        (&reply, &"psap-b".into())
    );
    assert!(g.history(&cscf.caller)["esrk"].is_null() && fetch(&g, &reply).body.contains(">32<"));
}

#[test]
fn over_its_rate_a_network_still_gets_the_default_psap_and_no_log_has_a_caller() {
    let mut setup = Setup::new().with_sip();
    setup.rest = setup.rest.replace("id = 'ims'", "id = 'ims'\nrate_limit = 1");
    let mut g = setup.start();
    let calls: Vec<_> = (0..8).map(|_| Cscf::at(&g)).collect();
    calls.iter().for_each(|cscf| _ = cscf.send("INVITE", &pidf(9)));
    let bare = calls
        .iter()
        .filter(|cscf| values(&cscf.reply(300), "Contact") == ["<sip:a@psap.example>;q=1"])
        .count();
    assert!(
        bare > 0
            && g.calls("").len() == 8 - bare
            && g.metric(&["lrf_sip_unrecorded_redirects_total"]) == bare as f64
    );
    let told = g.get("/metrics").body + &g.whole_log();
    assert!(calls.iter().all(|cscf| !told.contains(&cscf.caller.number[1..])));
}

#[test]
fn lost_names_the_psap_for_invites_and_for_the_route_command() {
    let (server, mut setup) = (Peer::start(), Setup::new().with_sip());
    setup.rest += &format!("\n[lost]\nurl = '{}'\ntimeout = '15s'", server.url);
    let answer = |more: &str| {
        format!(
            "<findServiceResponse><mapping expires='NO-CACHE'><uri>sip:a@PSAP.example;transport=tcp</uri></mapping>{more}</findServiceResponse>"
        )
    };
    let g = setup.start();
    for (more, psap, by) in [
        ("", "psap-a", "lost"),
        ("<warnings><defaultMappingReturned/></warnings>", "psap-b", "boundary"),
    ] {
        server.replies("", 200, &answer(more));
        let cscf = Cscf::at(&g);
        cscf.redirected(&pidf(9));
        let events = &g.history(&cscf.caller)["events"];
        assert_eq!(
            [&events[0]["redirect"]["psap"], &events[0]["redirect"]["by"], &events[1]["kind"]],
            [psap, by, "lost"]
        );
        g.run(&["route", "--at", "39.5,-77", "--json"]).ends(0, &format!("\"psap\": \"{psap}\""));
    }
}

#[test]
fn over_tls_a_certificate_names_the_network() {
    let (authority, mut setup) = (Authority::new(), Setup::new());
    authority.issue("lrf").save(&setup, "lrf");
    setup.write("ca.crt", authority.pem());
    setup.listen =
        "sip_tls = '127.0.0.1:0'\n[tls]\ncert = 'lrf.crt'\nkey = 'lrf.key'\nclient_ca = 'ca.crt'"
            .into();
    let mut setup = setup.with_sip();
    setup.rest = setup.rest.replace("['127.0.0.1']", "['192.0.2.1']");
    let g = setup.start();
    for (name, status) in [("psap-a", "403"), ("gmlc-b", "300")] {
        let (cscf, mut stream) = (
            Cscf::at(&g),
            authority.connect(&g.address("sip_tls").unwrap(), &authority.issue(name)),
        );
        stream.write_all(cscf.text("INVITE", &pidf(9)).as_bytes()).unwrap();
        reads(&mut stream, &format!("SIP/2.0 {status}"));
    }
    assert_eq!(g.calls("").iter().map(|call| &call["network"]).collect::<Vec<_>>(), ["gmlc-b"]);
}

#[test]
fn at_the_cap_an_idle_connection_makes_room_and_not_one_that_awaits_its_redirect() {
    let (_, most) = getrlimit(RLIMIT_NOFILE).unwrap();
    setrlimit(RLIMIT_NOFILE, most, most).unwrap();
    let g = Setup::new().with_sip().start();
    let (cscf, address) = (Cscf::at(&g), g.address("sip").unwrap());
    let ask = |method, status| {
        let mut stream = TcpStream::connect(&address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(40))).unwrap();
        stream.write_all(cscf.text(method, "").as_bytes()).unwrap();
        reads(&mut stream, status);
        stream
    };
    let mut oldest = ask("OPTIONS", "SIP/2.0 200");
    let mut idle: Vec<_> = (0..1023).map(|_| ask("OPTIONS", "SIP/2.0 200")).collect();
    g.gmlc.hold("");
    oldest.write_all(cscf.text("INVITE", "").as_bytes()).unwrap();
    reads(&mut oldest, "SIP/2.0 100");

    let _newcomer = ask("OPTIONS", "SIP/2.0 200");
    g.gmlc.let_go();
    reads(&mut oldest, "SIP/2.0 300");
    assert_eq!(idle[0].read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_notify_to_a_node_that_cannot_know_its_call_yet_ends_it_after_the_outage() {
    let (setup, link) = Setup::linked();
    let g = setup.with_sip().start();
    let cscf = Cscf::at(&g);
    cscf.redirected(&pidf(33));
    link.set(LinkState::Cut);
    let g = g.restart();
    cscf.turn_to(&g);
    cscf.notify(&["confirmed"]).reply(200);
    cscf.notify(&["terminated"]).reply(200);
    Cscf::at(&g).notify(&["terminated"]).reply(200);
    link.set(LinkState::Open);
    let g = g.ready();
    assert_eq!(g.history(&cscf.caller)["end_reason"], "released");
    assert_eq!(g.database().count("exchanges WHERE service = 'NOTIFY'"), 1);
}
