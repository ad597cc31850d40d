//! `tlrr`, `tlrsr` and `hlir`: the requests that are about a stretch of time.

use chrono::{SubsecRound, TimeDelta};

use super::{
    Envelope, Warnings,
    coord::Frame,
    form::form,
    request::{is_asynchronous, loc_type, msid, push_address, quality, targets},
    shape,
    time::time,
    value::{choice, number, required, required_text},
};
use crate::{
    call::{Condition, Event, Excerpt, Identity, MAX_BATCH, Pace, Terms, Time, Wanted},
    geo::MAX_RADIUS,
    mlp::{Code, Fault, HistoryRequest, PushAddress, StopRequest, TriggeredRequest, Version},
    xml::{Element, excerpt},
};

const MAX_HISTORY: usize = 1000;
const MAX_REFERENCES: usize = 8;
/// A start this far in the past is the client's "now", by another clock and in whole seconds.
const CLOCK_SLACK: TimeDelta = TimeDelta::seconds(2);
/// These need data that only a mobile network or a map has.
const UNSUPPORTED: [&str; 7] =
    ["aln_event", "group_condition", "name_area", "cc", "plmn", "aln", "analytic_report"];

pub fn history_request(
    envelope: &Envelope,
    now: Time,
    warnings: &mut Warnings,
) -> Result<HistoryRequest, Fault> {
    envelope.check_version()?;
    let body = envelope.body;
    let Ok([asked]) = <[_; 1]>::try_from(targets(envelope, warnings)?) else {
        return Err(Code::TOO_MANY_ITEMS.because("<hlir> names one caller"));
    };
    let (from, to) = (moment(body, "start_time", warnings)?, moment(body, "stop_time", warnings)?);
    if from.zip(to).is_some_and(|(from, to)| to < from) {
        return Err(Code::INVALID_VALUE.because("stop_time is before start_time"));
    }
    let excerpt = Excerpt {
        from,
        to: to.map(|to| to.min(now)),
        spacing: period(body, "interval")?.unwrap_or_default(),
        at_most: count(body, "no_of_reports", u32::MAX)?
            .map_or(MAX_HISTORY, |count| MAX_HISTORY.min(count as usize)),
        quality: quality(body, warnings)?,
    };
    let push = is_asynchronous(body, warnings)?.then(|| push_address(body));
    Ok(HistoryRequest { asked, excerpt, form: form(envelope, warnings), push })
}

pub fn triggered_request(
    envelope: &Envelope,
    now: Time,
    warnings: &mut Warnings,
) -> Result<TriggeredRequest, Fault> {
    envelope.check_version()?;
    let body = envelope.body;
    supported(body)?;
    let targets = targets(envelope, warnings)?;
    let (mut interval, event) = (period(body, "interval")?, body.child("tlrr_event"));
    if interval.is_none() && event.is_none() {
        return Err(Code::SYNTAX.because("<tlrr> needs an interval or a tlrr_event"));
    }
    if event.is_some() && body.child("service_coverage").is_some() {
        return Err(Code::SYNTAX
            .because("service_coverage is only for periodic reports, not beside a tlrr_event"));
    }
    let (mut event, references) = event
        .map(|event| self::event(event, &Frame::of(envelope.axis_order), warnings))
        .transpose()?
        .unzip();
    let (start, stop) = span(body, now, warnings)?;
    if stop == Some(start) {
        (interval, event) = (Some(TimeDelta::minutes(1)), None);
    }
    if interval.is_some_and(|interval| interval.is_zero()) {
        return Err(Code::INVALID_VALUE.because("interval must be at least one second"));
    }
    let loc_type = loc_type(body, warnings)?.ok_or_else(|| {
        Code::ATTRIBUTE_NOT_SUPPORTED.because("loc_type LOCATION_URI cannot be triggered")
    })?;
    let mut form = form(envelope, warnings);
    // A client that uses a later version's event can read that version's report.
    form.version = form.version.max(match event.as_ref().map(|event| &event.condition) {
        None | Some(Condition::Available) => Version::V30,
        Some(Condition::Area { .. }) => Version::V32,
        Some(_) => Version::V34,
    });
    let wanted = Wanted { loc_type, quality: quality(body, warnings)? };
    Ok(TriggeredRequest {
        targets,
        references: references.filter(|_| event.is_some()).unwrap_or_default(),
        terms: Terms { start, stop, interval, pace: pace(body, warnings)?, event, wanted },
        form,
        push: push_address(body),
    })
}

