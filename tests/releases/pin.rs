//! Records a release with that release's program. Run by `make pin-release`; see docs/releases.md.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod site;
#[allow(dead_code, unused_imports, reason = "the recorder needs only part of it")]
#[path = "../gateway/support/mod.rs"]
mod support;

use std::{
    collections::{BTreeMap, BTreeSet},
    env, fs,
    io::Write,
    path::{Path, PathBuf},
    process::Command,
    thread,
    time::Duration,
};

use nix::sys::signal::Signal;
use serde_json::Value;
use site::*;
use support::*;

const CENTURY: &str = "\"36500d\"";
const LAST: &str = "<loc_type type='LAST'/>";
const CELL: &str = "<serving_cell><mcc>001</mcc><mnc>01</mnc><lte_ci>7</lte_ci></serving_cell>";

/// What is to be asked and expected once the recording is opened again.
#[derive(Default)]
struct Script {
    /// Each with a text that its answer must hold.
    questions: Vec<(Request, String)>,
    /// The same, or a report with the number of the caller whose call it joins.
    sequel: Vec<(Option<String>, Request, String)>,
    rebids: Vec<Rebid>,
    deliveries: Vec<Delivery>,
}

#[test]
fn record() {
    let given = |name| {
        let value = env::var(name).ok().filter(|value| !value.is_empty());
        value.expect("usage: make pin-release RELEASE=2 PROGRAM=path/to/lrf")
    };
    let program = fs::canonicalize(given("PROGRAM")).unwrap();
    let release = Path::new(RELEASES).join(given("RELEASE"));
    assert!(release.join("config").exists(), "write {}/config first", release.display());
    assert!(!release.join("interface.json").exists(), "a release is recorded only once");

    let (site, mut script) = (Site::new(&release), Script::default());
    let mut setup = site.empty(&program);
    let link = Link::to(setup.database.as_ref().unwrap());
    setup.environment = vec![("LRF_DATABASE_URL", link.url.clone())];
    let (g, purged) = distant_past(&site, setup);
    let (example, known) = calls(&site, &g, &mut script);
    unfinished_work(&site, &g, &mut script);
    site.save("audit.pub", invoke(&g, "audit key").ends(0, "").out);
    site.save("evidence.json", invoke(&g, &format!("audit export {example}")).ends(0, "").out);
    site.save("checkpoint", invoke(&g, "audit checkpoint").ends(0, "").out);
    let g = outage(&site, g, &link, known, &mut script);

    let until = now();
    site.save("database.sql", dump(g.database()));
    for name in ["audit.key", "node-id"] {
        site.save(name, fs::read(g.path("data").join(name)).unwrap());
    }
    site.save("spool.redb.gz", packed(&fs::read(g.path("data/spool.redb")).unwrap()));
    let migrations = g
        .database()
        .sql("SELECT version || ' ' || encode(checksum, 'hex') FROM _sqlx_migrations")
        .iter()
        .map(|row| row.split_once(' ').unwrap())
        .map(|(number, checksum)| (number.parse().unwrap(), checksum.into()))
        .collect();

    let g = Site::new(&release).open(&program);
    let probe = |request: Request, mark: &str| {
        let reply = request.send(&g);
        assert!(reply.body.contains(mark), "no '{mark}' in {reply:?} to {request:?}");
        Probe { request, status: reply.status, facts: facts(&reply) }
    };
    let id_of = |number| g.calls(&format!("msid={number}"))[0]["id"].as_str().unwrap().to_owned();
    let behaviour = Behaviour {
        until,
        stored: stored(&g, until),
        openapi: g.api("openapi.json"),
        routes: routes(&g, &example, &purged).into_iter().map(|route| probe(route, "")).collect(),
        runs: runs(&g, &example),
        questions: script.questions.into_iter().map(|(ask, mark)| probe(ask, &mark)).collect(),
        sequel: (script.sequel.into_iter())
            .map(|(number, request, mark)| (number.map(id_of), probe(request, &mark)))
            .collect(),
        rebids: script.rebids,
        deliveries: script.deliveries,
    };
    site.save("behaviour.json.gz", packed(&serde_json::to_vec_pretty(&behaviour).unwrap()));

    let mut commands = BTreeMap::new();
    // No help lists `man-pages`.
    ["", "man-pages"].into_iter().for_each(|command| explore(&program, command, &mut commands));
    let bench = "bench --json --rounds 1 --seconds 1 --connections 4 --rate 50 --rebids 20";
    let figures = fields(&invoke(&g, bench).ends(0, "").out);
    let interface = Interface { migrations, commands, metrics: every_metric(&g), figures };
    site.save("interface.json", serde_json::to_string_pretty(&interface).unwrap() + "\n");
}

