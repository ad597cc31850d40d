//! Holds this version to every release in tests/releases, from outside. See docs/releases.md.

#[path = "../releases/site.rs"]
mod site;

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use serde_json::Value;
use sha2::{Digest, Sha384};
use site::*;

use crate::support::*;

struct Release {
    site: Site,
    interface: Interface,
    behaviour: Behaviour,
}

fn releases() -> impl Iterator<Item = Release> {
    let entries = fs::read_dir(RELEASES).unwrap().map(|entry| entry.unwrap().path());
    let folders: BTreeSet<PathBuf> = entries.filter(|path| path.is_dir()).collect();
    assert!(!folders.is_empty());
    folders.into_iter().map(|folder| {
        println!("release {}", folder.display());
        Release {
            interface: serde_json::from_slice(&fs::read(folder.join("interface.json")).unwrap())
                .unwrap(),
            behaviour: serde_json::from_slice(&unpacked(&folder.join("behaviour.json.gz")))
                .unwrap(),
            site: Site::new(&folder),
        }
    })
}

impl Release {
    fn open(&self) -> Gateway {
        self.site.open(Path::new(LRF))
    }

    fn file(&self, name: &str) -> String {
        self.site.release.join(name).to_str().unwrap().into()
    }

    #[track_caller]
    fn verifies(&self, g: &Gateway) {
        let (checkpoint, key) = (self.file("checkpoint"), self.file("audit.pub"));
        g.run(&["audit", "verify", "--checkpoint", &checkpoint, "--key", &key]).ends(0, "");
    }

    fn histories(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.behaviour.stored.iter().filter(|(path, _)| path.starts_with("calls/"))
    }

    /// Nothing that was stored or spooled is missing, and nothing is there twice.
    fn is_whole_in(&self, g: &Gateway) {
        for (path, old) in &self.behaviour.stored {
            let new = g.api(path);
            assert_eq!(loss(old, &new), None, "in {path}");
            let list = if path.starts_with("calls/") { "events" } else { "exchanges" };
            let kinds: Vec<_> = items(&old[list]).iter().map(|event| &event["kind"]).collect();
            let counts = |page: &Value| {
                let is_recorded = |event: &&Value| {
                    is_by(event, self.behaviour.until) && kinds.contains(&&event["kind"])
                };
                (
                    items(&page[list]).iter().filter(is_recorded).count(),
                    items(&page["positions"]).len(),
                )
            };
            assert_eq!(counts(&new), counts(old), "the {list} and positions of {path}");
        }
        assert_eq!(g.calls("limit=1000").len(), self.histories().count());
    }
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// The first thing in `old` that `new` lacks. Fields and items may have been added, and warnings reworded.
fn loss(old: &Value, new: &Value) -> Option<String> {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => old.iter().find_map(|(name, old)| {
            let lost = match new.get(name) {
                None => Some(" is gone".into()),
                Some(new) if name == "warnings" => (items(new).len() < items(old).len())
                    .then(|| format!(" was {old}, and is {new}")),
                Some(new) => loss(old, new),
            };
            lost.map(|lost| format!(".{name}{lost}"))
        }),
        (Value::Array(old), Value::Array(new)) => {
            let mut rest = new.iter();
            let at = old.iter().position(|old| !rest.any(|new| loss(old, new).is_none()))?;
            let nearest = new.iter().skip(at).find(|new| new["id"] == old[at]["id"]);
            let lost = nearest.and_then(|new| loss(&old[at], new));
            Some(format!("[{at}]{}", lost.unwrap_or(" is gone or out of order".into())))
        }
        _ => (old != new).then(|| format!(" was {old}, and is {new}")),
    }
}

/// All of `old` is in `new`, in the same order.
#[track_caller]
fn keeps<'a>(
    what: &str,
    old: impl IntoIterator<Item = &'a String>,
    new: impl IntoIterator<Item = String>,
) {
    let mut rest = new.into_iter();
    for old in old {
        assert!(rest.any(|new| new == *old), "'{old}' is gone from {what}");
    }
}

