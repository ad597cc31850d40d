//! What networks send: `emerep`, `slrep`, and the answer to an `eme_lir`.

use super::{
    Dialect, Envelope, Warnings,
    identity::{identity, key},
    network::{serving_cell, serving_node},
    position::{caller_location, position},
    time::time,
    value::{choice, optional_text},
};
use crate::{
    call::{AskedKey, Observation, Trigger},
    mlp::{Answer, Code, EmergencyReport, Fault, message::Entry},
    xml::{Element, excerpt, parse},
};

const MAX_ENTRIES: usize = 1000;
const MAX_IDENTITIES: usize = 12;
const MAX_URI: usize = 1024;

pub fn emergency_report(
    envelope: &Envelope,
    dialect: Dialect,
    warnings: &mut Warnings,
) -> Result<EmergencyReport, Fault> {
    let mut events = envelope.body.children_named("eme_event");
    let (Some(event), None) = (events.next(), events.next()) else {
        return Err(Code::SYNTAX.because("<emerep> needs exactly one eme_event"));
    };
    let trigger = choice(event, "eme_trigger", Trigger::ALL, warnings)
        .map_err(|fault| Code::SYNTAX.because(fault.info))?;
    let trigger = trigger.ok_or_else(|| Code::SYNTAX.because("<eme_event> has no eme_trigger"))?;
    let names_something =
        |entry: &Element| ["msid", "esrk", "esrd"].iter().any(|name| entry.child(name).is_some());
    if !event.children_named("eme_pos").any(names_something) {
        return Err(Code::SYNTAX.because("<eme_event> has no eme_pos with an msid"));
    }
    let address = envelope.body.child("locationserver_address");
    Ok(EmergencyReport {
        trigger,
        observations: entries(event, Some(envelope.body), dialect, warnings)?
            .into_iter()
            .map(|entry| entry.observation)
            .collect(),
        location_server: address
            .and_then(|address| address.child_text("url").or(Some(address.text())))
            .map(String::from),
    })
}

/// Reads an `eme_lia`, or the `slia` or `gem` that some servers send in its place.
pub fn answer_text(text: &str, dialect: Dialect, warnings: &mut Warnings) -> Result<Answer, Fault> {
    let root = parse(text).map_err(|error| Code::SYNTAX.because(error))?;
    let body = Envelope::open(&root, warnings)?.body;
    if !["eme_lia", "eme_lirep", "slia", "slirep", "gem"].iter().any(|name| body.is(name)) {
        return Err(Code::SYNTAX
            .because(format!("<{}> is no answer to a location request", excerpt(&body.name))));
    }
    answer(body, dialect, warnings)
}

/// Reads any service element that holds positions or a result.
pub fn answer(body: &Element, dialect: Dialect, warnings: &mut Warnings) -> Result<Answer, Fault> {
    let req_id = optional_text(body, "req_id", warnings);
    let answer =
        Answer { fault: fault(body), entries: entries(body, None, dialect, warnings)?, req_id };
    if body.child("result").is_some() && !answer.entries.is_empty() {
        warnings.add(format!("<{}> has both a result and positions", body.name));
    }
    Ok(answer)
}

/// Of several results for one caller, the final one counts.
fn entries(
    parent: &Element,
    grandparent: Option<&Element>,
    dialect: Dialect,
    warnings: &mut Warnings,
) -> Result<Vec<Entry>, Fault> {
    let elements = || parent.children().filter(|child| child.is("eme_pos") || child.is("pos"));
    if elements().count() > MAX_ENTRIES {
        return Err(Code::TOO_MANY_ITEMS
            .because(format!("the message has more than {MAX_ENTRIES} eme_pos")));
    }
    // What stands beside an entry is about its caller only if there is no other.
    let around = if elements().count() == 1 { [Some(parent), grandparent] } else { [None; 2] };
    let entries = elements().map(|element| entry(element, around, dialect, warnings));
    let (mut intermediate, mut all): (Vec<_>, Vec<_>) =
        entries.partition(|entry| entry.is_intermediate);
    let is_outdone = |Entry { observation: early, .. }: &Entry| {
        all.iter().any(|Entry { observation: last, .. }| {
            last.position.is_some()
                && (early.identities.iter().any(|identity| last.identities.contains(identity))
                    || early.identities == last.identities)
                && early.esrk.as_ref().zip(last.esrk.as_ref()).is_none_or(|(a, b)| a == b)
        })
    };
    intermediate.retain(|entry| !is_outdone(entry));
    all.splice(..0, intermediate);
    Ok(all)
}

