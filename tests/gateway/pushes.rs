//! The outbox: reports passed on to a PSAP, refreshing, and asynchronous answers in both directions.

use crate::support::*;

fn triggers(pushes: &[Message]) -> Vec<&str> {
    pushes.iter().map(|push| &push.body.split_once("eme_trigger=\"EME_").unwrap().1[..2]).collect()
}

fn ask_later(g: &Gateway, target: &str, rest: &str) -> Message {
    g.request("psap-a", &format!("<eme_lir ver='3.5.0' res_type='ASYNC'>{target}{rest}</eme_lir>"))
}

#[test]
fn each_report_is_pushed_once_in_the_psaps_version_and_system_and_is_in_the_history() {
    let (setup, psap) = Setup::new().pushing("version = '3.4.0'\ncrs = 32618");
    let g = setup.start();
    let (caller, fix) = g.call();
    g.report("ORG", &caller.at(&fix));
    g.report("ORG", &Caller::with_esrk("5552000001").at(Fix::old()));
    g.report("HO", &caller.at(""));
    (0..2).for_each(|_| g.report("REL", &caller.ids()));
    let pushes = psap.awaits(&caller.number, 3);
    assert_eq!(triggers(&pushes), ["OR", "HO", "RE"]);
    assert!(
        pushes[0].body.contains("<svc_result ver=\"3.4.0\">")
            && pushes[0].header("authorization").starts_with("Basic")
    );
    assert_eq!(
        ["time", "Zone", "esrk", "pwd"].map(|name| pushes[0].text(name)),
        [&fix.time, "18", &caller.esrk, &password("lrf")]
    );
    eventually("all are recorded", || {
        g.events(&caller, "kind").iter().filter(|kind| *kind == "push").count() == 3
    });
    assert_eq!(psap.got("").len(), 3);
    assert!(!g.history(&caller).to_string().contains(&password("lrf")));
    g.run(&["audit", "verify"]).ends(0, "intact");
}

#[test]
fn another_node_delivers_in_order_and_a_late_release_does_not_carry_the_next_callers_key() {
    let (setup, psap) = Setup::new().pushing("");
    let mut first = setup.start();
    let (old, _) = first.call();
    psap.awaits(&old.number, 1);
    psap.replies("EME_HO", 503, "");
    let new = Caller::with_esrk(&old.esrk);
    first.report("HO", &old.at(""));
    first.report("ORG", &new.at(Fix::old()));
    first.report("REL", &old.ids());
    psap.awaits(&first.call().0.number, 1);
    eventually("a second attempt", || psap.got("EME_HO").len() > 1);
    assert!(psap.got(&new.number).is_empty());

    let _second = first.twin().start();
    first.kill();
    psap.replies("EME_HO", 200, "");
    assert_eq!(triggers(&psap.awaits(&old.esrk, 4)), ["OR", "HO", "RE", "OR"]);
    assert!(psap.awaits("EME_REL", 2)[1].texts("esrk").is_empty());
}

#[test]
fn a_hanging_psap_delays_no_other_and_its_pushes_are_given_up_visibly_after_the_call() {
    let (mut setup, dead) = Setup::new().pushing("");
    let alive = Peer::start();
    (setup.psap_b, setup.calls) =
        (format!("push = {{ url = '{}' }}", alive.url), "linger = '1s'".into());
    let g = setup.start();
    dead.replies("", 302, "");
    dead.hold("");
    let callers: Vec<_> = (0..70).map(|_| g.call().0).collect();
    eventually("its share is used up", || dead.got("").len() == 64);
    let other = Caller::with_esrk("5552000001");
    g.report("ORG", &other.at(Fix::old()));
    alive.awaits(&other.number, 1);
    assert_eq!(dead.got("").len(), 64);

    dead.let_go();
    g.report("REL", &callers[0].ids());
    eventually("both are given up", || {
        g.events(&callers[0], "warnings").iter().filter(|text| text.contains("given up")).count()
            == 2
    });
    assert!(
        g.api(&format!("calls/{}/review", g.id_of(&callers[0])))
            .to_string()
            .contains("undelivered_push")
    );
    assert!(g.events(&callers[0], "told").iter().all(|told| told == "[]"));
}

