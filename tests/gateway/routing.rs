//! Boundaries and key pools.

use std::collections::BTreeSet;

use crate::support::*;

/// psap-a has the latitudes from 38 to 39, where `Fix` falls, and psap-b those from 39 to 40.
pub fn bounded(mut setup: Setup, pool: &str) -> Setup {
    for (name, south) in [("a.geojson", 38), ("b.geojson", 39)] {
        let north = south + 1;
        setup.write(name, format!(r#"{{"type":"Polygon","coordinates":[[[-78,{south}],[-76,{south}],[-76,{north}],[-78,{north}],[-78,{south}]]]}}"#));
    }
    setup.psap_a = format!("boundary = 'a.geojson'\nkey_pool = ['{pool}']\n{}", setup.psap_a);
    setup.psap_b = "boundary = 'b.geojson'".into();
    Setup { network_a: "assign_keys = true".into(), ..setup }
}

fn north() -> Fix {
    Fix { latitude: "39 30 00.000N".into(), ..Fix::aged(5) }
}

pub fn keyless(
    g: &Gateway,
    trigger: &str,
    caller: &Caller,
    rest: impl std::fmt::Display,
) -> Option<String> {
    let reply = g.post(report("gmlc-a", trigger, &format!("{}{rest}", caller.ids())));
    assert_eq!(reply.status, 200);
    reply.texts("esrk").pop().map(String::from)
}

#[test]
fn a_call_is_routed_by_its_key_else_its_cell_or_first_position_and_stays_there() {
    let (setup, psap) = Setup::new().pushing("");
    setup.write("cells.csv", "radio,mcc,net,cell,lat,lon,range\nLTE,1,1,7,39.5,-77,500\n");
    let g =
        Setup { top: "cell_sites = 'cells.csv'".into(), ..bounded(setup, "5553000000") }.start();
    let [keyed, by_cell, late] = [(); 3].map(|()| Caller::new());
    g.report("ORG", &keyed.at(north()));
    keyless(
        &g,
        "ORG",
        &by_cell,
        "<serving_cell><mcc>001</mcc><mnc>01</mnc><lte_ci>7</lte_ci></serving_cell>",
    );
    keyless(&g, "HO", &by_cell, Fix::old());
    assert_eq!(keyless(&g, "ORG", &late, ""), None);
    assert!(g.history(&late)["psap"].is_null());

    let first = Fix::aged(10);
    g.gmlc.locates(&late, &first);
    g.ask(&late.by_number(), "CURRENT").gives(&first);
    psap.awaits(&late.number, 1).remove(0).gives(&first);
    g.post(query("psap-b", &late.by_number(), "LAST", "")).fails(4);
    let moved = north();
    keyless(&g, "HO", &late, format!("{moved}<esrd>5552000001</esrd>"));
    assert_eq!(
        [&keyed, &by_cell, &late].map(|caller| g.history(caller)["psap"].clone()),
        ["psap-a", "psap-b", "psap-a"]
    );
    g.post(query("psap-b", &late.by_number(), "LAST", "")).gives(&moved);
    assert!(
        g.as_auditor(&format!("/calls/{}", g.id_of(&late))).body.contains("class=\"boundary\"")
    );
}

#[test]
fn racing_nodes_give_out_each_pool_key_once_and_an_empty_pool_loses_no_call() {
    let first = bounded(Setup::new(), "5553000000-5553000009").start();
    let nodes = [&first, &bounded(first.twin(), "5553000000-5553000009").start()];
    let calls = together(14, |index| {
        let (caller, fix) = (Caller::new(), Fix::old());
        (keyless(nodes[index % 2], "ORG", &caller, &fix), caller, fix)
    });
    let keys: Vec<_> = calls.iter().filter_map(|(key, ..)| key.clone()).collect();
    assert_eq!((keys.len(), keys.iter().collect::<BTreeSet<_>>().len()), (10, 10));
    assert_eq!(
        nodes.iter().map(|node| node.metric(&["lrf_key_pool_exhausted", "psap-a"])).sum::<f64>(),
        4.0
    );
    for (key, caller, fix) in &calls {
        first
            .ask(&key.as_ref().map_or(caller.by_number(), |key| tag("esrk", key)), "LAST")
            .gives(fix);
        assert_eq!(keyless(&first, "ORG", caller, fix), *key);
    }
    eventually("the gauges show it", || {
        first.metric(&["lrf_key_pool_size"]) == 10.0 && first.metric(&["lrf_key_pool_free"]) == 0.0
    });
    first.logs("key_pool is empty");
    first.run(&["audit", "verify"]).ends(0, "intact");
}

#[test]
fn a_pool_key_rests_while_its_call_lingers_and_none_is_given_in_an_outage() {
    let (setup, link) = Setup::linked();
    let g = Setup { calls: "linger = '3s'".into(), ..bounded(setup, "5553000000") }.start();
    let [early, first, second] = [(); 3].map(|()| Caller::new());
    link.set(LinkState::Cut);
    assert_eq!(keyless(&g, "ORG", &early, Fix::old()), None);
    link.set(LinkState::Open);
    let g = g.ready();
    let key = keyless(&g, "ORG", &first, Fix::old()).unwrap();
    assert_eq!(keyless(&g, "REL", &first, ""), None);
    assert_eq!(keyless(&g, "ORG", &second, Fix::old()), None);
    assert_eq!(until("the key is free", || keyless(&g, "HO", &second, "")), key);
}

#[test]
fn config_check_reports_what_two_psaps_both_claim() {
    let mut setup = bounded(Setup::on(None), "5552000000-5552000009");
    setup.psap_b = "boundary = 'a.geojson'".into();
    setup.write_config();
    setup
        .run(&["config", "check"])
        .ends(0, "boundaries of 'psap-a' and 'psap-b' overlap")
        .ends(0, "5552000000-5552000009 of 'psap-a' overlap");
    setup.psap_b = "key_pool = ['5552000009-5552000019']".into();
    setup.write_config();
    setup.run(&["config", "check"]).ends(1, "overlaps the key_pool");
}
