//! What an emergency INVITE says. Nothing in it can make it unreadable.

use percent_encoding::percent_decode_str;
use sha2::{Digest, Sha256};

use super::{
    Message, Start, cell, is_writable,
    message::{Headers, parameter},
    multipart::{self, Part},
};
use crate::{
    call::{Dialog, IdKind, Identity, MAX_TEXT, Observation, Position, Target, Time},
    held::read_pidf::{self, Place},
    name_addr, xml,
};

const SOS: &str = "urn:service:sos";

#[derive(Clone, Debug)]
pub struct Invite {
    pub dialog: Dialog,
    pub observation: Observation,
    /// The service URN, for LoST.
    pub service: String,
}

impl Invite {
    pub fn read(message: &Message, arrival: Time, warnings: &mut Vec<String>) -> Self {
        let (headers, position) = (&message.headers, position(message, arrival, warnings));
        let (cell, cell_age) = cell::serving(headers).unzip();
        let observation = Observation {
            identities: identities(headers),
            cell,
            cell_age: cell_age.flatten(),
            time: position.as_ref().map(|position| position.time),
            position,
            ..Observation::default()
        };
        let uri = if let Start::Request { uri, .. } = &message.start { uri } else { "" };
        let [call_id, from_tag] = [headers.get("Call-ID"), headers.tag("From")]
            .map(|text| bounded(text.unwrap_or_default()));
        Self { dialog: Dialog { call_id, from_tag }, observation, service: service(uri) }
    }
}

/// A name that is too long to keep with its call is kept as its digest.
pub(super) fn bounded(name: &str) -> String {
    match name.len() {
        ..=MAX_TEXT => name.into(),
        _ => Sha256::digest(name).iter().map(|byte| format!("{byte:02x}")).collect(),
    }
}

/// The URIs of a header. One without brackets ends where its header's parameters begin, except an
/// asserted one, since that header has none.
fn uris<'a>(headers: &'a Headers, name: &'static str) -> impl Iterator<Item = &'a str> {
    headers.items(name).filter_map(move |item| {
        let uri = name_addr::listed(item).next()?.uri;
        if item.contains('<') || name == "P-Asserted-Identity" {
            Some(uri)
        } else {
            uri.split(';').next()
        }
    })
}

impl Headers {
    /// Whose dialogs to subscribe to.
    pub fn subscriber(&self) -> &str {
        let asserted = || uris(self, "P-Asserted-Identity").filter(|uri| is_writable(uri));
        let sip = asserted().filter(|uri| Identity::of_uri(uri).kind == IdKind::SipUri);
        sip.chain(asserted())
            .chain(uris(self, "From").filter(|uri| is_writable(uri)))
            .next()
            .unwrap_or("sip:anonymous@anonymous.invalid")
    }

    pub(super) fn contact(&self) -> Option<&str> {
        uris(self, "Contact").next().filter(|uri| is_writable(uri))
    }
}

/// From names nobody, since the caller writes it.
fn identities(headers: &Headers) -> Vec<Identity> {
    let instances =
        headers.items("Contact").filter_map(|contact| parameter(contact, "+sip.instance"));
    let handsets = instances
        .map(|instance| Identity::of_uri(instance.trim_matches(['<', '>'])))
        .filter(|identity| identity.kind == IdKind::Imei);
    let imeis = handsets
        .map(|identity| identity.value.replace('-', ""))
        .filter(|imei| imei.len() >= 14 && imei.bytes().all(|byte| byte.is_ascii_digit()));
    let asserted = uris(headers, "P-Asserted-Identity").map(Identity::of_uri);
    let all = asserted.chain(imeis.map(|imei| Identity::new(IdKind::Imei, imei)));
    all.filter(|identity| identity.value.len() <= MAX_TEXT && !identity.is_placeholder())
        .take(Target::MAX_IDENTITIES)
        .collect()
}

/// That of the parts that Geolocation names (RFC 6442), and of the others until one has a shape.
/// No reference is followed.
fn position(
    Message { headers, body, .. }: &Message,
    arrival: Time,
    warnings: &mut Vec<String>,
) -> Option<Position> {
    let cid = |uri: &str| {
        let (scheme, id) = uri.split_once(':')?;
        scheme
            .eq_ignore_ascii_case("cid")
            .then(|| percent_decode_str(id).decode_utf8_lossy().into_owned())
    };
    let named: Vec<_> = uris(headers, "Geolocation").filter_map(cid).collect();
    let rank = |part: &Part| {
        let id = part.headers.get("Content-ID").map(|id| id.trim_matches(['<', '>']));
        named.iter().position(|name| Some(name.as_str()) == id).unwrap_or(usize::MAX)
    };
    let mut parts = multipart::parts(headers, body);
    parts.sort_by_key(rank);
    let mut places: Vec<Place> = Vec::new();
    for part in &parts {
        if rank(part) == usize::MAX && places.iter().any(|place| place.position.shape.is_some()) {
            break;
        }
        places.extend(places_in(part, arrival, warnings));
    }
    warnings.extend(
        (!named.is_empty() && parts.iter().all(|part| rank(part) == usize::MAX))
            .then(|| "Geolocation names no part of the body".into()),
    );
    Place::combine(places, arrival, warnings)
}

fn places_in(part: &Part, arrival: Time, warnings: &mut Vec<String>) -> Vec<Place> {
    let kind = part.headers.get("Content-Type").unwrap_or_default();
    let xml::Decoded { text, repair } = xml::decode(&part.body, xml::charset(kind));
    if !text.contains("geopriv") && !kind.to_ascii_lowercase().starts_with("application/pidf") {
        return Vec::new();
    }
    warnings.extend(repair);
    let places = read_pidf::places(text.trim(), arrival, warnings);
    places
        .map_err(|cause| warnings.push(format!("a PIDF-LO is left out: {cause}")))
        .unwrap_or_default()
}

/// RFC 5031. Any other Request-URI, such as a dialled number, means the general service.
fn service(uri: &str) -> String {
    let uri = uri.to_ascii_lowercase();
    let rest = uri
        .strip_prefix(SOS)
        .and_then(|rest| rest.split([';', '?', '@']).next()?.strip_prefix('.'));
    let is_label = |label: &str| {
        !label.is_empty() && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    rest.filter(|rest| rest.len() <= 64 && rest.split('.').all(is_label))
        .map_or(SOS.into(), |rest| format!("{SOS}.{rest}"))
}
