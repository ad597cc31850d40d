//! Checks what the gateway writes against `dtd/`.

use std::{
    collections::BTreeSet,
    io::Write,
    process::{Command, Stdio},
    sync::Mutex,
};

use crate::{
    mlp::Version,
    xml::{self, Element},
};

/// A DTD judges each element by its name, its attributes and its children's names. So xmllint,
/// which is slow, runs only for a message with an element that is new in those.
pub fn assert_valid(message: &str, version: Version) {
    static SEEN: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let root = xml::parse(message).unwrap_or_else(|error| panic!("{error} in {message}"));
    if !has_news(&root, version, &mut SEEN.lock().unwrap()) {
        return;
    }
    let dtd = format!("{}/../dtd/mlp-{}.dtd", env!("CARGO_MANIFEST_DIR"), &version.name()[..3]);
    let mut xmllint = Command::new("xmllint")
        .args(["--noout", "--dtdvalid", &dtd, "-"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    xmllint.stdin.take().unwrap().write_all(message.as_bytes()).unwrap();
    assert!(xmllint.wait().unwrap().success(), "invalid: {message}");
}

fn has_news(element: &Element, version: Version, seen: &mut BTreeSet<String>) -> bool {
    const FREE_TEXT: [&str; 6] =
        ["resid", "srsName", "xml:lang", "iana_type", "referencepoint_id", "referencepoint_name"];
    let attributes: Vec<_> = element
        .attributes
        .iter()
        .map(|(name, value)| (name, (!FREE_TEXT.contains(&name.as_str())).then_some(value)))
        .collect();
    let mut children: Vec<_> = element.children().map(|child| child.name.as_str()).collect();
    let few = children.len().min(4);
    children.dedup();
    if ["X", "Y", "radius", "angle", "alt"].contains(&element.name.as_str()) {
        assert!(!element.text().contains("NaN") && !element.text().contains("inf"));
    }
    let is_new =
        seen.insert(format!("{version} {} {attributes:?} {few} {children:?}", element.name));
    element.children().fold(is_new, |is_new, child| has_news(child, version, seen) | is_new)
}
