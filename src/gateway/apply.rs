//! Runs the rules for a batch of jobs, and gathers the rows that they come to. No I/O.

use std::collections::{HashMap, VecDeque};

use super::{
    job::{Change, Job, Written},
    telling,
};
use crate::{
    call::{Call, Effect, Given, Key, Refresh, Registry, Report, Time, Trigger},
    config::Config,
    mlp::{self, Form, Located, Service, Version, read::Warnings},
    store::{self, Aliases, Batch, Detail, Errand, Event, Exchange, Outcome, Transition, Watch},
};

/// Applies jobs in order, so that each sees what those before it did.
pub struct Context<'a> {
    config: &'a Config,
    registry: Registry,
    /// The pool keys that may be given out, by PSAP.
    pub free_keys: HashMap<String, VecDeque<Key>>,
    dry_pools: Vec<String>,
    pub batch: Batch,
}

/// What a batch of jobs comes to.
pub struct Applied {
    /// One for each job.
    pub written: Vec<Written>,
    pub batch: Batch,
}

/// Whether a report's call may be due a key from a pool.
pub fn wants_key(report: &Report, config: &Config) -> bool {
    report.sighting.esrk.is_none()
        && !report.is_replayed
        && config.networks.get(&report.network).is_some_and(|network| network.assign_keys)
}

impl<'a> Context<'a> {
    pub fn new(config: &'a Config, registry: Registry) -> Self {
        Self {
            config,
            registry,
            free_keys: HashMap::new(),
            dry_pools: Vec::new(),
            batch: Batch::default(),
        }
    }

    pub fn apply_all(mut self, jobs: &[Job]) -> store::Result<Applied> {
        let written = jobs
            .iter()
            .map(|job| self.apply(job, &mut Aliases::new()))
            .collect::<store::Result<_>>()?;
        Ok(Applied { written, batch: self.batch })
    }

    /// Applies a job from the spool. The database may know more than the node did then, so a call
    /// that seemed new can turn out to be another: that goes into `aliases`.
    pub fn replay(&mut self, mut job: Job, aliases: &mut Aliases) -> store::Result<()> {
        job.rename_calls(aliases);
        if let Change::Reports(reports, _) = &mut job.change {
            reports.iter_mut().for_each(|report| report.is_replayed = true);
        }
        let named = job.events.len();
        job.events.retain(|event| self.registry.get(event.call).is_some());
        if job.events.len() < named {
            job.exchange.outcome = Outcome::Unmatched;
        }
        self.apply(&job, aliases).map(drop)
    }

    fn apply(&mut self, job: &Job, aliases: &mut Aliases) -> store::Result<Written> {
        let mut exchange = job.exchange.clone();
        let effects = self.change(&job.change, &mut exchange, aliases);
        let written = Written {
            outcome: exchange.outcome,
            call: effects
                .iter()
                .find(|(effect, _)| effect.is_subject)
                .map(|(effect, _)| effect.call.clone()),
            acknowledgement: if job.reports().is_empty() {
                String::new()
            } else {
                exchange.response.clone()
            },
            dry_pools: std::mem::take(&mut self.dry_pools),
        };
        // A report, or another node, may have got to a silent call first.
        if matches!(job.change, Change::Expire(_) | Change::Hold(..)) && effects.is_empty() {
            return Ok(written);
        }
        let changes =
            effects.into_iter().map(|(Effect { before, call, is_subject, fix }, trigger)| {
                let detail =
                    Detail { bystander: !is_subject, learned: fix, trigger, ..Detail::default() };
                (Event { call: call.id, detail }, Some(Transition { before, after: call }))
            });
        self.batch
            .add(exchange, job.events.iter().map(|event| (event.clone(), None)).chain(changes))?;
        Ok(written)
    }

    fn change(
        &mut self,
        change: &Change,
        exchange: &mut Exchange,
        aliases: &mut Aliases,
    ) -> Vec<(Effect, Option<Trigger>)> {
        let config = self.config;
        let mut effects = Vec::new();
        match change {
            Change::None => {}
            Change::Reports(reports, version) => {
                return self.reports(reports, *version, exchange, aliases);
            }
            Change::Located(all) => {
                for heard in all {
                    let effect =
                        self.registry.located(heard.call, &heard.sighting, heard.at, |call| {
                            heard.promise.iter().for_each(|promise| call.note_promise(promise));
                            config.jurisdiction.route(call, &config.cell_sites);
                        });
                    effect.iter().for_each(|effect| self.announce(effect, None, heard.at));
                    effects.extend(effect);
                }
            }
            Change::Errands(errands) => {
                let all = &mut self.batch.errands;
                all.pushes.extend_from_slice(&errands.pushes);
                all.watches.extend_from_slice(&errands.watches);
                all.stopped.extend_from_slice(&errands.stopped);
            }
            Change::Expire(call) => {
                effects.extend(self.registry.expire(*call, &config.rules, exchange.at))
            }
            Change::Hold(call, on_hold) => {
                effects.extend(self.registry.amend(*call, |call| call.on_hold = *on_hold))
            }
        }
        effects.into_iter().map(|effect| (effect, None)).collect()
    }

