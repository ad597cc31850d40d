//! Runs the rules for a batch of entries, and gathers the rows that they come to. No I/O.

use std::{collections::HashSet, mem::take, sync::Arc};

use super::{
    Change, Entry, Route, Subject, Update, Written,
    announce::announce,
    pools::Pools,
    redirect,
    remark::{EMPTY_POOL, WITHHELD},
    unjoined,
};
use crate::{
    call::{
        Call, CallId, CallSet, Effect, Fix, Given, Reason, Registry, Report, Time, Trigger,
        Unjoined,
    },
    config::Config,
    mlp::{self, Form, Located, Service, Version, read::Warnings},
    sip::Status,
    store::{self, Batch, Detail, Event, Exchange, Kind, Outcome, Told, Transition},
};

/// Applies entries in order, so that each sees what those before it did.
pub struct Decider<'a> {
    config: &'a Config,
    calls: Registry<'a>,
    pub pools: Pools<'a>,
    /// The answers have left, and stand as they are.
    pub is_replay: bool,
    /// There are too many live calls, so an expiry need not be due.
    pub is_crowded: bool,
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
    /// The batch's calls, indexed for the entries that follow.
    pub changed: CallSet,
    empty_pools: HashSet<String>,
}

impl<'a> Decider<'a> {
    pub fn new(config: &'a Config, calls: Registry<'a>) -> Self {
        Self::resume(config, calls, Decided::default())
    }

    /// Adds to what earlier entries came to.
    pub fn resume(config: &'a Config, calls: Registry<'a>, mut decided: Decided) -> Self {
        let calls = calls.with_changes(take(&mut decided.changed));
        let pools = Pools { empty: take(&mut decided.empty_pools), ..Pools::default() };
        Self { config, calls, pools, is_replay: false, is_crowded: false, decided }
    }

    pub fn finish(self) -> Decided {
        Decided {
            changed: self.calls.into_changes(),
            empty_pools: self.pools.empty,
            ..self.decided
        }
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
            written.subjects.extend(reason.map(|_| call.clone()));
            let bystander = reason.is_none() || matches!(change, Change::Merge(_));
            let mut detail =
                Detail { bystander, reason, learned: fix, trigger, ..Detail::default() };
            if let Some(routed) = written.routed.as_ref().filter(|_| !bystander) {
                detail.redirect.clone_from(&routed.destination);
                if routed.redirect.contacts.iter().any(|contact| contact.contains("Geolocation=")) {
                    (detail.told, detail.uri_expires) =
                        (Some(Told::Uri), Some(exchange.at + self.config.held.uri_lifetime));
                }
            }
            rows.push((Event { call: call.id, detail }, Some(Transition { before, after: call })));
        }
        (written.outcome, written.empty_pools) = (exchange.outcome, take(&mut self.pools.refused));
        if matches!(change, Change::Reports(..) | Change::Route(_)) {
            let mut warnings = Warnings::default();
            warnings.extend(exchange.warnings.drain(..));
            warnings.extend(
                written
                    .empty_pools
                    .iter()
                    .map(|psap| format!("{EMPTY_POOL} '{psap}' could be assigned")),
            );
            exchange.warnings = warnings.into_vec();
        }
        // Whoever sent it here is still there to keep it waiting, unless it comes from a spool.
        if written.unjoined.is_some_and(|cause| cause == Unjoined::Known || !self.is_replay) {
            return Ok(written);
        }
        // A report, or another node, may have got to a silent call first.
        if !(rows.is_empty()
            && matches!(
                change,
                Change::HangUp(_) | Change::Expire(_) | Change::Hold(..) | Change::Reinstate(_)
            ))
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
            let trigger = matches!(change, Change::HangUp(_)).then_some(Trigger::Release);
            effects.extend(more.into_iter().map(|effect| (effect, trigger)));
        };
        match change {
            Change::None => {}
            Change::Reports(reports, version) => {
                return self.reports(reports, *version, exchange, written);
            }
            Change::Route(route) => {
                let effects = self.route(route, exchange, written);
                return effects
                    .into_iter()
                    .map(|effect| (effect, Some(Trigger::Origination)))
                    .collect();
            }
            Change::Handset(message) => {
                match self
                    .calls
                    .join_handset(message, &config.rules, |call| config.cell_sites.stand_in(call))
                {
                    Ok(more) => {
                        let is_withheld = more.iter().any(|effect| {
                            effect.fix.as_ref().is_some_and(|fix| effect.call.withholds(fix))
                        });
                        exchange.warnings.extend(is_withheld.then(|| WITHHELD.into()));
                        keep(self, more, at);
                    }
                    Err(cause) => {
                        (*exchange, written.unjoined) =
                            (unjoined(exchange.clone(), message, cause), Some(cause))
                    }
                }
            }
            Change::HangUp(notify) => {
                for call in notify.releases(&self.calls) {
                    let more = self.calls.amend(call, Reason::Dialog, |call| {
                        call.hang_up(at);
                        None
                    });
                    keep(self, more, at);
                }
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
                        place(config, call, fix.as_ref(), *at);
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
                && report.dialog.is_none()
                && config.networks.get(&report.network).is_some_and(|network| network.assign_keys);
            let effects = self.calls.report(
                report,
                &config.rules,
                &mut exchange.warnings,
                |calls, call, fix| {
                    place(config, call, fix, report.at);
                    if let Some(psap) =
                        call.psap.clone().filter(|_| wants_key && call.esrk().is_none())
                    {
                        self.pools.assign(config, calls, (call, &psap), report.at);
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
        all
    }

    fn route(
        &mut self,
        route: &Route,
        exchange: &mut Exchange,
        written: &mut Written,
    ) -> Vec<Effect> {
        let (config, pools, routed) = (self.config, &mut self.pools, &mut written.routed);
        let mut settle = |calls: &Registry, call: &mut Call, fix: Option<&Fix>| {
            *routed = redirect::settle(config, calls, call, route, pools);
            // Only now is it known whether the caller is in another PSAP's area.
            let known = call.network_best().cloned();
            place(config, call, fix.or(known.as_ref()), route.at);
        };
        let (effects, report) = match &route.subject {
            Subject::New(report) => (
                self.calls.report(report, &config.rules, &mut exchange.warnings, settle),
                Some(&**report),
            ),
            Subject::Waiting(call) => (
                self.calls.amend_among(*call, Reason::Dialog, |calls, call| {
                    settle(calls, call, None);
                    None
                }),
                None,
            ),
        };
        announce(config, &self.calls, &effects, report, route.at, &mut self.decided.batch.outgoing);
        if !self.is_replay {
            exchange.response = match &written.routed {
                _ if route.is_cancelled => route.echo.reply(Status::CANCELLED, []),
                Some(routed) => route.echo.redirect(&routed.redirect.contacts),
                None => route.echo.redirect(&config.last_resort(route.at)),
            };
        }
        written.acknowledgement.clone_from(&exchange.response);
        effects
    }
}

/// What follows from the network's word on where a call is: its PSAP, unless that is for its INVITE to
/// decide, and the verdict on its handset's positions.
fn place(config: &Config, call: &mut Call, fix: Option<&Fix>, at: Time) {
    match call.is_routed_by_invite(&config.rules, at) {
        true => config.jurisdiction.track(call, fix),
        false => config.jurisdiction.route(call, fix, &config.cell_sites),
    }
    call.cross_check(|call| config.cell_sites.stand_in(call), &config.rules);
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
