//! The admin listener.

use serde_json::json;

use crate::support::*;

#[test]
fn only_an_auditor_reads_the_record() {
    let g = Gateway::start();
    let as_peer = |id, password: &str| {
        send(CLIENT.get(format!("{}/api/v1/calls", g.admin)).basic_auth(id, Some(password))).status
    };
    assert_eq!(
        [
            g.get("/api/v1/calls").status,
            as_peer("audit", "wrong"),
            as_peer("psap-a", &password("psap-a"))
        ],
        [401, 401, 403]
    );
    assert_eq!(["/healthz", "/readyz", "/metrics"].map(|path| g.get(path).status), [200; 3]);
}

#[test]
fn each_filter_narrows_and_pages_hold_each_call_once() {
    let g = Gateway::start();
    let key = Caller::new().esrk;
    let callers: Vec<_> = (0..5).map(|_| Caller::with_esrk(&key)).collect();
    callers.iter().for_each(|caller| g.report("ORG", &(caller.at("") + "<esrd>5559000001</esrd>")));
    let between = g.history(&callers[4])["started_at"].as_str().unwrap().to_owned();
    g.report("ORG", &Caller::with_esrk("5552000001").at(""));

    let number = &callers[1].number;
    let typed = format!("({}) {}-{}", &number[1..4], &number[4..7], &number[7..]);
    for (filter, count) in [
        (format!("msid={typed}"), 1),
        (format!("msid={}&esrk={key}", callers[1].imsi), 1),
        (format!("msid={}&esrk=5552000001", callers[1].imsi), 0),
        ("esrd=5559000001&state=ended".into(), 4),
        ("psap=psap-b&msid=".into(), 1),
        (format!("from={between}"), 2),
        (format!("to={between}&from=2020-01-01"), 4),
    ] {
        assert_eq!(g.calls(&filter).len(), count, "{filter}");
    }
    let (mut seen, mut cursor) = (Vec::new(), String::new());
    loop {
        let page = g.api(&format!("calls?esrk={key}&limit=2{cursor}"));
        seen.extend(page["calls"].as_array().unwrap().iter().map(|call| call["callback"].clone()));
        let Some(next) = page["next"].as_str() else { break };
        cursor = format!("&cursor={next}");
    }
    assert_eq!(seen, callers.iter().rev().map(|caller| json!(caller.number)).collect::<Vec<_>>());
}

#[test]
fn a_bad_search_is_told_why() {
    let g = Gateway::start();
    for (path, status, cause) in [
        ("calls?state=gone", 400, "live or ended"),
        ("calls?from=yesterday", 400, "from must be"),
        ("calls?limit=0", 400, "at least 1"),
        ("calls?cursor=7", 400, "cursor"),
        ("calls?msid=%00", 400, "NUL"),
        ("calls?number=7", 400, "unknown field"),
        ("calls/7", 404, "UUID"),
        ("calls/00000000-0000-0000-0000-000000000000", 404, "no call"),
    ] {
        let reply = g.as_auditor(&format!("/api/v1/{path}"));
        assert!(
            reply.status == status && reply.json()["error"].as_str().unwrap().contains(cause),
            "{path}: {reply:?}"
        );
    }
}

#[test]
fn a_history_holds_each_message_as_sent_and_no_other_callers() {
    let g = Gateway::start();
    let (caller, fix) = g.call();
    let answer = g.ask(&caller.by_key(), "LAST");
    g.report("ORG", &Caller::with_esrk(&caller.esrk).at(""));
    let history = g.history(&caller);
    let summary =
        ["state", "end_reason", "callback", "dialable"].map(|field| history[field].clone());
    assert_eq!(summary, [json!("ended"), json!("superseded"), json!(caller.number), json!(true)]);
    assert_eq!(
        g.events(&caller, "request")[0],
        report("gmlc-a", "ORG", &caller.at(&fix)).replace(&password("gmlc-a"), "***")
    );
    assert_eq!(g.events(&caller, "response"), ["", &answer.body]);
    assert_eq!(g.events(&caller, "warnings"), ["[]", "[]"]);
}

#[test]
fn logs_and_metrics_count_exchanges_without_personal_data() {
    let mut g = Setup { environment: vec![("LRF_LOG", "trace".into())], ..Setup::new() }.start();
    let (caller, fix) = g.call();
    g.gmlc.replies("", 200, &format!("<{}>", caller.number));
    g.ask(&caller.by_key(), "CURRENT_OR_LAST").gives(&fix);
    g.post(query(&caller.imsi, &caller.by_key(), "LAST", "")).fails(3);
    assert_eq!(
        g.metric(&["lrf_exchanges_total", "kind=\"locate\"", "peer=\"gmlc-a\"", "result=\"6\""]),
        1.0
    );
    let id = g.id_of(&caller);
    let told = g.get("/metrics").body + &g.whole_log();
    assert!(told.contains(&id), "{told}");
    for secret in
        [&caller.number, &caller.imsi, &caller.imei, &caller.esrk, &fix.latitude, "secret-of"]
    {
        assert!(!told.contains(secret), "{secret} in {told}");
    }
}
