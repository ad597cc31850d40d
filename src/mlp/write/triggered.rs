//! The messages of triggered reporting.

use chrono::TimeDelta;

use super::{entry, envelope::result_message, value::time};
use crate::{
    call::{Cause, Identity, Time},
    mlp::{Fault, Fitted, Form, Version},
};

/// A `trl_pos`.
pub struct Triggered {
    pub cause: Cause,
    pub at: Time,
    /// `None` for the time alone.
    pub outcome: Option<Result<Fitted, Fault>>,
    pub references: Vec<Identity>,
}

/// Where a `tlrep` stands in its subscription.
pub struct Progress {
    /// It is one segment of a report, and not the last.
    pub has_more: bool,
    pub remaining: Option<TimeDelta>,
}

pub fn triggered_report(
    req_id: &str,
    caller: &Identity,
    entries: &[Triggered],
    form: &Form,
    progress: &Progress,
) -> String {
    let version = form.version;
    let more = ("more", (progress.has_more && version >= Version::V34).then_some("YES"));
    result_message(version, "tlrep", &[more], |w| {
        w.leaf("req_id", req_id);
        for Triggered { cause, at, outcome, references } in entries {
            let attributes =
                [("trl_trigger", Some(cause.name())), entry::pos_method(outcome.as_ref(), version)];
            w.element_with("trl_pos", &attributes, |w| {
                entry::msid(w, caller, version);
                for reference in references {
                    w.element("reference_object", |w| entry::msid(w, reference, version));
                }
                match outcome {
                    Some(outcome) => entry::pd_or_poserr(w, outcome, form, *at),
                    None => time(w, "time", *at),
                }
                entry::techniques(w, outcome.as_ref(), version);
            });
        }
        w.optional("time_remaining", progress.remaining.map(days_to_seconds));
    })
}

/// `tlrpr`.
pub fn pause_report(version: Version, req_id: &str, caller: &Identity, is_paused: bool) -> String {
    result_message(
        version,
        "tlrpr",
        &[("cause", Some(if is_paused { "PAUSE" } else { "RESUME" }))],
        |w| {
            entry::msid(w, caller, version);
            w.leaf("req_id", req_id);
        },
    )
}

/// `tlrsa`. `callers` are those that were stopped singly.
pub fn stop_answer(version: Version, req_id: &str, callers: &[Identity]) -> String {
    result_message(version, "tlrsa", &[], |w| {
        if !callers.is_empty() && version >= Version::V34 {
            w.element("msids", |w| {
                callers.iter().for_each(|caller| entry::msid(w, caller, version))
            });
        }
        w.leaf("req_id", req_id);
    })
}

/// `tlqrep`: each subscription's `req_id` with its callers.
pub fn listing(
    version: Version,
    query_id: &str,
    subscriptions: &[(String, Vec<Identity>)],
    is_last: bool,
) -> String {
    result_message(version, "tlqrep", &[("last", Some(if is_last { "YES" } else { "NO" }))], |w| {
        w.leaf("query_id", query_id);
        for (req_id, callers) in subscriptions {
            w.element("trigger_data", |w| {
                w.leaf("req_id", req_id);
                callers.iter().for_each(|caller| entry::msid(w, caller, version));
            });
        }
    })
}

/// `ddhhmmss`.
fn days_to_seconds(period: TimeDelta) -> String {
    let seconds = period.num_seconds().clamp(0, 100 * 86_400 - 1);
    format!(
        "{:02}{:02}{:02}{:02}",
        seconds / 86_400,
        seconds / 3600 % 24,
        seconds / 60 % 60,
        seconds % 60
    )
}
