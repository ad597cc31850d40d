//! The two halves of every answer: find the call, then choose the position.

use std::{sync::Arc, time::Duration};

use super::{Gateway, SQL_DEADLINE, Unavailable};
use crate::{
    call::{Call, CallId, Failure, Fix, Found, Given, LocType, Plan, Target, Time, Wanted},
    clock,
    config::Config,
    mlp::Hints,
    store::{self, Session},
};

/// How often to look again for something that another message will bring. Polling, unlike a
/// notification, also sees what went to another node.
pub(super) const LOOK_AGAIN: Duration = Duration::from_millis(40);

pub struct Chosen {
    pub outcome: Result<Given, Failure>,
    /// Why the network gave no position, even where a stored one stands in.
    pub network_failure: Option<Failure>,
}

impl Gateway {
    /// Finds the call. Without a live one, the report may still be on its way, until `deadline`.
    pub async fn find(
        &self,
        config: &Config,
        psap: &str,
        target: &Target,
        deadline: Time,
    ) -> Result<Result<Found, Failure>, Unavailable> {
        let rules = &config.rules;
        loop {
            let is_last_look = clock::now() >= deadline || self.hurry.is_cancelled();
            let candidates = self.candidates(target.lookups(rules, clock::now())).await?;
            let now = clock::now();
            let mut found = candidates.registry.find(
                target,
                |call| config.jurisdiction.may_see(psap, call),
                rules,
                now,
            );
            if candidates.is_degraded {
                found = self.outage.vouch(found, config, now);
            }
            let is_settled = found.as_ref().map_or_else(
                |failure| *failure == Failure::SeveralCalls,
                |found| found.call.is_live(rules, now),
            );
            if is_settled || is_last_look {
                return Ok(found);
            }
            tokio::time::sleep(clock::until(deadline).min(LOOK_AGAIN)).await;
        }
    }

    /// The position for a PSAP's query that arrived `at`. `call` takes in what the network says.
    /// Nothing may be disclosed until the answer has been recorded.
    pub async fn position(
        self: &Arc<Self>,
        config: &Config,
        call: &mut Arc<Call>,
        (psap, hints, wanted): (&str, &Hints, &Wanted),
        at: Time,
    ) -> Result<Chosen, Unavailable> {
        let (rules, mut wanted, now) = (&config.rules, wanted.clone(), clock::now());
        let is_current =
            matches!(wanted.loc_type, LocType::Current | LocType::CurrentAndIntermediate);
        if is_current && config.psaps.get(psap).is_some_and(|psap| psap.fall_back_to_last) {
            wanted.loc_type = LocType::CurrentOrLast;
        }
        Ok(match wanted.plan(call, &config.cell_sites.stand_in(call), rules, now) {
            Plan::Answer(outcome) => Chosen { outcome, network_failure: None },
            Plan::AskNetwork => {
                let rebid = Box::pin(self.rebid(
                    config,
                    call,
                    &wanted.quality,
                    hints,
                    at + wanted.quality.patience(rules),
                ))
                .await?;
                *call = rebid.call;
                Chosen {
                    network_failure: rebid.outcome.as_ref().err().cloned(),
                    outcome: wanted.conclude(
                        rebid.outcome,
                        call,
                        &config.cell_sites.stand_in(call),
                        rules,
                        now,
                    ),
                }
            }
        })
    }

    /// A call by its id. An error where an outage leaves it open whether there is one.
    pub async fn call(&self, id: Option<CallId>) -> Result<Option<Arc<Call>>, Unavailable> {
        let Some(id) = id else { return Ok(None) };
        let candidates = self.finder.load(Some(id), Vec::new()).await?;
        match candidates.registry.get(id) {
            None if candidates.is_degraded => Err(Unavailable::Away),
            call => Ok(call.cloned()),
        }
    }

    /// Whether a call's ESRK has become a later caller's.
    pub(super) async fn has_lost_key(
        &self,
        config: &Config,
        call: &Call,
    ) -> Result<bool, Unavailable> {
        let Some(key) = call.esrk() else { return Ok(false) };
        let target = Target { esrk: Some(key.into()), ..Target::default() };
        let registry = &self
            .finder
            .load(Some(call.id), target.lookups(&config.rules, clock::now()))
            .await?
            .registry;
        Ok(registry.get(call.id).is_none_or(|call| registry.own_esrk(call).is_none()))
    }

    pub(super) async fn track(&self, call: CallId, since: Time) -> Result<Vec<Fix>, Unavailable> {
        self.read(async |session| session.track(call, since).await).await
    }

    /// Reads what the node's own view does not hold, on a connection that auditors cannot take.
    pub(super) async fn read<T>(
        &self,
        work: impl AsyncFnOnce(&mut Session) -> store::Result<T>,
    ) -> Result<T, Unavailable> {
        if self.outage.is_on() {
            return Err(Unavailable::Away);
        }
        let reading = Box::pin(async { work(&mut self.store.serving_session().await?).await });
        self.outage
            .unless_begun(store::within(SQL_DEADLINE * 2, reading))
            .await
            .map_err(|_| Unavailable::Away)
    }
}
