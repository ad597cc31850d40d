//! Results, times and whole numbers, as every message writes them.

use crate::{call::Time, mlp::Fault, xml::Writer};

pub(super) fn result(w: &mut Writer, fault: &Fault) {
    w.leaf_with("result", &[("resid", Some(&fault.code.0.to_string()))], fault.code.slogan());
    w.optional("add_info", Some(&fault.info).filter(|info| !info.is_empty()));
}

pub(super) fn time(w: &mut Writer, name: &'static str, time: Time) {
    w.leaf_with(name, &[("utc_off", Some("+0000"))], time.format("%Y%m%d%H%M%S"));
}

/// Unit conversions leave noise far below this, which must not cost a whole metre.
const NOISE: f64 = 1e-6;

pub(super) fn rounded_up(value: f64) -> i64 {
    (value - NOISE).ceil() as i64
}

pub(super) fn rounded_down(value: f64) -> i64 {
    (value + NOISE).floor() as i64
}
