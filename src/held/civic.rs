//! A civic address (RFC 5139, with the additions of RFC 6848).

use crate::{
    call::{Civic, CivicElement},
    xml::Writer,
};

/// In the schema's order. Each may stand once.
const FIELDS: &str = "ca:country ca:A1 ca:A2 ca:A3 ca:A4 ca:A5 ca:A6 ca:PRM ca:PRD ca:RD ca:STS ca:POD ca:POM ca:RDSEC \
    ca:RDBR ca:RDSUBBR ca:HNO ca:HNS ca:LMK ca:LOC ca:FLR ca:NAM ca:PC ca:BLD ca:UNIT ca:ROOM ca:SEAT ca:PLC ca:PCN \
    ca:POBOX ca:ADDCODE cae:PN cae:MP cae:STP cae:HNP";
/// Free text about the place. It takes what has no field, since any of it may help find the door.
const OTHER: &str = "ca:LOC";

/// Whether a label is one of RFC 5139's own.
pub fn is_basic(label: &str) -> bool {
    FIELDS
        .split_whitespace()
        .filter_map(|field| field.strip_prefix("ca:"))
        .any(|name| name.eq_ignore_ascii_case(label))
}

/// An address that has a part in several languages is one address for each (RFC 5139, 3.5.1). What
/// one of them lacks, it takes from the others.
pub fn write(w: &mut Writer, Civic { language: usual, elements }: &Civic) {
    let language_of = |part: &CivicElement| {
        part.language
            .as_ref()
            .or(usual.as_ref())
            .filter(|tag| is_language(tag))
            .map(|tag| tag.to_lowercase())
    };
    let is_translated = |part: &&CivicElement| {
        elements
            .iter()
            .any(|other| other.kind() == part.kind() && language_of(other) != language_of(part))
    };
    let usual = usual.as_deref().filter(|tag| is_language(tag));
    let mut languages: Vec<_> = elements.iter().filter(is_translated).map(language_of).collect();
    languages.sort_by_key(|tag| (*tag != usual.map(str::to_lowercase), tag.clone()));
    languages.dedup();
    if languages.is_empty() {
        return address(w, usual, elements.iter());
    }
    for language in languages {
        let best = |part: &CivicElement| {
            let versions =
                elements.iter().filter(|other| other.kind() == part.kind()).map(language_of);
            versions.min_by_key(|tag| *tag != language).flatten()
        };
        address(
            w,
            language.as_deref(),
            elements.iter().filter(|part| language_of(part) == best(part)),
        );
    }
}

fn address<'a>(
    w: &mut Writer,
    language: Option<&str>,
    parts: impl Iterator<Item = &'a CivicElement>,
) {
    let mut values: Vec<(&'static str, String, Option<&str>)> = Vec::new();
    for part in parts {
        let (label, value) =
            (part.kind(), part.value.split_whitespace().collect::<Vec<_>>().join(" "));
        let field = FIELDS.split_whitespace().find(|field| {
            field.split_once(':').is_some_and(|(_, name)| name.eq_ignore_ascii_case(label))
        });
        let is_free =
            |field: &&str| *field == OTHER || values.iter().all(|(taken, ..)| taken != field);
        let own = part.language.as_deref().filter(|tag| is_language(tag) && Some(*tag) != language);
        values.push(match field.filter(is_free) {
            Some("ca:country")
                if value.len() == 2 && value.bytes().all(|byte| byte.is_ascii_alphabetic()) =>
            {
                ("ca:country", value.to_uppercase(), None)
            }
            Some("ca:country") | None => (OTHER, format!("{label}: {value}"), None),
            Some(field @ (OTHER | "ca:PLC")) => (field, value, None),
            Some(field) => (field, value, own),
        });
    }
    w.element_with("ca:civicAddress", &[("xml:lang", language)], |w| {
        for field in FIELDS.split_whitespace() {
            let given = || values.iter().filter(|(name, ..)| *name == field);
            if let Some((.., language)) = given().next() {
                let texts: Vec<_> = given().map(|(_, value, _)| value.as_str()).collect();
                w.leaf_with(field, &[("xml:lang", *language)], texts.join("; "));
            }
        }
    });
}

/// The pattern of XML Schema's `language`.
fn is_language(tag: &str) -> bool {
    tag.split('-').enumerate().all(|(index, part)| {
        (1..=8).contains(&part.len())
            && part
                .bytes()
                .all(|byte| byte.is_ascii_alphabetic() || (index > 0 && byte.is_ascii_digit()))
    })
}
