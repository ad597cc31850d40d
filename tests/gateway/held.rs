//! HELD and location URIs. PIDF-LO's content is tested in the `held` module.

use crate::support::*;

const ROUTING: &str = "responseTime='emergencyRouting'";

fn post(url: &str, peer: Option<&str>, attributes: &str, content: &str) -> Message {
    let body = format!(
        "<locationRequest xmlns='urn:ietf:params:xml:ns:geopriv:held' {attributes}>{content}</locationRequest>"
    );
    signed(CLIENT.post(url).body(body), peer).passes_xmllint(&[])
}

fn signed(request: reqwest::blocking::RequestBuilder, peer: Option<&str>) -> Message {
    send(
        peer.into_iter()
            .fold(request, |request, peer| request.basic_auth(peer, Some(password(peer)))),
    )
}

fn held(g: &Gateway, psap: &str, attributes: &str, content: &str) -> Message {
    post(&format!("{}/held", g.mlp), Some(psap), attributes, content)
}

fn device(name: &str, value: &str) -> String {
    format!("<device xmlns='urn:ietf:params:xml:ns:geopriv:held:id'>{}</device>", tag(name, value))
}

#[track_caller]
fn shows(reply: Message, fix: &Fix) -> Message {
    let time: String = reply.text("timestamp").chars().filter(char::is_ascii_digit).collect();
    assert_eq!(
        (reply.status, time.as_str(), reply.text("gs:radius")),
        (200, fix.time.as_str(), &*fix.radius.to_string())
    );
    reply
}

#[track_caller]
fn fails(reply: Message, status: u16, code: &str) {
    assert!(
        reply.status == status && reply.body.contains(&format!("code=\"{code}\"")),
        "{reply:?}"
    );
    assert!(reply.header("content-type").starts_with("application/held+xml"));
}

#[test]
fn any_identity_or_the_key_finds_the_call_and_each_answer_is_in_the_sealed_record() {
    let g = Gateway::start();
    let (caller, fix) = g.call();
    let key = format!("\"Desk\" &lt;sip:{}@example.org&gt;", caller.esrk);
    for (name, value) in
        [("msisdn", &caller.number), ("imsi", &caller.imsi), ("imei", &caller.imei), ("uri", &key)]
    {
        assert!(
            shows(held(&g, "psap-a", ROUTING, &device(name, value)), &fix)
                .header("cache-control")
                .contains("no-store")
        );
    }
    assert!(g.gmlc.got("").is_empty());
    assert_eq!(g.events(&caller, "service"), ["emerep", "held", "held", "held", "held"]);
    g.run(&["audit", "verify"]).ends(0, "intact");
}

#[test]
fn dispatch_asks_the_network_and_falls_back_to_the_last_position_with_its_own_time() {
    let g = Gateway::start();
    let ((caller, old), new) = (g.call(), Fix { radius: 7, ..Fix::aged(0) });
    g.gmlc.locates(&caller, &new);
    g.gmlc.hold(&caller.number);
    shows(held(&g, "psap-a", "responseTime='200'", &device("msisdn", &caller.number)), &old);
    g.gmlc.let_go();
    shows(
        held(&g, "psap-a", "responseTime='emergencyDispatch'", &device("msisdn", &caller.number)),
        &new,
    );
}

#[test]
fn held_errors_travel_in_200_and_a_foreign_call_looks_like_none() {
    let g = Gateway::start();
    let named = device("msisdn", &g.call().0.number);
    let foreign = held(&g, "psap-b", ROUTING, &named);
    assert_eq!(
        foreign.body,
        held(&g, "psap-b", ROUTING, &device("msisdn", &Caller::new().number)).body
    );
    fails(foreign, 200, "locationUnknown");
    fails(held(&g, "psap-a", ROUTING, ""), 200, "badIdentifier");
    fails(held(&g, "psap-a", ROUTING, "<"), 200, "xmlError");
    fails(
        held(
            &g,
            "psap-a",
            ROUTING,
            &format!("<locationType exact='true'>civic</locationType>{named}"),
        ),
        200,
        "cannotProvideLiType",
    );
    fails(held(&g, "gmlc-a", ROUTING, &named), 403, "requestError");
    fails(held(&g, "nobody", ROUTING, &named), 401, "requestError");
    assert!(
        post(&format!("{}/held", g.mlp), None, ROUTING, &named)
            .header("www-authenticate")
            .starts_with("Basic")
    );
}

