//! Runs the rules for a batch of entries, and gathers the rows that they come to. No I/O.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use super::{Change, Entry, Update, Written, announce::announce, remark::EMPTY_POOL};
use crate::{
    call::{Call, CallId, Effect, Given, Key, Reason, Registry, Report, Time, Trigger},
    config::Config,
    mlp::{self, Form, Located, Service, Version, read::Warnings},
    routing::Pool,
    store::{self, Batch, Detail, Event, Exchange, Kind, Outcome, Transition},
};

/// Where in each PSAP's pool the search for a free key goes on. Keys are given out in turn, so that
/// each rests as long as it can.
#[derive(Default)]
pub struct Pools(HashMap<String, usize>);

/// Applies entries in order, so that each sees what those before it did.
pub struct Decider<'a> {
    config: &'a Config,
    calls: Registry<'a>,
    /// Only a commit whose answer is still to be sent gives out keys.
    pub pools: Option<&'a mut Pools>,
    /// The answers have left, and stand as they are.
    pub is_replay: bool,
    /// There are too many live calls, so an expiry need not be due.
    pub is_crowded: bool,
    empty_pools: HashSet<String>,
    decided: Decided,
}

/// What a batch of entries comes to.
#[derive(Default)]
pub struct Decided {
    pub batch: Batch,
    /// The calls that a PSAP was answered about, and when.
    pub answered: Vec<(CallId, Time)>,
    /// The calls of its originations, other than repeats.
    pub originated: Vec<Arc<Call>>,
}

impl<'a> Decider<'a> {
    pub fn new(config: &'a Config, calls: Registry<'a>) -> Self {
        let (empty_pools, decided) = Default::default();
        Self {
            config,
            calls,
            pools: None,
            is_replay: false,
            is_crowded: false,
            empty_pools,
            decided,
        }
    }

    pub fn finish(self) -> Decided {
        self.decided
    }

    pub fn apply(&mut self, entry: Option<&Entry>) -> store::Result<Written> {
        let mut written = Written::default();
        let Some(Entry { exchange, events, change }) = entry else { return Ok(written) };
        let mut exchange = exchange.clone();
        // A call may have turned out to be another, or have been purged, since the entry was made.
        let resolve =
            |event: &Event| Some(Event { call: self.calls.get(event.call)?.id, ..event.clone() });
        let mut rows: Vec<_> =
            events.iter().filter_map(resolve).map(|event| (event, None)).collect();
        if exchange.kind == Kind::Query {
            let answered = rows.iter().filter(|(event, _)| !event.detail.withheld);
            self.decided.answered.extend(answered.map(|(event, _)| (event.call, exchange.at)));
            exchange.outcome =
                if rows.len() < events.len() { Outcome::Unmatched } else { exchange.outcome };
        }

        for (Effect { before, call, reason, fix, .. }, trigger) in
            self.change(change, &mut exchange, &mut written)
        {
            written.call = written.call.or(reason.map(|_| call.clone()));
            let bystander = reason.is_none() || matches!(change, Change::Merge(_));
            let detail = Detail { bystander, reason, learned: fix, trigger, ..Detail::default() };
            rows.push((Event { call: call.id, detail }, Some(Transition { before, after: call })));
        }
        written.outcome = exchange.outcome;
        // A report, or another node, may have got to a silent call first.
        if !(rows.is_empty()
            && matches!(change, Change::Expire(_) | Change::Hold(..) | Change::Reinstate(_)))
        {
            self.decided.batch.add(exchange, rows)?;
        }
        Ok(written)
    }

    fn change(
        &mut self,
        change: &Change,
        exchange: &mut Exchange,
        written: &mut Written,
    ) -> Vec<(Effect, Option<Trigger>)> {
        let (config, at, mut effects) = (self.config, exchange.at, Vec::new());
        let mut keep = |this: &mut Self, more: Vec<Effect>, at| {
            announce(config, &this.calls, &more, None, at, &mut this.decided.batch.outgoing);
            effects.extend(more.into_iter().map(|effect| (effect, None)));
        };
        match change {
            Change::None => {}
            Change::Reports(reports, version) => {
                return self.reports(reports, *version, exchange, written);
            }
            Change::Updates(updates) => {
                let reason = if exchange.service.as_deref() == Some("slrep") {
                    Reason::Caller
                } else {
                    Reason::Rebid
                };
                for Update { call, observation, at, async_rebid } in updates {
                    let more = self.calls.amend(*call, reason, |call| {
                        async_rebid.iter().for_each(|rebid| call.note_async_rebid(rebid));
                        let fix = call.observe(observation, *at);
                        config.jurisdiction.route(call, fix.as_ref(), &config.cell_sites);
                        fix
                    });
                    keep(self, more, *at);
                }
            }
            Change::Outgoing(outgoing) => {
                let mut outgoing = outgoing.clone();
                let pushed = outgoing.pushes.iter_mut().map(|push| &mut push.call);
                for id in
                    pushed.chain(outgoing.watches.iter_mut().map(|watch| &mut watch.call)).flatten()
                {
                    *id = self.calls.get(*id).map_or(*id, |call| call.id);
                }
                self.decided.batch.outgoing.extend(outgoing);
            }
            Change::Expire(call) => {
                let silent_since = if self.is_crowded { at } else { at - config.rules.idle_limit };
                let more = self.calls.expire(*call, silent_since, &config.rules, at);
                keep(self, more, at);
            }
            Change::Hold(call, on_hold) => {
                let more = self.calls.amend(*call, Reason::Named, |call| {
                    call.on_hold = *on_hold;
                    None
                });
                keep(self, more, at);
            }
            Change::Merge(merged) => {
                for (report, call) in merged {
                    let more = self.calls.amend(*call, Reason::Named, |call| {
                        call.note_former_id(report);
                        None
                    });
                    keep(self, more, at);
                }
            }
            Change::Reinstate(calls) => {
                for call in calls {
                    let more = self.calls.reinstate(call, &config.rules);
                    keep(self, more, at);
                }
            }
        }
        effects
    }

