//! Who may do what, and what is refused.

use std::process::Command;

use crate::support::*;

#[test]
fn each_refusal_has_its_status_and_is_recorded_without_the_password() {
    let g = Gateway::start();
    let (caller, _) = g.call();
    let (release, ask) = (
        |peer| report(peer, "REL", &caller.ids()),
        |peer| query(peer, &caller.by_key(), "LAST", ""),
    );
    let cases = [
        (emerep("REL", &caller.ids()), 401, 3),
        (format!("<eme_lir>{}</eme_lir>", caller.by_key()), 401, 3),
        (release("gmlc-a").replace("secret", "wrong-secret"), 401, 3),
        (release("psap-a"), 403, 3),
        (ask("nobody"), 200, 3),
        (ask("gmlc-a"), 200, 3),
        (ask("audit"), 200, 3),
        (release("gmlc-a").replace("</svc_result>", ""), 400, 106),
        (release("gmlc-a").replace("EME_REL", "EME_END"), 400, 106),
        (
            format!(
                "<!DOCTYPE a [<!ENTITY e 'x'>]>{}",
                release("gmlc-a").replace("<eme_pos>", "<eme_pos>&e;")
            ),
            400,
            106,
        ),
        (release("gmlc-a").replace("<eme_pos>", "<eme_pos>\0"), 400, 106),
        (envelope("svc_init", "psap-a", "<skir/>"), 404, 108),
        (release("gmlc-a") + &" ".repeat(1 << 20), 413, 105),
        (query("psap-a", &tag("msids", caller.by_number().repeat(101)), "LAST", ""), 200, 104),
    ];
    for (message, status, code) in &cases {
        let reply = g.post(message.as_str()).refused(*status, *code);
        assert_eq!(reply.header("www-authenticate").starts_with("Basic"), *status == 401);
    }
    assert_eq!(g.history(&caller)["state"], "live");
    assert_eq!(
        g.database().count(
            "exchanges WHERE outcome = 'refused' AND request <> '' AND response LIKE '%add_info%'"
        ),
        cases.len()
    );
    assert!(!g.database().holds("secret-of"));
}

#[test]
fn a_psap_sees_its_own_calls_those_transferred_to_it_and_those_of_nobody() {
    let rest =
        format!("[[psap]]\nid = 'backup'\npassword = '{}'\nall_calls = true", password("backup"));
    let g = Setup { psap_b: "transfers_to = ['psap-a']".into(), rest, ..Setup::new() }.start();
    for (keys, seen_by) in [
        ("<esrd>5552000001</esrd><esrk>5551000001</esrk>", [true, false, true]),
        ("<esrd>5551000002</esrd><esrk>5559000002</esrk>", [true, false, true]),
        ("<esrk>5552000003</esrk>", [true, true, true]),
        ("<esrk>5559000004</esrk>", [true, true, true]),
    ] {
        let caller = Caller::new();
        g.report("ORG", &format!("{}{}{keys}", caller.ids(), Fix::old()));
        let answers = ["psap-a", "psap-b", "backup"]
            .map(|psap| g.post(query(psap, &caller.by_number(), "LAST", "")));
        assert_eq!(
            answers.each_ref().map(|answer| answer.body.contains(&caller.imsi)),
            seen_by,
            "{keys}"
        );
    }
}

#[test]
fn a_hidden_call_looks_exactly_like_no_call() {
    let g = Gateway::start();
    let caller = Caller::new();
    let without_time = || {
        g.post(query("psap-b", &caller.by_key(), "LAST", ""))
            .fails(4)
            .body
            .split("<time")
            .next()
            .unwrap()
            .to_owned()
    };
    let before = without_time();
    g.report("ORG", &caller.at(Fix::old()));
    assert_eq!(without_time(), before);
}

#[test]
fn a_hashed_password_admits_its_peer_among_wrong_ones() {
    let hash = run(Command::new(LRF).arg("hash-password"), &format!("{}\n", password("hashed")))
        .ends(0, "$argon2id$")
        .out;
    let g = Setup {
        rest: format!("[[network]]\nid = 'hashed'\npassword_hash = '{}'", hash.trim()),
        ..Setup::new()
    }
    .start();
    let statuses = together(12, |n| {
        let message = report("hashed", "ORG", &Caller::new().at(""));
        g.post(if n % 4 == 3 { message } else { message.replace("secret", &n.to_string()) }).status
    });
    assert_eq!(statuses, [401, 401, 401, 200].repeat(3));
}

#[test]
fn a_flood_of_bad_credentials_is_counted_rather_than_stored() {
    let mut g = Gateway::start();
    let message = report("intruder", "ORG", &"<msid>1</msid>".repeat(1000));
    together(4, |_| {
        (0..100).for_each(|_| assert_eq!(g.try_post(message.as_str()).unwrap().status, 401))
    });
    let (caller, fix) = g.call();
    g.ask(&caller.by_key(), "LAST").gives(&fix);
    let left_out = g.metric(&["lrf_unrecorded_refusals_total"]) as usize;
    let log = g.whole_log();

    let stored =
        g.database().sql("SELECT sum(octet_length(request)) FROM exchanges WHERE peer IS NULL")[0]
            .parse::<usize>()
            .unwrap();
    assert!(stored <= 2 << 20 && left_out > 0, "{stored} bytes, {left_out} left out");
    assert_eq!(g.database().count("exchanges WHERE status = 401") + left_out, 400);
    assert_eq!(
        g.database().count(&format!(
            "exchanges WHERE kind = 'flood' AND warnings[1] LIKE '{left_out} further%'"
        )),
        1
    );
    assert!(log.lines().count() < 20);
}
