//! The two halves of every answer: find the call, then choose the position.

use std::{sync::Arc, time::Duration};

use chrono::TimeDelta;
use tokio::time::Instant;

use super::{Rebids, rebid::LOOK_AGAIN};
use crate::{
    call::{
        Asker, Call, CallId, Failure, Found, Given, LocType, Needs, Plan, Readable, Target, Wanted,
    },
    clock,
    config::Config,
    journal::{Basis, Journal, Unavailable},
    mlp::Hints,
    task::Shutdown,
};

/// How often to look in the view while the network is being asked, which thousands may be at once.
const GLANCE: Duration = Duration::from_millis(250);

/// Who asks, since when, and on which state of the view.
#[derive(Clone, Copy)]
pub struct Query<'a> {
    pub config: &'a Config,
    /// Empty for the holder of an open location URI.
    pub psap: &'a str,
    pub began: Instant,
    pub basis: &'a Basis,
}

pub(super) struct Chosen {
    pub outcome: Result<Given, Failure>,
    /// Why the network gave no position, even where a stored one stands in.
    pub network_failure: Option<Failure>,
}

#[derive(Clone)]
pub struct Locator {
    pub journal: Arc<Journal>,
    pub rebids: Arc<Rebids>,
    pub shutdown: Shutdown,
}

impl Locator {
    /// Finds the call. A report that changes the outcome may be on its way, for `wait` after the query began.
    pub(super) async fn find(
        &self,
        query: Query<'_>,
        target: &Target,
        wait: TimeDelta,
    ) -> Result<Result<Found, Failure>, Unavailable> {
        let deadline = clock::after(query.began, wait);
        let (found, is_worth_waiting) = self.look(query, target);
        if !is_worth_waiting || Instant::now() >= deadline {
            return Ok(found);
        }
        self.journal.confirm(query.basis).await?;
        while Instant::now() < deadline && !self.shutdown.hurry.is_cancelled() {
            tokio::time::sleep_until(deadline.min(Instant::now() + LOOK_AGAIN)).await;
            if let (found, false) = self.look(query, target) {
                return Ok(found);
            }
        }
        self.journal.catch_up().await?;
        Ok(self.look(query, target).0)
    }

    /// The call that a PSAP would have found, had it been allowed to see it.
    pub(super) fn withheld(
        &self,
        query: Query,
        target: &Target,
        failure: Option<&Failure>,
    ) -> Option<CallId> {
        failure.filter(|failure| **failure == Failure::NoCall)?;
        let call = self.look_seeing(query, target, &|_| true).0.ok()?.call;
        (!query.config.jurisdiction.may_see(query.psap, &call)).then_some(call.id)
    }

    fn look(&self, query: Query, target: &Target) -> (Result<Found, Failure>, bool) {
        self.look_seeing(query, target, &|call| query.config.jurisdiction.may_see(query.psap, call))
    }

    fn look_seeing(
        &self,
        Query { config, psap, .. }: Query,
        target: &Target,
        may_see: &dyn Fn(&Call) -> bool,
    ) -> (Result<Found, Failure>, bool) {
        let settings = config.psaps.get(psap);
        let asker = Asker {
            may_see,
            accepts_transfers: settings.is_some_and(|psap| psap.accepts_transfers),
            placeholders: settings.map_or(&[], |psap| &psap.placeholder_numbers),
        };
        let (view, now) = (self.journal.view(), clock::now());
        let found = view.find(target, asker, config, now);
        let is_worth_waiting = view.registry().is_worth_waiting(&found, &config.rules, now);
        (found, is_worth_waiting)
    }

