//! `tlrr`, `tlrsr` and `tlrqr`: start, stop and list a PSAP's triggered reports.

use std::sync::Arc;

use chrono::TimeDelta;
use futures_util::future::try_join_all;
use uuid::Uuid;

use super::{
    Answer, Archive, Asking, Declined, Locator, Query, answer::new_req_id, watch::notice_pushes,
};
use crate::{
    call::{CallId, Failure, Found, Identity, Subscription, Target},
    delivery::Receivers,
    journal::{Unavailable, disclosure},
    mlp::{self, Asked, Code, Fault, Form, PushAddress, StopRequest, TriggeredRequest},
    store::{Detail, Event, Order, Outgoing, Push, Task, Triggered, Watch},
};

/// Subscriptions of one PSAP, each to one caller: in all, and to the same call.
const MAX_IN_ALL: i64 = 10_000;
const MAX_PER_CALL: i64 = 32;
const LISTED_PER_MESSAGE: usize = 100;

pub struct Subscriptions {
    pub locator: Locator,
    pub archive: Archive,
    pub receivers: Arc<Receivers>,
}

impl Subscriptions {
    async fn find_all(
        &self,
        asking: &Asking<'_>,
        targets: &[Asked],
        wait: TimeDelta,
    ) -> Result<Vec<Result<Found, Failure>>, Unavailable> {
        try_join_all(
            targets.iter().map(|asked| self.locator.find(asking.query, &asked.target, wait)),
        )
        .await
    }

    /// Notes the calls that these targets lead to and that the PSAP may not see.
    fn note_withheld(
        &self,
        asking: &Asking<'_>,
        targets: &[Asked],
        found: &[Result<Found, Failure>],
        answer: &mut Answer,
    ) {
        for (asked, found) in targets.iter().zip(found) {
            answer.note_withheld(self.locator.withheld(
                asking.query,
                &asked.target,
                found.as_ref().err(),
            ));
        }
    }

    pub async fn subscribe(
        &self,
        asking: &Asking<'_>,
        request: &TriggeredRequest,
    ) -> Result<Answer, Declined> {
        let (
            &Asking { query: Query { config, psap, .. }, service, at, .. },
            TriggeredRequest { targets, terms, form, .. },
        ) = (asking, request);
        let receiver = self.receivers.check(config, psap, &request.push)?;
        let wait = config.rules.report_wait;
        let found = self.find_all(asking, targets, wait).await?;
        let mut answer = Answer::default();
        self.note_withheld(asking, targets, &found, &mut answer);
        let calls: Vec<_> = found.iter().flatten().map(|found| found.call.id).collect();
        if let (true, Some(Err(failure))) = (calls.is_empty(), found.first()) {
            return Ok(unmatched(asking, failure.clone().into(), answer));
        }

        let reference_targets: Vec<_> = request.references.iter().map(named).collect();
        let others = self.find_all(asking, &reference_targets, wait).await?;
        self.note_withheld(asking, &reference_targets, &others, &mut answer);
        let references = request
            .references
            .iter()
            .zip(others)
            .map(|(identity, other)| Ok((identity.clone(), other?.call.id)));
        let references = match references.collect::<Result<Vec<_>, Failure>>() {
            Ok(references) => references,
            Err(failure) => {
                return Ok(unmatched(
                    asking,
                    Fault::from(failure.clone())
                        .code
                        .because(format!("reference_object: {failure}")),
                    answer,
                ));
            }
        };
        let (in_all, per_call) = self
            .archive
            .read(async |session| session.count_subscriptions(psap, &calls).await)
            .await?;
        let repeats = calls
            .iter()
            .map(|call| calls.iter().filter(|other| *other == call).count())
            .max()
            .unwrap_or(0);
        if in_all + calls.len() as i64 > MAX_IN_ALL || per_call + repeats as i64 > MAX_PER_CALL {
            let cause = format!(
                "a PSAP may have {MAX_IN_ALL} subscriptions, and {MAX_PER_CALL} to one call; stop some with tlrsr"
            );
            return Err(Code::CONGESTION.because(cause).into());
        }

        let (req_id, mut outgoing) = (new_req_id(), Outgoing::default());
        let subscription = Subscription::new(terms.clone());
        for (asked, found) in targets.iter().zip(found) {
            let order = asking.order(&receiver, &req_id, (asked, found.as_ref().ok()), form);
            answer.note(&found, Detail::default());
            match found {
                Ok(found) => {
                    let triggered = Triggered {
                        subscription: subscription.clone(),
                        references: references.clone(),
                    };
                    // A call that has already ended will not change again, so nothing else would wake it.
                    let due = Some(if found.call.end.is_some() { at } else { terms.start });
                    outgoing.watches.push(Watch {
                        id: Uuid::now_v7(),
                        call: Some(found.call.id),
                        due,
                        task: Task::Report(Box::new((order, triggered))),
                    });
                }
                Err(failure) => {
                    let notices = subscription.clone().end(Some(failure), at).into_iter();
                    outgoing.pushes.extend(
                        notices.flat_map(|notice| notice_pushes(notice, &order, None, None)),
                    );
                }
            }
        }
        Ok(Answer {
            message: mlp::write::acceptance(service, asking.version, &req_id),
            outgoing: Some(outgoing),
            ..answer
        })
    }

