//! One transaction: lock, load, run the rules, write.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    call::{Call, CallId, Effect, Lookup, Registry, Report, Sighting, Time},
    config::Config,
    ledger::SigningKey,
    mlp::read::Warnings,
    store::{self, Batch, Detail, Event, Exchange, Outcome, Session, Transition},
};

/// An exchange to record, with what it does to the calls.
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
}

pub async fn transaction(
    session: &mut Session,
    config: &Config,
    key: &SigningKey,
    jobs: &[Job],
) -> store::Result<Vec<Written>> {
    let (mut ids, mut lookups) = (Vec::new(), Vec::<Lookup>::new());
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
    session.begin().await?;
    let mut registry = Registry::default();
    if !ids.is_empty() || !lookups.is_empty() {
        registry =
            session.load(&ids, &lookups.iter().collect::<Vec<_>>()).await?.into_iter().collect();
    }
    // In order, so that each job sees what those before it did.
    let mut batch = Batch::default();
    let written = jobs
        .iter()
        .map(|job| apply(job, &mut registry, config, &mut batch))
        .collect::<store::Result<_>>()?;
    session.write(&batch, key).await?;
    session.commit().await?;
    Ok(written)
}

fn apply(
    job: &Job,
    registry: &mut Registry,
    config: &Config,
    batch: &mut Batch,
) -> store::Result<Written> {
    let mut exchange = job.exchange.clone();
    let effects = job.change.apply(registry, config, &mut exchange);
    let subject =
        effects.iter().find(|(effect, _)| effect.is_subject).map(|(effect, _)| effect.call.clone());
    let written = Written { outcome: exchange.outcome, call: subject };
    // A report, or another node, may have got to a silent call first.
    if matches!(job.change, Change::Expire(_) | Change::Hold(..)) && effects.is_empty() {
        return Ok(written);
    }
    let changes = effects.into_iter().map(|(Effect { before, call, is_subject, fix }, detail)| {
        let event = Event {
            call: call.id,
            detail: Detail { bystander: !is_subject, learned: fix, ..detail },
        };
        (event, Some(Transition { before, after: call }))
    });
    batch.add(exchange, job.events.iter().map(|event| (event.clone(), None)).chain(changes))?;
    Ok(written)
}

impl Change {
    fn apply(
        &self,
        registry: &mut Registry,
        config: &Config,
        exchange: &mut Exchange,
    ) -> Vec<(Effect, Detail)> {
        let route = |call: &mut Call| config.jurisdiction.route(call);
        let plain = |effect: Option<Effect>| {
            effect.into_iter().map(|effect| (effect, Detail::default())).collect()
        };
        match self {
            Self::None => Vec::new(),
            Self::Located { call, sighting, at } => {
                plain(registry.located(*call, sighting, *at, route))
            }
            Self::Expire(call) => plain(registry.expire(*call, &config.rules, exchange.at)),
            Self::Hold(call, on_hold) => {
                plain(registry.amend(*call, |call| call.on_hold = *on_hold))
            }
            Self::Reports(reports) => {
                let mut all = Vec::new();
                for report in reports {
                    let effects =
                        registry.report(report, &config.rules, &mut exchange.warnings, route);
                    if effects.is_empty() {
                        exchange.outcome = Outcome::Unmatched;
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
