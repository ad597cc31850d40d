//! Finding the call that went wrong: flags, searches, reports, and auditors who see only some PSAPs.

use serde_json::{Value, json};

use crate::{routing::bounded, support::*};

fn cell(number: u32) -> String {
    format!("<serving_cell><mcc>001</mcc><mnc>01</mnc><lte_ci>{number}</lte_ci></serving_cell>")
}

fn in_the_north() -> Fix {
    Fix { latitude: "39 30 00.000N".into(), radius: 300, ..Fix::old() }
}

#[track_caller]
fn finds(g: &Gateway, search: &str, callers: &[&Caller]) {
    let mut found: Vec<_> =
        g.calls(search).iter().map(|call| call["callback"].to_string()).collect();
    let mut wanted: Vec<_> =
        callers.iter().map(|caller| json!(caller.number).to_string()).collect();
    found.sort();
    wanted.sort();
    assert_eq!(found, wanted, "{search}");
}

/// Every link of a page that starts so, with the text that it stands on.
fn links(page: &str, start: &str) -> Vec<(String, String)> {
    let link = |rest: &str| {
        let (target, rest) = rest.split_once('"')?;
        let text = rest.split_once('>')?.1.split('<').next()?;
        target
            .starts_with(start)
            .then(|| (target.replace("&#38;", "&").replace("&amp;", "&"), text.into()))
    };
    page.split("href=\"").skip(1).filter_map(link).collect()
}

