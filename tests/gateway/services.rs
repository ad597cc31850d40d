//! `slir`, `slrep`, `hlir` and triggered reporting. Schedules are tested in the `call` module.

use crate::support::*;

fn slrep(g: &Gateway, caller: &Caller, fix: &Fix) -> Message {
    g.post(envelope(
        "svc_result",
        "gmlc-a",
        &format!("<slrep ver='3.5.0'><pos>{}{fix}</pos></slrep>", caller.by_number()),
    ))
}

fn tlrr(g: &Gateway, targets: &str, rest: &str) -> Message {
    g.request("psap-a", &format!("<tlrr ver='3.5.0'><msids>{targets}</msids>{rest}</tlrr>"))
}

const EACH_SECOND: &str = "<interval>00000001</interval><loc_type type='LAST'/>";

#[test]
fn every_service_answers_validly_in_every_version() {
    let (setup, psap) = Setup::new().pushing("");
    let g = setup.start();
    let (caller, fix) = g.call();
    let (one, list, last) =
        (caller.by_number(), tag("msids", caller.by_number()), "<loc_type type='LAST'/>");
    for minor in 0..=5 {
        let ask = |name: &str, attributes: &str, content: &str| {
            let message = envelope(
                "svc_init",
                "psap-a",
                &format!("<{name} ver='3.5.0' {attributes}>{content}</{name}>"),
            );
            g.post(message.replace("3.5.0", &format!("3.{minor}.0")))
        };
        assert!(
            ask("slir", "", &format!("{list}{last}"))
                .gives(&fix)
                .body
                .contains(&format!("<svc_result ver=\"3.{minor}.0\"><slia"))
        );
        ask("hlir", "", &one).gives(&fix);
        let later = [("slir", &list, last), ("eme_lir", &list, last), ("hlir", &one, "")]
            .map(|(name, target, rest)| ask(name, "res_type='ASYNC'", &format!("{target}{rest}")));
        let triggered = ask(
            "tlrr",
            "",
            &format!("{list}<interval>00010000</interval><duration>01000000</duration>{last}"),
        );
        later
            .iter()
            .chain([&triggered])
            .for_each(|answer| drop(psap.awaits(answer.text("req_id"), 1).remove(0).gives(&fix)));
        let req_id = tag("req_id", triggered.text("req_id"));
        assert_eq!(
            psap.awaits(ask("tlrqr", "", "").text("query_id"), 1)[0].texts("req_id"),
            [triggered.text("req_id")]
        );
        assert_eq!(
            ask("tlrsr", "", &format!("{list}{req_id}")).text("req_id"),
            triggered.text("req_id")
        );
        ask("tlrsr", "", &req_id).fails(110);
    }
}

#[test]
fn nobody_outside_an_emergency_call_or_the_jurisdiction_can_be_tracked() {
    let (setup, _psap) = Setup::new().pushing("");
    let g = setup.start();
    let (foreign, stranger, (ended, _), place) =
        (Caller::with_esrk("5552000001"), Caller::new(), g.call(), Fix::aged(0));
    g.report("ORG", &foreign.at(Fix::old()));
    g.report("REL", &ended.ids());
    for who in [&foreign, &stranger].map(Caller::by_number) {
        g.request("psap-a", &format!("<slir ver='3.5.0'><msids>{who}</msids></slir>")).fails(4);
        g.request("psap-a", &format!("<hlir ver='3.5.0'>{who}</hlir>")).fails(4);
        tlrr(&g, &who, EACH_SECOND).fails(4);
        let near = format!(
            "<distance_event type='WITHIN_DISTANCE'><target_distance>9</target_distance><reference_object>{who}</reference_object></distance_event>"
        );
        tlrr(&g, &g.call().0.by_number(), &tag("tlrr_event", near)).fails(4);
    }
    assert!(g.gmlc.got("").is_empty());
    let numbered_like_a_key = Caller { number: foreign.esrk.clone(), ..Caller::new() };
    [&stranger, &ended, &numbered_like_a_key]
        .into_iter()
        .for_each(|who| drop(slrep(&g, who, &place).fails(604)));
    assert!(!g.database().holds(&place.latitude));
}

#[test]
fn slrep_adds_to_the_track_that_hlir_gives_oldest_first() {
    let g = Gateway::start();
    let ((caller, first), second, third) = (g.call(), Fix::aged(40), Fix::aged(20));
    [&third, &second]
        .into_iter()
        .for_each(|fix| assert_eq!(slrep(&g, &caller, fix).text("result"), "OK"));
    let hlir = |rest: &str| {
        g.request("psap-a", &format!("<hlir ver='3.5.0'>{}{rest}</hlir>", caller.by_number()))
    };
    assert_eq!(hlir("").texts("time"), [&first.time, &second.time, &third.time]);
    assert_eq!(hlir(&tag("stop_time", &second.time)).texts("time"), [&first.time, &second.time]);
    assert_eq!(
        hlir("<interval>00000030</interval><no_of_reports>1</no_of_reports>").texts("time"),
        [&third.time]
    );
    hlir(&(tag("start_time", &third.time) + &tag("stop_time", &first.time))).fails(110);
}

