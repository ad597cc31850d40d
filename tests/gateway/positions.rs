//! Positions that must be neither misread nor withheld, from report to answer.

use crate::support::*;

const ADDRESS: &str =
    "<civicloc><civicloc_element element_type='RD'>Mill Street</civicloc_element></civicloc>";

fn without_shape(address: &str) -> String {
    format!("<pd><time>{}</time>{address}</pd>", Fix::aged(1).time)
}

#[test]
fn a_client_that_cannot_read_the_newest_position_gets_the_newest_that_it_can() {
    let g = Gateway::start();
    let (caller, fix) = g.call();
    g.report("HO", &caller.at(without_shape(ADDRESS)));
    let request = query("psap-a", &caller.by_key(), "LAST", "");
    assert_eq!(g.post(request.clone()).text("civicloc_element"), "Mill Street");
    g.post(request.replace("3.5.0", "3.2.0")).gives(&fix);
}

#[test]
fn a_floor_and_room_alone_are_added_to_the_last_place_which_keeps_its_time() {
    let g = Gateway::start();
    let (caller, fix) = g.call();
    g.report("HO", &caller.at(without_shape(&ADDRESS.replace("RD", "ROOM"))));
    assert_eq!(g.ask(&caller.by_key(), "LAST").gives(&fix).text("civicloc_element"), "Mill Street");
}

#[test]
fn the_network_gets_less_time_the_psaps_node_and_while_nothing_is_stored_may_give_its_last() {
    let (g, caller, known) = (Gateway::start(), Caller::new(), Fix::old());
    g.report("ORG", &caller.at(""));
    g.gmlc.locates(&caller, &known);
    let target = caller.by_key() + &tag("target_serving_node", tag("mme_name", "mme1.example"));
    g.ask_with(&target, "CURRENT_OR_LAST", "<resp_timer>20</resp_timer>").gives(&known);
    g.ask(&target, "CURRENT_OR_LAST").gives(&known);
    let [first, second] = &g.gmlc.awaits(&caller.number, 2)[..] else { panic!() };
    assert!((10..20).contains(&first.text("resp_timer").parse().unwrap()));
    assert!(first.body.contains("\"CURRENT_OR_LAST\"") && second.body.contains("\"CURRENT\""));
    assert_eq!(first.text("mme_name"), "mme1.example");
}

#[test]
fn a_gmlc_that_serves_only_slir_may_answer_later_with_slirep() {
    let g = Setup { locate_a: "service = 'slir'".into(), ..Setup::new() }.start();
    let ((caller, _), new) = (g.call(), Fix::aged(0));
    let accepted =
        "<svc_result ver='3.5.0'><slia ver='3.5.0'><req_id>7</req_id></slia></svc_result>";
    g.gmlc.replies("<slir", 200, accepted);
    std::thread::scope(|scope| {
        let asking = scope.spawn(|| g.ask(&caller.by_key(), "CURRENT"));
        assert_eq!(g.gmlc.awaits("<slir", 1)[0].texts("msid"), [&caller.number]);
        let sequel = format!(
            "<slirep ver='3.5.0'><req_id>7</req_id><pos>{}{new}</pos></slirep>",
            caller.by_number()
        );
        assert_eq!(g.post(envelope("svc_result", "gmlc-a", &sequel)).status, 200);
        asking.join().unwrap().gives(&new);
    });
}

#[test]
fn a_networks_location_uri_is_passed_on_while_there_is_nothing_else_and_never_fetched() {
    let (g, caller, server, fix) = (Gateway::start(), Caller::new(), Peer::start(), Fix::old());
    g.report("ORG", &caller.at(tag("location_uri", &server.url)));
    assert_eq!(g.ask(&caller.by_key(), "CURRENT").text("location_uri"), server.url);
    g.report("HO", &caller.at(&fix));
    assert!(g.ask(&caller.by_key(), "LAST").gives(&fix).texts("location_uri").is_empty());
    assert!(server.got("").is_empty());
}

#[test]
fn each_peer_has_its_own_axis_order() {
    let order = || "axis_order = 'epsg'".to_owned();
    let g = Setup {
        network_a: order(),
        psap_a: order(),
        psap_b: "all_calls = true".into(),
        ..Setup::new()
    }
    .start();
    let warsaw = "<shape><Point srsName='EPSG:2180'><coord><X>486786.4</X><Y>637231.1</Y></coord></Point></shape>";
    let caller = Caller::new();
    g.report("ORG", &caller.at(without_shape(warsaw)));
    assert!(g.ask(&caller.by_key(), "LAST").text("X").starts_with("52 13 4"));
    let system = "<geo_info><CoordinateReferenceSystem><Identifier><code>2180</code></Identifier></CoordinateReferenceSystem></geo_info>";
    let x =
        |psap| g.post(query(psap, &(caller.by_key() + system), "LAST", "")).text("X").to_owned();
    assert_eq!([x("psap-a"), x("psap-b")], ["486786.40", "637231.10"]);
    let warned: Vec<_> =
        g.events(&caller, "warnings").iter().map(|all| all.contains("axis_order")).collect();
    assert_eq!(warned, [false, false, false, true]);
}

#[test]
fn a_failing_tlrep_holds_up_no_emerep_and_does_not_follow_its_key_to_the_next_caller() {
    let (setup, psap) = Setup::new().pushing("");
    let g = setup.start();
    let (caller, _) = g.call();
    psap.replies("<tlrep", 503, "");
    let target = tag("msids", msid("EME_MSID", &caller.esrk));
    g.request(
        "psap-a",
        &format!(
            "<tlrr ver='3.5.0'>{target}<interval>00000100</interval><loc_type type='LAST'/></tlrr>"
        ),
    );
    eventually("a tlrep fails", || !psap.got("<tlrep").is_empty());
    let next = Caller::with_esrk(&caller.esrk);
    g.report("ORG", &next.at(Fix::aged(0)));
    psap.awaits(&next.number, 1);
    eventually("it is given up", || {
        g.events(&caller, "warnings").concat().contains("no longer its call's")
    });
}