#[test]
fn calls_are_found_by_flag_network_cell_and_place_and_each_figure_leads_to_its_calls() {
    let setup = bounded(Setup::new(), "5553000000");
    setup.write("cells.csv", "radio,mcc,net,cell,lat,lon,range\nLTE,1,1,7,38.5,-77,500\n");
    let g = Setup { top: "cell_sites = 'cells.csv'".into(), ..setup }.start();
    let [misrouted, refused, by_cell, holder] = [(); 4].map(|()| Caller::new());
    g.report("ORG", &(misrouted.at(in_the_north()) + &cell(8)));
    g.report("ORG", &refused.at(Fix { more: "<alt>12</alt>".into(), ..Fix::old() }));
    g.post(query("psap-b", &refused.by_key(), "LAST", "")).fails(4);
    assert_eq!(g.post(report("gmlc-b", "ORG", &(by_cell.at(poserr(6)) + &cell(7)))).status, 200);
    g.report("ORG", &holder.at(Fix::old()));
    let rival = Caller::with_esrk(&holder.esrk);
    g.report("HO", &rival.at(Fix::aged(5)));

    finds(&g, "flag=misroute", &[&misrouted]);
    finds(&g, "flag=refused_psap", &[&refused]);
    finds(&g, "flag=disputed_key", &[&holder, &rival]);
    finds(&g, "network=gmlc-b", &[&by_cell]);
    finds(&g, "cell=1-1-8", &[&misrouted]);
    finds(&g, "has=cell_only", &[&by_cell]);
    finds(&g, "has=height", &[&refused]);
    finds(&g, "near=39.504,-77&within=500", &[&misrouted]);
    finds(&g, "near=39.504,-77.004&within=500", &[]);
    finds(&g, &format!("msid={}&flag=misroute", refused.number), &[]);
    assert!(g.as_auditor("/api/v1/calls.csv?flag=misroute").body.trim_end().ends_with(" misroute"));
    let review = g.api(&format!("calls/{}/review", g.id_of(&misrouted)))["flags"].to_string();
    assert!(review.contains("the area of psap-b") && !review.contains("repaired"), "{review}");
    assert!(g.events(&misrouted, "warnings")[0].contains("does not list the cell LTE 001-01-8"));
    assert_eq!(g.metric(&["lrf_cells_unlisted_total", "gmlc-a"]), 1.0);
    assert_eq!(
        (g.events(&refused, "kind").len(), &g.history(&refused)["refusals"][0]["peer"]),
        (1, &json!("psap-b"))
    );

    let report = g.api("reports");
    let figures = ["calls", "within_50_m", "within_30_s", "with_height", "cell_only"]
        .map(|name| report["all"][name].as_u64().unwrap());
    assert_eq!(figures, [5, 3, 4, 1, 1]);
    assert_eq!(report["misrouted_sectors"], json!([{ "name": "LTE 001-01-8", "misroutes": 1 }]));
    assert_eq!(g.api("reports?network=gmlc-b")["all"]["calls"], 1);
    let names = |query: &str| {
        g.api(query)["psaps"]
            .as_array()
            .unwrap()
            .iter()
            .map(|psap| psap["name"].clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        (names("reports?sort=errors&limit=1"), names("reports?sort=errors&limit=1&page=2")),
        (vec![json!("psap-b")], vec![json!("psap-a")])
    );
    let counts = links(&g.as_auditor("/reports").body, "/?")
        .into_iter()
        .filter_map(|(link, text)| Some((link, text.parse::<usize>().ok()?)));
    assert!(
        counts.map(|(link, count)| assert_eq!(g.calls(&link[2..]).len(), count, "{link}")).count()
            > 10
    );

    let wrong = ["flag=odd", "near=91,0", "cell=7", "has=luck", "within=-1"];
    assert_eq!(
        wrong.map(|search| g.as_auditor(&format!("/api/v1/calls?{search}")).status),
        [400; 5]
    );
    assert!(
        ["/?psap=psap-z", "/reports?psap=psap-z"]
            .iter()
            .all(|path| g.as_auditor(path).body.contains("there is no PSAP"))
    );
}

#[test]
fn the_index_is_made_again_from_the_record_and_forgets_what_is_purged() {
    let g = Setup { calls: "linger = '0s'\nreport_wait = '0s'".into(), ..Setup::new() }.start();
    let (caller, _) = g.call();
    g.ask(&caller.by_key(), "LAST");
    g.report("REL", &caller.ids());
    let day = |days: i64| (now() + chrono::TimeDelta::days(days)).format("%F").to_string();
    let period = format!("reports?from={}&to={}", day(-2), day(2));
    let figures = together(4, |_| g.api(&period)).pop().unwrap();
    // Whole days come from the index, and a part of one from the record.
    assert_eq!(
        (&figures["all"]["messages"], &figures["psaps"]),
        (&json!(3), &g.api("reports")["psaps"])
    );
    g.database().sql("BEGIN; UPDATE indexed SET seq = 0; TRUNCATE call_facts, traffic; COMMIT");
    assert_eq!(g.api(&period), figures);

    let config = std::fs::read_to_string(g.path("lrf.toml")).unwrap();
    g.write("lrf.toml", config + "\n[audit]\nretention = '1ms'");
    g.run(&["audit", "purge"]).ends(0, "Purged 1 call");
    assert_eq!(
        (g.api(&period)["all"]["calls"].clone(), g.database().count("call_facts")),
        (json!(0), 0)
    );
}

#[test]
fn refusals_and_accesses_can_be_filtered_and_exported() {
    let g = Gateway::start();
    let (ours, theirs) = (Caller::new(), Caller::new());
    g.ask(&ours.by_number(), "LAST").fails(4);
    g.post(query("psap-b", &theirs.by_number(), "LAST", "")).fails(4);
    let count = |path: &str| g.api(path)["exchanges"].as_array().unwrap().len();
    let searches = [
        "".into(),
        "peer=psap-b".into(),
        format!("text={}", ours.number),
        "outcome=refused".into(),
        "kind=report".into(),
        "to=2020-01-01".into(),
    ];
    assert_eq!(searches.map(|search| count(&format!("refused?{search}"))), [2, 1, 1, 0, 0, 0]);
    let csv = g.as_auditor("/api/v1/refused.csv?peer=psap-b").body;
    assert!(
        csv.contains(&theirs.number) && !csv.contains(&ours.number) && !csv.contains("secret-of")
    );
    assert!(
        g.as_auditor("/api/v1/accesses.csv?text=REFUSED.csv")
            .body
            .contains("GET /api/v1/refused.csv?peer=psap-b")
    );
}

#[test]
fn a_confined_auditor_learns_nothing_of_another_psaps_caller_by_any_route() {
    let g = with_county_auditor().start();
    let (ours, other, fix) = (Caller::new(), Caller::with_esrk("5552000001"), Fix::old());
    let both = format!("{}</eme_pos><eme_pos>{}", ours.at(Fix::old()), other.at(&fix));
    g.report("ORG", &both);
    g.post(query("psap-b", &other.by_key(), "LAST", "")).gives(&fix);
    g.post(query("psap-b", &(ours.by_number() + &msid("IMEI", "99000000000000")), "LAST", ""));
    let (id, other_id) = (g.id_of(&ours), g.id_of(&other));
    // The same phone calls another PSAP later.
    g.report("ORG", &Caller { esrk: "5552000002".into(), ..ours.clone() }.at(Fix::aged(1)));

    let get = |path: &str| as_county(&g, path);
    let of_a_call = |id: &str| {
        let parts =
            ["", "/review", "/history.json", "/history.csv", "/track.geojson", "/evidence.json"];
        parts
            .map(|part| format!("/api/v1/calls/{id}{part}"))
            .into_iter()
            .chain([format!("/calls/{id}")])
            .collect::<Vec<_>>()
    };
    let lists = ["/", "/reports", "/refused", "/accesses"].map(String::from).into_iter();
    let routes = [
        "calls",
        "calls.csv",
        "calls?psap=psap-b",
        "calls?network=gmlc-a",
        "reports",
        "reports.csv",
        "refused",
        "refused.csv",
        "accesses",
        "accesses.csv",
    ];
    for path in lists.chain(routes.map(|route| format!("/api/v1/{route}"))).chain(of_a_call(&id)) {
        let reply = get(&path);
        let secrets = [
            &other.number,
            &other.imei,
            &other.esrk,
            &fix.latitude,
            "5552000002",
            "99000000000000",
        ];
        assert!(
            reply.status == 200 && !secrets.iter().any(|secret| reply.body.contains(secret)),
            "{path}: {}",
            reply.body
        );
    }
    assert!(of_a_call(&other_id).iter().all(|path| get(path).status == 404));
    let report: Value = get("/api/v1/reports").json();
    assert_eq!(
        (&report["all"]["calls"], report["psaps"].as_array().unwrap().len()),
        (&json!(1), 1)
    );

    g.write("call.json", get(&format!("/api/v1/calls/{id}/evidence.json")).body);
    let key = get("/api/v1/key").body;
    g.run(&["audit", "verify-bundle", g.path("call.json").to_str().unwrap(), "--key", key.trim()])
        .ends(0, "intact");
}

#[test]
fn the_map_names_what_is_in_sight_and_keeps_markers_at_one_place_apart() {
    let mut setup = bounded(Setup::new(), "5553000000");
    setup.psap_b += "\nname = 'Birch County 911'";
    let g = setup.start();
    let (caller, edge) =
        (Caller::new(), Fix { latitude: "38 59 59.000N".into(), radius: 200, ..Fix::old() });
    g.report("ORG", &caller.at(&edge));
    g.report("HO", &caller.at(Fix { time: Fix::aged(5).time, ..edge }));
    let page = g.as_auditor(&format!("/calls/{}", g.id_of(&caller))).body;
    let heads: Vec<_> =
        page.split("translate(").skip(1).map(|rest| rest.split(')').next().unwrap()).collect();
    assert!(heads.len() == 2 && heads[0] != heads[1], "{heads:?}");
    assert!(["Birch County 911", "39.000°", "Dashed"].iter().all(|text| page.contains(text)));
    assert!(!["Solid", "triangle", "joins them"].iter().any(|text| page.contains(text)));
}

/// A gateway with an auditor who is confined to psap-a.
fn with_county_auditor() -> Setup {
    let rest = format!(
        "[[auditor]]\nid = 'county'\npassword = '{}'\npsaps = ['psap-a']",
        password("county")
    );
    Setup { rest, ..Setup::new() }
}

fn as_county(g: &Gateway, path: &str) -> Message {
    send(CLIENT.get(format!("{}{path}", g.admin)).basic_auth("county", Some(password("county"))))
}

#[track_caller]
fn shows_nothing_of(g: &Gateway, id: &str, other: &Caller) {
    for path in [format!("/calls/{id}"), format!("/api/v1/calls/{id}/evidence.json")] {
        let reply = as_county(g, &path);
        assert!(reply.status == 200 && !reply.body.contains(&other.number), "{path}");
    }
}

#[test]
fn a_confined_auditor_is_not_shown_a_networks_answer_about_another_caller() {
    let g = with_county_auditor().start();
    let ((ours, _), other) = (g.call(), Caller::with_esrk("5552000001"));
    g.gmlc.replies(&ours.number, 200, &eme_lia(&other.at(Fix::aged(0))));
    g.ask(&ours.by_key(), "CURRENT").fails(6);
    shows_nothing_of(&g, &g.id_of(&ours), &other);

    let ((ours, _), fix) = (g.call(), Fix::aged(0));
    let both = format!("{}</eme_pos><eme_pos>{}", other.at(Fix::aged(0)), ours.at(&fix));
    g.gmlc.replies(&ours.number, 200, &eme_lia(&both));
    g.ask(&ours.by_key(), "CURRENT").gives(&fix);
    shows_nothing_of(&g, &g.id_of(&ours), &other);
}

#[test]
fn a_shared_message_stays_hidden_from_a_confined_auditor_once_the_other_call_is_purged() {
    let g = Setup { calls: "linger = '0s'".into(), ..with_county_auditor() }.start();
    let (ours, other) = (Caller::new(), Caller::with_esrk("5552000001"));
    g.report("ORG", &format!("{}</eme_pos><eme_pos>{}", ours.at(Fix::old()), other.at(Fix::old())));
    g.report("REL", &other.ids());
    let config = std::fs::read_to_string(g.path("lrf.toml")).unwrap();
    g.write("lrf.toml", config + "\n[audit]\nretention = '1ms'");
    g.run(&["audit", "purge"]).ends(0, "Purged 1 call");
    shows_nothing_of(&g, &g.id_of(&ours), &other);
}
