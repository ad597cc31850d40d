//! Writes MLP that is valid for the version asked for. `dtd/` holds the same grammar.

mod entry;
mod network;
mod position;
mod request;
mod shape;

pub use request::{location_request, rebid};

use super::{Credentials, Fault, Form, Located, Version};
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

/// `eme_lia` for a request that failed as a whole.
pub fn refusal(version: Version, fault: &Fault) -> String {
    message("svc_result", version, None, "eme_lia", &[], |w| result(w, fault))
}

/// `eme_lia`. `now` is the time of any `poserr`.
pub fn answer(entries: &[Located], form: &Form, now: Time) -> String {
    message("svc_result", form.version, None, "eme_lia", &[], |w| {
        entries.iter().for_each(|located| entry::eme_pos(w, located, form, now));
    })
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
        if let Some(Credentials { id, password }) = sender {
            w.element_with("hdr", &[ver("hdr")], |w| {
                w.element("client", |w| {
                    w.leaf("id", id);
                    w.optional("pwd", Some(password).filter(|password| !password.is_empty()));
                });
            });
        }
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

/// At most `places` decimals, with no trailing zeros and no negative zero.
fn decimal(value: f64, places: i32) -> f64 {
    let scale = 10f64.powi(places);
    (value * scale).round() / scale + 0.0
}