#[track_caller]
fn answers_alike(g: &Gateway, Probe { request, status, facts: old }: &Probe) {
    let reply = request.send(g);
    let what = format!("the reply to {request:?}: {}", reply.body);
    assert_eq!(reply.status, *status, "{what}");
    // A coordinate is the same number with any count of decimals.
    let plain = |fact: &String| match fact.split_once('>') {
        Some((name @ ("gml:pos" | "gml:posList" | "X" | "Y"), numbers)) => {
            let plain =
                |word: &str| word.parse().map_or(word.into(), |number: f64| number.to_string());
            format!("{name}>{}", numbers.split(' ').map(plain).collect::<Vec<_>>().join(" "))
        }
        _ => fact.clone(),
    };
    keeps(&what, &old.iter().map(plain).collect::<Vec<_>>(), facts(&reply).iter().map(plain));
}

/// Each operation, parameter, response field, type and enumerated value, however the schemas are named.
fn described(document: &Value) -> BTreeSet<String> {
    fn walk(
        document: &Value,
        schema: &Value,
        path: &str,
        within: &[&str],
        found: &mut BTreeSet<String>,
    ) {
        if let Some(name) = schema["$ref"].as_str().filter(|name| !within.contains(name)) {
            let within = [within, &[name]].concat();
            walk(document, document.pointer(&name[1..]).unwrap(), path, &within, found);
        }
        found.insert(path.into());
        for value in ["type", "enum", "const"].into_iter().filter_map(|key| schema.get(key)) {
            let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            found.extend(values.iter().map(|value| format!("{path}: {value}")));
        }
        let fields = schema["properties"].as_object().into_iter().flatten();
        let parts = (fields.map(|(name, field)| (field, format!("{path}.{name}"))))
            .chain(schema.get("items").map(|item| (item, format!("{path}[]"))))
            .chain(
                ["oneOf", "anyOf", "allOf"]
                    .iter()
                    .flat_map(|key| items(&schema[key]))
                    .map(|form| (form, path.into())),
            );
        parts.for_each(|(part, path)| walk(document, part, &path, within, found));
    }
    let entries = |map: &Value| map.as_object().cloned().unwrap_or_default();
    let mut found = BTreeSet::new();
    for (path, methods) in entries(&document["paths"]) {
        for (method, operation) in entries(&methods) {
            for parameter in items(&operation["parameters"]) {
                let name = format!("{method} {path} {} {}", parameter["in"], parameter["name"]);
                walk(document, &parameter["schema"], &name, &[], &mut found);
            }
            for (status, response) in entries(&operation["responses"]) {
                for (media, content) in entries(&response["content"]) {
                    let name = format!("{method} {path} {status} {media} $");
                    walk(document, &content["schema"], &name, &[], &mut found);
                }
            }
        }
    }
    found
}

/// For the benchmark's own test, since a second run would be slow.
pub fn keeps_the_released_figures(figures: &Value) {
    for release in releases() {
        keeps("lrf bench --json", &release.interface.figures, fields(&figures.to_string()));
    }
}

#[test]
fn no_released_migration_is_edited() {
    let files = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/migrations")).unwrap();
    let files: Vec<_> = files.map(Result::unwrap).collect();
    for (number, checksum) in releases().flat_map(|release| release.interface.migrations) {
        let prefix = format!("{number:04}_");
        let file =
            files.iter().find(|file| file.file_name().to_string_lossy().starts_with(&prefix));
        let path = file.unwrap_or_else(|| panic!("migration {number} is gone")).path();
        let digest = Sha384::digest(fs::read(&path).unwrap());
        let digest: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(digest, checksum, "{} is released; add a new migration", path.display());
    }
}

