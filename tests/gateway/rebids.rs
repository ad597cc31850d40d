//! Asking the network.

use crate::support::*;

#[test]
fn a_rebid_carries_all_that_is_known_and_its_answer_is_kept() {
    let g = Gateway::start();
    let ((caller, first), new) = (g.call(), Fix::aged(0));
    g.gmlc.locates(&caller, &new);
    let hints = "<gsm_net_param><ta>3</ta></gsm_net_param><supl_support_params><ip_address>192.0.2.7</ip_address></supl_support_params>";
    g.ask_with(
        &(caller.by_key() + hints),
        "CURRENT",
        "<resp_timer>20</resp_timer><hor_acc>50</hor_acc>",
    )
    .gives(&new);

    let asked = &g.gmlc.awaits(&caller.number, 1)[0];
    assert_eq!(asked.texts("msid"), [&caller.number, &caller.imsi, &caller.imei]);
    let fields = ["esrk", "ta", "ip_address", "hor_acc", "pwd"].map(|name| asked.text(name));
    assert_eq!(fields, [&caller.esrk, "3", "192.0.2.7", "50", &password("lrf")]);
    g.ask(&caller.by_key(), "LAST").gives(&new);
    g.ask(&caller.by_key(), "INITIAL").gives(&first);
    assert_eq!(g.events(&caller, "kind"), ["report", "query", "locate", "query", "query"]);
}

#[test]
fn a_rebid_after_a_handover_does_not_wait_for_the_old_network() {
    let g = Gateway::start();
    let ((caller, _), new) = (g.call(), Fix::aged(0));
    g.gmlc.hold(&caller.number);
    g.ask_with(&caller.by_key(), "CURRENT", "<resp_timer>1</resp_timer>").fails(201);
    g.post(report(
        "gmlc-b",
        "HO",
        &(msid("IMEI", &caller.imei)
            + "<target_serving_node><amf_name>amf.example</amf_name></target_serving_node>"),
    ));
    g.gmlc_b.locates(&caller, &new);
    g.ask(&caller.by_key(), "CURRENT").gives(&new);
    assert_eq!(g.gmlc_b.awaits(&caller.number, 1)[0].text("amf_name"), "amf.example");
}

#[test]
fn overlapping_rebids_share_one_request_and_delay_nobody_else() {
    let g = Gateway::start();
    let ((slow, _), (other, _), late, prompt) = (g.call(), g.call(), Fix::aged(0), Fix::aged(0));
    g.gmlc.locates(&slow, &late);
    g.gmlc.locates(&other, &prompt);
    g.gmlc.hold(&slow.number);
    together(8, |_| g.ask_with(&slow.by_key(), "CURRENT", "<resp_timer>1</resp_timer>").fails(201));
    g.ask(&other.by_key(), "CURRENT").gives(&prompt);
    g.gmlc.let_go();
    eventually("the late answer is stored", || {
        g.ask(&slow.by_key(), "LAST").text("X") == late.latitude
    });
    assert_eq!(g.gmlc.got(&slow.number).len(), 1);
}

#[test]
fn each_way_of_failing_has_its_code_and_leaves_last_intact() {
    let g = Gateway::start();
    let (caller, fix) = g.call();
    let other_key = eme_lia(&format!("{}{}", msid("EME_MSID", &g.call().0.esrk), Fix::aged(0)));
    let stranger = eme_lia(&format!("{}{}", Caller::new().ids(), Fix::aged(0)));
    for (status, body, code) in [
        (200, eme_lia(&(caller.ids() + &poserr(203))), 203),
        (
            200,
            "<svc_result><eme_lia><result resid='5'>ABSENT</result><add_info>phone is off</add_info></eme_lia></svc_result>".into(),
            5,
        ),
        (200, stranger, 6),
        (200, other_key, 6),
        (200, eme_lia(&caller.ids()), 6),
        (502, "<html>Bad Gateway".into(), 6),
        (200, " ".repeat(2 << 20), 6),
    ] {
        g.gmlc.replies(&caller.number, status, &body);
        g.ask(&caller.by_key(), "CURRENT").fails(code);
        g.ask(&caller.by_key(), "CURRENT_OR_LAST").gives(&fix);
    }
    assert!(g.events(&caller, "warnings").concat().contains("add_info: phone is off"));
    assert!(!g.events(&caller, "told").concat().contains("phone is off"));
}

#[test]
fn a_network_without_an_address_is_a_misconfiguration_unless_the_psap_falls_back() {
    let rest = format!("[[network]]\nid = 'mute'\npassword = '{}'", password("mute"));
    let g =
        Setup { rest, psap_b: "all_calls = true\nfall_back_to_last = true".into(), ..Setup::new() }
            .start();
    let (caller, fix) = (Caller::new(), Fix::old());
    g.post(report("mute", "ORG", &caller.at(&fix)));
    g.ask(&caller.by_key(), "CURRENT").fails(207);
    g.post(query("psap-b", &caller.by_key(), "CURRENT", "")).gives(&fix);
}

#[test]
fn a_location_server_address_is_followed_only_to_a_configured_network() {
    let g = Gateway::start();
    let stranger = Peer::start();
    for (address, asked) in [(&g.gmlc_b.url, &g.gmlc_b), (&stranger.url, &g.gmlc)] {
        let (caller, new) = (Caller::new(), Fix::aged(0));
        let named = format!("{}</emerep>", tag("locationserver_address", tag("url", address)));
        g.post(report("gmlc-a", "ORG", &caller.at("")).replace("</emerep>", &named));
        asked.locates(&caller, &new);
        g.ask(&caller.by_key(), "CURRENT").gives(&new);
    }
    assert!(stranger.got("").is_empty());
}

#[test]
fn a_made_up_callback_number_is_never_sent_to_the_network() {
    let g = Gateway::start();
    let (caller, new) = (Caller::new(), Fix::aged(0));
    let imei = msid("IMEI", &caller.imei);
    g.report("ORG", &(imei.clone() + &tag("esrk", &caller.esrk)));
    g.gmlc.replies(&caller.imei, 200, &eme_lia(&format!("{imei}{new}")));
    assert_eq!(
        g.ask(&caller.by_key(), "CURRENT").gives(&new).text("msid"),
        format!("911{}", &caller.imei[7..])
    );
    assert_eq!(g.gmlc.awaits(&caller.imei, 1)[0].texts("msid"), [&caller.imei]);
}

#[test]
fn an_older_gmlc_is_asked_in_its_own_grammar() {
    let g =
        Setup { locate_a: "version = '3.1.0'\ntarget = 'msids'".into(), ..Setup::new() }.start();
    let ((caller, _), new) = (g.call(), Fix::aged(0));
    g.gmlc.locates(&caller, &new);
    g.ask(&caller.by_key(), "CURRENT").gives(&new);
    let asked = &g.gmlc.awaits(&caller.number, 1)[0];
    assert!(
        asked.body.contains("<svc_init ver=\"3.1.0\"><hdr ver=\"3.0.0\">")
            && asked.body.contains("<msids>"),
        "{}",
        asked.body
    );
}
