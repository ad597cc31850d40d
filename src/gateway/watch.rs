//! One step of a watch, which is stored work for later: a refresh, an asynchronous answer or a triggered
//! report. The rules in `call` decide; this fetches what they need, and makes pushes of the result.

use std::sync::Arc;

use chrono::TimeDelta;
use futures_util::future::{try_join, try_join_all};
use tokio::time::Instant;

use super::{Archive, Locator, Query};
use crate::{
    call::{
        Call, Failure, Found, Needs, Notice, Observed, Readable, Reading, Reason, Reference,
        Refresh, Target, Time, Wanted,
    },
    clock,
    config::{Config, Settings},
    delivery::Stepper,
    journal::{Basis, Unavailable, disclosure},
    mlp::{self, Hints, Located, Version, write::Progress},
    store::{Deferred, Detail, Order, Push, Step, Task, Triggered, Watch},
};

/// A rebid's position is filed under the time of the request, which may be this much earlier.
const LONGEST_REBID: TimeDelta = TimeDelta::minutes(6);
const READINGS_PER_MESSAGE: usize = 100;

pub struct Watches {
    pub locator: Locator,
    pub archive: Archive,
    pub settings: Settings,
}

/// The dispatcher has brought the view up to date before each step.
static CURRENT: Basis = Basis::confirmed();

fn query<'a>(config: &'a Config, order: &'a Order) -> Query<'a> {
    Query { config, psap: &order.receiver.psap, began: Instant::now(), basis: &CURRENT }
}

impl Stepper for Watches {
    async fn step(&self, mut watch: Watch, is_stopped: bool) -> Result<Step, Unavailable> {
        let (config, call) =
            (self.settings.get(), watch.call.and_then(|id| self.locator.journal.call(id)));
        let mut pushes = Vec::new();
        let due = match (&mut watch.task, call) {
            (Task::Refresh(refresh), Some(call)) => self.refresh(&config, &call, refresh).await?,
            (Task::Answer(task), call) => {
                let (order, deferred) = &mut **task;
                let found = match call {
                    Some(call) => {
                        Ok(Found { call, asked: order.identity.clone(), reason: Reason::Named })
                    }
                    None if watch.call.is_some() => Err(Failure::NoCall),
                    None => self.find_overtaken(&config, order, deferred.asked_at).await?,
                };
                if let Ok(found) = &found {
                    (watch.call, order.identity) = (Some(found.call.id), found.asked.clone());
                }
                let is_final = !deferred.owes_intermediate || found.is_err();
                pushes.extend(self.answer_later(&config, order, deferred, found).await?);
                (!is_final).then(|| Some(clock::now()))
            }
            (Task::Report(task), Some(call)) => {
                let (order, triggered) = &mut **task;
                let (notices, due) =
                    self.report(&config, &call, order, triggered, is_stopped).await?;
                let stop = triggered.subscription.terms.stop.filter(|_| due.is_some());
                let mut order = order.clone();
                if !notices.is_empty()
                    && order.identity.is_none()
                    && !self.locator.has_own_key(&call)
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
                        .flat_map(|notice| notice_pushes(notice, &order, Some(&call), stop)),
                );
                due
            }
            (_, None) => None,
        };
        Ok(Step { next: due.map(|due| Watch { due, ..watch }), pushes })
    }
}

impl Watches {
    /// What it obtains is pushed by the commit that stores it.
    async fn refresh(
        &self,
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
            let deadline = clock::after(Instant::now(), config.rules.locate_timeout);
            let (wanted, hints) = <(Wanted, Hints)>::default();
            let network = self.locator.rebids.ask(config, call, &wanted, &hints, deadline).await?;
            refresh.note(network.err().as_ref(), every, now);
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
        let wait = (deadline - clock::now()).min(config.rules.report_wait);
        let found = self.locator.find(query(config, order), &order.asked.target, wait).await?;
        let is_meant = |found: &Found| found.call.started_at <= deadline || found.asked.is_some();
        Ok(found.and_then(|found| Some(found).filter(is_meant).ok_or(Failure::NoCall)))
    }