fn get(uri: &str) -> Message {
    signed(CLIENT.get(uri), Some("psap-a"))
}

#[test]
fn a_location_uri_is_its_calls_alone_for_any_psap() {
    let mut g = Gateway::start();
    let (caller, fix) = g.call();
    let answer = g.ask(&caller.by_number(), "LOCATION_URI");
    let uri = answer.text("location_uri");
    assert_eq!(held(&g, "psap-a", ROUTING, &device("imsi", &caller.imsi)).text("locationURI"), uri);
    let another = device("msisdn", &g.call().0.number);
    assert!(
        shows(post(uri, Some("psap-b"), ROUTING, &another), &fix).texts("locationURI").is_empty()
    );
    fails(signed(CLIENT.get(uri), None), 401, "requestError");
    let (base, token) = uri.rsplit_once('/').unwrap();
    fails(
        get(&format!("{base}/{}", token.chars().rev().collect::<String>())),
        404,
        "locationUnknown",
    );

    g.report("ORG", &Caller::with_esrk(&caller.esrk).at(Fix { radius: 8, ..Fix::aged(0) }));
    shows(get(uri), &fix);
    assert!(!g.whole_log().contains(token));
}

#[test]
fn a_location_uri_outlives_its_call_until_the_expiry_that_it_was_given_with() {
    let setup = |lifetime| Setup {
        calls: "linger = '0s'\nreport_wait = '0s'".into(),
        rest: format!("[held]\nuri_lifetime = '{lifetime}'"),
        ..Setup::new()
    };
    let mut g = setup("1h").start();
    let uri_of = |g: &Gateway, caller: &Caller| {
        let answer = held(g, "psap-a", ROUTING, &device("msisdn", &caller.esrk));
        g.report("REL", &caller.at(""));
        answer.text("locationURI").strip_prefix(&g.mlp).unwrap().to_owned()
    };
    let (caller, fix) = g.call();
    let lasting = uri_of(&g, &caller);
    g.setup.rest = setup("1s").rest;
    g.write_config();
    let g = g.restart().ready();
    let brief = uri_of(&g, &g.call().0);
    eventually("it dies", || get(&format!("{}{brief}", g.mlp)).status == 404);
    shows(get(&format!("{}{lasting}", g.mlp)), &fix);
}

#[test]
fn a_uri_given_for_a_key_alone_stops_when_the_key_passes_to_another_caller() {
    let g = Gateway::start();
    let (caller, fix) = g.call();
    let answer = held(&g, "psap-a", ROUTING, &device("tel", &caller.esrk));
    assert_eq!(
        [answer.text("msisdn"), answer.text("uri")],
        [&caller.esrk, &format!("tel:+{}", caller.number)]
    );
    let by_mlp = g.ask(&caller.by_key(), "LOCATION_URI");
    let uris = [answer.text("locationURI"), by_mlp.text("location_uri")];
    g.report("REL", &caller.at(""));
    g.report("ORG", &caller.at(Fix::aged(1)));
    uris.iter().for_each(|uri| drop(shows(get(uri), &fix)));
    g.report("ORG", &Caller::with_esrk(&caller.esrk).at(Fix::aged(0)));
    uris.iter().for_each(|uri| fails(get(uri), 404, "locationUnknown"));
    // Cutting off the proviso does not give the call's own URI.
    fails(get(&uris[0][..uris[0].len() - 21]), 404, "locationUnknown");
}