/// With periods of a second: a purged call, one under legal hold, and one that expired with its
/// push given up. Returns the gateway on the release's configuration, and the purged call's id.
fn distant_past(site: &Site, setup: Setup) -> (Gateway, String) {
    let shortened = |keys: &[&str]| {
        keys.iter().fold(site.config(), |text, key| {
            text.replace(&format!("{key} = {CENTURY}"), &format!("{key} = '1s'"))
        })
    };
    setup.write("lrf.toml", shortened(&["linger", "idle_limit"]));
    let mut g = setup.start_as_written().ready();
    let [purged, held] = [(); 2].map(|()| {
        let (caller, _) = g.call();
        g.report("REL", &caller.ids());
        g.id_of(&caller)
    });
    g.ask(&Caller::new().by_number(), "LAST").fails(4);
    invoke(&g, &format!("audit hold {held} --reason inquest")).ends(0, "");
    g.write("lrf.toml", shortened(&["linger", "retention"]));
    thread::sleep(Duration::from_millis(1200));
    invoke(&g, "audit purge").ends(0, "");
    assert_eq!(g.as_auditor(&format!("/api/v1/calls/{purged}")).status, 404);

    let silent = Caller::with_esrk("5552000009");
    site.peers["psap-b"].replies(&silent.number, 503, "");
    g.report("ORG", &silent.at(Fix::old()));
    let id = g.id_of(&silent);
    eventually("it expires, and its push is given up", || {
        thread::sleep(Duration::from_secs(2));
        let history = g.api(&format!("calls/{id}"));
        let events = history["events"].as_array().unwrap();
        history["end_reason"] == "expired" && events.iter().any(|event| event["result"] == 7)
    });
    g.signal(Signal::SIGTERM);
    g.wait();
    g.write("lrf.toml", site.config());
    (g.restart().ready(), purged)
}

