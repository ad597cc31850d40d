//! What auditors are shown. `make test-browser` checks how it looks and behaves.

use serde_json::{Value, json};

use crate::support::*;

fn flags(g: &Gateway, caller: &Caller) -> Vec<String> {
    let review = g.api(&format!("calls/{}/review", g.id_of(caller)));
    review["flags"]
        .as_array()
        .unwrap()
        .iter()
        .map(|flag| flag["kind"].as_str().unwrap().into())
        .collect()
}

#[test]
fn a_session_opens_with_an_auditors_password_only_and_dies_at_sign_out() {
    let g = Gateway::start();
    let post = |path: &str| {
        CLIENT
            .post(format!("{}{path}", g.admin))
            .header("content-type", "application/x-www-form-urlencoded")
    };
    let form = |id: &str, next: &str| {
        post("/sign-in").body(format!("id={id}&password={}&next={next}", password(id)))
    };
    assert_eq!(g.get("/reports").header("location"), "/sign-in?next=%2Freports");
    assert_eq!(
        [
            send(form("psap-a", "")).status,
            send(form("audit", "").header("sec-fetch-site", "cross-site")).status
        ],
        [403; 2]
    );
    assert_eq!(send(form("audit", "//elsewhere.example")).header("location"), "/");

    let signed_in = send(form("audit", "/reports"));
    assert!(
        signed_in.header("location") == "/reports"
            && signed_in.header("set-cookie").contains("HttpOnly")
    );
    let cookie = signed_in.header("set-cookie").split(';').next().unwrap();
    let get = |path: &str| send(CLIENT.get(format!("{}{path}", g.admin)).header("cookie", cookie));
    assert_eq!(
        ["/", "/reports", "/refused", "/accesses", "/api/v1/calls", "/?from=soon"]
            .map(|path| get(path).status),
        [200, 200, 200, 200, 200, 400]
    );
    assert!(get("/accesses").body.contains("Failed sign-in as psap-a"));
    send(post("/sign-out").header("cookie", cookie));
    assert_eq!([get("/").status, get("/api/v1/calls").status], [303, 401]);
}

#[test]
fn markup_in_an_identity_or_address_stays_text_on_every_page() {
    let g = Gateway::start();
    let (caller, markup) = (Caller::new(), "&lt;script>alert(\"x\")&lt;/script>");
    let fix = Fix {
        more: format!(
            "<civicloc><civicloc_element element_type='RD'>{markup}</civicloc_element></civicloc>"
        ),
        ..Fix::old()
    };
    g.report(
        "ORG",
        &format!(
            "{}{}{fix}<esrk type='LOCAL'>{markup}</esrk><script/>",
            msid("NAI", markup),
            msid("IMEI", &caller.imei)
        ),
    );
    g.post("<script>alert(1)</script>");
    for path in [
        format!("/calls/{}", g.id_of(&caller)),
        "/".into(),
        "/refused".into(),
        "/?msid=\"><script>alert(1)</script>".into(),
        "/accesses".into(),
    ] {
        let page = g.as_auditor(&path);
        assert!(
            page.body.matches("<script").count() == 1 && page.body.contains("alert("),
            "{path}: {}",
            page.body
        );
        assert!(page.header("content-security-policy").starts_with("default-src 'self'"));
    }
}

#[test]
fn each_flag_is_raised_by_its_cause_and_not_otherwise() {
    let g = Gateway::start();
    let (plain, _) = g.call();
    g.ask(&plain.by_key(), "LAST");
    g.report("REL", &plain.ids());
    assert_eq!(flags(&g, &plain), [""; 0]);

    let (caller, coarse) = (Caller::new(), Fix { radius: 900, ..Fix::old() });
    g.report("ORG", &caller.at(&coarse));
    g.ask(&caller.by_key(), "LAST");
    g.report("ORG", &caller.at(Fix::aged(30)));
    assert_eq!(flags(&g, &caller), ["better_position_not_received"]);
    g.ask(&caller.by_key(), "CURRENT_OR_LAST");
    assert_eq!(flags(&g, &caller), ["failed_rebid"]);
    g.report("HO", &caller.ids());
    g.report("ORG", &Caller::with_esrk(&caller.esrk).at(""));
    assert_eq!(flags(&g, &caller), ["missing_release", "failed_rebid", "repaired_message"]);
}