#[test]
fn a_get_gives_what_its_accept_header_likes_best() {
    let g = Gateway::start();
    let answer = g.ask(&g.call().0.by_number(), "LOCATION_URI");
    for (accept, subtype) in [
        ("*/*", "pidf"),
        ("Application/PIDF+XML, application/held+xml", "pidf"),
        ("application/held+xml, */*", "held"),
        ("application/pidf+xml;q=0.2, application/held+xml;q=0.9", "held"),
        ("application/pidf+xml;q=0, */*", "held"),
        ("text/xml", "held"),
    ] {
        let reply = signed(
            CLIENT.get(answer.text("location_uri")).header("accept", accept),
            Some("psap-a"),
        );
        assert!(
            reply.header("content-type").starts_with(&format!("application/{subtype}+xml")),
            "{accept}"
        );
    }
}

#[test]
fn a_local_key_a_list_of_identities_and_a_reported_address_each_find_the_call() {
    let (g, caller, fix) = (Gateway::start(), Caller::new(), Fix::old());
    g.report(
        "ORG",
        &format!(
            "{}{}{fix}<esrk type='LOCAL'>MUC-7</esrk>",
            caller.ids(),
            msid("IPV6", "2001:db8::7")
        ),
    );
    let asserted = format!("&lt;sip:desk@ims.example&gt;, &lt;tel:%2b{}&gt;", caller.number);
    for (name, value) in
        [("uri", "sip:MUC-7@lrf.example"), ("uri", &asserted), ("ip", "2001:DB8:0::7")]
    {
        shows(held(&g, "psap-a", ROUTING, &device(name, value)), &fix);
    }
}

#[test]
fn routing_starts_positioning_behind_its_answer_and_dispatch_waits_only_as_long_as_it_is_set_to() {
    let setup = Setup {
        psap_a: "dispatch_wait = '100ms'".into(),
        calls: "locate_timeout = '5m'".into(),
        ..Setup::new()
    };
    let (g, caller, fix) = (setup.start(), Caller::new(), Fix::old());
    g.report("ORG", &caller.at(""));
    g.gmlc.locates(&caller, &fix);
    let named =
        format!("<locationType>geodetic</locationType>{}", device("msisdn", &caller.number));
    assert_eq!(held(&g, "psap-a", ROUTING, &named).texts("locationURI").len(), 1);
    eventually("it is located", || g.events(&caller, "kind").contains(&"locate".into()));
    g.gmlc.hold(&caller.number);
    shows(held(&g, "psap-a", "responseTime='emergencyDispatch'", &named), &fix);
    g.gmlc.let_go();
}

#[test]
fn an_open_uri_and_held_work_while_the_database_is_away() {
    let (setup, link) = Setup::linked();
    let g = Setup { rest: "[held]\nopen_uris = true".into(), ..setup }.start();
    link.set(LinkState::Cut);
    let (caller, fix) = g.call();
    let answer = shows(held(&g, "psap-a", ROUTING, &device("msisdn", &caller.number)), &fix);
    shows(post(answer.text("locationURI"), None, ROUTING, ""), &fix);
    link.set(LinkState::Open);
    let g = g.ready();
    shows(post(answer.text("locationURI"), None, ROUTING, ""), &fix);
    assert_eq!(g.events(&caller, "service"), ["emerep", "held", "dereference", "dereference"]);
}

#[test]
fn routing_information_names_the_calls_own_psap_or_the_default() {
    let (psap_a, rest) = (
        "sip_uri = 'sip:sos@a.example'".into(),
        "[held]\ndefault_route = 'sip:sos@state.example'".into(),
    );
    let g = Setup { psap_a, psap_b: "all_calls = true".into(), rest, ..Setup::new() }.start();
    let (own, stray) = (g.call().0, Caller::with_esrk("5559000001"));
    g.report("ORG", &stray.at(Fix::old()));
    let route = |caller: &Caller| {
        let wish = "<requestRoutingInformation xmlns='urn:ietf:params:xml:ns:geopriv:held:ri'/>";
        let reply = held(&g, "psap-b", ROUTING, &(device("msisdn", &caller.number) + wish));
        (reply.text("dest").to_owned(), reply.body.contains("defaultRoute=\"true\""))
    };
    assert_eq!(
        [route(&own), route(&stray)],
        [("sip:sos@a.example".into(), false), ("sip:sos@state.example".into(), true)]
    );
}