    fn reports(
        &mut self,
        reports: &[Report],
        version: Version,
        exchange: &mut Exchange,
        written: &mut Written,
    ) -> Vec<(Effect, Option<Trigger>)> {
        let (config, form) = (self.config, Form::of(version));
        let (mut all, mut assigned) = (Vec::new(), Vec::new());
        for report in reports {
            let wants_key = report.observation.esrk.is_none()
                && !self.is_replay
                && config.networks.get(&report.network).is_some_and(|network| network.assign_keys);
            let effects = self.calls.report(
                report,
                &config.rules,
                &mut exchange.warnings,
                |calls, call, fix| {
                    config.jurisdiction.route(call, fix, &config.cell_sites);
                    let needs_key = wants_key && call.end.is_none() && call.esrk().is_none();
                    let Some(psap) = call.psap.clone().filter(|_| needs_key) else { return };
                    let Some(pool) = config.jurisdiction.pool(&psap) else { return };
                    let is_free = |key: &Key| calls.is_free(key, &config.rules, report.at);
                    let pools = self.pools.as_mut().filter(|_| !self.empty_pools.contains(&psap));
                    match pools.and_then(|pools| pools.next(&psap, pool, is_free)) {
                        Some(key) => call.assign(&key, report.at),
                        None => {
                            written.empty_pools.extend(self.pools.is_some().then(|| psap.clone()));
                            self.empty_pools.insert(psap);
                        }
                    }
                },
            );
            match effects.iter().find(|effect| effect.reason.is_some()) {
                Some(Effect { call, is_repeat, .. }) => {
                    if wants_key {
                        assigned.extend(pool_key_of(config, call, report, &form));
                    }
                    if report.trigger == Trigger::Origination && !is_repeat {
                        self.decided.originated.push(call.clone());
                    }
                }
                None => exchange.outcome = Outcome::Unmatched,
            }
            announce(
                config,
                &self.calls,
                &effects,
                Some(report),
                report.at,
                &mut self.decided.batch.outgoing,
            );
            all.extend(effects.into_iter().map(|effect| (effect, Some(report.trigger))));
        }
        if !assigned.is_empty() {
            exchange.response =
                mlp::write::answer(Service::EmergencyReport, &assigned, &form, exchange.at);
            written.acknowledgement.clone_from(&exchange.response);
        }
        let mut warnings = Warnings::default();
        warnings.extend(exchange.warnings.drain(..));
        let refusal = |psap| format!("{EMPTY_POOL} '{psap}' could be assigned");
        warnings.extend(written.empty_pools.iter().map(refusal));
        exchange.warnings = warnings.into_vec();
        all
    }
}

impl Pools {
    fn next(&mut self, psap: &str, pool: &Pool, is_free: impl Fn(&Key) -> bool) -> Option<Key> {
        let (cursor, size) = (self.0.entry(psap.into()).or_default(), pool.len());
        let in_turn = (*cursor..*cursor + size).map(|place| place % size);
        let (place, key) = in_turn
            .filter_map(|place| Some((place, pool.nth(place)?)))
            .find(|(_, key)| is_free(key))?;
        *cursor = place + 1;
        Some(key)
    }
}

/// Tells the network its call's pool key (TS 23.271, 9.1.5A). A repeated report is told again.
fn pool_key_of(
    config: &Config,
    call: &Call,
    Report { observation, .. }: &Report,
    form: &Form,
) -> Option<Located> {
    let key = call.held_esrk()?;
    config.jurisdiction.is_pool_key(call.psap.as_ref()?, key).then(|| Located {
        identities: observation.identities.clone(),
        outcome: observation
            .position
            .clone()
            .map(|position| form.fit(Given { position, quality_met: true })),
        esrk: Some(key.into()),
        esrd: observation.esrd.clone(),
        ..Located::default()
    })
}