/// Calls of every sort. Returns the id of the fullest, and two callers for the outage.
fn calls(site: &Site, g: &Gateway, script: &mut Script) -> (String, [Caller; 2]) {
    // Rebids, a standard report, a location URI, and a handover to another network.
    let ((full, first), rebid, moved) = (g.call(), Fix::aged(30), Fix::aged(10));
    site.peers["gmlc-a"].locates(&full, poserr(5));
    g.ask(&full.by_key(), "CURRENT").fails(5);
    site.peers["gmlc-a"].locates(&full, &rebid);
    g.ask(&full.by_key(), "CURRENT").gives(&rebid);
    let standard =
        format!("<slrep ver='3.5.0'><pos>{}{}</pos></slrep>", full.by_number(), Fix::aged(20));
    assert_eq!(g.post(envelope("svc_result", "gmlc-a", &standard)).text("result"), "OK");
    let node = "<target_serving_node><amf_name>amf.example</amf_name></target_serving_node>";
    assert_eq!(g.post(report("gmlc-b", "HO", &(full.at(&moved) + CELL + node))).status, 200);
    script.finds(&full, &moved);
    script.asks(&msid("IMEI", &full.imei), &moved.latitude);
    script.uri(g, &full);
    script.questions.extend([
        (mlp(query("psap-a", &full.by_key(), "INITIAL", "")), first.latitude.clone()),
        (mlp(envelope("svc_init", "psap-a", &tag("hlir", full.by_number()))), rebid.latitude),
    ]);
    for path in ["/held", "/held/"] {
        let device = format!(
            "<device xmlns='urn:ietf:params:xml:ns:geopriv:held:id'>{}</device>",
            tag("imsi", &full.imsi)
        );
        let body = format!(
            "<locationRequest xmlns='urn:ietf:params:xml:ns:geopriv:held' responseTime='emergencyRouting'>{device}</locationRequest>"
        );
        script.questions.push((Request { path: path.into(), ..held(body) }, "gml:pos".into()));
    }
    script.goes_on(&full, &Fix::aged(0));

    // A LOCAL key, with an ellipse, a civic address and all else that a position may have.
    let (local, key) = (Caller::new(), "<esrk type='LOCAL'>MUC-7</esrk>");
    let ellipse = format!(
        "<EllipticalArea>{}<angle>24</angle><semiMajor>120</semiMajor><semiMinor>30</semiMinor></EllipticalArea>",
        coord(30, 15)
    );
    let rest = "<civicloc xml:lang='de'><civicloc_element element_type='RD'>Lindenstraße &amp; Markt</civicloc_element>\
        <civicloc_element element_type='HNO'>17</civicloc_element></civicloc>\
        <alt>-3</alt><alt_unc>4</alt_unc><speed>2</speed><direction>270</direction><lev_conf>68</lev_conf>\
        <MotionStateList><PrimaryMotionState><MotionState>pedestrian</MotionState></PrimaryMotionState><Confidence>75</Confidence></MotionStateList>\
        <floor_number>2</floor_number><uncompensatedBarometricPressure>101325</uncompensatedBarometricPressure>";
    let source = "<location_id>line-7</location_id><positioning_data positioning_method='WLAN'/>";
    let entry = format!("{}{}{key}{source}", local.ids(), position(&ellipse, rest));
    let message =
        report("gmlc-a", "ORG", &entry).replace("<eme_pos>", "<eme_pos pos_method='A-GNSS'>");
    assert_eq!(g.post(message).status, 200);
    script.asks(key, "Lindenstraße");
    script.asks(&local.by_number(), "EllipticalArea");

    // Only an ESRD, with an arc.
    let (sector, esrd) = (Caller::new(), "<esrd>5551900001</esrd>");
    let arc = format!(
        "<CircularArcArea>{}<inRadius>100</inRadius><outRadius>900</outRadius><startAngle>30</startAngle><stopAngle>120</stopAngle></CircularArcArea>",
        coord(31, 16)
    );
    g.report("ORG", &format!("{}{}{esrd}", sector.ids(), position(&arc, "")));
    script.asks(&(msid("EME_MSID", "5551900001") + esrd), "CircularArcArea");

    // No SIM, with a polygon.
    let simless = Caller::new();
    let corners = [(32, 17), (33, 17), (33, 18)].map(|(north, west)| coord(north, west)).concat();
    let polygon = tag("Polygon", tag("outerBoundaryIs", tag("LinearRing", corners)));
    let imei = msid("IMEI", &simless.imei);
    g.report("ORG", &format!("{imei}{}{}", position(&polygon, ""), tag("esrk", &simless.esrk)));
    script.asks(&simless.by_key(), ">911");
    script.asks(&imei, "Polygon");

    // No position but its cell's, and no origination.
    let unlocated = Caller::new();
    g.report("HO", &(unlocated.at("") + CELL));
    script.asks(&unlocated.by_key(), "CELL");

    // Routed by a boundary, and given a key from the pool, which the next caller must not get.
    let (pooled, point) = (Caller::new(), position(&tag("Point", coord(34, 19)), ""));
    let reply = g.post(report("gmlc-b", "ORG", &(pooled.ids() + &point)));
    script.asks(&tag("esrk", reply.text("esrk")), &pooled.number);
    let next = report("gmlc-b", "ORG", &(Caller::new().ids() + &point));
    script.sequel.push((None, mlp(next), "<esrk".into()));
    script.sequel.push((None, last(&tag("esrk", reply.text("esrk"))), pooled.number));

    // A disputed key.
    let (holder, fix) = g.call();
    let (rival, other) = (Caller::with_esrk(&holder.esrk), Fix::old());
    g.report("HO", &rival.at(&other));
    script.asks(&holder.by_key(), "resid=\"2\"");
    script.asks(&holder.by_number(), &fix.latitude);
    script.asks(&rival.by_number(), &other.latitude);

    // A superseded call, and a released one.
    let (superseded, fix) = g.call();
    let (released, other) = (Caller::with_esrk(&superseded.esrk), Fix::old());
    g.report("ORG", &released.at(&other));
    g.report("REL", &released.ids());
    script.asks(&superseded.by_number(), &fix.latitude);
    script.finds(&released, &other);

    // Refusals.
    g.post(query("psap-a", &full.by_key(), "LAST", "").replace(&password("psap-a"), "wrong"));
    g.post(envelope("svc_init", "psap-a", "<eme_lir ver='3.5.0'/>"));
    g.ask(&Caller::new().by_key(), "LAST").fails(4);
    (g.id_of(&full), [g.call().0, g.call().0])
}

