//! One transaction: lock, load, run the rules, write.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    call::{Call, CallId, Effect, Lookup, Registry, Report, Sighting, Time},
    config::Config,
    ledger::SigningKey,
    mlp::read::Warnings,
    store::{self, Aliases, Batch, Detail, Event, Exchange, Outcome, Session, Transition},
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
    Reports(Vec<Report>),
    /// A network has answered a rebid.
    Located {
        call: CallId,
        sighting: Box<Sighting>,
        at: Time,
    },
    Expire(CallId),
    Hold(CallId, bool),
}

#[derive(Clone)]
pub struct Written {
    pub outcome: Outcome,
    /// The call that the change was about, as committed.
    pub call: Option<Arc<Call>>,
}

impl Job {
    pub fn new(exchange: Exchange, change: Change) -> Self {
        Self { exchange, events: Vec::new(), change }
    }

    pub fn rename_calls(&mut self, aliases: &Aliases) {
        let located =
            if let Change::Located { call, .. } = &mut self.change { Some(call) } else { None };
        for call in self.events.iter_mut().map(|event| &mut event.call).chain(located) {
            *call = *aliases.get(call).unwrap_or(call);
        }
    }
}

impl Change {
    pub fn is_report(&self) -> bool {
        matches!(self, Self::Reports(_))
    }
}

/// The calls to load before these jobs are applied.
pub fn needs(jobs: &[Job], config: &Config) -> (Vec<CallId>, Vec<Lookup>) {
    let (mut ids, mut lookups) = (Vec::new(), Vec::new());
    for job in jobs {
        match &job.change {
            Change::None => {}
            Change::Reports(reports) => {
                lookups.extend(reports.iter().flat_map(|report| report.lookups(&config.rules)))
            }
            Change::Located { call, .. } | Change::Expire(call) | Change::Hold(call, _) => {
                ids.push(*call)
            }
        }
    }
    (ids, lookups)
}

/// `writer` marks the rows as a node's own.
pub async fn transaction(
    session: &mut Session,
    config: &Config,
    (key, writer): (&SigningKey, Option<i32>),
    jobs: &[Job],
) -> store::Result<(Vec<Written>, Batch)> {
    let (ids, lookups) = needs(jobs, config);
    session.begin().await?;
    let mut registry = Registry::default();
    if !ids.is_empty() || !lookups.is_empty() {
        registry = session.load(&ids, &lookups).await?.into_iter().collect();
    }
    let (written, batch) = Context::new(config, registry).apply_all(jobs)?;
    session.write(&batch, key, writer).await?;
    session.commit().await?;
    Ok((written, batch))
}

/// Applies jobs in order, so that each sees what those before it did.
pub struct Context<'a> {
    config: &'a Config,
    registry: Registry,
    pub batch: Batch,
}

impl<'a> Context<'a> {
    pub fn new(config: &'a Config, registry: Registry) -> Self {
        Self { config, registry, batch: Batch::default() }
    }

    pub fn apply_all(mut self, jobs: &[Job]) -> store::Result<(Vec<Written>, Batch)> {
        let written = jobs
            .iter()
            .map(|job| self.apply(job, &mut Aliases::new()))
            .collect::<store::Result<_>>()?;
        Ok((written, self.batch))
    }

    /// Applies a job from the spool. The database may know more than the node did then, so a call
    /// that seemed new can turn out to be another: that goes into `aliases`.
    pub fn replay(&mut self, mut job: Job, aliases: &mut Aliases) -> store::Result<()> {
        job.rename_calls(aliases);
        if let Change::Reports(reports) = &mut job.change {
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
        let subject = effects
            .iter()
            .find(|(effect, _)| effect.is_subject)
            .map(|(effect, _)| effect.call.clone());
        let written = Written { outcome: exchange.outcome, call: subject };
        // A report, or another node, may have got to a silent call first.
        if matches!(job.change, Change::Expire(_) | Change::Hold(..)) && effects.is_empty() {
            return Ok(written);
        }
        let changes =
            effects.into_iter().map(|(Effect { before, call, is_subject, fix }, detail)| {
                let event = Event {
                    call: call.id,
                    detail: Detail { bystander: !is_subject, learned: fix, ..detail },
                };
                (event, Some(Transition { before, after: call }))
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
    ) -> Vec<(Effect, Detail)> {
        let Self { config, registry, .. } = self;
        let route = |call: &mut Call| config.jurisdiction.route(call);
        let plain = |effect: Option<Effect>| {
            effect.into_iter().map(|effect| (effect, Detail::default())).collect()
        };
        match change {
            Change::None => Vec::new(),
            Change::Located { call, sighting, at } => {
                plain(registry.located(*call, sighting, *at, route))
            }
            Change::Expire(call) => plain(registry.expire(*call, &config.rules, exchange.at)),
            Change::Hold(call, on_hold) => {
                plain(registry.amend(*call, |call| call.on_hold = *on_hold))
            }
            Change::Reports(reports) => {
                let mut all = Vec::new();
                for report in reports {
                    let effects =
                        registry.report(report, &config.rules, &mut exchange.warnings, route);
                    match effects.iter().find(|effect| effect.is_subject) {
                        Some(Effect { call, .. }) => aliases
                            .extend((call.id != report.new_id).then_some((report.new_id, call.id))),
                        None => exchange.outcome = Outcome::Unmatched,
                    }
                    all.extend(effects.into_iter().map(|effect| {
                        (effect, Detail { trigger: Some(report.trigger), ..Detail::default() })
                    }));
                }
                let mut warnings = Warnings::default();
                warnings.extend(exchange.warnings.drain(..));
                exchange.warnings = warnings.into_vec();
                all
            }
        }
    }
}