fn entry(
    element: &Element,
    [parent, grandparent]: [Option<&Element>; 2],
    dialect: Dialect,
    warnings: &mut Warnings,
) -> Entry {
    let mut observation = Observation::default();
    for msid in element.children_named("msid") {
        if observation.identities.len() == MAX_IDENTITIES {
            warnings.add(format!(
                "<eme_pos> has more than {MAX_IDENTITIES} msid; the rest are left out"
            ));
            break;
        }
        let identity = identity(msid, warnings);
        observation.identities.extend(warnings.salvage(identity, "it is left out"));
    }
    let (pd, poserr) = (element.child("pd"), element.child("poserr"));
    let mut extensions =
        [Some(element), parent, grandparent].into_iter().flatten().flat_map(Element::all_children);
    let address = extensions.find(|child| child.is("caller_location")).and_then(caller_location);
    // With no `pd`, an address is dated by the failure to find a position.
    if let Some(pd) = pd.or(poserr.filter(|_| address.is_some())) {
        let position = position(element, pd, address, dialect, warnings);
        observation.position = warnings.salvage(position, "the position is dropped");
    } else if address.is_some() {
        warnings.add("<caller_location> has no pd or poserr to date it; it is left out");
    }
    if pd.is_some() && poserr.is_some() {
        warnings.add("<eme_pos> has both a pd and a poserr");
    }
    let uri = element.child_text("location_uri").map(location_uri);
    observation.location_uri = uri.and_then(|uri| warnings.salvage(uri, "it is left out"));
    let stamp = pd.or(poserr).and_then(|parent| parent.child("time"));
    observation.time = observation
        .position
        .as_ref()
        .map(|position| position.time)
        .or_else(|| time(stamp?, dialect, warnings).ok());
    observation.esrk = only_key(element, "esrk", warnings);
    observation.esrd = only_key(element, "esrd", warnings);
    observation.cell = serving_cell(&[Some(element), pd, poserr, parent], warnings);
    observation.node =
        element.child("target_serving_node").and_then(|node| serving_node(node, warnings));
    observation.location_id = optional_text(element, "location_id", warnings);
    let quality_met = pd.is_none_or(|pd| pd.child("qos_not_met").is_none());
    let is_intermediate = element
        .attribute("result_type")
        .is_some_and(|kind| kind.eq_ignore_ascii_case("INTERMEDIATE"));
    Entry { observation, fault: fault(poserr.unwrap_or(element)), quality_met, is_intermediate }
}

/// A PSAP may fetch it, so it must be of a kind that holds a location (RFC 5808).
fn location_uri(text: &str) -> Result<String, String> {
    let scheme = text.split(':').next().unwrap_or_default().to_ascii_lowercase();
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"<>\"\\^`{|}".contains(&byte);
    if matches!(&*scheme, "http" | "https" | "sip" | "sips" | "pres")
        && text.len() <= MAX_URI
        && text.bytes().all(is_plain)
    {
        return Ok(text.into());
    }
    Err(format!("location_uri is no http, sip or pres URI of {MAX_URI} bytes at most"))
}

fn only_key(entry: &Element, name: &str, warnings: &mut Warnings) -> Option<AskedKey> {
    if entry.children_named(name).count() > 1 {
        warnings.add(format!("<eme_pos> has several {name}; the first is used"));
    }
    key(entry.child(name)?, warnings)
}

/// The `result` in `parent`, unless it says that all is well.
fn fault(parent: &Element) -> Option<Fault> {
    let code = parent.child("result")?.attribute("resid").and_then(|resid| resid.parse().ok());
    let code = code.filter(|code| *code < 1000).map_or(Code::POSITION_METHOD_FAILURE, Code);
    (code != Code::OK).then(|| code.because(parent.child_text("add_info").unwrap_or_default()))
}
