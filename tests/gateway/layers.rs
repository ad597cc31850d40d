//! Imports point one way, as the table in docs/architecture.md draws them.

use std::{collections::BTreeMap, fs, path::Path};

/// The top-level modules that a text names after `crate::`.
fn imports(source: &str) -> Vec<&str> {
    let name =
        |text| str::trim_start(text).split(|c: char| !c.is_alphanumeric() && c != '_').next();
    let mut found = Vec::new();
    for path in source.split("crate::").skip(1) {
        found.extend(name(path));
        let mut depth = 0;
        for (at, c) in path.char_indices() {
            depth += i32::from(c == '{') - i32::from(c == '}');
            match depth {
                0 => break,
                1 if c == '{' || c == ',' => found.extend(name(&path[at + 1..])),
                _ => {}
            }
        }
    }
    found.retain(|name| !name.is_empty());
    found
}

fn sources(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) if path.extension() == Some("rs".as_ref()) => fs::read_to_string(path).unwrap(),
        Err(_) => String::new(),
    }
}

#[test]
fn a_module_imports_only_from_rows_below_its_own() {
    let (_, section) = include_str!("../../docs/architecture.md").split_once("## Modules").unwrap();
    let table =
        section.split("\n## ").next().unwrap().lines().filter(|line| line.starts_with("| `"));
    let mut rows = BTreeMap::new();
    for (row, line) in table.enumerate() {
        let names = line.split('|').nth(1).unwrap().split('`').skip(1).step_by(2);
        rows.extend(names.map(|name| (name, row)));
    }
    let mut checked = 0;
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src")).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap();
        if ["lib", "main"].contains(&module) {
            continue;
        }
        for import in imports(&sources(&path)).into_iter().filter(|import| *import != module) {
            assert!(rows[import] > rows[module], "{module} imports {import}");
            checked += 1;
        }
    }
    assert!(checked > 100);
}
