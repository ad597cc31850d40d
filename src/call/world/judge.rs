//! Holds each answer against the truth.
//!
//! An answer is wrong if any position or identity in it is another phone's. That was unavoidable only
//! if a `BlindSpot` applies.

use std::{collections::BTreeMap, fmt};

use super::{
    arrivals::{Arrival, Arrivals},
    blind_spot::{BlindSpot, Mistake},
    script::{By, NETWORKS, Query, Script, TrueCall, phone_at},
};
use crate::call::{Identity, Position, Reason, Time, Trigger};

pub struct Answer {
    pub identities: Vec<Identity>,
    pub position: Option<Position>,
}

#[derive(Debug, Default)]
pub struct Tally {
    pub events: u64,
    pub queries: u64,
    pub right: u64,
    /// Queries about a call whose origination had arrived, and that no second caller fits.
    pub decidable: u64,
    /// Those of them that got no answer.
    pub withheld: u64,
    pub unavoidable: BTreeMap<BlindSpot, u64>,
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { events, queries, right, decidable, withheld, unavoidable } = self;
        let share =
            |part: u64, whole: u64| format!("{part} ({:.3}%)", 100.0 * part as f64 / whole as f64);
        writeln!(f, "{events} events, {queries} of them queries")?;
        writeln!(f, "right: {}", share(*right, *queries))?;
        writeln!(f, "withheld, of {decidable} decidable: {}", share(*withheld, *decidable))?;
        writeln!(f, "wrong, unavoidably: {}", share(unavoidable.values().sum(), *queries))?;
        unavoidable
            .iter()
            .try_for_each(|(spot, count)| writeln!(f, "  {spot:?}: {}", share(*count, *queries)))
    }
}

pub struct Judge<'a> {
    script: &'a Script,
    arrivals: Arrivals<'a>,
}

impl<'a> Judge<'a> {
    pub fn new(script: &'a Script) -> Self {
        Self { script, arrivals: Arrivals::new(script) }
    }

    /// `reason` is only for the story.
    pub fn arrived(&mut self, index: usize, at: Time, reason: Option<Reason>) {
        let sent = &self.script.sent[index];
        self.arrivals.by_call[sent.call].push(Arrival { sent, at, is_sure: true, reason });
    }

    /// It reached some node, and the one that answers may or may not have learned of it.
    pub fn may_have_arrived(&mut self, index: usize, at: Time) {
        let sent = &self.script.sent[index];
        self.arrivals.by_call[sent.call].push(Arrival { sent, at, is_sure: false, reason: None });
    }

    /// Counts an answer. An avoidable wrong one is an error, with its story.
    pub fn answered(
        &self,
        query: &Query,
        answer: Option<Answer>,
        now: Time,
        tally: &mut Tally,
    ) -> Result<(), String> {
        let is_decidable = self.is_decidable(query);
        tally.events += 1;
        tally.queries += 1;
        tally.decidable += u64::from(is_decidable);
        let Some(answer) = answer else {
            tally.withheld += u64::from(is_decidable);
            return Ok(());
        };
        let Some(stranger) = self.stranger_in(&answer, self.script.calls[query.call].phone) else {
            tally.right += 1;
            return Ok(());
        };
        let mistake = Mistake { arrivals: &self.arrivals, query, stranger, now };
        let spot = mistake.blind_spot().ok_or_else(|| self.story(query, stranger, now))?;
        *tally.unavoidable.entry(spot).or_default() += 1;
        Ok(())
    }

    pub(super) fn stranger_in(
        &self,
        Answer { identities, position }: &Answer,
        own: usize,
    ) -> Option<usize> {
        let phones = &self.script.phones;
        let named = identities.iter().filter(|id| !phones[own].identities.contains(id));
        let named =
            named.filter_map(|id| phones.iter().position(|phone| phone.identities.contains(id)));
        position.iter().map(phone_at).chain(named).find(|phone| *phone != own)
    }

    fn is_decidable(&self, &Query { call: index, by, .. }: &Query) -> bool {
        let (call, phones) = (&self.script.calls[index], &self.script.phones);
        let origination = self.arrivals.by_call[index]
            .iter()
            .find(|a| a.is_sure && a.sent.trigger == Trigger::Origination);
        let also_fits = |(other, arrivals): (&TrueCall, &[Arrival])| {
            let is_twin = phones[other.phone].callback == phones[call.phone].callback;
            let fits = match by {
                By::Key => other.esrk == call.esrk && other.operator != call.operator,
                By::Sector => other.esrd == call.esrd,
                By::Number | By::SectorAndNumber | By::KeyAndNumber => is_twin,
            };
            // A later call on its key shows that a call is over, just as its release does.
            let is_succeeded = || {
                self.arrivals.others(index).any(|(next, arrivals)| {
                    (&next.esrk, next.operator) == (&other.esrk, other.operator)
                        && other.esrk.is_some()
                        && next.began > other.began
                        && arrivals
                            .iter()
                            .any(|a| a.sent.trigger == Trigger::Origination && a.at < call.began)
                })
            };
            let is_released = |a: &Arrival| a.sent.at == other.ended && a.at < call.began;
            fits && other.phone != call.phone
                && !arrivals.iter().any(is_released)
                && !is_succeeded()
        };
        origination.is_some_and(|a| by != By::Number || !a.sent.observation.identities.is_empty())
            && !self.arrivals.others(index).any(also_fits)
    }

    /// The last reports about the two phones, and about the query's key or sector.
    fn story(&self, query: &Query, stranger: usize, now: Time) -> String {
        let (calls, call) = (&self.script.calls, &self.script.calls[query.call]);
        let matters = |other: &TrueCall| {
            [stranger, call.phone].contains(&other.phone)
                || match call.esrk {
                    Some(_) => other.esrk == call.esrk,
                    None => other.esrd == call.esrd,
                }
        };
        let mut arrivals: Vec<_> = self
            .arrivals
            .by_call
            .iter()
            .flatten()
            .filter(|a| matters(&calls[a.sent.call]))
            .collect();
        arrivals.sort_by_key(|a| a.at);
        let clock = |time: Time| time.format("%T").to_string();
        let line = |Arrival { sent, at, is_sure, reason }: &&Arrival| {
            let o = &sent.observation;
            format!(
                "{} {} of call {} (phone {}), sent {} by {}, dated {}{}, names {:?}, key {}: {}\n",
                clock(*at),
                sent.trigger,
                sent.call,
                calls[sent.call].phone,
                clock(sent.at),
                NETWORKS[sent.network].name,
                o.time.map_or("never".into(), clock),
                if o.position.is_some() { "" } else { " with no position" },
                o.identities.iter().map(|id| id.kind).collect::<Vec<_>>(),
                o.esrk.as_ref().map_or("none", |key| &key.value),
                reason.map_or(
                    if *is_sure { "-" } else { "perhaps unknown to the node" },
                    Reason::name
                ),
            )
        };
        let lines: String =
            arrivals[arrivals.len().saturating_sub(14)..].iter().map(line).collect();
        format!(
            "{lines}{} a query by {:?} about call {} (phone {}, from {} to {}) got phone {stranger}",
            clock(now),
            query.by,
            query.call,
            call.phone,
            clock(call.began),
            clock(call.ended),
        )
    }
}
