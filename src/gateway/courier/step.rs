//! One step of a watch. The rules in `call` decide; this fetches what they need and words what they say.

use std::sync::Arc;

use chrono::TimeDelta;

use crate::{
    call::{
        Call, Failure, Found, Notice, Observed, Quality, Reading, Reference, Refresh, Target, Time,
    },
    clock,
    config::Config,
    gateway::{Gateway, Unavailable, telling},
    mlp::{self, Hints, Located, Version, write::Progress},
    store::{Deferred, Detail, Errand, Order, Push, Step, Triggered, Watch},
};

/// A rebid's position is filed under the time of the request, which may be this much earlier.
const LONGEST_REBID: TimeDelta = TimeDelta::minutes(6);
const READINGS_PER_MESSAGE: usize = 100;

impl Gateway {
    pub(super) async fn step(
        self: &Arc<Self>,
        mut watch: Watch,
        is_stopped: bool,
    ) -> Result<Step, Unavailable> {
        let (config, call) = (self.config(), self.call(watch.call).await?);
        let mut pushes = Vec::new();
        let due = match (&mut watch.errand, call) {
            (Errand::Refresh(refresh), Some(call)) => self.refresh(&config, &call, refresh).await?,
            (Errand::Answer(errand), call) => {
                let (order, deferred) = &mut **errand;
                let found = match call {
                    Some(call) => Ok(Found { call, asked: order.identity.clone() }),
                    None => self.find_overtaken(&config, order, deferred.asked_at).await?,
                };
                if let Ok(found) = &found {
                    (watch.call, order.identity) = (Some(found.call.id), found.asked.clone());
                }
                let is_final = !deferred.owes_intermediate || found.is_err();
                pushes.extend(self.answer_later(&config, order, deferred, found).await?);
                (!is_final).then(|| Some(clock::now()))
            }
            (Errand::Report(errand), Some(call)) => {
                let (order, triggered) = &mut **errand;
                let (notices, due) =
                    self.report(&config, &call, order, triggered, is_stopped).await?;
                let stop = triggered.subscription.terms.stop.filter(|_| due.is_some());
                let mut order = order.clone();
                if !notices.is_empty()
                    && order.identity.is_none()
                    && self.has_lost_key(&config, &call).await?
                {
                    // It was asked for by a key that now names someone else.
                    order.asked.target = Target {
                        identities: call.identities_after(None, &config.rules.numbering),
                        ..Target::default()
                    };
                }
                pushes.extend(
                    notices
                        .into_iter()
                        .flat_map(|notice| worded(notice, &order, Some(&call), stop)),
                );
                due
            }
            (_, None) => None,
        };
        Ok(Step { next: due.map(|due| Watch { due, ..watch }), pushes })
    }

    /// What it obtains is pushed by the commit that stores it.
    async fn refresh(
        self: &Arc<Self>,
        config: &Config,
        call: &Arc<Call>,
        refresh: &mut Refresh,
    ) -> Result<Option<Option<Time>>, Unavailable> {
        let now = clock::now();
        let every = call
            .psap
            .as_ref()
            .and_then(|psap| config.psaps.get(psap)?.push.as_ref()?.refresh_every);
        let Some(every) = every.filter(|_| call.is_live(&config.rules, now)) else {
            return Ok(None);
        };
        if refresh.due(call).is_some_and(|due| due <= now) {
            let deadline = now + config.rules.locate_timeout;
            let rebid =
                self.rebid(config, call, &Quality::default(), &Hints::default(), deadline).await?;
            refresh.note(rebid.outcome.as_ref().err(), every, now);
        }
        Ok(Some(refresh.due(call)))
    }

    /// The call of a request that came before its report. After a restart the key may be a later caller's.
    async fn find_overtaken(
        &self,
        config: &Config,
        order: &Order,
        asked_at: Time,
    ) -> Result<Result<Found, Failure>, Unavailable> {
        let deadline = asked_at + config.rules.report_wait;
        let found = self.find(config, &order.receiver.psap, &order.asked.target, deadline).await?;
        let is_meant = |found: &Found| found.call.started_at <= deadline || found.asked.is_some();
        Ok(found.and_then(|found| Some(found).filter(is_meant).ok_or(Failure::NoCall)))
    }

