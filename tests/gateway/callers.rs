//! The settings and records that go with finding the right caller. The rules have tests of their own.

use crate::support::*;

#[test]
fn the_history_says_why_each_message_went_to_its_call() {
    let g = Gateway::start();
    let (caller, fix) = g.call();
    g.report("HO", &caller.by_key());
    g.ask(&caller.by_number(), "LAST").gives(&fix);
    assert_eq!(g.events(&caller, "rule"), ["new_call", "key_holder", "caller"]);
    let (id, why) =
        (g.id_of(&caller), "This call holds its ESRK, and nothing in it names another caller.");
    assert_eq!(g.events(&caller, "why")[1], why);
    g.run(&["calls", "show", &id]).ends(0, why);
    assert!(g.as_auditor(&format!("/calls/{id}")).body.contains(why));
}

#[test]
fn two_operators_may_hold_one_local_key_and_only_the_serving_one_releases_a_call() {
    let (network_a, network_b) = ("operator = 'a'".into(), "operator = 'b'".into());
    let g = Setup { network_a, network_b, ..Setup::new() }.start();
    let (first, second, fix) = (Caller::new(), Caller::new(), Fix::old());
    let key = "<esrk type='LOCAL'>MUC-7</esrk>";
    g.report("ORG", &format!("{}{fix}{key}", first.ids()));
    g.post(report("gmlc-b", "ORG", &format!("{}{}{key}", second.ids(), Fix::old())));
    g.ask(key, "LAST").fails(2);
    g.report("HO", &second.ids());
    g.post(report("gmlc-b", "REL", &second.ids()));
    g.ask(key, "LAST").fails(2);
    g.report("REL", &second.ids());
    g.ask(key, "LAST").gives(&fix);
}

#[test]
fn a_networks_time_zone_dates_its_times_and_a_wrong_one_is_noticed() {
    let g = Setup { network_a: "time_zone = 'Etc/GMT-2'".into(), ..Setup::new() }.start();
    let in_zone = || Fix::aged(60 - 7200).to_string().replace(" utc_off='+0000'", "");
    for (network, is_off) in [("gmlc-a", false), ("gmlc-b", true)] {
        let callers = [(); 5].map(|()| Caller::new());
        callers
            .iter()
            .for_each(|caller| drop(g.post(report(network, "ORG", &caller.at(in_zone())))));
        let offset = g.metric(&["lrf_network_clock_offset_seconds", network]);
        assert_eq!(g.events(&callers[4], "warnings")[0].contains("time_zone"), is_off);
        assert_eq!(((7100.0..7200.0).contains(&offset), offset == 0.0), (is_off, !is_off));
        let told = g.ask(&callers[4].by_key(), "LAST");
        assert_eq!(told.text("time") < Fix::aged(0).time.as_str(), !is_off);
    }
}

#[test]
fn a_transfer_needs_the_key_with_the_number_and_is_marked() {
    let desk = Peer::start();
    let psap_b = format!(
        "accepts_transfers = true\nplaceholder_numbers = ['9119999999']\npush_to = ['{}']",
        desk.url
    );
    let g = Setup { psap_b, ..Setup::new() }.start();
    let (caller, fix) = g.call();
    let ask = |target: String| g.post(query("psap-b", &target, "LAST", ""));
    ask(caller.by_key()).fails(4);
    ask(caller.by_number()).fails(4);
    ask(caller.by_number() + &tag("esrk", &caller.esrk)).gives(&fix);
    assert!(g.events(&caller, "warnings")[1].contains("transfer"));

    let later = format!("<loc_type type='LAST'/><pushaddr><url>{}</url></pushaddr>", desk.url);
    g.request(
        "psap-b",
        &format!(
            "<eme_lir ver='3.5.0' res_type='ASYNC'>{}{}{later}</eme_lir>",
            caller.by_number(),
            tag("esrk", &caller.esrk)
        ),
    );
    desk.awaits(&caller.number, 1).remove(0).gives(&fix);

    let (own, fix) = (Caller::with_esrk("5552000001"), Fix::old());
    g.report("ORG", &own.at(&fix));
    ask(msid("MSISDN", "9119999999") + &tag("esrk", &own.esrk)).gives(&fix);
}

#[test]
fn a_position_of_zeros_is_dropped_with_a_warning() {
    let g = Gateway::start();
    let (caller, fix) = g.call();
    let nowhere = Fix { latitude: "00 00 00.000N".into(), ..Fix::aged(0) };
    g.report("ORG", &caller.at(nowhere.to_string().replace("77 00", "00 00")));
    g.ask(&caller.by_key(), "LAST").gives(&fix);
    assert!(g.events(&caller, "warnings")[1].contains("both zero"));
}

#[test]
fn a_position_that_is_reported_during_a_rebid_answers_it_without_the_network() {
    let g = Gateway::start();
    let (caller, _) = g.call();
    g.gmlc.hold("");
    std::thread::scope(|scope| {
        let rebid = scope
            .spawn(|| g.ask_with(&caller.by_key(), "CURRENT", "<max_loc_age>30</max_loc_age>"));
        g.gmlc.awaits(&caller.number, 1);
        let fix = Fix::aged(0);
        g.report("ORG", &caller.at(&fix));
        rebid.join().unwrap().gives(&fix);
    });
    g.gmlc.let_go();
}

#[test]
fn a_superseded_call_is_positioned_through_its_callers_redial_and_no_further() {
    let g = Gateway::start();
    let ((caller, _), fix) = (g.call(), Fix::aged(20));
    let redial = Caller { esrk: Caller::new().esrk, ..caller.clone() };
    g.report("ORG", &redial.at(""));
    g.gmlc.locates(&caller, &fix);
    assert_eq!(g.ask(&caller.by_key(), "CURRENT").gives(&fix).text("esrk"), caller.esrk);
    g.report("REL", &redial.at(""));
    g.ask(&caller.by_key(), "CURRENT").fails(5);
}

#[test]
fn a_nameless_answer_is_discarded_once_the_key_has_moved_on() {
    let g = Gateway::start();
    let (key, next) = (Caller::new(), Fix::aged(0));
    g.report("ORG", &key.by_key());
    g.gmlc.replies(&key.esrk, 200, &eme_lia(&format!("{}{next}", msid("EME_MSID", &key.esrk))));
    g.gmlc.hold("");
    std::thread::scope(|scope| {
        let rebid = scope.spawn(|| g.ask(&key.by_key(), "CURRENT"));
        g.gmlc.awaits(&key.esrk, 1);
        g.report("ORG", &Caller::with_esrk(&key.esrk).at(""));
        g.gmlc.let_go();
        rebid.join().unwrap().fails(6);
    });
}
