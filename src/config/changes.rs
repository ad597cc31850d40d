//! What a reload changes. It names settings and never quotes them, since they may be passwords.

use std::collections::{BTreeMap, BTreeSet};

use toml::{Table, Value};

use super::{Config, value::first_few};

const PEER_TABLES: [&str; 4] = ["network", "psap", "auditor", "sms_gateway"];

impl Config {
    /// The first setting that differs and that a running gateway cannot take on.
    pub fn needs_restart_for(&self, new: &Self) -> Option<&'static str> {
        let fixed = [
            ("the listeners' addresses", self.listen == new.listen),
            ("data_dir", self.data_dir == new.data_dir),
            ("database_url", self.database_url == new.database_url),
            ("audit.key_file", self.audit.key_file == new.audit.key_file),
            ("log.format", self.log_format == new.log_format),
        ];
        fixed.into_iter().find(|(_, is_same)| !is_same).map(|(name, _)| name)
    }

    pub fn changes_to(&self, new: &Self) -> Vec<String> {
        let mut changes = Vec::new();
        if self.source != new.source {
            let [mut before, mut after] = [self, new]
                .map(|config| config.source.expose().parse::<Table>().unwrap_or_default());
            for role in PEER_TABLES {
                let [before, after] =
                    [&mut before, &mut after].map(|file| peers(file.remove(role)));
                for id in before.keys().chain(after.keys()).collect::<BTreeSet<_>>() {
                    changes.extend(match (before.get(id), after.get(id)) {
                        (Some(before), Some(after)) if before == after => None,
                        (Some(before), Some(after)) => Some(format!(
                            "{role} '{id}' changed: {}",
                            differing(before, after).join(", ")
                        )),
                        (Some(_), None) => Some(format!("{role} '{id}' was removed")),
                        (None, _) => Some(format!("{role} '{id}' was added")),
                    });
                }
            }
            changes.splice(
                ..0,
                differing(&before, &after).into_iter().map(|key| format!("{key} changed")),
            );
        }
        let files = new
            .checksums
            .iter()
            .filter(|(path, sum)| self.checksums.get(*path).is_some_and(|old| old != *sum));
        changes.splice(..0, files.map(|(path, _)| format!("{} changed", path.display())));
        let has_new_password = |id: &&String| {
            self.peers.get(*id).is_some_and(|old| old.verifiers != new.peers[*id].verifiers)
        };
        changes.extend(
            new.peers
                .keys()
                .filter(has_new_password)
                .map(|id| format!("the passwords of '{id}' changed")),
        );
        let expiry = |config: &Self| config.tls.as_ref().map(|tls| tls.expires_at);
        changes.extend((expiry(self) != expiry(new)).then(|| "the certificate changed".into()));
        first_few(changes, "changes")
    }
}

fn peers(list: Option<Value>) -> BTreeMap<String, Table> {
    let Some(Value::Array(list)) = list else { return BTreeMap::new() };
    let named = |peer| match peer {
        Value::Table(table) => Some((table.get("id")?.as_str()?.to_owned(), table)),
        _ => None,
    };
    list.into_iter().filter_map(named).collect()
}

/// The dotted names of the keys whose values differ.
fn differing(before: &Table, after: &Table) -> Vec<String> {
    let keys: BTreeSet<_> = before
        .keys()
        .chain(after.keys())
        .filter(|key| before.get(*key) != after.get(*key))
        .collect();
    let names = keys.into_iter().flat_map(|key| {
        match [before, after].map(|table| table.get(key).and_then(Value::as_table)) {
            [None, None] => vec![key.clone()],
            [before, after] => {
                let inner =
                    differing(before.unwrap_or(&Table::new()), after.unwrap_or(&Table::new()));
                inner.into_iter().map(|name| format!("{key}.{name}")).collect()
            }
        }
    });
    names.collect()
}
