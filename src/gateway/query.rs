//! Answers a PSAP: finds the call, then the position.

use std::{sync::Arc, time::Duration};

use super::{Gateway, Unavailable};
use crate::{
    call::{Failure, Found, Given, LocType, Plan, Target, Time, Wanted},
    clock,
    config::Config,
    mlp::Hints,
};

/// How often a query looks again for a report that it has overtaken. Polling, unlike a
/// notification, also sees reports that went to another node.
const LOOK_AGAIN: Duration = Duration::from_millis(40);

pub struct Resolved {
    pub found: Option<Found>,
    pub outcome: Result<Given, Failure>,
}

impl Gateway {
    /// `at` is when the query arrived. Nothing may be disclosed until the answer has been recorded.
    pub async fn answer(
        self: &Arc<Self>,
        config: &Config,
        psap: &str,
        (target, hints): (&Target, &Hints),
        wanted: &Wanted,
        at: Time,
    ) -> Result<Resolved, Unavailable> {
        let rules = &config.rules;
        let mut wanted = wanted.clone();
        let is_current =
            matches!(wanted.loc_type, LocType::Current | LocType::CurrentAndIntermediate);
        if is_current && config.psaps.get(psap).is_some_and(|psap| psap.fall_back_to_last) {
            wanted.loc_type = LocType::CurrentOrLast;
        }
        let deadline = at + wanted.quality.patience(rules);
        let mut found =
            match self.find(config, psap, target, deadline.min(at + rules.report_wait)).await? {
                Ok(found) => found,
                Err(failure) => return Ok(Resolved { found: None, outcome: Err(failure) }),
            };
        let now = clock::now();
        let outcome =
            match wanted.plan(&found.call, &config.cell_sites.stand_in(&found.call), rules, now) {
                Plan::Answer(outcome) => outcome,
                Plan::AskNetwork => {
                    let rebid =
                        self.rebid(config, &found.call, &wanted.quality, hints, deadline).await?;
                    found.call = rebid.call;
                    wanted.conclude(
                        rebid.outcome,
                        &found.call,
                        &config.cell_sites.stand_in(&found.call),
                        rules,
                        now,
                    )
                }
            };
        Ok(Resolved { found: Some(found), outcome })
    }

    /// Finds the call. Without a live one, the report may still be on its way, until `deadline`.
    async fn find(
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
}
