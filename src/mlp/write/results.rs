//! The services' answers, their sequels, `emerep` and `gem`.

use super::{
    entry,
    envelope::{header, message, result_message},
    value::result,
};
use crate::{
    call::{Time, Trigger},
    mlp::{Credentials, Fault, Form, Located, Service, Version},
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