#[test]
fn a_key_that_comes_late_is_pushed_and_a_psap_hears_the_end_of_a_call_that_has_left_it() {
    let (setup, psap) = Setup::new().pushing("");
    let (g, caller, fix) = (setup.start(), Caller::new(), Fix::old());
    g.report("ORG", &format!("{}{fix}<esrd>5551999999</esrd>", caller.ids()));
    g.report("ORG", &caller.at(""));
    g.report("HO", &(caller.ids() + "<esrk>5552000001</esrk>"));
    g.report("REL", &caller.ids());
    let pushes = psap.awaits(&caller.number, 3);
    assert_eq!(
        (triggers(&pushes), pushes[1].clone().gives(&fix).text("esrk")),
        (vec!["OR", "OR", "RE"], caller.esrk.as_str())
    );
}

#[test]
fn a_message_that_the_psap_rejects_makes_way_for_the_next() {
    let (setup, psap) = Setup::new().pushing("");
    let g = setup.start();
    psap.replies("EME_ORG", 400, "");
    let (caller, _) = g.call();
    g.report("REL", &caller.ids());
    assert_eq!(triggers(&psap.awaits(&caller.number, 1)), ["RE"]);
    g.logs("attempt 1 failed: HTTP 400");
}

#[test]
fn what_is_reported_during_an_outage_is_pushed_after_it_and_async_is_answered_at_once() {
    let (setup, link) = Setup::linked();
    let (setup, psap) = setup.pushing("");
    let g = setup.start();
    link.set(LinkState::Cut);
    let (caller, fix) = g.call();
    ask_later(&g, &caller.by_number(), "<loc_type type='LAST'/>").gives(&fix);
    g.request("psap-a", &format!("<hlir ver='3.5.0'>{}</hlir>", caller.by_number())).fails(1);
    link.set(LinkState::Open);
    psap.awaits(&caller.number, 1).remove(0).gives(&fix);
}

#[test]
fn refreshing_pushes_each_new_position_until_the_caller_stays_absent() {
    let (setup, psap) = Setup::new().pushing("refresh_every = '200ms'");
    let g = setup.start();
    let (caller, fine, finer) = (Caller::new(), Fix::aged(1), Fix::aged(0));
    g.gmlc.locates(&caller, &fine);
    g.report("ORG", &caller.at(""));
    psap.awaits(&caller.number, 2).remove(1).gives(&fine);
    g.gmlc.awaits(&caller.number, 3);
    g.gmlc.locates(&caller, &finer);
    psap.awaits(&caller.number, 3).remove(2).gives(&finer);

    g.gmlc.locates(&caller, poserr(5));
    eventually("it rests", || g.database().count("watches WHERE due_at IS NULL") == 1);
    assert_eq!(g.events(&caller, "result").iter().filter(|result| *result == "5").count(), 3);
    g.report("REL", &caller.ids());
    eventually("it ends", || g.database().count("watches") == 0);
    assert_eq!(triggers(&psap.awaits(&caller.number, 4)), ["OR", "OR", "OR", "RE"]);
}

#[test]
fn an_asynchronous_answer_survives_a_kill_and_stays_with_its_call_and_its_password_is_stored_nowhere()
 {
    let (mut setup, desk) = (Setup::new(), Peer::start());
    setup.psap_a = format!("push_to = ['{}desks']", desk.url);
    let g = setup.start();
    let (caller, rough) = g.call();
    let address = |path: &str| {
        format!(
            "<pushaddr><url>{}{path}</url><id>seat</id><pwd>seat-secret</pwd></pushaddr>",
            desk.url
        )
    };
    ask_later(&g, &caller.by_key(), "").fails(112);
    ask_later(&g, &caller.by_key(), &address("other")).fails(112);

    g.gmlc.hold(&caller.number);
    let answer = ask_later(
        &g,
        &caller.by_key(),
        &format!("<loc_type type='CURRENT_AND_INTERMEDIATE'/>{}", address("desks/7")),
    );
    let intermediate = desk.awaits(answer.text("req_id"), 1).remove(0).gives(&rough);
    assert!(
        intermediate.body.contains("result_type=\"INTERMEDIATE\"")
            && intermediate.text("pwd") == "seat-secret"
    );
    g.gmlc.awaits(&caller.number, 1);
    assert!(!g.database().holds("seat-secret"));

    g.report("ORG", &Caller::with_esrk(&caller.esrk).at(Fix::aged(0)));
    let _g = g.restart();
    let last = desk.awaits("<poserr>", 1).remove(0).fails(5);
    assert_eq!(
        (last.text("req_id"), last.text("msid")),
        (answer.text("req_id"), caller.number.as_str())
    );
    assert!(last.texts("esrk").is_empty());
}