#[test]
fn a_calls_page_links_its_relatives_and_warns_if_it_differs_from_the_seal() {
    let rest =
        "[console]\ntime_zone = 'Asia/Kolkata'\ntile_url = 'https://tiles.example/{z}/{x}/{y}.png'"
            .into();
    let g = Setup { rest, ..Setup::new() }.start();
    let (caller, _) = g.call();
    let (id, successor) = (g.id_of(&caller), Caller::with_esrk(&caller.esrk));
    g.report("ORG", &successor.at(""));
    g.report("ORG", &Caller { esrk: Caller::new().esrk, ..caller.clone() }.at(""));
    g.run(&["audit", "checkpoint"]).ends(0, "");
    let page = || g.as_auditor(&format!("/calls/{id}"));
    for words in [
        "Same phone",
        &g.id_of(&successor),
        "Matches the sealed record",
        "Asia/Kolkata",
        " IST",
        "<image href=\"https://tiles.example/",
    ] {
        assert!(page().body.contains(words), "{words}");
    }
    assert!(
        page().header("content-security-policy").contains("img-src 'self' https://tiles.example;")
    );
    g.database()
        .unpack()
        .sql("UPDATE call_events SET detail = replace(detail::text, '25.0', '5.0')::json");
    assert!(page().body.contains("differs from the sealed record"));
    assert_eq!(g.as_auditor(&format!("/api/v1/calls/{id}/evidence.json")).status, 409);
}

#[test]
fn a_call_with_too_many_records_to_check_still_has_a_page() {
    let g = Gateway::start();
    let (caller, _) = g.call();
    g.ask(&caller.by_key(), "LAST");
    // Copies of that query, since so many real ones would take a minute.
    g.database().sql(
        "WITH copies AS (
            INSERT INTO exchanges (id, at, elapsed_ms, kind, outcome, peer, content_digest, commitments, salt, request, response, warnings)
            SELECT (left(id::text, 28) || lpad(to_hex(n), 8, '0'))::uuid, at, 1, kind, outcome, peer, content_digest, commitments, salt, '', '', warnings
            FROM exchanges, generate_series(1, 20050) AS n WHERE kind = 'query' RETURNING id)
        INSERT INTO call_events SELECT calls.id, copies.id, copies.id, 0, NULL, '{}' FROM calls, copies",
    );
    let page = g.as_auditor(&format!("/calls/{}", g.id_of(&caller)));
    assert_eq!(page.status, 200);
    assert!(page.body.contains("too many records") && page.body.contains("The API has the rest"));
}

#[test]
fn searches_views_and_exports_are_recorded_but_are_no_events_of_the_call() {
    let g = Gateway::start();
    let (caller, _) = g.call();
    let id = g.id_of(&caller);
    g.as_auditor(&format!("/calls/{id}"));
    g.as_auditor(&format!("/api/v1/calls/{id}/history.csv"));
    g.run(&["calls", "show", &id]).ends(0, "");
    let accesses = g.api("accesses")["exchanges"]
        .as_array()
        .unwrap()
        .iter()
        .map(|access| format!("{} {}", access["peer"], access["request"]))
        .collect::<Vec<_>>();
    let expected = [
        "lrf calls show".into(),
        "history.csv".into(),
        format!("\"audit\" \"GET /calls/{id}"),
        format!("calls?msid={}", caller.imei),
    ];
    assert!(
        accesses.len() == 4
            && accesses
                .iter()
                .zip(&expected)
                .all(|(access, words): (_, &String)| access.contains(words)),
        "{accesses:?}"
    );
    assert_eq!(g.events(&caller, "kind"), ["report"]);
}

#[test]
fn a_search_streams_every_call_as_csv_that_cannot_run() {
    let g = Gateway::start();
    let entries: Vec<_> = (0..700).map(|_| Caller::new().by_number()).collect();
    g.report("ORG", &entries.join("</eme_pos><eme_pos>"));
    g.report("ORG", &entries.join("</eme_pos><eme_pos>").replace("15550", "15559"));
    g.report("ORG", &format!("{}{}", msid("NAI", "=HYPERLINK(\"x\")"), Fix::old()));
    let csv = g.as_auditor("/api/v1/calls.csv?state=live").body;
    assert_eq!(csv.lines().count(), 1 + 1401);
    assert!(
        csv.contains(",\"'=HYPERLINK(\"\"x\"\")\",") && csv.contains(",-77,25,"),
        "{}",
        &csv[..600]
    );
}

