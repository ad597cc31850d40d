//! The sealed record, and each way of tampering with it.

use std::process::Command;

use serde_json::Value;

use crate::support::*;

/// A stopped gateway whose sealed record holds two calls, and a checkpoint kept in `witness`.
struct Scene {
    g: Gateway,
    call: String,
    /// The ids of its report, its query and its release.
    records: Vec<String>,
}

fn scene() -> Scene {
    let mut g = Gateway::start();
    let (caller, _) = g.call();
    g.ask(&caller.by_key(), "LAST");
    g.report("REL", &caller.ids());
    g.call();
    let (call, records) = (g.id_of(&caller), g.events(&caller, "id"));
    g.kill();
    g.write("witness", g.run(&["audit", "checkpoint"]).ends(0, "\n\n— lrf/").out);
    Scene { g, call, records }
}

impl Scene {
    /// Verifies a copy of the database after `sql`, run as a superuser who ignores the triggers.
    fn verify_after(&self, sql: &str, flags: &[&str]) -> Run {
        let copy = self.g.database().copy();
        copy.sql(&format!("SET session_replication_role = replica; {sql}"));
        run(
            self.g
                .lrf(&[&["audit", "verify"], flags].concat())
                .env("LRF_DATABASE_URL", copy.url())
                .current_dir(self.g.folder.path()),
            "",
        )
    }
}

fn forgery(of: &str, changes: &str) -> String {
    format!(
        "CREATE TEMP TABLE forged AS SELECT * FROM exchanges WHERE id = '{of}'; UPDATE forged SET id = '{FORGED}', {changes}; INSERT INTO exchanges SELECT * FROM forged"
    )
}

const FORGED: &str = "01900000-0000-7000-8000-000000000001";

#[test]
fn each_way_of_tampering_with_the_exchanges_is_named() {
    let scene = scene();
    let [report, query, release] = &scene.records[..] else { panic!() };
    let set = |change: &str| format!("UPDATE exchanges SET {change} WHERE id = '{query}'");
    scene.verify_after("SELECT 1", &["--checkpoint", "witness"]).ends(0, "The record is intact");
    for change in [
        "response = 'more'".into(),
        "packed = NULL".into(),
        "packed = substring(packed FOR 40)".into(),
        format!("packed = (SELECT packed FROM exchanges WHERE id = '{report}')"),
        "salt = NULL, address = NULL".into(),
    ] {
        scene.verify_after(&set(&change), &[]).ends(1, &format!("record {query} was edited"));
    }
    scene.g.database().unpack();
    scene.verify_after("SELECT 1", &[]).ends(0, "The record is intact");
    for (sql, finding) in [
        (set("response = replace(response, '38 ', '39 ')"), format!("record {query} was edited")),
        (set("peer = 'psap-b'"), format!("record {query} was edited")),
        (set("at = 'infinity', kind = 'gossip'"), format!("record {query} was edited")),
        (
            set("salt = NULL, address = NULL, request = '', response = ''"),
            format!("record {query} was edited: its message was erased outside a purge"),
        ),
        (
            format!("DELETE FROM exchanges WHERE id = '{query}'"),
            format!("record {query} was deleted"),
        ),
        (forgery(query, "seq = 0"), format!("record {FORGED} was inserted")),
        (forgery(query, "seq = 1000"), format!("record {FORGED} was inserted or edited")),
        (forgery(query, "seq = 1000, signature = NULL"), format!("record {FORGED} was inserted")),
        (
            format!("UPDATE exchanges SET seq = -1 WHERE id = '{release}'"),
            format!("record {report} was reordered"),
        ),
        (
            "UPDATE tiles SET hashes = overlay(hashes PLACING '\\xdeadbeef' FROM 1)".into(),
            "the log was rewritten".into(),
        ),
        (
            "UPDATE checkpoints SET note = replace(note, E'\\n\\n', E'\\nextra\\n\\n')".into(),
            "checkpoint of lrf/".into(),
        ),
        ("DELETE FROM checkpoints".into(), "a checkpoint was removed".into()),
    ] {
        scene.verify_after(&sql, &[]).ends(1, &finding);
    }
}

#[test]
fn editing_a_derived_table_is_caught_too() {
    let scene = scene();
    let call = &scene.call;
    for rows in ["calls", "call_events"] {
        let cut = format!("UPDATE {rows} SET packed = substring(packed FOR 20)");
        scene.verify_after(&cut, &[]).ends(1, &format!("{call} was edited"));
    }
    scene.g.database().unpack();
    for (sql, finding) in [
        ("UPDATE calls SET state = replace(state::text, 'released', 'expired')::json WHERE id = '@'", "was edited"),
        ("UPDATE calls SET psap = 'psap-b' WHERE id = '@'", "has an edited index"),
        ("DELETE FROM call_handles WHERE call_id = '@' AND handle = (SELECT min(handle) FROM call_handles WHERE call_id = '@')", "has an edited index"),
        ("INSERT INTO call_handles VALUES (now(), '@', 1)", "has an edited index"),
        ("INSERT INTO live_handles VALUES (1, '@')", "has an edited index"),
        ("DELETE FROM calls WHERE id = '@'", "was deleted"),
        ("UPDATE call_events SET detail = replace(detail::text, '25.0', '5.0')::json WHERE call_id = '@'", "was edited"),
        ("DELETE FROM call_events WHERE call_id = '@' AND state_hash IS NULL", "has lost its event"),
        ("INSERT INTO call_events SELECT call_id, exchange_id, salt, 7, NULL, detail FROM call_events WHERE call_id = '@'", "has an inserted event"),
        (
            "DELETE FROM calls WHERE id = '@'; DELETE FROM call_events WHERE call_id = '@'; DELETE FROM call_handles WHERE call_id = '@';
             INSERT INTO purged VALUES ('@', gen_random_uuid())",
            "is marked as purged, but no sealed purge lists it",
        ),
    ] {
        scene.verify_after(&sql.replace('@', call), &[]).ends(1, &format!("{call} {finding}"));
    }
}

