//! What is still to be committed of spooled entries, and the entries that put the record right.

use std::{collections::HashMap, sync::Arc};

use uuid::Uuid;

use super::{Change, Entry, View};
use crate::{
    call::{Call, Registry, Report, Time},
    describe::count,
    store::{Detail, Event, Exchange, Kind, Outcome, Recorded},
};

pub const CORRECTION: u8 = 1;
const REINSTATED_AT_ONCE: usize = 256;

pub fn read(bytes: &[u8]) -> Option<Entry> {
    serde_json::from_slice(bytes).ok()
}

/// The ids under which an entry, or its correction, may be in the journal.
pub fn ids(entry: &Entry) -> [Uuid; 2] {
    [entry.exchange.id, entry.exchange.sequel_id(CORRECTION)]
}

/// Stands for an entry that may have been committed, though its answer never left.
pub fn withdrawn(Entry { exchange, .. }: &Entry) -> Entry {
    let exchange = Exchange {
        outcome: Outcome::Refused,
        status: None,
        result: None,
        request: String::new(),
        response: String::new(),
        warnings: vec![
            "its commit was not confirmed, so the answer that was prepared was never sent".into(),
        ],
        ..exchange.clone()
    };
    Entry::new(exchange, Change::None)
}

/// Leaves out what a commit of unknown outcome, or a replay that was cut short, did get through.
pub fn outstanding<'a>(
    entries: impl Iterator<Item = &'a Entry>,
    recorded: &[Recorded],
    view: &View,
) -> Vec<Entry> {
    let recorded: HashMap<_, _> = recorded.iter().map(|recorded| (recorded.id, recorded)).collect();
    let outstanding = entries.filter_map(|entry| {
        let mut entry = entry.clone();
        for report in entry.reports_mut() {
            report.is_replayed = true;
            // After a restart the spool was decided again, and may have given out further ids.
            report.is_id_given |= view.is_spooled(report.new_id);
        }
        match ids(&entry).map(|id| recorded.get(&id)) {
            [None, _] => Some(entry),
            [Some(recorded), None] => correction(entry, recorded, view),
            [Some(_), Some(_)] => None,
        }
    });
    outstanding.collect()
}

/// The record only grows, so a later entry puts an earlier one right.
fn correction(mut entry: Entry, recorded: &Recorded, view: &View) -> Option<Entry> {
    let calls = Registry::over(None, view.committed());
    let is_unknown = |report: &Report| report.is_id_given && calls.get(report.new_id).is_none();
    let reports = entry.reports_mut().to_vec();
    let has_unknown = reports.iter().any(is_unknown);
    let change = match entry.change {
        // One of its reports went to no call, so it needs one now.
        Change::Reports(_, version) if has_unknown && reports.len() != recorded.calls.len() => {
            Change::Reports(reports.into_iter().filter(is_unknown).collect(), version)
        }
        _ => {
            let subjects = reports.into_iter().zip(recorded.calls.iter().copied());
            let merged =
                subjects.filter(|(report, call)| is_unknown(report) && report.new_id != *call);
            Change::Merge(merged.collect())
        }
    };
    let mut exchange = entry.exchange;
    let is_as_sent = recorded.status == exchange.status.map(Into::into)
        && recorded.response.as_ref().is_none_or(|response| *response == exchange.response);
    if is_as_sent && matches!(&change, Change::Merge(merged) if merged.is_empty()) {
        return None;
    }
    exchange.warnings.push(match is_as_sent {
        true => format!("record {} had started a call under another id on this node", exchange.id),
        false => {
            format!("this corrects record {}: it is the answer that was really sent", exchange.id)
        }
    });
    exchange.id = exchange.sequel_id(CORRECTION);
    let mut calls = recorded.calls.clone();
    calls.dedup();
    let events = calls
        .into_iter()
        .filter(|_| !is_as_sent)
        .map(|call| Event { call, detail: Detail::default() });
    Some(Entry { exchange, events: events.collect(), change })
}

/// A notice for auditors that the database has lost commits, then the calls to put back.
pub fn recovery(calls: &[Arc<Call>], now: Time) -> Vec<Entry> {
    let exchange =
        |kind| Exchange { at: now, service: Some("recovery".into()), ..Exchange::begin(kind) };
    let notice = format!(
        "The database had lost commits. This node knew more of {}, and put that back.",
        count(calls.len(), "call")
    );
    let notice = Entry::new(Exchange { request: notice, ..exchange(Kind::Access) }, Change::None);
    let reinstated = calls.chunks(REINSTATED_AT_ONCE).map(|calls| {
        Entry::new(
            exchange(Kind::Report),
            Change::Reinstate(calls.iter().map(|call| Call::clone(call)).collect()),
        )
    });
    [notice].into_iter().chain(reinstated).collect()
}
