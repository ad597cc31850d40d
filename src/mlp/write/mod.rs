//! Writes MLP that is valid for the version asked for. `dtd/` holds the same grammar.

mod entry;
mod network;
mod position;
mod request;
mod shape;
mod triggered;

pub use request::{Manner, location_request, rebid};
pub use triggered::{Progress, Triggered, listing, pause_report, stop_answer, triggered_report};

use super::{Credentials, Fault, Form, Located, Service, Version};
use crate::{
    call::{Time, Trigger},
    xml::Writer,
};

/// `gem`, for a message that has no answer of its own.
pub fn general_error(version: Version, fault: &Fault) -> String {
    let mut writer = Writer::new();
    writer.element_with("gem", &[("ver", Some(version.on("gem")))], |w| result(w, fault));
    writer.finish()
}

/// A service's answer with nothing but a result.
pub fn verdict(service: Service, version: Version, fault: &Fault) -> String {
    result_message(version, service.answer(), &[], |w| result(w, fault))
}

/// A service's answer with its positions. `now` is the time of any `poserr`.
pub fn answer(service: Service, entries: &[Located], form: &Form, now: Time) -> String {
    result_message(form.version, service.answer(), &[], |w| {
        positions(w, service, entries, form, now)
    })
}

/// A service's answer that promises reports under `req_id`.
pub fn acceptance(service: Service, version: Version, req_id: &str) -> String {
    let name = if service == Service::ListingRequest { "query_id" } else { "req_id" };
    result_message(version, service.answer(), &[], |w| w.leaf(name, req_id))
}

/// `eme_lirep`, `slirep` or `hlirep`.
pub fn sequel(
    service: Service,
    req_id: &str,
    entries: &[Located],
    form: &Form,
    now: Time,
) -> String {
    result_message(form.version, service.sequel(), &[], |w| {
        w.leaf("req_id", req_id);
        positions(w, service, entries, form, now);
    })
}

fn positions(w: &mut Writer, service: Service, entries: &[Located], form: &Form, now: Time) {
    let is_standard = matches!(service, Service::StandardRequest | Service::HistoryRequest);
    let write = if is_standard { entry::pos } else { entry::eme_pos };
    entries.iter().for_each(|located| write(w, located, form, now));
}

/// Gives one of these `svc_result` messages a header. A message waits in the outbox without one,
/// so that it holds no password and leaves with the current one.
pub fn from_sender(message: &str, version: Version, sender: &Credentials) -> String {
    let start = format!("<svc_result ver=\"{}\">", version.on("svc_result"));
    let mut writer = Writer::fragment();
    header(&mut writer, version, sender);
    message.replacen(&start, &format!("{start}{}", writer.finish().trim_end()), 1)
}

/// `emerep`. Before 3.4 there is no handover, so one goes out as a further origination.
pub fn emergency_report(
    trigger: Trigger,
    located: &Located,
    form: &Form,
    sender: Option<&Credentials>,
    now: Time,
) -> String {
    let trigger = if trigger == Trigger::Handover && form.version < Version::V34 {
        Trigger::Origination
    } else {
        trigger
    };
    message("svc_result", form.version, sender, "emerep", &[], |w| {
        w.element_with("eme_event", &[("eme_trigger", Some(trigger.name()))], |w| {
            entry::eme_pos(w, located, form, now)
        });
    })
}

fn result_message(
    version: Version,
    service: &'static str,
    attributes: &[(&'static str, Option<&str>)],
    content: impl FnOnce(&mut Writer),
) -> String {
    message("svc_result", version, None, service, attributes, content)
}

fn header(w: &mut Writer, version: Version, Credentials { id, password }: &Credentials) {
    w.element_with("hdr", &[("ver", Some(version.on("hdr")))], |w| {
        w.element("client", |w| {
            w.leaf("id", id);
            w.optional("pwd", Some(password).filter(|password| !password.is_empty()));
        });
    });
}

fn message(
    root: &'static str,
    version: Version,
    sender: Option<&Credentials>,
    service: &'static str,
    attributes: &[(&'static str, Option<&str>)],
    content: impl FnOnce(&mut Writer),
) -> String {
    let ver = |element| ("ver", Some(version.on(element)));
    let mut writer = Writer::new();
    writer.element_with(root, &[ver(root)], |w| {
        sender.into_iter().for_each(|sender| header(w, version, sender));
        w.element_with(service, &[&[ver(service)], attributes].concat(), content);
    });
    writer.finish()
}

fn result(w: &mut Writer, fault: &Fault) {
    w.leaf_with("result", &[("resid", Some(&fault.code.0.to_string()))], fault.code.slogan());
    w.optional("add_info", Some(&fault.info).filter(|info| !info.is_empty()));
}

fn time(w: &mut Writer, name: &'static str, time: Time) {
    w.leaf_with(name, &[("utc_off", Some("+0000"))], time.format("%Y%m%d%H%M%S"));
}

/// Unit conversions leave noise far below this, which must not cost a whole metre.
const NOISE: f64 = 1e-6;

fn rounded_up(value: f64) -> i64 {
    (value - NOISE).ceil() as i64
}

fn rounded_down(value: f64) -> i64 {
    (value + NOISE).floor() as i64
}