    pub async fn unsubscribe(
        &self,
        asking: &Asking<'_>,
        StopRequest { req_id, identities }: &StopRequest,
    ) -> Result<Answer, Declined> {
        let mut running = self
            .archive
            .read(async |session| session.subscriptions(asking.query.psap, Some(req_id)).await)
            .await?;
        if running.is_empty() {
            return Err(Code::INVALID_VALUE
                .because("req_id names no running subscription of this PSAP")
                .into());
        }
        // A target is named as it was subscribed to, or by any identity of its caller.
        let found = self
            .find_all(asking, &identities.iter().map(named).collect::<Vec<_>>(), TimeDelta::zero())
            .await?;
        let targets: Vec<_> = identities
            .iter()
            .zip(found)
            .map(|(identity, found)| (identity, found.ok().filter(|found| found.asked.is_some())))
            .collect();
        let names = |(identity, found): &(&Identity, Option<Found>),
                     (_, call, order): &(Uuid, CallId, Order)| {
            asking.query.config.rules.numbering.same_identity(&order.asked.msid(), identity)
                || found.as_ref().is_some_and(|found| found.call.id == *call)
        };
        if !targets.iter().all(|target| running.iter().any(|watch| names(target, watch))) {
            return Err(Code::INVALID_MSID
                .because("an msid is no target of this subscription; nothing was stopped")
                .into());
        }
        running.retain(|watch| {
            targets.is_empty() || targets.iter().any(|target| names(target, watch))
        });
        Ok(Answer {
            message: mlp::write::stop_answer(asking.version, req_id, identities),
            events: running
                .iter()
                .map(|(_, call, _)| Event { call: *call, detail: Detail::default() })
                .collect(),
            outgoing: Some(Outgoing {
                stopped: running.iter().map(|(id, ..)| *id).collect(),
                ..Outgoing::default()
            }),
            ..Answer::default()
        })
    }

    pub async fn list_subscriptions(
        &self,
        asking: &Asking<'_>,
        address: &PushAddress,
    ) -> Result<Answer, Declined> {
        let &Asking { query: Query { config, psap, .. }, service, version, at, .. } = asking;
        let (receiver, query_id) = (self.receivers.check(config, psap, address)?, new_req_id());
        let running =
            self.archive.read(async |session| session.subscriptions(psap, None).await).await?;
        let requests =
            running.chunk_by(|(.., a), (.., b)| a.req_id == b.req_id).filter_map(|targets| {
                Some((
                    targets.first()?.2.req_id.clone(),
                    targets.iter().map(|(.., order)| order.asked.msid()).collect(),
                ))
            });
        let requests: Vec<_> = requests.collect();
        let mut parts: Vec<_> = requests.chunks(LISTED_PER_MESSAGE).collect();
        parts.resize(parts.len().max(1), &[]);

        let order =
            asking.order(&receiver, &query_id, (&Asked::default(), None), &Form::of(version));
        let pushes = (0..parts.len()).rev().zip(parts).map(|(left, part)| {
            let push = disclosure::push(
                &order,
                None,
                mlp::write::listing(version, &query_id, part, left == 0),
                Vec::new(),
                at,
            );
            // Its id keeps the parts in order, as a key would.
            Push { key: Some(query_id.clone()), ..push }
        });
        let outgoing = Outgoing { pushes: pushes.collect(), ..Outgoing::default() };
        Ok(Answer {
            message: mlp::write::acceptance(service, version, &query_id),
            outgoing: Some(outgoing),
            ..Answer::default()
        })
    }
}

fn named(identity: &Identity) -> Asked {
    Asked {
        target: Target { identities: vec![identity.clone()], ..Target::default() },
        ..Asked::default()
    }
}

fn unmatched(asking: &Asking, fault: Fault, noted: Answer) -> Answer {
    let message = mlp::write::verdict(asking.service, asking.version, &fault);
    Answer { message, result: Some(fault.code.0), is_unmatched: true, ..noted }
}