#[test]
fn only_a_kept_checkpoint_exposes_a_log_that_was_cut_off_or_started_again() {
    let scene = scene();
    let wipe =
        "TRUNCATE exchanges, call_events, calls, call_handles, live_handles, tiles, checkpoints";
    scene.verify_after(wipe, &[]).ends(0, "--checkpoint");
    scene.verify_after(wipe, &["--checkpoint", "witness"]).ends(1, "the log was truncated");

    scene.g.database().sql(&format!("SET session_replication_role = replica; {wipe}"));
    let g = scene.g.restart().ready();
    (0..10).for_each(|_| drop(g.call()));
    g.run(&["audit", "checkpoint"]).ends(1, "no longer has all that this key has signed");
    // Whoever has the key can also remove what it remembers.
    let files = std::fs::read_dir(g.path("data")).unwrap().map(|entry| entry.unwrap().path());
    let mut kept = files.filter(|path| path.to_string_lossy().contains("checkpoint-"));
    std::fs::remove_file(kept.next().unwrap()).unwrap();
    g.run(&["audit", "checkpoint"]).ends(0, "");
    g.run(&["audit", "verify"]).ends(0, "intact");
    g.run(&["audit", "verify", "--checkpoint", g.path("witness").to_str().unwrap()])
        .ends(1, "the log was rewritten");
    g.run(&["audit", "verify", "--checkpoint", g.path("lrf.toml").to_str().unwrap()])
        .ends(2, "not a signed note");
}

#[test]
fn a_running_gateway_seals_by_itself_across_tiles_and_refuses_ordinary_edits() {
    let g = Gateway::start();
    let (caller, _) = g.call();
    g.write("witness", g.run(&["audit", "checkpoint"]).out);
    together(8, |_| {
        (0..70).for_each(|_| {
            assert_eq!(
                g.try_post(query("psap-a", &caller.by_key(), "LAST", "")).unwrap().status,
                200
            )
        })
    });
    eventually("all is sealed", || {
        g.database().count("checkpoints WHERE note LIKE E'%\\n561\\n%'") == 1
    });
    for sql in [
        "UPDATE exchanges SET request = 'x'",
        "UPDATE exchanges SET salt = NULL, address = NULL, packed = 'x'",
        "UPDATE exchanges SET peer = 'x'",
        "DELETE FROM exchanges",
        "TRUNCATE exchanges",
    ] {
        assert!(
            g.database().try_sql(sql).unwrap_err().to_string().contains("append-only"),
            "{sql}"
        );
    }
    g.run(&["audit", "verify", "--checkpoint", g.path("witness").to_str().unwrap()])
        .ends(0, "561 sealed records");
    assert_eq!(
        g.api(&format!("calls/{}/evidence.json", g.id_of(&caller)))["records"]
            .as_array()
            .unwrap()
            .len(),
        561
    );
    g.database().sql(
        "UPDATE tiles SET hashes = overlay(hashes PLACING '\\xdeadbeef' FROM 1) WHERE level = 1",
    );
    g.run(&["audit", "verify"]).ends(1, "tile 0 of level 1");
    g.logs("nothing more is sealed");
}

#[test]
fn evidence_is_checked_with_a_public_key_alone_and_any_change_shows() {
    let g = Gateway::start();
    let (caller, fix) = g.call();
    g.ask(&caller.by_key(), "LAST");
    let next = Caller::with_esrk(&caller.esrk);
    g.report("ORG", &next.at(""));
    let bundle = g.run(&["audit", "export", &g.id_of(&caller)]).ends(0, &fix.latitude).out;
    assert!(!bundle.contains(&next.number));
    let key = g.run(&["audit", "key"]).out;
    let check = |bundle: &str, key: &str| {
        g.write("bundle", bundle);
        run(
            Command::new(LRF)
                .args(["audit", "verify-bundle", "bundle", "--key", key.trim()])
                .current_dir(g.folder.path()),
            "",
        )
    };
    check(&bundle, &key).ends(0, "3 records");
    check(&bundle, &Gateway::start().run(&["audit", "key"]).out)
        .ends(2, "not signed by a trusted key");
    check("{}", &key).ends(2, "not exported evidence");
    check(&bundle.replace(&fix.latitude, "39 00 00.000N"), &key).ends(1, "is not what was sealed");
    check(&bundle.replace("superseded", "released"), &key).ends(1, "the state of call");
    let edits: [fn(&mut Value); 4] = [
        |bundle| drop(bundle["records"].as_array_mut().unwrap().remove(1)),
        |bundle| bundle["records"][1]["content"] = Value::Null,
        |bundle| bundle["records"][1]["inclusion"] = Value::Null,
        |bundle| bundle["records"][1]["header"]["peer"] = "psap-b".into(),
    ];
    for edit in edits {
        let mut edited = serde_json::from_str(&bundle).unwrap();
        edit(&mut edited);
        check(&edited.to_string(), &key).ends(1, "TAMPERED");
    }
}