#[test]
fn geojson_has_longitude_first_and_closed_counter_clockwise_rings() {
    let g = Gateway::start();
    let (caller, _) = g.call();
    g.report("HO", &caller.at(Fix::aged(0)));
    let features = g.api(&format!("calls/{}/track.geojson", g.id_of(&caller)))["features"]
        .as_array()
        .unwrap()
        .clone();
    let kinds: Vec<_> =
        features.iter().map(|feature| feature["geometry"]["type"].as_str().unwrap()).collect();
    assert_eq!(
        (kinds, &features[0]["geometry"]["coordinates"][0]),
        (vec!["Point", "Polygon", "Point", "Polygon", "LineString"], &json!(-77.0))
    );
    let ring: Vec<[f64; 2]> =
        serde_json::from_value(features[1]["geometry"]["coordinates"][0].clone()).unwrap();
    assert!(
        ring.first() == ring.last()
            && ring
                .windows(2)
                .map(|side| (side[1][0] - side[0][0]) * (side[1][1] + side[0][1]))
                .sum::<f64>()
                < 0.0
    );
}

#[test]
fn geojson_marks_a_withheld_position_and_draws_no_track_to_it() {
    let (g, caller) = (Setup::new().with_aml().start(), Caller::new());
    g.report("ORG", &caller.roughly());
    g.form(aml_text(39.5, 15, &caller.imei));
    let layer = g.api(&format!("calls/{}/track.geojson", g.id_of(&caller)));
    let properties = layer["features"].as_array().unwrap().iter().map(|each| &each["properties"]);
    let marks: Vec<_> = properties
        .filter(|each| each["role"] != "uncertainty")
        .map(|each| (each["source"] == "handset", each["withheld"].as_bool()))
        .collect();
    assert_eq!(marks, [(false, Some(false)), (true, Some(true))]);
}

#[test]
fn a_report_counts_by_psap_and_network() {
    let g = Gateway::start();
    let ((rebid, _), (asked_once, _)) = (g.call(), g.call());
    g.post(report("gmlc-b", "ORG", &Caller::with_esrk("5552000001").at("")));
    for (caller, loc_type) in
        [(&rebid, "LAST"), (&rebid, "CURRENT"), (&asked_once, "LAST"), (&Caller::new(), "LAST")]
    {
        g.ask(&caller.by_key(), loc_type);
    }
    let figures = g.api("reports");
    let row = |group: &Value| {
        ["name", "calls", "with_position", "rebid", "messages", "errors"]
            .map(|field| group[field].to_string())
            .join(" ")
    };
    assert_eq!(
        [row(&figures["psaps"][0]), row(&figures["psaps"][1])],
        ["\"psap-a\" 2 2 1 4 2", "\"psap-b\" 1 0 0 0 0"]
    );
    assert_eq!(row(&figures["networks"][0]), "\"gmlc-a\" 2 2 1 3 1");
    assert_eq!(
        (&figures["all"]["uncertainty_m"]["median"], &figures["uncertainty_bands"]),
        (&json!(25.0), &json!([0, 2, 0, 0, 0, 0]))
    );
    assert!(g.as_auditor("/api/v1/reports.csv").body.contains("\r\npsap,psap-a,2,"));
    assert_eq!(
        (
            g.api("reports?to=2020-01-01")["all"]["calls"].clone(),
            g.api("refused")["exchanges"].as_array().unwrap().len()
        ),
        (json!(0), 1)
    );
}

#[test]
fn the_openapi_document_describes_routes_and_fields_that_exist() {
    let g = Gateway::start();
    let (caller, _) = g.call();
    let (id, document) = (g.id_of(&caller), g.get("/api/v1/openapi.json").json());
    for (path, item) in document["paths"].as_object().unwrap() {
        let reply = g.as_auditor(&path.replace("{id}", &id));
        let (media, content) =
            item["get"]["responses"]["200"]["content"].as_object().unwrap().iter().next().unwrap();
        assert!(reply.status == 200 && reply.header("content-type").starts_with(media), "{path}");
        if let Some(reference) = content["schema"]["$ref"].as_str() {
            let names =
                |value: &Value| value.as_object().unwrap().keys().cloned().collect::<Vec<_>>();
            assert_eq!(
                names(&document.pointer(&reference[1..]).unwrap()["properties"]),
                names(&reply.json()),
                "{path}"
            );
        }
    }
}