/// Pushes that wait, subscriptions, an open `req_id` in each direction, and a refresh.
fn unfinished_work(site: &Site, g: &Gateway, script: &mut Script) {
    let unheard = Caller::with_esrk("5552000001");
    site.peers["psap-b"].replies(&unheard.number, 503, "");
    g.report("ORG", &unheard.at(Fix::old()));
    g.report("HO", &unheard.at(Fix::aged(30)));
    g.report("REL", &unheard.ids());
    script.delivers("psap-b", &unheard.number, &["EME_ORG", "EME_HO", "EME_REL"]);

    // The password of a `pushaddr` is stored encrypted.
    let url = tag("url", &site.peers["psap-b"].url);
    let address = tag("pushaddr", url + "<id>seat</id><pwd>secret-of-seat</pwd>");
    let (followed, inside) = (g.call().0, Fix { latitude: "40 00 00.000N".into(), ..Fix::aged(0) });
    let area = "<shape><CircularArea><coord><X>40 00 00N</X><Y>77 00 00W</Y></coord><radius>500</radius></CircularArea></shape>";
    let entering = format!(
        "<tlrr_event><change_area type='MS_ENTERING' loc_estimates='TRUE'><target_area>{area}</target_area></change_area></tlrr_event>"
    );
    for trigger in ["<interval>00000002</interval>", &entering] {
        let targets = tag("msids", followed.by_number());
        let answer = g.request(
            "psap-b",
            &format!("<tlrr ver='3.5.0'>{targets}{trigger}{address}{LAST}</tlrr>"),
        );
        script.delivers("psap-b", answer.text("req_id"), &[&inside.latitude]);
        script.delivers("psap-b", answer.text("req_id"), &["secret-of-seat"]);
    }
    script.sequel.push((
        Some(followed.number.clone()),
        mlp(report("gmlc-a", "HO", &followed.at(&inside))),
        String::new(),
    ));

    let awaited = Caller::new();
    let promise =
        "<svc_result ver='3.5.0'><eme_lia ver='3.5.0'><req_id>7</req_id></eme_lia></svc_result>";
    site.peers["gmlc-b"].replies(&awaited.number, 200, promise);
    assert_eq!(g.post(report("gmlc-b", "ORG", &awaited.at(Fix::old()))).status, 200);
    let answer = g.request(
        "psap-b",
        &format!("<eme_lir ver='3.5.0' res_type='ASYNC'>{}</eme_lir>", awaited.by_key()),
    );
    site.peers["gmlc-b"].awaits(&awaited.number, 1);
    script.rebid("gmlc-b", &awaited, "41 00 00.000N");
    script.delivers("psap-b", answer.text("req_id"), &["41 00 00.000N"]);

    let (refreshed, fix) = (Caller::with_esrk("5553000001"), Fix::aged(30));
    site.peers["gmlc-a"].locates(&refreshed, &fix);
    g.report("ORG", &refreshed.at(""));
    site.peers["psap-c"].awaits(&fix.latitude, 1);
    script.rebid("gmlc-a", &refreshed, "42 00 00.000N");
    script.delivers("psap-c", &refreshed.number, &["42 00 00.000N"]);
}

/// Cuts the database off in the middle of a commit, fills the spool, and kills the node.
fn outage(
    site: &Site,
    mut g: Gateway,
    link: &Link,
    [located, ended]: [Caller; 2],
    script: &mut Script,
) -> Gateway {
    // The node's view must be current. Once it has seen another writer, its commits are transactions.
    thread::sleep(Duration::from_millis(1200));
    invoke(&g, &format!("audit hold {} --reason inquiry", g.id_of(&ended))).ends(0, "");
    g.report("HO", &located.at(""));
    link.set(LinkState::CutAfterCommit);
    let (in_both, fix) = g.call();
    script.finds(&in_both, &fix);

    let (spooled, fix) = g.call();
    g.ask(&spooled.by_key(), "LAST").gives(&fix);
    script.finds(&spooled, &fix);
    script.uri(&g, &spooled);
    script.goes_on(&spooled, &Fix::aged(0));
    let fix = Fix::aged(0);
    site.peers["gmlc-a"].locates(&located, &fix);
    g.ask(&located.by_key(), "CURRENT").gives(&fix);
    script.finds(&located, &fix);
    g.report("REL", &ended.ids());
    g.ask(&Caller::new().by_number(), "LAST");
    let unannounced = Caller::with_esrk("5552000002");
    g.report("ORG", &unannounced.at(Fix::old()));
    script.delivers("psap-b", &unannounced.number, &["EME_ORG"]);
    assert!(g.get("/readyz").body.starts_with("degraded"));
    g.kill();

    // These accesses stay unsealed, as that commit does.
    let is_stored = |caller: &Caller| {
        let listing = invoke(&g, &format!("calls list --json --msid {}", caller.imsi));
        listing.ends(0, "").out.contains(&caller.number)
    };
    assert!(is_stored(&in_both) && !is_stored(&spooled), "the cut came too early; record again");
    g
}