    async fn answer_later(
        self: &Arc<Self>,
        config: &Config,
        order: &Order,
        deferred: &mut Deferred,
        found: Result<Found, Failure>,
    ) -> Result<Option<Push>, Unavailable> {
        let entry = |found| telling::entry(&order.asked, found, &config.rules.numbering);
        let mut found = match found {
            Ok(found) => found,
            Err(failure) => {
                let told = telling::with_outcome(entry(None), Err(failure), &order.form);
                return Ok(Some(telling::sequel(order, None, vec![told], clock::now())));
            }
        };
        let told = if std::mem::take(&mut deferred.owes_intermediate) {
            let stored =
                deferred.wanted.intermediate(&found.call, &config.cell_sites.stand_in(&found.call));
            let entry = Located { is_intermediate: true, ..entry(Some(&found)) };
            stored.map(|given| telling::with_outcome(entry, Ok(given), &order.form))
        } else if let Some(base) = &deferred.uri_base {
            Some(telling::with_uri(entry(Some(&found)), &found.call, base))
        } else {
            let asking = (order.receiver.psap.as_str(), &order.asked.hints, &deferred.wanted);
            let outcome =
                self.position(config, &mut found.call, asking, clock::now()).await?.outcome;
            Some(telling::with_outcome(entry(Some(&found)), outcome, &order.form))
        };
        let Some((mut entry, detail)) = told else { return Ok(None) };
        // A PSAP that files by key would show this position for the key's next caller.
        if self.has_lost_key(config, &found.call).await? {
            entry.esrk = None;
        }
        Ok(Some(telling::sequel(order, Some(&found.call), vec![(entry, detail)], clock::now())))
    }

    async fn report(
        self: &Arc<Self>,
        config: &Config,
        call: &Arc<Call>,
        order: &Order,
        Triggered { subscription, references }: &mut Triggered,
        is_stopped: bool,
    ) -> Result<(Vec<Notice>, Option<Option<Time>>), Unavailable> {
        let (psap, rules, began) = (order.receiver.psap.as_str(), &config.rules, clock::now());
        let may_follow =
            |call: &Call| call.is_live(rules, began) && config.jurisdiction.may_see(psap, call);
        if is_stopped || !config.jurisdiction.may_see(psap, call) {
            return Ok((
                subscription.clone().end((!is_stopped).then_some(Failure::Cancelled), began),
                None,
            ));
        }
        let (mut seen, mut goes_on) = (Observed::default(), may_follow(call));
        if let Some(wanted) = subscription
            .question(rules, began)
            .filter(|_| goes_on || subscription.stepped_at.is_none())
        {
            let chosen = self
                .position(config, &mut call.clone(), (psap, &order.asked.hints, &wanted), began)
                .await?;
            (seen.answer, seen.network_failure) = (Some(chosen.outcome), chosen.network_failure);
        }
        if subscription.terms.event.is_some() {
            let since = subscription.stepped_at.unwrap_or(subscription.terms.start) - LONGEST_REBID;
            seen.track = self.track(call.id, since).await?;
        }
        seen.track.extend(call.latest().cloned());
        let mut has_reference = references.is_empty();
        for (identity, id) in &*references {
            let other = self.call(Some(*id)).await?.filter(|other| may_follow(other));
            has_reference |= other.is_some();
            let place =
                other.and_then(|other| Some(other.latest()?.position.shape.as_ref()?.middle()));
            seen.references
                .extend(place.map(|place| Reference { identity: identity.clone(), place }));
        }
        goes_on &= has_reference || subscription.terms.interval.is_some();

        let now = clock::now();
        let mut notices = subscription.step(seen, rules, began, now);
        let due = subscription.due(now);
        if due.is_some() && !goes_on {
            notices.extend(subscription.clone().end(Some(Failure::Cancelled), now));
        }
        Ok((notices, due.filter(|_| goes_on)))
    }
}

/// A notice as `tlrep` or `tlrpr`. `stop` is when the subscription will end, if it goes on.
pub fn worded(notice: Notice, order: &Order, call: Option<&Call>, stop: Option<Time>) -> Vec<Push> {
    let (Order { req_id, form, .. }, caller, now) = (order, order.asked.msid(), clock::now());
    let Notice::Readings(readings) = notice else {
        let message =
            mlp::write::pause_report(form.version, req_id, &caller, notice == Notice::Paused);
        let push = Push {
            service: "tlrpr".into(),
            ..telling::push(order, call, message, Vec::new(), now)
        };
        return (form.version >= Version::V33).then_some(push).into_iter().collect();
    };
    let entry = |Reading { cause, at, outcome, references }: &Reading| {
        let (outcome, detail) = outcome.clone().map(|outcome| telling::fit(outcome, form)).unzip();
        (
            mlp::write::Triggered {
                cause: *cause,
                at: *at,
                outcome,
                references: references.clone(),
            },
            detail.unwrap_or_default(),
        )
    };
    let segments = readings.chunks(READINGS_PER_MESSAGE);
    let segments = (0..segments.len()).rev().zip(segments).map(|(left, segment)| {
        let (entries, details): (Vec<_>, Vec<Detail>) = segment.iter().map(entry).unzip();
        let progress = Progress { has_more: left > 0, remaining: stop.map(|stop| stop - now) };
        telling::push(
            order,
            call,
            mlp::write::triggered_report(req_id, &caller, &entries, form, &progress),
            details,
            now,
        )
    });
    segments.collect()
}
