//! What is handed to the journal, and what comes back.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    call::{
        AsyncRebid, Call, CallId, HandsetMessage, Notify, Observation, Redirect, Report, Time,
        Unjoined,
    },
    mlp::Version,
    routing::Destination,
    sip::Echo,
    store::{Event, Exchange, Outcome, Outgoing},
    xml::excerpt,
};

/// An exchange to record, with what it does to the calls. The spool holds it as JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    pub exchange: Exchange,
    pub events: Vec<Event>,
    pub change: Change,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Change {
    None,
    /// With the version in which to acknowledge a key.
    Reports(Vec<Report>, Version),
    #[serde(rename = "Located")]
    Updates(Vec<Update>),
    #[serde(rename = "Errands")]
    Outgoing(Outgoing),
    Route(Box<Route>),
    /// A NOTIFY says that calls are over.
    HangUp(Notify),
    Handset(Box<HandsetMessage>),
    Expire(CallId),
    Hold(CallId, bool),
    /// Reports that started a call on this node, each with the call that the journal has it under.
    Merge(Vec<(Report, CallId)>),
    /// Calls as a node knew them before the database lost commits.
    Reinstate(Vec<Call>),
}

/// An INVITE to answer. Its key is given out by the commit, so its reply is made there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Route {
    pub subject: Subject,
    pub at: Time,
    pub echo: Echo,
    pub is_cancelled: bool,
    /// What LoST said.
    pub mapped: Option<Destination>,
    /// The gateway's address for location URIs, and its host for a `LOCAL` key's URI.
    pub base: String,
    pub host: String,
    /// For one in a spool: what it was answered.
    pub sent: Option<Routed>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Subject {
    New(Box<Report>),
    /// The call that it went to before it waited for a position.
    Waiting(CallId),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Routed {
    pub redirect: Redirect,
    /// `None` where it repeats an earlier redirect.
    pub destination: Option<Destination>,
}

/// What a network has said of a known call, in answer to a rebid or in an `slrep`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Update {
    pub call: CallId,
    #[serde(rename = "sighting")]
    pub observation: Observation,
    pub at: Time,
    #[serde(rename = "promise")]
    pub async_rebid: Option<AsyncRebid>,
}

#[derive(Clone, Debug, Default)]
pub struct Written {
    pub outcome: Outcome,
    /// The call that the change was about, as it is now.
    pub call: Option<Arc<Call>>,
    /// A report's or an INVITE's reply, where that had to wait for the rules.
    pub acknowledgement: String,
    pub routed: Option<Routed>,
    /// Set for a handset's message that joined no call, and so is not in the record.
    pub unjoined: Option<Unjoined>,
    /// Every call that a report or a handset's message was about, as it is now.
    pub subjects: Vec<Arc<Call>>,
    /// The PSAPs whose pools had no key for its calls.
    pub empty_pools: Vec<String>,
}

/// All that the record may keep of a handset's message that joined no call.
pub fn unjoined(exchange: Exchange, message: &HandsetMessage, cause: impl ToString) -> Exchange {
    let named = [("number", &message.number), ("IMEI", &message.imei)].into_iter();
    let named =
        named.filter_map(|(name, value)| Some(format!("{name} {}", excerpt(value.as_ref()?))));
    let request = Exchange::keepable(&named.collect::<Vec<_>>().join(", "));
    Exchange { outcome: Outcome::Unmatched, request, warnings: vec![cause.to_string()], ..exchange }
}

impl Entry {
    pub fn new(exchange: Exchange, change: Change) -> Self {
        Self { exchange, events: Vec::new(), change }
    }

    pub(super) fn size(&self) -> usize {
        self.exchange.request.len() + self.exchange.response.len()
    }

    pub(super) fn reports_mut(&mut self) -> &mut [Report] {
        match &mut self.change {
            Change::Reports(reports, _) => reports,
            Change::Route(route) => match &mut route.subject {
                Subject::New(report) => std::slice::from_mut(report),
                Subject::Waiting(_) => &mut [],
            },
            _ => &mut [],
        }
    }

    /// The calls that it names by id.
    pub(super) fn named_calls(&self) -> impl Iterator<Item = CallId> {
        let changed = match &self.change {
            Change::None
            | Change::Handset(_)
            | Change::HangUp(_)
            | Change::Reports(..)
            | Change::Outgoing(_) => Vec::new(),
            Change::Updates(updates) => updates.iter().map(|update| update.call).collect(),
            Change::Route(route) => match route.subject {
                Subject::Waiting(call) => vec![call],
                Subject::New(_) => Vec::new(),
            },
            Change::Expire(call) | Change::Hold(call, _) => vec![*call],
            Change::Merge(merged) => merged.iter().map(|(_, call)| *call).collect(),
            Change::Reinstate(calls) => calls.iter().map(|call| call.id).collect(),
        };
        self.events.iter().map(|event| event.call).chain(changed)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    /// A later release may add fields.
    fn keeps(now: &Value, stored: &Value) -> bool {
        match (now, stored) {
            (_, Value::Object(fields)) => fields.iter().all(|(key, old)| keeps(&now[key], old)),
            (Value::Array(now), Value::Array(stored)) => {
                now.len() == stored.len() && now.iter().zip(stored).all(|(a, b)| keeps(a, b))
            }
            _ => now == stored,
        }
    }

    #[test]
    fn a_stored_spool_entry_reads_back_whole_and_so_do_its_pushes_and_watches() {
        let lines: Vec<_> = include_str!("stored_entries.jsonl").lines().collect();
        for line in &lines {
            let now = serde_json::to_value(serde_json::from_str::<Entry>(line).unwrap()).unwrap();
            assert!(keeps(&now, &serde_json::from_str(line).unwrap()), "{line}\n{now}");
        }
        assert_eq!(lines.len(), 8);
    }
}