    async fn answer_later(
        &self,
        config: &Config,
        order: &Order,
        deferred: &mut Deferred,
        found: Result<Found, Failure>,
    ) -> Result<Option<Push>, Unavailable> {
        let entry = |found| disclosure::entry(&order.asked, found, &config.rules.numbering);
        let mut found = match found {
            Ok(found) => found,
            Err(failure) => {
                let told = disclosure::with_outcome(entry(None), Err(failure), &order.form);
                return Ok(Some(disclosure::sequel(order, None, vec![told], clock::now())));
            }
        };
        let told = if std::mem::take(&mut deferred.owes_intermediate) {
            let Readable { call, stand_in, .. } =
                config.cell_sites.readable(&found.call, order.form.needs());
            let stored = deferred.wanted.intermediate(&call, &stand_in);
            let entry = Located { is_intermediate: true, ..entry(Some(&found)) };
            stored.map(|given| disclosure::with_outcome(entry, Ok(given), &order.form))
        } else if let Some(base) = &deferred.uri_base {
            let (uri, detail) =
                disclosure::uri(config, (&order.asked.target, &found), base, deferred.asked_at);
            Some((Located { uri: Some(uri), ..entry(Some(&found)) }, detail))
        } else {
            let choosing = self.locator.position(
                query(config, order),
                &mut found.call,
                (&order.asked.hints, order.form.needs()),
                &deferred.wanted,
            );
            let outcome = choosing.await?.outcome;
            Some(disclosure::with_outcome(entry(Some(&found)), outcome, &order.form))
        };
        let Some((mut entry, detail)) = told else { return Ok(None) };
        // A PSAP that files by key would show this position for the key's next caller.
        if !self.locator.has_own_key(&found.call) {
            entry.esrk = None;
        }
        Ok(Some(disclosure::sequel(order, Some(&found.call), vec![(entry, detail)], clock::now())))
    }

    async fn report(
        &self,
        config: &Config,
        call: &Arc<Call>,
        order: &Order,
        Triggered { subscription, references }: &mut Triggered,
        is_stopped: bool,
    ) -> Result<(Vec<Notice>, Option<Option<Time>>), Unavailable> {
        let (psap, rules, began) = (order.receiver.psap.as_str(), &config.rules, clock::now());
        let may_see = |other: &Call| {
            (order.is_transfer && other.id == call.id) || config.jurisdiction.may_see(psap, other)
        };
        let may_follow = |call: &Call| call.is_live(rules, began) && may_see(call);
        if is_stopped || !may_see(call) {
            return Ok((
                subscription.clone().end((!is_stopped).then_some(Failure::Cancelled), began),
                None,
            ));
        }
        let (mut seen, mut goes_on) = (Observed::default(), may_follow(call));
        let others = |id| self.locator.journal.call(id).filter(|other| may_follow(other));
        if let Some(wanted) = subscription
            .question(rules, began)
            .filter(|_| goes_on || subscription.stepped_at.is_none())
        {
            let locate = async |mut call: Arc<Call>, hints| {
                self.locator
                    .position(query(config, order), &mut call, (hints, order.form.needs()), &wanted)
                    .await
            };
            // A distance has two ends, so the reference objects are positioned as the target is.
            let no_hints = Hints::default();
            let far_ends =
                references.iter().filter_map(|(_, id)| Some(locate(others(*id)?, &no_hints)));
            let (chosen, _) = try_join(
                locate(call.clone(), &order.asked.hints),
                try_join_all(far_ends.collect::<Vec<_>>()),
            )
            .await?;
            (seen.answer, seen.network_failure) = (Some(chosen.outcome), chosen.network_failure);
        }
        if subscription.terms.event.is_some() {
            let since = subscription.stepped_at.unwrap_or(subscription.terms.start) - LONGEST_REBID;
            seen.track = self.archive.track(call, since).await?;
        }
        seen.track.extend(call.latest().cloned());
        let mut has_reference = references.is_empty();
        for (identity, id) in &*references {
            let other = others(*id);
            has_reference |= other.is_some();
            let max_age =
                subscription.terms.wanted.quality.max_age.map(|age| age.max(rules.fresh_for));
            seen.references.extend(other.and_then(|other| {
                let readable =
                    config.cell_sites.readable(&other, Needs { shape: true, address: false });
                Reference::at(identity, readable.call.best()?, max_age)
            }));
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
pub(super) fn notice_pushes(
    notice: Notice,
    order: &Order,
    call: Option<&Call>,
    stop: Option<Time>,
) -> Vec<Push> {
    let (Order { req_id, form, .. }, caller, now) = (order, order.asked.msid(), clock::now());
    let Notice::Readings(readings) = notice else {
        let message =
            mlp::write::pause_report(form.version, req_id, &caller, notice == Notice::Paused);
        let push = Push {
            service: "tlrpr".into(),
            ..disclosure::push(order, call, message, Vec::new(), now)
        };
        return (form.version >= Version::V33).then_some(push).into_iter().collect();
    };
    let entry = |Reading { cause, at, outcome, references }: &Reading| {
        let (outcome, detail) =
            outcome.clone().map(|outcome| disclosure::fit(outcome, form)).unzip();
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
        disclosure::push(
            order,
            call,
            mlp::write::triggered_report(req_id, &caller, &entries, form, &progress),
            details,
            now,
        )
    });
    segments.collect()
}
