//! PIDF-LO (RFC 4119, as RFC 5491 profiles it). Each description of the place is a tuple of its own.

use chrono::{SecondsFormat, TimeDelta};

use super::{
    Presence, civic,
    shape::{self, Geodetic},
};
use crate::{
    call::{Civic, Method, Position, Time},
    geo::ShapeKind,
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

/// One `location-info`.
#[derive(Default)]
struct Description<'a> {
    place: Option<Geodetic>,
    /// Beside a shape it is the floor or room within that (RFC 5491, 3.2).
    address: Option<&'a Civic>,
    confidence: Option<f64>,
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
    let exact = position.shape.as_ref();
    let places = exact.map(|exact| shape::renderings(exact, position.altitude, *circle_first));
    // A confidence is about the network's own area, and holds at least for any that covers it.
    let confidence =
        position.confidence.filter(|_| exact.is_none_or(|exact| exact.kind().is_area()));
    let mut all: Vec<_> = (places.into_iter().flatten())
        .map(|place| Description { place: Some(place), address: None, confidence })
        .collect();
    match (&position.civic, all.first_mut()) {
        (Some(address), Some(first)) if !address.names_a_place() => first.address = Some(address),
        (Some(address), _) => {
            let confidence = confidence.filter(|_| exact.is_none());
            let description = Description { place: None, address: Some(address), confidence };
            all.insert(if *civic_first { 0 } else { all.len() }, description);
        }
        (None, _) => {}
    }
    all
}

fn geopriv(w: &mut Writer, description: &Description, position: &Position, now: Time) {
    let Description { place, address, confidence: percent } = description;
    w.element("gp:location-info", |w| {
        place.iter().for_each(|place| shape::write(w, place));
        address.iter().for_each(|address| civic::write(w, address));
        // A point has no uncertainty for a confidence to be about (RFC 7459).
        if place.as_ref().is_none_or(|place| place.shape.kind() != ShapeKind::Point) {
            w.leaf("con:confidence", confidence(*percent));
        }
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
    w.optional("gp:method", position.method.and_then(method_token));
}

/// Silence would mean 95% (RFC 7459). The schema allows neither 0, which is 3GPP's "no
/// information", nor 100.
fn confidence(percent: Option<f64>) -> String {
    let tenths = percent
        .map(|percent| (percent * 10.0 + 1e-6).floor().min(999.0))
        .filter(|tenths| *tenths > 0.0);
    tenths.map_or_else(|| "unknown".into(), |tenths| (tenths / 10.0).to_string())
}

/// Only a registered token may be given (RFC 4119, 2.2.3).
pub(super) const METHOD_TOKENS: [(Method, &str); 16] = [
    (Method::Cell, "Cell"),
    (Method::Otdoa, "OTDOA"),
    (Method::Gps, "GPS"),
    (Method::AGps, "A-GPS"),
    (Method::Gnss, "GNSS"),
    (Method::AGnss, "A-GNSS"),
    (Method::UTdoa, "UTDOA"),
    (Method::Aflt, "Handset_AFLT"),
    (Method::Eflt, "Handset_EFLT"),
    (Method::ECid, "E-CID"),
    (Method::NrECid, "E-CID"),
    (Method::Mbs, "MBS"),
    (Method::Wlan, "802.11"),
    (Method::MultiRtt, "RTT"),
    (Method::UlAoa, "AOA"),
    // Its own tokens say whether the phone or the network did the sums, which MLP does not.
    (Method::EOtd, "Triangulation"),
];

fn method_token(method: Method) -> Option<&'static str> {
    METHOD_TOKENS.iter().find(|(listed, _)| *listed == method).map(|(_, token)| *token)
}
