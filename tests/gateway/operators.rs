//! The commands by which an operator checks and steers a gateway.

use std::fs;

use crate::{routing::bounded, support::*};

fn json(run: Run) -> serde_json::Value {
    serde_json::from_str(&run.ends(0, "").out).unwrap()
}

#[test]
fn route_says_where_a_key_a_place_or_a_cell_leads_and_check_says_what_it_read() {
    let setup = Setup {
        top: "cell_sites = 'cells.csv'".into(),
        rest: "[audit]\nretention = '6m'".into(),
        ..bounded(Setup::new(), "5553000000")
    };
    setup.write(
        "cells.csv",
        "radio,mcc,net,cell,lat,lon,range,owner\nLTE,1,1,7,39.5,-77,500,x\nLTE,1,1,8,0,0,500,x\n",
    );
    setup.write_config();
    let psap = |words: &[&str]| {
        json(setup.run(&[&["route", "--json"], words].concat()))["psap"].as_str().map(String::from)
    };
    assert_eq!(psap(&["--key", "5552000007", "--at", "38.5,-77"]).unwrap(), "psap-b");
    assert_eq!(psap(&["--key", "5559999999", "--at", "38.5,-77"]).unwrap(), "psap-a");
    assert_eq!(psap(&["--cell", "001-01-7"]).unwrap(), "psap-b");
    assert_eq!([psap(&["--at", "-33.9,151.2"]), psap(&["--cell", "001-01-8"])], [None, None]);
    setup.run(&["route", "--at", "151.2,-33.9"]).ends(2, "LAT,LON");

    let check = setup.run(&["config", "check"]).ends(0, "5552000000-5552999999").out;
    let words = check.split_whitespace().collect::<Vec<_>>().join(" ");
    for said in [
        "columns ignored owner",
        "rows skipped 1",
        "line 3",
        "lingers for 10 minutes",
        "audit.retention is 6 minutes",
        "1 area of",
    ] {
        assert!(words.contains(said), "no '{said}' in {check}");
    }
}

#[test]
fn a_reload_says_what_changed_or_why_it_is_refused_and_a_password_can_be_rotated() {
    let mut g = Gateway::start();
    let (caller, fix) = g.call();
    let config = fs::read_to_string(g.path("lrf.toml")).unwrap();
    let ask = |password: &str| {
        g.post(query("psap-a", &caller.by_key(), "LAST", "").replace("secret-of-psap-a", password))
    };
    g.run(&["reload"]).ends(0, "Nothing has changed");
    g.write(
        "lrf.toml",
        config.replace("'secret-of-psap-a'", "['secret-of-psap-a', 'the-next-one']"),
    );
    assert!(
        !g.run(&["reload"]).ends(0, "psap 'psap-a' changed: password").out.contains("the-next-one")
    );
    ask("secret-of-psap-a").gives(&fix);
    ask("the-next-one").gives(&fix);

    for (wrong, cause) in [
        (config.replace("[calls]", "[cals]"), "unknown field `cals`"),
        (config.replace("mlp = '127.0.0.1:0'", "mlp = '127.0.0.1:1'"), "needs a restart"),
    ] {
        g.write("lrf.toml", wrong);
        g.run(&["reload"]).ends(1, cause);
        g.run(&["status"]).ends(0, cause);
        ask("the-next-one").gives(&fix);
    }
    eventually("the call is counted", || json(g.run(&["status", "--json"]))["live_calls"] == 1);
    let status = json(g.run(&["status", "--json"]));
    let exchanges: Vec<_> = status["peers"]
        .as_array()
        .unwrap()
        .iter()
        .map(|peer| peer["exchanges"].as_u64().unwrap())
        .collect();
    assert_eq!((&status["ready"], &exchanges[..]), (&true.into(), &[0, 1, 0, 4, 0][..]));
    g.kill();
    g.run(&["status"]).ends(1, "no gateway is running");
}

#[test]
fn a_call_is_shown_by_a_short_id_or_a_number_and_errors_fit_their_cause() {
    let g = Gateway::start();
    let (caller, _) = g.call();
    g.gmlc.locates(&caller, Fix::aged(0));
    g.ask(&caller.by_key(), "CURRENT");
    let id = g.id_of(&caller);
    for name in [&id[..8], &id[28..], &caller.number[1..], &caller.esrk] {
        let shown = g.run(&["calls", "show", name]).ends(0, &id).out;
        assert!(
            shown.find("locate gmlc-a").unwrap() < shown.find("query psap-a").unwrap(),
            "{shown}"
        );
    }
    g.run(&["calls", "show", "ffffff"]).ends(1, "no call has");
    g.run(&["calls", "list", "--psap", "psap-z"]).ends(1, "there is no PSAP 'psap-z'");
    g.run(&["calls", "list", "--psap", "psap-b"]).ends(0, "No calls");
    g.run(&["audit", "release", &id]).ends(2, "is not under legal hold");
    g.report("REL", &caller.ids());
    let locate = |key: &str| {
        g.run(&["locate", "--url", &g.mlp, "--esrk", key, "--type", "current"]).ends(1, "Error").err
    };
    assert!(locate(&caller.esrk).is_empty() && locate("5551999999").contains("Asked as psap-a"));
}

#[test]
fn route_says_whom_lost_names_and_what_holds_only_for_a_call_by_sip() {
    let (server, mut setup) = (Peer::start(), Setup::new().with_sip());
    setup.write_config();
    let said = setup.run(&["route", "--at", "10,10"]).ends(0, "the default_psap is psap-a").out;
    assert!(said.contains("only for a call by SIP, and any other is open to every PSAP"), "{said}");
    assert!(!setup.run(&["route", "--at", "39.5,-77"]).ends(0, "psap-b").out.contains("by SIP"));

    setup.rest += &format!("\n[lost]\nurl = '{}'\ntimeout = '15s'", server.url);
    setup.write_config();
    let mapping = "<mapping expires='NO-CACHE'><uri>sip:a@psap.example</uri></mapping>";
    server.replies("", 200, &format!("<findServiceResponse>{mapping}</findServiceResponse>"));
    let said = setup.run(&["route", "--at", "39.5,-77"]).ends(0, "LoST names psap-a").out;
    assert!(said.contains("only for a call by SIP, and any other belongs to psap-b"), "{said}");
}
