//! `eme_lir` and `slir`, and the parts that every request shares.

use chrono::TimeDelta;

use super::{
    Envelope, Warnings,
    coord::Frame,
    form::form,
    identity::{identity, key},
    network::{gsm_params, serving_node, supl_params},
    value::{choice, optional_choice, required, text},
};
use crate::{
    call::{Accuracy, Delay, Horizontal, Identity, LocType, QosClass, Quality, Target, Wanted},
    mlp::{Asked, Code, Credentials, Fault, LocationRequest, PushAddress, Version},
    xml::{Element, decimal, excerpt},
};

const MAX_TARGETS: usize = 100;
/// Larger timers, ages and accuracies are cut to this, which is as good as no limit.
const LARGEST_QUANTITY: f64 = 1e9;

pub fn location_request(
    envelope: &Envelope,
    warnings: &mut Warnings,
) -> Result<LocationRequest, Fault> {
    envelope.check_version()?;
    let body = envelope.body;
    let targets = targets(envelope, warnings)?;
    let push = is_asynchronous(body, warnings)?.then(|| push_address(body));
    let (loc_type, mut form) = (loc_type(body, warnings)?, form(envelope, warnings));
    if loc_type.is_none() && form.version < Version::V35 {
        return Err(Code::ATTRIBUTE_NOT_SUPPORTED.because("loc_type LOCATION_URI needs MLP 3.5"));
    }
    if push.is_some() && body.is("eme_lir") {
        form.version = form.version.max(Version::V32);
    }
    let wanted =
        Wanted { loc_type: loc_type.unwrap_or(LocType::Last), quality: quality(body, warnings)? };
    Ok(LocationRequest { targets, wanted, wants_uri: loc_type.is_none(), form, push })
}

pub fn push_address(request: &Element) -> PushAddress {
    let Some(address) = request.child("pushaddr") else { return PushAddress::default() };
    let credentials = address.child_text("id").map(|id| Credentials {
        id: id.into(),
        password: address.child_text("pwd").unwrap_or_default().into(),
    });
    let url = address.child_text("url").or(Some(address.text()).filter(|text| !text.is_empty()));
    PushAddress { url: url.map(String::from), credentials }
}

pub fn is_asynchronous(request: &Element, warnings: &mut Warnings) -> Result<bool, Fault> {
    if request.attribute("res_type").is_some_and(|mode| mode.eq_ignore_ascii_case("ASYN")) {
        warnings.add("res_type 'ASYN' is read as ASYNC");
        return Ok(true);
    }
    Ok(choice(request, "res_type", &["SYNC", "ASYNC"], warnings)? == Some("ASYNC"))
}

/// `None` for `LOCATION_URI`, which asks for no position.
pub fn loc_type(request: &Element, warnings: &mut Warnings) -> Result<Option<LocType>, Fault> {
    let Some(element) = request.child("loc_type") else { return Ok(Some(LocType::default())) };
    if element.attribute("type").is_some_and(|name| name.eq_ignore_ascii_case("LOCATION_URI")) {
        return Ok(None);
    }
    Ok(Some(choice(element, "type", LocType::ALL, warnings)?.unwrap_or_default()))
}

pub fn quality(request: &Element, warnings: &mut Warnings) -> Result<Quality, Fault> {
    let Some(eqop) = request.child("eqop").or(request.child("qop")) else {
        return Ok(Quality::default());
    };
    let mut quantity = |name: &str| -> Result<_, Fault> {
        let Some(element) = eqop.child(name).filter(|element| !element.text().is_empty()) else {
            return Ok(None);
        };
        let value = decimal(element.text()).filter(|value| *value >= 0.0);
        let value = value.ok_or_else(|| {
            Code::FORMAT.because(format!(
                "{name} '{}' is not a number of 0 or more",
                excerpt(element.text())
            ))
        })?;
        Ok(Some(Accuracy {
            within: value.abs().min(LARGEST_QUANTITY),
            class: optional_choice(element, "qos_class", QosClass::ALL, warnings),
        }))
    };
    let seconds =
        |quantity: Accuracy<f64>| TimeDelta::milliseconds((quantity.within * 1000.0) as i64);
    let in_unit = |unit: fn(f64) -> Horizontal| {
        move |Accuracy { within, class }| Accuracy { within: unit(within), class }
    };
    Ok(Quality {
        timer: quantity("resp_timer")?.map(seconds),
        max_age: quantity("max_loc_age")?.map(seconds),
        horizontal: quantity("hor_acc")?
            .map(in_unit(Horizontal::Metres))
            .or(quantity("ll_acc")?.map(in_unit(Horizontal::ArcSeconds))),
        vertical: quantity("alt_acc")?,
        delay: eqop
            .child("resp_req")
            .map(|element| choice(element, "type", Delay::ALL, warnings))
            .transpose()?
            .flatten(),
    })
}