#[test]
fn a_triggered_request_that_breaks_a_rule_is_refused_by_name() {
    let (setup, _psap) = Setup::new().pushing("");
    let g = setup.start();
    let caller = g.call().0.by_number();
    let (every, past, soon, later) = (
        "<interval>00000100</interval>",
        Fix::aged(60).time,
        Fix::aged(-60).time,
        Fix::aged(-120).time,
    );
    let area = |content| {
        tag(
            "tlrr_event",
            format!(
                "<change_area type='MS_ENTERING' loc_estimates='TRUE'><target_area>{content}</target_area></change_area>"
            ),
        )
    };
    for (rest, code, named) in [
        (String::new(), 106, "interval"),
        ("<interval>soon</interval>".into(), 105, "interval"),
        ("<interval>00000000</interval>".into(), 110, "interval"),
        (
            format!("{every}{}<duration>00000100</duration>", tag("stop_time", &soon)),
            110,
            "duration",
        ),
        (format!("{every}{}", tag("start_time", &past)), 110, "start_time"),
        (format!("{every}{}", tag("stop_time", &past)), 110, "stop_time"),
        (format!("{every}{}{}", tag("start_time", &later), tag("stop_time", &soon)), 110, "before"),
        (format!("{every}<analytic_report/>"), 107, "analytic_report"),
        (area("<name_area>Centre</name_area>"), 107, "name_area"),
        (tag("tlrr_event", "<aln_event/>"), 107, "aln_event"),
        (
            tag("tlrr_event", "<ms_action type='MS_AVAIL'/><group_condition/>"),
            107,
            "group_condition",
        ),
        (
            tag("tlrr_event", "<ms_action type='MS_AVAIL'/>") + "<service_coverage/>",
            106,
            "service_coverage",
        ),
        (format!("{every}<pushaddr><url>{}</url></pushaddr>", g.gmlc.url), 112, "pushaddr"),
    ] {
        assert!(tlrr(&g, &caller, &rest).fails(code).text("add_info").contains(named), "{rest}");
    }
    let distant = format!("{every}{}", tag("start_time", &later));
    tlrr(&g, &caller.repeat(33), &distant).fails(101);
    (0..32).for_each(|_| assert_ne!(tlrr(&g, &caller, &distant).text("req_id"), ""));
    tlrr(&g, &caller, &distant).fails(101);
}

#[test]
fn a_subscription_survives_a_kill_belongs_to_its_psap_and_ends_with_its_call_not_its_key() {
    let (setup, psap) = Setup::new().pushing("");
    let g = setup.start();
    let ((caller, fix), (other, _)) = (g.call(), g.call());
    let answer = tlrr(&g, &(msid("EME_MSID", &caller.esrk) + &other.by_number()), EACH_SECOND);
    let (req_id, g) = (tag("req_id", answer.text("req_id")), g.restart().ready());
    let stop =
        |psap, who: &str| g.request(psap, &format!("<tlrsr ver='3.5.0'>{who}{req_id}</tlrsr>"));
    stop("psap-b", "").fails(110);
    stop("psap-a", &Caller::new().by_number()).fails(115);
    assert_eq!(stop("psap-a", &msid("IMSI", &other.imsi)).text("msid"), other.imsi);
    let sent = psap.got(&fix.latitude).len();
    assert!(psap.awaits(&fix.latitude, sent + 2).pop().unwrap().body.contains(&req_id));

    let next = Fix::old();
    g.report("ORG", &Caller::with_esrk(&caller.esrk).at(&next));
    assert_eq!(psap.awaits("resid=\"114\"", 1)[0].text("msid"), caller.number);
    eventually("nothing is left", || {
        g.database().count("watches") + g.database().count("outbox") == 0
    });
    assert!(psap.got(&req_id).iter().all(|push| !push.body.contains(&next.latitude)));
    g.run(&["audit", "verify"]).ends(0, "intact");
}

#[test]
fn an_area_event_sees_a_position_that_the_next_one_has_already_replaced() {
    let (setup, psap) = Setup::new().pushing("");
    let g = setup.start();
    let (caller, _) = g.call();
    let inside = Fix { latitude: "40 00 00.000N".into(), ..Fix::aged(20) };
    let circle = "<shape><CircularArea><coord><X>40 00 00N</X><Y>77 00 00W</Y></coord><radius>500</radius></CircularArea></shape>";
    let event = format!(
        "<change_area type='MS_ENTERING' loc_estimates='TRUE'><target_area>{circle}</target_area></change_area>"
    );
    let answer =
        tlrr(&g, &caller.by_number(), &(tag("tlrr_event", event) + "<loc_type type='LAST'/>"));
    let both = [&inside, &Fix::aged(10)]
        .map(|fix| format!("<pos>{}{fix}</pos>", caller.by_number()))
        .concat();
    g.post(envelope("svc_result", "gmlc-a", &format!("<slrep ver='3.5.0'>{both}</slrep>")));
    assert!(
        psap.awaits(answer.text("req_id"), 1)
            .remove(0)
            .gives(&inside)
            .body
            .contains("trl_trigger=\"CHANGE_AREA\"")
    );
    assert!(g.gmlc.got("").is_empty());
}

#[test]
fn reporting_pauses_while_the_caller_is_absent_and_a_stop_sends_the_batch() {
    let (setup, psap) = Setup::new().pushing("");
    let g = setup.start();
    let ((caller, _), fix) = (g.call(), Fix::aged(0));
    g.gmlc.locates(&caller, poserr(5));
    let answer = tlrr(
        &g,
        &caller.by_number(),
        "<interval>00000001</interval><loc_type type='CURRENT' per_type='BATCH'/>",
    );
    psap.awaits("cause=\"PAUSE\"", 1);
    g.gmlc.locates(&caller, &fix);
    psap.awaits("cause=\"RESUME\"", 1);
    assert!(psap.got("<tlrep").is_empty());
    g.request(
        "psap-a",
        &format!("<tlrsr ver='3.5.0'>{}</tlrsr>", tag("req_id", answer.text("req_id"))),
    );
    let batch = psap.awaits("<tlrep", 1).remove(0);
    assert_eq!(
        (batch.text("result"), batch.text("X")),
        ("ABSENT SUBSCRIBER", fix.latitude.as_str())
    );
}
