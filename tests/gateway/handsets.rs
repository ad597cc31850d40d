//! Positions that phones send of themselves.

use crate::support::*;

#[test]
fn an_early_message_outlasts_a_kill_and_joins_as_part_of_the_sms_that_makes_it_fit() {
    let (g, caller) = (Setup::new().with_aml().start(), Caller::new());
    g.form(aml_text(38.5, 11, &caller.imei) + ";med_info=walnuts");
    g.sms(&caller, aml_text(38.5, 30, &caller.imei).replace("pm=G", "pm=N"));
    let g = g.restart().ready();
    g.report("ORG", &caller.roughly().replace(&msid("IMEI", &caller.imei), ""));
    assert_eq!(g.radius(&caller), "11");
    let id = &g.calls(&format!("msid={}", caller.number))[0]["id"];
    let history = g.api(&format!("calls/{}", id.as_str().unwrap()));
    assert!(
        history["positions"][1]["source"] == "handset" && !history.to_string().contains("walnuts")
    );
    let all = &g.api("reports")["all"];
    assert_eq!(
        (&all["with_handset"], &all["handset_gain_m"]["median"]),
        (&1.into(), &889.0.into())
    );
    g.run(&["audit", "verify"]).ends(0, "intact");
}

#[test]
fn a_message_that_waits_on_one_node_joins_once_with_the_report_to_another_even_if_its_own_has_died()
{
    let mut first = Setup::new().with_aml().start();
    let (second, callers) = (first.twin().with_aml().start(), [Caller::new(), Caller::new()]);
    first.call();
    callers.iter().for_each(|caller| first.sms(caller, aml_text(38.5, 12, "")));
    for caller in &callers {
        second.report("ORG", &caller.roughly());
        assert_eq!(second.radius(caller), "12");
        first.kill();
    }
    let first = first.restart().ready();
    eventually("nothing waits", || first.database().count("waiting_messages") == 0);
    assert!(
        callers.iter().all(|caller| first.events(caller, "kind") == ["handset", "report", "query"]
            || first.events(caller, "kind") == ["report", "handset", "query"])
    );
}

#[test]
fn messages_join_during_an_outage_and_are_in_the_record_after_it() {
    let (setup, link) = Setup::linked();
    let (g, early, late) = (setup.with_aml().start(), Caller::new(), Caller::new());
    link.set(LinkState::Cut);
    g.sms(&early, aml_text(38.5, 13, ""));
    [&early, &late].iter().for_each(|caller| g.report("ORG", &caller.roughly()));
    g.form(aml_text(38.5, 14, &late.imei));
    assert_eq!([g.radius(&early), g.radius(&late)], ["13", "14"]);
    link.set(LinkState::Open);
    let g = g.ready();
    assert!([&early, &late].iter().all(|caller| {
        g.events(caller, "kind").iter().filter(|kind| *kind == "handset").count() == 1
    }));
}

#[test]
fn a_far_position_is_in_no_answer_and_routes_nothing_and_a_strangers_leaves_no_trace() {
    let mut setup = crate::routing::bounded(Setup::new(), "5553000000").with_aml();
    setup.rest += "\n[aml]\nwait = '1s'";
    let (mut g, caller, unrouted, stranger) =
        (setup.start(), Caller::new(), Caller::new(), Caller::new());
    g.report("ORG", &caller.roughly());
    g.form(aml_text(39.5, 15, &caller.imei));
    let track = g.request(
        "psap-a",
        &format!(
            "<hlir ver='3.5.0'>{}<start_time>20200101000000</start_time></hlir>",
            caller.by_number()
        ),
    );
    assert_eq!((track.texts("radius"), g.calls("flag=withheld_handset").len()), (vec!["900"], 1));
    g.post(query("psap-b", &caller.by_key(), "LAST", "")).fails(4);
    g.report("ORG", &unrouted.ids());
    g.sms(&unrouted, aml_text(39.5, 16, ""));
    assert!(g.history(&unrouted)["psap"].is_null());

    g.form(aml_text(12.3456, 17, &stranger.imei));
    g.sms(&caller, "I am hiding in the cellar".into());
    eventually("it is listed", || {
        g.api("refused?kind=handset").to_string().contains(&stranger.imei)
    });
    assert_eq!(g.database().count("exchanges WHERE request ~ '12.3456|cellar'"), 0);
    assert!(!g.whole_log().contains(&stranger.imei));
}

#[test]
fn a_message_that_gave_way_leaves_no_copy_for_another_node_to_join() {
    let (g, caller) = (Setup::new().with_aml().start().ready(), Caller::new());
    for radius in 1..=20 {
        g.sms(&caller, aml_text(38.5, radius, ""));
        assert!(g.database().count("(SELECT DISTINCT id FROM waiting_messages) ids") <= 16);
    }
}

#[test]
fn an_sms_with_a_wrong_password_is_listed_as_refused_without_its_text() {
    let g = Setup::new().with_aml().start().ready();
    let request = CLIENT.post(format!("http://{}/sms", g.address("aml").unwrap()));
    let reply = send(request.basic_auth("smsc", Some("wrong")).body(aml_text(12.3456, 9, "")));
    let listed = g.api("refused?kind=handset&outcome=refused");
    assert_eq!((reply.status, listed["exchanges"].as_array().unwrap().len()), (401, 1));
    assert!(!listed.to_string().contains("12.3456"));
}

#[test]
fn a_message_to_a_node_that_is_cut_off_waits_until_the_node_can_know_of_its_call() {
    let (setup, link) = Setup::linked();
    let start = |mut setup: Setup| {
        setup.rest += "\n[aml]\nwait = '500ms'";
        setup.with_aml().start()
    };
    let (cut_off, caller) = (start(setup), Caller::new());
    let other = start(Setup { database_url: Some(cut_off.database().url()), ..cut_off.twin() });
    let cut_off = cut_off.restart().ready();
    link.set(LinkState::Cut);
    cut_off.call();
    other.report("ORG", &caller.roughly());
    cut_off.sms(&caller, aml_text(38.5, 13, ""));
    // Nothing shows that a message was not given up, so this outlasts its wait and the sweep after.
    std::thread::sleep(std::time::Duration::from_secs(2));
    link.set(LinkState::Open);
    eventually("it joins", || other.radius(&caller) == "13");
}

#[test]
fn the_psap_in_whose_area_the_phone_places_its_caller_may_see_the_call() {
    let g = crate::routing::bounded(Setup::new(), "5553000000").with_aml().start();
    let caller = Caller::new();
    g.report(
        "ORG",
        &caller.at(Fix { latitude: "38 59 50.000N".into(), radius: 900, ..Fix::old() }),
    );
    let ask = || g.post(query("psap-b", &caller.by_key(), "LAST", ""));
    ask().fails(4);
    g.sms(&caller, aml_text(39.001, 12, ""));
    assert_eq!((ask().text("radius"), &g.history(&caller)["psap"]), ("12", &"psap-a".into()));
}