pub fn targets(envelope: &Envelope, warnings: &mut Warnings) -> Result<Vec<Asked>, Fault> {
    let (request, frame) = (envelope.body, &Frame::of(envelope.axis_order));
    let mut listed = Vec::new();
    for msids in request.children_named("msids") {
        list(msids, frame, &mut listed, warnings)?;
    }
    let mut bare = bare_targets(request, frame, warnings)?;
    // Clients of 3.1 have only the list form, and some put the call's keys beside it.
    if let ([one], [beside]) = (&mut listed[..], &mut bare[..])
        && beside.target.identities.is_empty()
    {
        warnings.add("what stands beside <msids> is read as part of its one target");
        beside.target.identities = std::mem::take(&mut one.target.identities);
        beside.trans_id = beside.trans_id.take().or(one.trans_id.take());
        listed.clear();
    }
    listed.extend(bare.into_iter().filter(|asked| asked.target != Target::default()));
    within_limit(listed.len())?;
    if listed.is_empty() {
        Err(Code::SYNTAX.because(format!("<{}> names no msid", request.name)))
    } else {
        Ok(listed)
    }
}

fn within_limit(targets: usize) -> Result<(), Fault> {
    if targets > MAX_TARGETS {
        return Err(Code::TOO_MANY_ITEMS
            .because(format!("a request may name {MAX_TARGETS} targets at most")));
    }
    Ok(())
}

/// In `<msids>`, each identity is a target of its own.
fn list(
    msids: &Element,
    frame: &Frame,
    targets: &mut Vec<Asked>,
    warnings: &mut Warnings,
) -> Result<(), Fault> {
    let target = |identity| Asked {
        target: Target { identities: vec![identity], ..Target::default() },
        ..Asked::default()
    };
    for child in msids.children() {
        match (child.name.to_ascii_lowercase().as_str(), targets.last_mut()) {
            ("msid", _) => targets.push(target(msid(child, warnings)?)),
            ("msid_range", _) => targets.extend(range(child, warnings)?.map(target)),
            ("msid_group", _) => {
                return Err(Code::ELEMENT_NOT_SUPPORTED.because("msid_group is not supported"));
            }
            (_, Some(last)) => attach(child, frame, last, warnings)?,
            (_, None) => {}
        }
        within_limit(targets.len())?;
    }
    Ok(())
}

fn range(
    element: &Element,
    warnings: &mut Warnings,
) -> Result<impl Iterator<Item = Identity> + use<>, Fault> {
    let mut end = |name| {
        let identity = msid(
            required(element, name)
                .and_then(|end| required(end, "msid"))
                .map_err(|cause| Code::SYNTAX.because(cause))?,
            warnings,
        )?;
        let number: u128 = identity
            .value
            .parse()
            .map_err(|_| Code::FORMAT.because(format!("{name} is not a number")))?;
        Ok::<_, Fault>((identity, number))
    };
    let ((first, from), (last, to)) = (end("start_msid")?, end("stop_msid")?);
    if first.kind != last.kind || from > to {
        return Err(
            Code::INVALID_VALUE.because("msid_range must run upwards between two msid of one type")
        );
    }
    within_limit(usize::try_from(to - from).unwrap_or(usize::MAX).saturating_add(1))?;
    let width = first.value.trim_start_matches('+').len();
    Ok((from..=to).map(move |number| Identity::new(first.kind, format!("{number:0width$}"))))
}

/// Outside `<msids>`, a run of identities is one caller. A target ends where an `msid` follows
/// something else, or where an element comes a second time.
fn bare_targets(
    request: &Element,
    frame: &Frame,
    warnings: &mut Warnings,
) -> Result<Vec<Asked>, Fault> {
    const PARTS: [&str; 7] = [
        "msid",
        "gsm_net_param",
        "trans_id",
        "esrd",
        "esrk",
        "supl_support_params",
        "target_serving_node",
    ];
    let mut targets: Vec<Asked> = Vec::new();
    let mut seen: Vec<&str> = Vec::new();
    for child in request.children() {
        let Some(part) = PARTS.into_iter().find(|part| child.is(part)) else { continue };
        if targets.is_empty()
            || (seen.contains(&part) && !(part == "msid" && seen.last() == Some(&"msid")))
        {
            targets.push(Asked::default());
            seen.clear();
            within_limit(targets.len())?;
        }
        seen.push(part);
        let Some(asked) = targets.last_mut() else { continue };
        if part != "msid" {
            attach(child, frame, asked, warnings)?;
        } else if asked.target.identities.len() < Target::MAX_IDENTITIES {
            asked.target.identities.push(msid(child, warnings)?);
        } else {
            return Err(Code::TOO_MANY_ITEMS.because(format!(
                "a target may have {} identities at most",
                Target::MAX_IDENTITIES
            )));
        }
    }
    Ok(targets)
}

pub fn msid(element: &Element, warnings: &mut Warnings) -> Result<Identity, Fault> {
    identity(element, warnings).map_err(|cause| Code::FORMAT.because(cause))
}

fn attach(
    element: &Element,
    frame: &Frame,
    asked: &mut Asked,
    warnings: &mut Warnings,
) -> Result<(), Fault> {
    match element.name.to_ascii_lowercase().as_str() {
        "esrk" => asked.target.esrk = key(element, warnings),
        "esrd" => asked.target.esrd = key(element, warnings),
        "trans_id" if !element.text().is_empty() => {
            asked.trans_id = Some(text(element).map_err(|cause| Code::FORMAT.because(cause))?)
        }
        "gsm_net_param" => asked.hints.gsm = Some(gsm_params(element, warnings)),
        "supl_support_params" => asked.hints.supl = Some(supl_params(element, frame, warnings)),
        "target_serving_node" => asked.hints.node = serving_node(element, warnings),
        _ => {}
    }
    Ok(())
}