pub fn stop_request(envelope: &Envelope, warnings: &mut Warnings) -> Result<StopRequest, Fault> {
    envelope.check_version()?;
    let body = envelope.body;
    let req_id = required_text(body, "req_id").map_err(|cause| Code::SYNTAX.because(cause))?;
    let names_targets = body.child("msids").or(body.child("msid")).is_some();
    let targets = if names_targets { targets(envelope, warnings)? } else { Vec::new() };
    Ok(StopRequest {
        req_id,
        identities: targets.into_iter().flat_map(|asked| asked.target.identities).collect(),
    })
}

/// `tlrqr`, which has nothing but an address.
pub fn listing_request(envelope: &Envelope) -> Result<PushAddress, Fault> {
    envelope.check_version().map(|()| push_address(envelope.body))
}

fn supported(parent: &Element) -> Result<(), Fault> {
    match UNSUPPORTED.iter().find(|name| parent.child(name).is_some()) {
        Some(name) => Err(Code::ELEMENT_NOT_SUPPORTED.because(format!("{name} is not supported"))),
        None => Ok(()),
    }
}

/// The start and the stop, by the rules of MLP 5.2.3.6.1.
fn span(body: &Element, now: Time, warnings: &mut Warnings) -> Result<(Time, Option<Time>), Fault> {
    let (start, stop) =
        (moment(body, "start_time", warnings)?, moment(body, "stop_time", warnings)?);
    let duration = period(body, "duration")?;
    let is_past =
        |time: Option<Time>| time.is_some_and(|time| time < now.trunc_subsecs(0) - CLOCK_SLACK);
    let cause = match () {
        () if stop.is_some() && duration.is_some() => {
            "stop_time and duration cannot stand together"
        }
        () if is_past(start) => "start_time is in the past",
        () if is_past(stop) => "stop_time is in the past",
        () if start.zip(stop).is_some_and(|(start, stop)| stop < start) => {
            "stop_time is before start_time"
        }
        () => {
            let start = start.map_or(now, |start| start.max(now));
            return Ok((
                start,
                stop.map(|stop| stop.max(start)).or(duration.map(|duration| start + duration)),
            ));
        }
    };
    Err(Code::INVALID_VALUE.because(cause))
}

fn pace(body: &Element, warnings: &mut Warnings) -> Result<Pace, Fault> {
    let Some(loc_type) = body.child("loc_type") else { return Ok(Pace::Realtime) };
    match choice(loc_type, "per_type", &["REALTIME", "QUASIREALTIME", "BATCH"], warnings)? {
        Some("QUASIREALTIME") => return Ok(Pace::QuasiRealtime),
        Some("BATCH") => {}
        _ => return Ok(Pace::Realtime),
    }
    let kinds = ["MEASUREMENTS", "MINUTES", "ENDOFSERVICE"];
    let kind =
        loc_type.child("batch_cond").map(|batch| choice(batch, "batch_type", &kinds, warnings));
    let size = |most| {
        count(loc_type, "batch_cond", most)?
            .ok_or_else(|| Code::FORMAT.because("batch_cond is empty"))
    };
    Ok(match kind.transpose()?.flatten() {
        Some("MEASUREMENTS") => Pace::BatchOf(size(MAX_BATCH as u32)? as usize),
        Some("MINUTES") => Pace::BatchEvery(TimeDelta::minutes(size(2048)?.into())),
        _ => Pace::BatchOf(MAX_BATCH),
    })
}

