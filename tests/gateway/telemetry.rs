//! Traces, metrics and logs.

use std::collections::BTreeSet;

use crate::support::*;

const TRACE: &str = "61626364656667687172737475767778";

fn exporting_to(url: &str) -> Setup {
    let environment = [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", url),
        ("OTEL_BSP_SCHEDULE_DELAY", "50"),
        ("OTEL_METRIC_EXPORT_INTERVAL", "200"),
        ("LRF_LOG", "trace"),
    ];
    Setup {
        environment: environment.map(|(name, value)| (name, value.into())).into(),
        rest: "[log]\nformat = 'json'".into(),
        ..Setup::new()
    }
}

#[test]
fn a_trace_runs_from_the_psap_to_the_gmlc_and_no_signal_holds_personal_data() {
    let collector = Peer::start();
    let mut g = exporting_to(&collector.url).start();
    let ((caller, old), new) = (g.call(), Fix::aged(0));
    g.gmlc.locates(&caller, &new);
    let request = CLIENT
        .post(format!("{}/{}", g.mlp, caller.number))
        .header("traceparent", format!("00-{TRACE}-1111111111111111-01"));
    send(request.header("tracestate", format!("who={}", caller.number)).body(query(
        "psap-a",
        &caller.by_key(),
        "CURRENT",
        "",
    )))
    .gives(&new);
    g.post(query(&caller.imsi, &caller.by_key(), "LAST", "")).fails(3);
    g.post(format!("<n{}>", caller.number)).refused(400, 106);
    let (id, passed_on) = (g.id_of(&caller), g.gmlc.got("")[0].header("traceparent").to_owned());
    assert!(
        passed_on.starts_with(&format!("00-{TRACE}-")) && !passed_on.contains("1111111111111111")
    );

    // In protobuf a trace id is its raw bytes, which this one has as letters.
    let exported = || collector.got("").into_iter().map(|message| message.body).collect::<String>();
    eventually("the spans and metrics arrive", || {
        exported().matches("abcdefghqrstuvwx").count() == 2
            && exported().matches("unreadable").count() > 2
    });
    assert!(exported().contains(&id) && exported().contains("lrf.exchanges"));
    let (metrics, log) = (g.get("/metrics").body, g.whole_log());
    let lines: Vec<serde_json::Value> =
        log.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
    assert!(
        lines.iter().any(|line| line["message"] == "query"
            && line["trace"] == TRACE
            && line["call"] == id.as_str()),
        "{lines:?}"
    );

    let everything = exported() + &log + &metrics;
    for secret in [
        &caller.number,
        &caller.imsi,
        &caller.imei,
        &caller.esrk,
        &old.latitude,
        &new.latitude,
        "-77.0",
        "secret-of",
    ] {
        assert!(!everything.contains(secret), "{secret}");
    }
}

#[test]
fn a_collector_that_never_answers_holds_up_neither_calls_nor_the_exit() {
    let collector = Peer::start();
    collector.hold("");
    let mut g = exporting_to(&collector.url).start();
    g.call();
    eventually("an export hangs", || !collector.got("").is_empty());
    let (caller, fix) = g.call();
    g.ask(&caller.by_key(), "LAST").gives(&fix);
    g.signal(nix::sys::signal::SIGTERM);
    assert!(g.wait().success());
}

#[test]
fn the_alerts_and_the_dashboard_name_only_metrics_that_exist() {
    let authority = Authority::new();
    let setup = Setup {
        listen: "[tls]\ncert = 'lrf.crt'\nkey = 'lrf.key'".into(),
        psap_a: "key_pool = ['5553000000']".into(),
        ..Setup::new()
    };
    authority.issue("lrf").save(&setup, "lrf");
    let g = setup.start();
    g.call();
    let names = |text: &str| -> BTreeSet<String> {
        text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
            .filter(|word| word.starts_with("lrf_"))
            .map(String::from)
            .collect()
    };
    for file in [
        include_str!("../../deploy/monitoring/alerts.yml"),
        include_str!("../../deploy/monitoring/dashboard.json"),
        include_str!("../../docs/monitoring.md"),
    ] {
        let (named, began) = (names(file), std::time::Instant::now());
        let missing = until("the metrics are there", || {
            Some(&named - &names(&g.get("/metrics").body))
                .filter(|missing| missing.is_empty() || began.elapsed().as_secs() > 10)
        });
        assert!(named.len() > 5 && missing.is_empty(), "{missing:?}");
    }
}
