//! A LoST server's answer.

use chrono::DateTime;

use crate::{
    call::Time,
    geo::Coord,
    held::ordinates,
    xml::{self, Element, excerpt},
};

/// A boundary with more is not kept.
const MAX_CORNERS: usize = 50_000;

#[derive(Debug, PartialEq)]
pub enum Answer {
    Mapping(Mapping),
    /// The name of the server to ask instead (13.3).
    Redirect(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Mapping {
    pub uri: String,
    /// The server had nothing better for this place (13.2).
    pub is_default: bool,
    /// `None` if it may not be kept.
    pub expires: Option<Time>,
    /// Where else it holds (5.5): polygons, each as its rings with the outer one first.
    pub boundary: Vec<Vec<Vec<Coord>>>,
}

pub fn answer(text: &str) -> Result<Answer, String> {
    let root = xml::parse(text).map_err(|error| format!("the answer is not XML: {error}"))?;
    if root.is("redirect") {
        return root
            .attribute("target")
            .map(|target| Answer::Redirect(target.into()))
            .ok_or("the redirect has no target".into());
    }
    if !root.is("findServiceResponse") {
        let name = root.all_children().next().filter(|_| root.is("errors")).unwrap_or(&root);
        return Err(format!("the server answered {}", excerpt(&name.name)));
    }
    let is_default = root.find("defaultMappingReturned").is_some();
    let usable = |mapping: &Element| {
        let uri = mapping.children_named("uri").find_map(|uri| sip_uri(uri.text()))?;
        let expires = match mapping.attribute("expires").filter(|_| !is_default) {
            Some("NO-EXPIRATION") => Some(Time::MAX_UTC),
            time => time
                .and_then(|time| DateTime::parse_from_rfc3339(time).ok())
                .map(|time| time.to_utc()),
        };
        let areas = mapping
            .children_named("serviceBoundary")
            .flat_map(Element::descendants)
            .filter(|shape| shape.is("Polygon"));
        let boundary = areas
            .filter_map(|polygon| ordinates::rings(polygon, MAX_CORNERS).ok())
            // Without one of its holes, an area would take in another PSAP's callers.
            .filter(|rings| rings.damage.is_empty())
            .map(|rings| std::iter::once(rings.outer).chain(rings.holes).collect())
            .collect();
        Some(Answer::Mapping(Mapping { uri, is_default, expires, boundary }))
    };
    root.children_named("mapping")
        .find_map(usable)
        .ok_or("the answer has no valid sip: or sips: URI".into())
}

/// Without any headers, since the gateway alone says who is calling.
fn sip_uri(text: &str) -> Option<String> {
    let uri = text.split('?').next()?;
    let (scheme, rest) = uri.split_once(':')?;
    let host = rest.rsplit('@').next()?.split(';').next()?;
    let is_valid = ["sip", "sips"].iter().any(|known| known.eq_ignore_ascii_case(scheme))
        && uri.len() <= 1024
        && uri
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_.!~*'()%&=+$,;/:@[]".contains(&byte))
        && host.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '[')
        && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.:[]".contains(&byte));
    is_valid.then(|| uri.into())
}