/// The event, and the callers that it measures a distance to.
fn event(
    parent: &Element,
    frame: &Frame,
    warnings: &mut Warnings,
) -> Result<(Event, Vec<Identity>), Fault> {
    supported(parent)?;
    let names =
        ["ms_action", "change_area", "velocity_event", "distance_event", "equidistance_event"];
    let (name, element) = names
        .into_iter()
        .find_map(|name| Some((name, parent.child(name)?)))
        .ok_or_else(|| Code::SYNTAX.because("<tlrr_event> holds no event"))?;
    let child = |parent, name| required(parent, name).map_err(|cause| Code::SYNTAX.because(cause));
    let size = |element| {
        number(element, 0.0..=10.0 * MAX_RADIUS).map_err(|cause| Code::FORMAT.because(cause))
    };
    // Each list of types runs: on becoming so, on ceasing to be so, while so, while not so.
    let mut sense = |types: &[&'static str]| {
        let chosen = choice(element, "type", types, warnings)?;
        let place = types.iter().position(|known| Some(*known) == chosen);
        place
            .map(|place| (place < 2, place % 2 == 0))
            .ok_or_else(|| Code::SYNTAX.because(format!("<{name}> has no type")))
    };
    let mut references = Vec::new();
    let (is_on_change, condition) = match name {
        "ms_action" => (sense(&["MS_AVAIL"])?.0, Condition::Available),
        "change_area" => {
            let (is_on_change, is_inside) =
                sense(&["MS_ENTERING", "MS_LEAVING", "MS_WITHIN_AREA", "MS_OUTSIDE_AREA"])?;
            (
                is_on_change,
                Condition::Area {
                    area: area(child(element, "target_area")?, frame, warnings)?,
                    is_inside,
                },
            )
        }
        "velocity_event" => {
            let (is_on_change, is_above) =
                sense(&["INCREASING_ABOVE", "DECREASING_BELOW", "ABOVE", "BELOW"])?;
            let speed = child(element, "target_speed")?;
            (
                is_on_change,
                Condition::Speed { limit: size(speed.child("speed").unwrap_or(speed))?, is_above },
            )
        }
        "distance_event" => {
            let (is_on_change, is_within) = sense(&[
                "ENTERING_DISTANCE",
                "LEAVING_DISTANCE",
                "WITHIN_DISTANCE",
                "OUTSIDE_DISTANCE",
            ])?;
            child(element, "reference_object")?;
            for reference in element.children_named("reference_object") {
                if references.len() == MAX_REFERENCES {
                    return Err(Code::TOO_MANY_ITEMS.because(format!(
                        "an event may have {MAX_REFERENCES} reference_object at most"
                    )));
                }
                references.push(msid(child(reference, "msid")?, warnings)?);
            }
            (
                is_on_change,
                Condition::Distance { limit: size(child(element, "target_distance")?)?, is_within },
            )
        }
        _ => (false, Condition::Equidistance(size(child(element, "target_equidistance")?)?)),
    };
    let estimates = if name == "velocity_event" { "vel_estimates" } else { "loc_estimates" };
    let least_interval = element.child("minimumIntervalTime").map(size).transpose()?.unwrap_or(0.0);
    let event = Event {
        condition,
        is_on_change,
        reports: count(element, "no_of_reports", u32::MAX)?.unwrap_or(1),
        least_interval: TimeDelta::milliseconds((least_interval * 1000.0) as i64),
        persistence: period(parent, "persistence")?.unwrap_or_default(),
        tells_position: choice(element, estimates, &["TRUE", "FALSE"], warnings)? != Some("FALSE"),
    };
    Ok((event, references))
}

fn area(
    target: &Element,
    frame: &Frame,
    warnings: &mut Warnings,
) -> Result<crate::geo::Shape, Fault> {
    supported(target)?;
    if target.child("shape").is_none() && target.child("civicloc").is_some() {
        return Err(Code::ELEMENT_NOT_SUPPORTED
            .because("civicloc is not supported as an area; give a shape"));
    }
    match shape::within(target, frame, warnings) {
        Ok(read) if read.shape.kind().is_area() => Ok(read.shape),
        Ok(_) => Err(Code::INVALID_VALUE.because("the shape of target_area encloses nothing")),
        Err(cause) => Err(Code::FORMAT.because(cause)),
    }
}

fn moment(parent: &Element, name: &str, warnings: &mut Warnings) -> Result<Option<Time>, Fault> {
    let element = parent.child(name).filter(|element| !element.text().is_empty());
    element
        .map(|element| time(element, super::Dialect::default(), warnings))
        .transpose()
        .map_err(|cause| Code::FORMAT.because(cause))
}

/// `ddhhmmss`. Leading zeros may be missing.
fn period(parent: &Element, name: &str) -> Result<Option<TimeDelta>, Fault> {
    let Some(text) = parent.child_text(name) else { return Ok(None) };
    let digits = text.parse::<u32>().ok().filter(|_| text.len() <= 8);
    let digits = digits.ok_or_else(|| {
        Code::FORMAT.because(format!("{name} '{}' is not ddhhmmss", excerpt(text)))
    })?;
    let parts = [(1, 1), (100, 60), (10_000, 3600), (1_000_000, 86_400)];
    Ok(Some(TimeDelta::seconds(
        parts.iter().map(|(place, seconds)| i64::from(digits / place % 100 * seconds)).sum(),
    )))
}

fn count(parent: &Element, name: &str, most: u32) -> Result<Option<u32>, Fault> {
    let Some(text) = parent.child_text(name) else { return Ok(None) };
    let cause = || format!("{name} '{}' is not a whole number from 1 to {most}", excerpt(text));
    match text.parse() {
        Ok(count) if (1..=most).contains(&count) => Ok(Some(count)),
        Ok(_) => Err(Code::INVALID_VALUE.because(cause())),
        Err(_) => Err(Code::FORMAT.because(cause())),
    }
}
