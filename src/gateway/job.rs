//! What is handed to the writer, and what comes back.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    call::{Call, CallId, Lookup, Promise, Report, Sighting, Time},
    config::Config,
    mlp::Version,
    store::{Aliases, Errands, Event, Exchange, Outcome},
};

/// An exchange to record, with what it does to the calls. As JSON, this is an entry of the spool.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub exchange: Exchange,
    pub events: Vec<Event>,
    pub change: Change,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Change {
    None,
    /// With the version in which to acknowledge a key.
    Reports(Vec<Report>, Version),
    Located(Vec<Heard>),
    Errands(Errands),
    Expire(CallId),
    Hold(CallId, bool),
}

/// What a network has said of a known call, in answer to a rebid or in an `slrep`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Heard {
    pub call: CallId,
    pub sighting: Sighting,
    pub at: Time,
    pub promise: Option<Promise>,
}

#[derive(Clone)]
pub struct Written {
    pub outcome: Outcome,
    /// The call that the change was about, as committed.
    pub call: Option<Arc<Call>>,
    /// The body of a report's reply, where that had to wait for the rules.
    pub acknowledgement: String,
    /// The PSAPs whose pools had no key for its calls.
    pub dry_pools: Vec<String>,
}

impl Job {
    pub fn new(exchange: Exchange, change: Change) -> Self {
        Self { exchange, events: Vec::new(), change }
    }

    pub fn rename_calls(&mut self, aliases: &Aliases) {
        let rename = |call: &mut CallId| *call = *aliases.get(call).unwrap_or(call);
        self.events.iter_mut().for_each(|event| rename(&mut event.call));
        match &mut self.change {
            Change::Located(heard) => heard.iter_mut().for_each(|heard| rename(&mut heard.call)),
            Change::Errands(Errands { pushes, watches, .. }) => {
                let pushed = pushes.iter_mut().map(|push| &mut push.call);
                pushed
                    .chain(watches.iter_mut().map(|watch| &mut watch.call))
                    .flatten()
                    .for_each(rename);
            }
            _ => {}
        }
    }

    /// Whether it adds to the record and does nothing else.
    pub fn only_records(&self) -> bool {
        matches!(self.change, Change::None)
    }

    pub fn reports(&self) -> &[Report] {
        if let Change::Reports(reports, _) = &self.change { reports } else { &[] }
    }
}

/// The calls to load before these jobs are applied.
pub fn needs(jobs: &[Job], config: &Config) -> (Vec<CallId>, Vec<Lookup>) {
    let (mut ids, mut lookups) = (Vec::new(), Vec::new());
    for job in jobs {
        match &job.change {
            Change::None | Change::Errands(_) => {}
            Change::Reports(reports, _) => {
                lookups.extend(reports.iter().flat_map(|report| report.lookups(&config.rules)))
            }
            Change::Located(heard) => ids.extend(heard.iter().map(|heard| heard.call)),
            Change::Expire(call) | Change::Hold(call, _) => ids.push(*call),
        }
    }
    (ids, lookups)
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
        let lines: Vec<_> = include_str!("stored_jobs.jsonl").lines().collect();
        for line in &lines {
            let now = serde_json::to_value(serde_json::from_str::<Job>(line).unwrap()).unwrap();
            assert!(keeps(&now, &serde_json::from_str(line).unwrap()), "{line}\n{now}");
        }
        assert_eq!(lines.len(), 8);
    }
}