impl Script {
    fn asks(&mut self, target: &str, mark: &str) {
        self.questions.push((last(target), mark.into()));
    }

    fn finds(&mut self, caller: &Caller, fix: &Fix) {
        for target in [caller.by_key(), caller.by_number(), msid("IMSI", &caller.imsi)] {
            self.asks(&target, &fix.latitude);
        }
    }

    /// Has the call's location URI handed out now, to be used later.
    fn uri(&mut self, g: &Gateway, caller: &Caller) {
        let answer = g.ask(&caller.by_key(), "LOCATION_URI");
        let path = answer.text("location_uri").strip_prefix("https://lrf.example").unwrap().into();
        let body = "<locationRequest xmlns='urn:ietf:params:xml:ns:geopriv:held' responseTime='emergencyRouting'/>";
        self.questions.push((Request { path, ..held(body.into()) }, "gml:pos".into()));
    }

    /// A later handover and release.
    fn goes_on(&mut self, caller: &Caller, fix: &Fix) {
        let joining = |trigger, entry: String| {
            (Some(caller.number.clone()), mlp(report("gmlc-a", trigger, &entry)), String::new())
        };
        self.sequel.extend([
            joining("HO", format!("{}{fix}", caller.ids())),
            (None, last(&caller.by_key()), fix.latitude.clone()),
            joining("REL", caller.ids()),
            (None, mlp(query("psap-a", &caller.by_key(), "CURRENT", "")), "resid=\"5\"".into()),
        ]);
    }

    fn rebid(&mut self, network: &str, caller: &Caller, latitude: &str) {
        let number = caller.number.clone();
        self.rebids.push(Rebid { network: network.into(), number, latitude: latitude.into() });
    }

    fn delivers(&mut self, psap: &str, about: &str, marks: &[&str]) {
        let marks = marks.iter().map(ToString::to_string).collect();
        self.deliveries.push(Delivery { psap: psap.into(), about: about.into(), marks });
    }
}

fn mlp(body: String) -> Request {
    Request { to_admin: false, path: "/".into(), peer: None, body: Some(body) }
}

fn last(target: &str) -> Request {
    mlp(query("psap-a", target, "LAST", ""))
}

fn held(body: String) -> Request {
    Request { peer: Some("psap-a".into()), ..mlp(body) }
}

fn coord(north: u8, west: u8) -> String {
    format!("<coord><X>38 {north} 00.000N</X><Y>77 {west} 00.000W</Y></coord>")
}

fn position(shape: &str, rest: &str) -> String {
    format!("<pd><time utc_off='+0000'>{}</time><shape>{shape}</shape>{rest}</pd>", Fix::old().time)
}

/// Every history, refusal and access, without what has happened since the recording was opened.
fn stored(g: &Gateway, until: chrono::DateTime<chrono::Utc>) -> BTreeMap<String, Value> {
    let calls = g.calls("limit=1000");
    let histories = calls.iter().map(|call| format!("calls/{}", call["id"].as_str().unwrap()));
    let lists = ["refused", "accesses"].map(|list| (format!("{list}?limit=1000"), "exchanges"));
    let read = |(path, list): (String, &str)| {
        let mut page = g.api(&path);
        page[list].as_array_mut().unwrap().retain(|exchange| is_by(exchange, until));
        (path, page)
    };
    histories.map(|path| (path, "events")).chain(lists).map(read).collect()
}

