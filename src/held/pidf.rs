//! PIDF-LO (RFC 4119, as RFC 5491 profiles it). Each description of the place is a tuple of its own.

use chrono::{SecondsFormat, TimeDelta};

use super::{Presence, civic, shape};
use crate::{
    call::{Civic, Measure, Method, Position, Time},
    geo::{Shape, ShapeKind},
    xml::Writer,
};

/// Left unsaid, a PSAP would have to forget the location after a day, but it must keep its own record.
const RETENTION: TimeDelta = TimeDelta::days(3653);

const NAMESPACES: [(&str, &str); 9] = [
    ("xmlns", "urn:ietf:params:xml:ns:pidf"),
    ("xmlns:gp", "urn:ietf:params:xml:ns:pidf:geopriv10"),
    ("xmlns:gbp", "urn:ietf:params:xml:ns:pidf:geopriv10:basicPolicy"),
    ("xmlns:ca", "urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"),
    ("xmlns:cae", "urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr:ext"),
    ("xmlns:dyn", "urn:ietf:params:xml:ns:pidf:geopriv10:dynamic"),
    ("xmlns:con", "urn:ietf:params:xml:ns:geopriv:conf"),
    ("xmlns:gml", "http://www.opengis.net/gml"),
    ("xmlns:gs", "http://www.opengis.net/pidflo/1.0"),
];

enum Description<'a> {
    Geodetic(Shape, Option<Measure>),
    Civic(&'a Civic),
}

pub fn date_time(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Secs, true)
}

pub fn presence(w: &mut Writer, presence: &Presence) {
    let Presence { call, position, made_at, .. } = presence;
    // A pseudonym, since whoever holds an open location URI need not learn who is calling.
    let entity = format!("pres:{call}@lrf.invalid");
    let attributes = NAMESPACES
        .iter()
        .map(|(name, value)| (*name, Some(*value)))
        .chain([("entity", Some(&*entity))]);
    w.element_with("presence", &attributes.collect::<Vec<_>>(), |w| {
        for (number, description) in (1..).zip(descriptions(presence)) {
            w.element_with("tuple", &[("id", Some(&format!("location{number}")))], |w| {
                w.element("status", |w| {
                    w.element("gp:geopriv", |w| geopriv(w, &description, position, *made_at))
                });
                w.leaf("timestamp", date_time(position.time));
            });
        }
    });
}

/// A reader that takes only one takes the first (RFC 5491, rule 8).
fn descriptions(
    Presence { position, civic_first, circle_first, .. }: &Presence,
) -> Vec<Description<'_>> {
    let mut all = Vec::new();
    if let Some(area) = position.shape.as_ref().map(shape::simplified) {
        let is_plain = area.kind() == ShapeKind::Point
            || (area.kind() == ShapeKind::Circle && position.altitude.is_none());
        let circle = position.shape.as_ref().and_then(|exact| exact.covered_by(ShapeKind::Circle));
        all.extend(
            circle
                .filter(|_| *circle_first && !is_plain)
                .map(|circle| Description::Geodetic(circle, None)),
        );
        // An arc band has no third dimension, so a solid round it follows.
        if area.kind() == ShapeKind::Arc && position.altitude.is_some() {
            all.push(Description::Geodetic(area.clone(), None));
            all.extend(
                area.covered_by(ShapeKind::Polygon)
                    .map(|base| Description::Geodetic(base, position.altitude)),
            );
        } else {
            all.push(Description::Geodetic(area, position.altitude));
        }
    }
    if let Some(address) = &position.civic {
        all.insert(if *civic_first { 0 } else { all.len() }, Description::Civic(address));
    }
    all
}

fn geopriv(w: &mut Writer, description: &Description, position: &Position, now: Time) {
    w.element("gp:location-info", |w| {
        match description {
            Description::Geodetic(area, altitude) => shape::write(w, area, *altitude),
            Description::Civic(address) => civic::write(w, address),
        }
        w.leaf("con:confidence", confidence(position.confidence));
        if position.speed.is_some() || position.direction.is_some() {
            w.element("dyn:Dynamic", |w| {
                w.optional("dyn:speed", position.speed);
                w.optional("dyn:heading", position.direction);
            });
        }
    });
    w.element("gp:usage-rules", |w| {
        // Calls get transferred, and responders need the location.
        w.leaf("gbp:retransmission-allowed", true);
        w.leaf("gbp:retention-expiry", date_time(now + RETENTION));
    });
    w.optional("gp:method", position.method.and_then(method));
}

/// Silence would mean 95% (RFC 7459). The schema allows neither 0, which is 3GPP's "no
/// information", nor 100.
fn confidence(percent: Option<f64>) -> String {
    let tenths = percent
        .map(|percent| (percent * 10.0 + 1e-6).floor().min(999.0))
        .filter(|tenths| *tenths > 0.0);
    tenths.map_or_else(|| "unknown".into(), |tenths| (tenths / 10.0).to_string())
}

/// PIDF-LO's token where it spells a method otherwise than MLP.
fn method(method: Method) -> Option<&'static str> {
    match method {
        Method::Unknown | Method::Other => None,
        Method::Cell => Some("Cell"),
        Method::UTdoa => Some("UTDOA"),
        Method::Wlan => Some("802.11"),
        _ => Some(method.name()),
    }
}