    /// The position to give. `call` takes in what the network says. Nothing may be disclosed until
    /// the answer has been recorded.
    pub(super) async fn position(
        &self,
        query: Query<'_>,
        call: &mut Arc<Call>,
        (hints, needs): (&Hints, Needs),
        wanted: &Wanted,
    ) -> Result<Chosen, Unavailable> {
        let (config, mut wanted, now) = (query.config, wanted.clone(), clock::now());
        let is_current =
            matches!(wanted.loc_type, LocType::Current | LocType::CurrentAndIntermediate);
        if is_current && config.psaps.get(query.psap).is_some_and(|psap| psap.fall_back_to_last) {
            wanted.loc_type = LocType::CurrentOrLast;
        }
        let redial = || self.journal.view().registry().redial_of(call, &config.rules, now).cloned();
        let Some(mut redial) =
            (wanted.is_current_wanted() && call.end.is_some()).then(redial).flatten()
        else {
            return self.choose(query, call, (hints, needs), &wanted).await;
        };
        let chosen = self.choose(query, &mut redial, (hints, needs), &wanted).await?;
        // The new call may have no position yet, where the old one has one to fall back on.
        let Readable { call, stand_in, .. } = config.cell_sites.readable(call, needs);
        match wanted.plan(&call, &stand_in, &config.rules, now) {
            Plan::Answer(outcome @ Ok(_)) if chosen.outcome.is_err() => {
                Ok(Chosen { outcome, ..chosen })
            }
            _ => Ok(chosen),
        }
    }

    async fn choose(
        &self,
        Query { config, began, basis, .. }: Query<'_>,
        call: &mut Arc<Call>,
        (hints, needs): (&Hints, Needs),
        wanted: &Wanted,
    ) -> Result<Chosen, Unavailable> {
        let (rules, now) = (&config.rules, clock::now());
        let stored = config.cell_sites.readable(call, needs);
        if let Plan::Answer(outcome) = wanted.plan(&stored.call, &stored.stand_in, rules, now) {
            return Ok(Chosen { outcome, network_failure: None });
        }
        drop(stored);
        // The network must not be asked about a caller whose key another node has seen pass on.
        self.journal.confirm(basis).await?;
        let deadline = clock::after(began, wanted.quality.patience(rules));
        let reported_meanwhile = async {
            loop {
                tokio::time::sleep(GLANCE).await;
                let changed = self.journal.call(call.id).filter(|now| !Arc::ptr_eq(now, call));
                let readable = changed.as_ref().map(|call| config.cell_sites.readable(call, needs));
                if let Some(given) =
                    readable.and_then(|new| wanted.meanwhile(&new.call, rules, now))
                {
                    return given;
                }
            }
        };
        let network = tokio::select! {
            biased;
            network = Box::pin(self.rebids.ask(config, call, wanted, hints, deadline)) => Ok(network?),
            given = reported_meanwhile => Err(given),
        };
        if let Ok(Err(_)) = network {
            self.journal.catch_up().await?;
        }
        *call = self.journal.call(call.id).unwrap_or_else(|| call.clone());
        let stored = config.cell_sites.readable(call, needs);
        Ok(match network {
            Ok(network) => Chosen {
                network_failure: network.as_ref().err().cloned(),
                outcome: wanted.conclude(
                    network.map(|fix| stored.instead_of(fix)),
                    &stored.call,
                    &stored.stand_in,
                    rules,
                    now,
                ),
            },
            Err(given) => Chosen { outcome: Ok(given), network_failure: None },
        })
    }

    /// Has the network find a live call that has no position, for whoever asks next.
    pub(super) async fn start_positioning(
        &self,
        query: Query<'_>,
        call: &Arc<Call>,
    ) -> Result<(), Unavailable> {
        let rules = &query.config.rules;
        if call.latest().is_none() && call.is_live(rules, clock::now()) {
            self.journal.confirm(query.basis).await?;
            let wanted = Wanted { loc_type: LocType::CurrentOrLast, ..Wanted::default() };
            let deadline = clock::after(query.began, rules.locate_timeout);
            let _ =
                self.rebids.join_or_start(query.config, call, &wanted, &Hints::default(), deadline);
        }
        Ok(())
    }

    /// Whether a PSAP that files by key would take a push under this call's ESRK for this call.
    pub(super) fn has_own_key(&self, call: &Call) -> bool {
        let view = self.journal.view();
        let calls = view.registry();
        call.esrk().is_none()
            || calls.get(call.id).is_some_and(|call| calls.own_esrk(call).is_some())
    }
}
