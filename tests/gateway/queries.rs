//! Reports and queries, through the database.

use crate::support::*;

#[test]
fn a_key_gives_the_position_the_callback_number_and_the_calls_particulars() {
    let g = Gateway::start();
    let (caller, fix) = (Caller::new(), Fix::old());
    let cell = "<serving_cell><mcc>001</mcc><mnc>01</mnc><lte_ci>7</lte_ci></serving_cell>";
    g.report("ORG", &(caller.at(&fix) + cell));
    let answer = g
        .ask(&(msid("EME_MSID", &caller.esrk) + "<trans_id>a&amp;b</trans_id>"), "LAST")
        .gives(&fix);
    assert_eq!(answer.texts("msid"), [&caller.number, &caller.imsi, &caller.imei]);
    assert_eq!(
        ["esrk", "trans_id", "lte_ci"].map(|name| answer.text(name)),
        [&caller.esrk, "a&amp;b", "7"]
    );
    assert_eq!(
        g.ask(&msid("IMSI", &caller.imsi), "LAST").gives(&fix).texts("msid"),
        [&caller.imsi, &caller.number, &caller.imei]
    );
    g.ask(&msid("MDN", &caller.number[1..]), "INITIAL").gives(&fix);
}

#[test]
fn each_entry_of_a_report_and_each_target_of_a_query_stands_alone() {
    let g = Gateway::start();
    let (callers, fixes) = ([Caller::new(), Caller::new()], [Fix::old(), Fix::old()]);
    g.report(
        "ORG",
        &format!("{}</eme_pos><eme_pos>{}", callers[0].at(&fixes[0]), callers[1].at(&fixes[1])),
    );
    let answer = g.ask(
        &tag(
            "msids",
            callers[1].by_number() + &Caller::new().by_number() + &callers[0].by_number(),
        ),
        "LAST",
    );
    assert_eq!(answer.texts("X"), [&fixes[1].latitude, &fixes[0].latitude]);
    assert_eq!(answer.texts("result"), ["UNKNOWN SUBSCRIBER"]);
    assert_eq!(g.events(&callers[1], "kind"), ["report", "query"]);
}

#[test]
fn a_key_recycled_many_times_always_gives_its_latest_caller() {
    let g = Gateway::start();
    let key = Caller::new().esrk;
    let calls: Vec<_> = (0..20).map(|_| (Caller::with_esrk(&key), Fix::old())).collect();
    for (caller, fix) in &calls {
        g.report("ORG", &caller.at(fix));
        g.ask(&caller.by_key(), "LAST").gives(fix);
    }
    let ((first, first_fix), (last, last_fix)) = (&calls[0], &calls[19]);
    g.report("ORG", &first.at(first_fix));
    g.report("REL", &last.at(""));
    g.report("REL", &calls[1].0.at(""));
    g.ask(&last.by_key(), "LAST").gives(last_fix);
    g.ask(&(calls[2].0.by_number() + &tag("esrk", &key)), "LAST").gives(&calls[2].1);
}

#[test]
fn racing_reports_make_one_call_and_leave_one_holder() {
    let g = Gateway::start();
    let (repeated, fix, key) = (Caller::new(), Fix::old(), Caller::new().esrk);
    together(24, |n| {
        g.report(
            "ORG",
            &if n % 2 == 0 { repeated.at(&fix) } else { Caller::with_esrk(&key).at("") },
        )
    });
    let history = g.history(&repeated);
    assert_eq!(
        (
            history["events"].as_array().unwrap().len(),
            history["positions"].as_array().unwrap().len()
        ),
        (12, 1)
    );
    assert_eq!(
        [g.calls(&format!("esrk={key}")).len(), g.calls(&format!("esrk={key}&state=live")).len()],
        [12, 1]
    );
}

#[test]
fn a_query_that_overtakes_its_report_gets_the_new_caller_and_not_the_lingering_one() {
    let g = Setup { calls: "report_wait = '30s'".into(), ..Setup::new() }.start();
    let (old, _) = g.call();
    g.report("REL", &old.ids());
    let (new, fix) = (Caller::with_esrk(&old.esrk), Fix::old());
    g.ask_with(&Caller::new().by_key(), "LAST", "<resp_req type='NO_DELAY'/>").fails(4);
    std::thread::scope(|scope| {
        let early = scope.spawn(|| g.ask(&new.by_key(), "LAST"));
        std::thread::sleep(std::time::Duration::from_millis(200));
        g.report("ORG", &new.at(&fix));
        early.join().unwrap().gives(&fix);
    });
}

#[test]
fn a_silent_call_expires_lingers_and_is_then_unknown() {
    let g = Setup {
        calls: "report_wait = '0s'\nidle_limit = '500ms'\nlinger = '4s'".into(),
        ..Setup::new()
    }
    .start();
    let (caller, fix) = g.call();
    eventually("the call expires", || g.history(&caller)["end_reason"] == "expired");
    g.ask(&caller.by_key(), "CURRENT").fails(5);
    g.ask(&caller.by_key(), "LAST").gives(&fix);
    eventually("the linger ends", || {
        g.ask(&caller.by_key(), "LAST").body.contains("UNKNOWN SUBSCRIBER")
    });
    assert_eq!(g.database().count("exchanges WHERE kind = 'expiry'"), 1);
}

#[test]
fn a_network_may_send_its_local_keys_without_a_type() {
    let g = Setup { network_a: "key_type = 'LOCAL'".into(), ..Setup::new() }.start();
    let (caller, fix) = (Caller::with_esrk("MUC-7"), Fix::old());
    g.report("ORG", &caller.at(&fix));
    assert!(
        g.ask(&caller.by_key(), "LAST").gives(&fix).body.contains("<esrk type=\"LOCAL\">MUC-7<")
    );
    assert_eq!(g.history(&caller)["psap"], "psap-a");
}

#[test]
fn a_report_that_changes_nothing_is_stored_with_its_warning() {
    let g = Gateway::start();
    let caller = Caller::new();
    g.report("ORG", &caller.by_number());
    g.report("ORG", &msid("IMSI", &caller.imsi));
    g.report("REL", &caller.ids());
    assert_eq!(g.calls("state=live").len(), 2);
    assert_eq!(
        g.database().count(
            "exchanges WHERE outcome = 'unmatched' AND warnings[1] LIKE '%more than one call%'"
        ),
        1
    );
}