/// The paths of the OpenAPI document, and those that it does not describe.
fn routes(g: &Gateway, call: &str, purged: &str) -> Vec<Request> {
    let admin = |path: &str| Request {
        to_admin: true,
        path: path.replace("{id}", call),
        peer: Some("audit".into()),
        body: None,
    };
    let day = |days| (now() + chrono::TimeDelta::days(days)).format("%F");
    let period = format!("?from={}&to={}", day(-2), day(2));
    let document = g.api("openapi.json");
    let described = document["paths"].as_object().unwrap().keys().map(String::as_str);
    let pages = ["/", "/calls/{id}", "/reports", "/refused", "/accesses"];
    // No reply may depend on the day of asking, or on how often the record has been read.
    let steady = |path: &str| match path.rsplit('/').next() {
        Some("reports" | "reports.csv") => format!("{path}{period}"),
        Some("accesses") => format!("{path}?limit=1000"),
        _ => path.into(),
    };
    let mut routes: Vec<_> = described.chain(pages).map(|path| admin(&steady(path))).collect();
    let open =
        ["/healthz", "/readyz", "/metrics", "/sign-in", "/console.css", "/console.js", "/icon.svg"];
    routes.extend(open.map(|path| Request { peer: None, ..admin(path) }));
    routes.iter().for_each(|route| assert_eq!(route.send(g).status, 200, "{route:?}"));

    let form = |path, body| Request { peer: None, body: Some(body), ..admin(path) };
    routes.extend([
        form("/sign-in", format!("id=audit&password={}&next=/", password("audit"))),
        form("/sign-out", String::new()),
        admin(&format!("/api/v1/calls/{purged}")),
        Request { peer: None, ..admin("/api/v1/calls") },
        Request { to_admin: false, peer: Some("psap-a".into()), ..admin("/loc/unknown") },
    ]);
    routes
}

fn runs(g: &Gateway, call: &str) -> Vec<Invocation> {
    let lines = [
        "config check",
        "config check --config other-keys.toml",
        "calls list --json",
        "calls list --json --state live --psap psap-a --key LOCAL:MUC-7 --limit 1",
        "calls show {id} --json",
        "calls show {id} --messages",
        "locate --url {mlp} --esrk LOCAL:MUC-7 --type LAST --xml",
        "audit key",
        "audit checkpoint",
        "audit export {id}",
        "audit export {id} --output bundle.json",
        "audit verify-bundle bundle.json",
        "audit hold {id} --reason inquest",
        "audit release {id}",
        "audit purge",
        "completions bash",
    ];
    let failing = [("locate --url {mlp} --esrk 5551999999 --type LAST", 1), ("locate", 2)];
    let record = |(line, code): (&str, i32)| {
        let line = line.replace("{id}", call);
        Invocation { fields: fields(&invoke(g, &line).ends(code, "").out), line, code }
    };
    lines.map(|line| (line, 0)).into_iter().chain(failing).map(record).collect()
}

/// Adds a command and all below it.
fn explore(program: &Path, command: &str, found: &mut BTreeMap<String, BTreeSet<String>>) {
    let help = help(program, command);
    found.insert(command.into(), flags(&help));
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    for name in listed.map_while(|line| line.split_whitespace().next()) {
        if name != "help" {
            explore(program, format!("{command} {name}").trim(), found);
        }
    }
}

/// Some metrics appear only after a while, so this waits for all that the manual names.
fn every_metric(g: &Gateway) -> BTreeSet<String> {
    let manual = include_str!("../../docs/monitoring.md");
    for name in manual.split('`').filter(|word| word.starts_with("lrf_")) {
        eventually(name, || metrics(g).contains(name));
    }
    metrics(g)
}

/// Plain SQL, without what only psql or a newer server understands.
fn dump(database: &Database) -> String {
    let options = fs::read_to_string(Database::socket().with_file_name("postmaster.opts")).unwrap();
    let pg_dump = PathBuf::from(options.split(" \"").next().unwrap()).with_file_name("pg_dump");
    let flags = ["--inserts", "--no-owner", "--no-privileges", &database.url()];
    let sql = run(Command::new(pg_dump).args(flags), "").ends(0, "").out;
    let unwanted = ["\\restrict", "\\unrestrict", "SET transaction_timeout", "-- Dumped "];
    let lines = sql.split_inclusive('\n');
    lines.filter(|line| !unwanted.iter().any(|start| line.starts_with(start))).collect()
}

fn packed(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

impl Site {
    fn save(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.release.join(name), content).unwrap();
    }
}