#[test]
fn released_evidence_verifies_with_its_public_key_alone() {
    for release in releases() {
        let (bundle, key) = (release.file("evidence.json"), release.file("audit.pub"));
        run(Command::new(LRF).args(["audit", "verify-bundle", &bundle, "--key", &key]), "")
            .ends(0, "");
    }
}

#[test]
fn a_released_database_opens_whole_and_its_spool_is_replayed_once() {
    for release in releases() {
        let g = release.open();
        release.is_whole_in(&g);
        release.verifies(&g);
        for (path, call) in release.histories() {
            let names = items(&call["identities"]).iter().map(|identity| ("msid", identity));
            let keys = [("esrk", &call["esrk"]), ("esrd", &call["esrd"])];
            for (filter, name) in names.chain(keys).filter(|(_, name)| !name.is_null()) {
                let search = format!("{filter}={}", name["value"].as_str().unwrap());
                let found = g.calls(&search);
                assert!(
                    found.iter().any(|found| found["id"] == call["id"]),
                    "{search} misses {path}"
                );
            }
            // An export is checked against the seal before it is given.
            assert_eq!(g.api(&format!("{path}/evidence.json"))["call"], call["id"]);
        }
        release.is_whole_in(&g.restart().ready());
    }
}

#[test]
fn a_releases_calls_are_answered_for_and_go_on_and_its_unfinished_work_is_done() {
    for release in releases() {
        let Release { site, behaviour, .. } = &release;
        for Rebid { network, number, latitude } in &behaviour.rebids {
            let fix = Fix { latitude: latitude.clone(), ..Fix::aged(0) };
            let answer = eme_lia(&format!("{}{fix}", msid("MSISDN", number)));
            site.peers[network.as_str()].replies(number, 200, &answer);
        }
        let g = release.open();
        behaviour.questions.iter().for_each(|probe| answers_alike(&g, probe));

        let reports = |call: &String| {
            let history = g.api(&format!("calls/{call}"));
            items(&history["events"]).iter().filter(|event| event["kind"] == "report").count()
        };
        for (call, probe) in &behaviour.sequel {
            let wanted = call.as_ref().map(|call| reports(call) + 1);
            answers_alike(&g, probe);
            assert_eq!(call.as_ref().map(reports), wanted, "{:?} joins {call:?}", probe.request);
        }

        for delivery @ Delivery { psap, about, marks } in &behaviour.deliveries {
            eventually(&format!("{delivery:?}"), || {
                let mut messages = site.peers[psap.as_str()].got(about).into_iter();
                marks.iter().all(|mark| messages.any(|message| message.body.contains(mark)))
            });
            site.peers[psap.as_str()].awaits(about, marks.len());
        }
        g.run(&["audit", "checkpoint"]).ends(0, "");
        release.verifies(&g);
    }
}

#[test]
fn every_released_command_and_flag_is_still_there() {
    for (command, old) in releases().flat_map(|release| release.interface.commands) {
        keeps(&format!("lrf {command}"), &old, flags(&help(Path::new(LRF), &command)));
    }
}

#[test]
fn every_released_configuration_key_route_field_and_metric_is_still_there() {
    for release in releases() {
        let (g, Release { interface, behaviour, .. }) = (release.open(), &release);
        behaviour.routes.iter().for_each(|probe| answers_alike(&g, probe));
        let document = g.get("/api/v1/openapi.json").json();
        keeps("the OpenAPI document", &described(&behaviour.openapi), described(&document));
        for Invocation { line, code, fields: old } in &behaviour.runs {
            keeps(&format!("lrf {line}"), old, fields(&invoke(&g, line).ends(*code, "").out));
        }
        let mut seen = BTreeSet::new();
        for metric in &interface.metrics {
            eventually(&format!("the metric {metric}"), || {
                if !seen.contains(metric) {
                    seen = metrics(&g);
                }
                seen.contains(metric)
            });
        }
    }
}
