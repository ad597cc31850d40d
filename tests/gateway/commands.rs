//! The commands, as a person runs them.

use std::process::Command;

use crate::support::*;

#[test]
fn send_locate_and_calls_work_beside_a_running_gateway_and_calls_without_one() {
    let mut g = Setup::on(None).start();
    let (caller, fix) = (Caller::new(), Fix::old());
    run(&mut g.lrf(&["send", "-", "--url", &g.mlp]), &emerep("ORG", &caller.at(&fix)))
        .ends(0, "Stored");
    run(&mut g.lrf(&["send", "-", "--url", &g.mlp]), "<emerep>")
        .ends(1, "106 SYNTAX ERROR: not XML");
    let answer = g
        .run(&["locate", "--esrk", &caller.esrk, "--type", "last", "--url", &g.mlp])
        .ends(0, "-77.00000 within 25 m")
        .out;
    assert!(answer.contains(&caller.number) && answer.contains(" s ago"), "{answer}");
    g.run(&["locate", "--imsi", &caller.imsi, "--as", "psap-b", "--url", &g.mlp])
        .ends(1, "4 UNKNOWN SUBSCRIBER");

    g.run(&["locate", "--msisdn", "7", "--url", &g.mlp]).ends(1, "Asked as psap-a");

    let (id, history) = (g.id_of(&caller), g.history(&caller));
    g.run(&["calls", "list", "--msid", &caller.number]).ends(0, &id);
    g.signal(nix::sys::signal::SIGTERM);
    assert!(g.wait().success());
    g.run(&["calls", "show", &id]).ends(0, "query psap-a LAST");
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&g.run(&["calls", "show", &id, "--json"]).out)
            .unwrap(),
        history
    );
    g.run(&["locate", "--esrk", "7", "--url", &g.mlp]).ends(1, "Is `lrf serve` running?");
}

#[test]
fn a_bad_configuration_stops_the_check_and_the_start_alike() {
    let mut setup = Setup::new();
    setup.write_config();
    setup.run(&["config", "check"]).ends(0, "psap-a, psap-b");
    setup.top = "lingre = '5s'".into();
    setup.write_config();
    for command in [&["config", "check"][..], &["serve"]] {
        setup.run(command).ends(1, "lrf.toml, line 3: unknown field `lingre`");
    }
}

#[test]
fn a_database_that_can_never_work_stops_the_start() {
    let setup = Setup::on(Some(Database { name: "missing".into() }));
    setup.write_config();
    setup.run(&["serve"]).ends(1, "database \"missing\" does not exist");
}

#[test]
fn the_demo_narrates_real_answers_and_touches_no_real_database() {
    let elsewhere = folder();
    let mut demo = Command::new(LRF);
    demo.args(["demo", "--once"])
        .current_dir(&elsewhere)
        .env("TMPDIR", elsewhere.path())
        .env("LRF_DATABASE_URL", "postgres://127.0.0.1:1/none");
    let story = run(&mut demo, "").ends(0, "MME mme2.east.example").out;
    let (sip, handset) = story.split_once("== 5").unwrap().1.split_once("== 6").unwrap();
    assert!(
        sip.contains("sip:county@")
            && sip.contains("ESRK 2025550190")
            && sip.contains("within 40 m"),
        "{sip}"
    );
    let (sector, fix) = handset.rsplit_once("Caller").unwrap();
    assert!(
        sector.contains("(arc), by CELL") && fix.contains("within 12 m") && fix.contains("floor 3"),
        "{handset}"
    );
    let last_answer = story.split("== 4").next().unwrap().rsplit("Caller").next().unwrap();
    assert!(
        story.contains("MSISDN 9110000042")
            && story.matches("psap-park <- EME_").count() == 3
            && last_answer.contains("12025550164")
            && last_answer.contains("A-GNSS"),
        "{story}"
    );
    assert_eq!(std::fs::read_dir(&elsewhere).unwrap().count(), 0);
}

#[test]
fn the_benchmark_checks_every_answer_gives_ratios_and_touches_no_real_database() {
    let elsewhere = folder();
    let mut bench = Command::new(LRF);
    bench.args([
        "bench",
        "--json",
        "--rounds",
        "1",
        "--seconds",
        "1",
        "--connections",
        "4",
        "--rate",
        "50",
        "--rebids",
        "20",
        "--dir",
    ]);
    bench.arg(elsewhere.path()).env("LRF_DATABASE_URL", "postgres://127.0.0.1:1/none");
    let figures: serde_json::Value =
        serde_json::from_str(&run(&mut bench, "").ends(0, "New calls").out).unwrap();
    crate::releases::keeps_the_released_figures(&figures);
    let number = |pointer| figures.pointer(pointer).unwrap().as_f64().unwrap();
    assert!(
        (number("/new_calls/ratio") * number("/baseline_per_second")
            / number("/new_calls/per_second")
            - 1.0)
            .abs()
            < 1e-9
    );
    assert_eq!((number("/rebids/served"), number("/last_answers/refused")), (20.0, 0.0));
    assert!(number("/redirects/served") > 0.0 && number("/flood/least_forms_per_second") > 0.0);
    assert_eq!(std::fs::read_dir(&elsewhere).unwrap().count(), 0);
}