    fn reports(
        &mut self,
        reports: &[Report],
        version: Version,
        exchange: &mut Exchange,
        aliases: &mut Aliases,
    ) -> Vec<(Effect, Option<Trigger>)> {
        let (config, form) = (self.config, Form::of(version));
        let (mut all, mut assigned) = (Vec::new(), Vec::new());
        for report in reports {
            let wants_key = wants_key(report, config);
            let effects =
                self.registry.report(report, &config.rules, &mut exchange.warnings, |call| {
                    config.jurisdiction.route(call, &config.cell_sites);
                    let needs_key = wants_key && call.end.is_none() && call.esrk().is_none();
                    if let Some(psap) = call
                        .psap
                        .as_ref()
                        .filter(|psap| needs_key && !config.jurisdiction.pool(psap).is_empty())
                    {
                        match self.free_keys.get_mut(psap).and_then(VecDeque::pop_front) {
                            Some(key) => call.assign(&key, report.at),
                            None => self.dry_pools.push(psap.clone()),
                        }
                    }
                });
            match effects.iter().find(|effect| effect.is_subject) {
                Some(effect @ Effect { call, .. }) => {
                    aliases.extend((call.id != report.new_id).then_some((report.new_id, call.id)));
                    if wants_key {
                        assigned.extend(self.pool_key_of(call, report, &form));
                    }
                    self.announce(effect, Some(report), report.at);
                }
                None => exchange.outcome = Outcome::Unmatched,
            }
            all.extend(effects.into_iter().map(|effect| (effect, Some(report.trigger))));
        }
        if !assigned.is_empty() {
            exchange.response =
                mlp::write::answer(Service::EmergencyReport, &assigned, &form, exchange.at);
        }
        let mut warnings = Warnings::default();
        warnings.extend(exchange.warnings.drain(..));
        warnings.extend(
            self.dry_pools
                .iter()
                .map(|psap| format!("no key of the key_pool of '{psap}' could be assigned")),
        );
        exchange.warnings = warnings.into_vec();
        all
    }

    /// Tells the network its call's pool key (TS 23.271, 9.1.5A). A repeated report is told again.
    fn pool_key_of(
        &self,
        call: &Call,
        Report { sighting, .. }: &Report,
        form: &Form,
    ) -> Option<Located> {
        let key = call.held_esrk()?;
        self.config.jurisdiction.pool(call.psap.as_ref()?).contains(key).then(|| Located {
            identities: sighting.identities.clone(),
            outcome: sighting
                .position
                .clone()
                .map(|position| form.fit(Given { position, quality_met: true })),
            esrk: Some(key.into()),
            esrd: sighting.esrd.clone(),
            ..Located::default()
        })
    }

    /// Queues what the call's PSAP is owed for a change.
    fn announce(&mut self, effect: &Effect, report: Option<&Report>, at: Time) {
        let (call, config) = (&effect.call, self.config);
        let push_of = |psap: &str| config.psaps.get(psap)?.push.as_ref();
        let entry = |esrk: Option<&Key>| Located {
            esrk: esrk.map(Into::into),
            ..Located::call(call, None, &config.rules.numbering)
        };
        let pushes = &mut self.batch.errands.pushes;
        // One that was told of the call must hear of its end, even if the call has left it since.
        if effect.news(report.map(|report| report.trigger), false) == Some(Trigger::Release) {
            let former = config
                .jurisdiction
                .former_owners(call)
                .into_iter()
                .filter_map(|psap| Some((psap, &push_of(psap)?.form)));
            pushes.extend(former.map(|to| {
                telling::emergency_report(to, Trigger::Release, (call, entry(None)), None, at)
            }));
        }

        let Some((psap, push)) = call.psap.as_deref().and_then(|psap| Some((psap, push_of(psap)?)))
        else {
            return;
        };
        if let Some(every) =
            push.refresh_every.filter(|_| effect.is_newly_routed() && call.end.is_none())
        {
            let mut refresh = Refresh::begin(call, every, at);
            let due = refresh.due(call);
            self.batch.errands.watches.push(Watch {
                id: call.id,
                call: Some(call.id),
                due,
                errand: Errand::Refresh(refresh),
            });
        }
        let Some(trigger) =
            effect.news(report.map(|report| report.trigger), push.refresh_every.is_some())
        else {
            return;
        };
        let reported = report
            .filter(|report| report.trigger == trigger)
            .and_then(|report| report.sighting.position.as_ref());
        let stored =
            call.latest().filter(|_| trigger == Trigger::Origination).map(|fix| &fix.position);
        let position = reported.or(stored).cloned();
        let cell =
            || config.cell_sites.stand_in(call).latest.filter(|_| trigger != Trigger::Release);
        let position = position.or_else(|| Some(cell()?.position));
        // A key's other calls are loaded only if the report names it. Otherwise it must have been held until now.
        let held = call.held_esrk().or(effect.before.as_deref().and_then(Call::held_esrk));
        let is_sure =
            |key: &&Key| held == Some(key) || report.and_then(Report::esrk).as_ref() == Some(key);
        let entry = entry(self.registry.own_esrk(call).filter(is_sure));
        pushes.push(telling::emergency_report(
            (psap, &push.form),
            trigger,
            (call, entry),
            position,
            at,
        ));
    }
}
