//! A civic address (RFC 5139, with the additions of RFC 6848).

use crate::{call::Civic, xml::Writer};

/// In the schema's order. Each may stand once.
const FIELDS: &str = "ca:country ca:A1 ca:A2 ca:A3 ca:A4 ca:A5 ca:A6 ca:PRM ca:PRD ca:RD ca:STS ca:POD ca:POM ca:RDSEC \
    ca:RDBR ca:RDSUBBR ca:HNO ca:HNS ca:LMK ca:LOC ca:FLR ca:NAM ca:PC ca:BLD ca:UNIT ca:ROOM ca:SEAT ca:PLC ca:PCN \
    ca:POBOX ca:ADDCODE cae:PN cae:MP cae:STP cae:HNP";
/// Free text about the place. It takes what has no field, since any of it may help find the door.
const OTHER: &str = "ca:LOC";

pub fn is_expressible(address: &Civic) -> bool {
    address.elements.iter().any(|element| !element.value.trim().is_empty())
}

pub fn write(w: &mut Writer, address: &Civic) {
    let mut values: Vec<(&'static str, String)> = Vec::new();
    for element in &address.elements {
        let (label, value) = (
            element.iana_type.as_ref().unwrap_or(&element.label),
            element.value.split_whitespace().collect::<Vec<_>>().join(" "),
        );
        let field = FIELDS.split_whitespace().find(|field| {
            field.split_once(':').is_some_and(|(_, name)| name.eq_ignore_ascii_case(label))
        });
        let is_free =
            |field: &&str| *field == OTHER || values.iter().all(|(taken, _)| taken != field);
        values.push(match field.filter(is_free) {
            Some("ca:country")
                if value.len() == 2 && value.bytes().all(|byte| byte.is_ascii_alphabetic()) =>
            {
                ("ca:country", value.to_uppercase())
            }
            Some("ca:country") | None => (OTHER, format!("{label}: {value}")),
            Some(field) => (field, value),
        });
    }
    let language = address.language.as_deref().filter(|tag| is_language(tag));
    w.element_with("ca:civicAddress", &[("xml:lang", language)], |w| {
        for field in FIELDS.split_whitespace() {
            let texts: Vec<_> = values
                .iter()
                .filter(|(name, _)| *name == field)
                .map(|(_, value)| value.as_str())
                .collect();
            w.optional(field, (!texts.is_empty()).then(|| texts.join("; ")));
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