#[test]
fn an_asynchronous_request_may_overtake_its_report() {
    let (mut setup, psap) = Setup::new().pushing("");
    setup.calls = "report_wait = '20s'".into();
    let (g, caller, fix) = (setup.start(), Caller::new(), Fix::aged(0));
    let answer = ask_later(&g, &caller.by_key(), "<loc_type type='LAST'/>");
    g.report("ORG", &caller.at(&fix));
    psap.awaits(answer.text("req_id"), 1).remove(0).gives(&fix);
}

#[test]
fn a_network_may_promise_a_position_and_send_it_to_any_node() {
    let mut setup = Setup::new();
    (setup.top, setup.locate_a) =
        ("public_url = 'https://lrf.example'".into(), "asynchronous = true".into());
    let g = setup.start();
    let other = g.twin().start();
    let ((caller, _), stranger, fix) = (g.call(), Caller::new(), Fix::aged(0));
    g.gmlc.replies(
        &caller.number,
        200,
        "<svc_result ver='3.5.0'><eme_lia ver='3.5.0'><req_id>7</req_id></eme_lia></svc_result>",
    );
    let keep = |network, kind: &str, who: &Caller, fix: &Fix| {
        let report = format!(
            "<eme_lirep ver='3.5.0'><req_id>7</req_id><eme_pos result_type='{kind}'>{}{fix}</eme_pos></eme_lirep>",
            who.ids()
        );
        assert_eq!(other.post(envelope("svc_result", network, &report)).status, 200);
    };
    let later = Fix::aged(0);
    std::thread::scope(|scope| {
        let rebid = scope.spawn(|| g.ask(&caller.by_key(), "CURRENT"));
        assert_eq!(g.gmlc.awaits("res_type=\"ASYNC\"", 1)[0].text("url"), "https://lrf.example/");
        keep("gmlc-b", "FINAL", &caller, &Fix::aged(0));
        keep("gmlc-a", "INTERMEDIATE", &caller, &Fix::aged(20));
        keep("gmlc-a", "FINAL", &caller, &fix);
        rebid.join().unwrap().gives(&fix);

        let rebid = scope.spawn(|| g.ask_with(&caller.by_key(), "CURRENT", "<hor_acc>1</hor_acc>"));
        g.gmlc.awaits(&caller.number, 2);
        keep("gmlc-a", "FINAL", &stranger, &Fix::aged(0));
        keep("gmlc-a", "FINAL", &caller, &later);
        rebid.join().unwrap().gives(&later);
    });
    assert_eq!(g.history(&caller)["positions"].as_array().unwrap().len(), 4);
}

#[test]
fn a_subscription_to_another_psaps_caller_shows_in_that_calls_refusals() {
    let (setup, _psap) = Setup::new().pushing("");
    let (g, foreign) = (setup.start(), Caller::with_esrk("5552000001"));
    g.report("ORG", &foreign.at(Fix::old()));
    let (msids, interval) = (tag("msids", foreign.by_number()), tag("interval", "00000001"));
    g.request("psap-a", &format!("<tlrr ver='3.5.0'>{msids}{interval}</tlrr>")).fails(4);
    assert_eq!(g.history(&foreign)["refusals"][0]["peer"], "psap-a");
}
