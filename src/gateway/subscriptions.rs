//! `tlrr`, `tlrsr` and `tlrqr`: start, stop and list a PSAP's triggered reports.

use uuid::Uuid;

use super::{
    Gateway,
    courier::worded,
    requests::{Answered, Asking, Declined, new_req_id},
    telling,
};
use crate::{
    call::{CallId, Failure, Found, Identity, Subscription, Target},
    mlp::{self, Asked, Code, Fault, Form, PushAddress, StopRequest, TriggeredRequest},
    store::{Detail, Errand, Errands, Event, Order, Triggered, Watch},
};

/// Subscriptions of one PSAP, each to one caller: in all, and to the same call.
const MAX_IN_ALL: i64 = 10_000;
const MAX_PER_CALL: i64 = 32;
const LISTED_PER_MESSAGE: usize = 100;

impl Gateway {
    pub async fn subscribe(
        &self,
        asking: &Asking<'_>,
        request: &TriggeredRequest,
    ) -> Result<Answered, Declined> {
        let (
            &Asking { config, psap, service, at, .. },
            TriggeredRequest { targets, terms, form, .. },
        ) = (asking, request);
        let receiver = self.receiver(config, psap, &request.push)?;
        let deadline = at + config.rules.report_wait;
        let found = self.find_all(asking, targets, deadline).await?;
        let calls: Vec<_> = found.iter().flatten().map(|found| found.call.id).collect();
        if let (true, Some(Err(failure))) = (calls.is_empty(), found.first()) {
            return Ok(unmatched(asking, failure.clone().into()));
        }

        let others = self
            .find_all(asking, &request.references.iter().map(named).collect::<Vec<_>>(), deadline)
            .await?;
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
                ));
            }
        };
        let (in_all, per_call) =
            self.read(async |session| session.count_subscriptions(psap, &calls).await).await?;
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

        let (req_id, mut answered, mut errands) =
            (new_req_id(), Answered::default(), Errands::default());
        let subscription = Subscription::new(terms.clone());
        for (asked, found) in targets.iter().zip(found) {
            let order = asking.order(&receiver, &req_id, (asked, found.as_ref().ok()), form);
            answered.note(&found, Detail::default());
            match found {
                Ok(found) => {
                    let triggered = Triggered {
                        subscription: subscription.clone(),
                        references: references.clone(),
                    };
                    // A call that has already ended will not change again, so nothing else would wake it.
                    let due = Some(if found.call.end.is_some() { at } else { terms.start });
                    errands.watches.push(Watch {
                        id: Uuid::now_v7(),
                        call: Some(found.call.id),
                        due,
                        errand: Errand::Report(Box::new((order, triggered))),
                    });
                }
                Err(failure) => {
                    let notices = subscription.clone().end(Some(failure), at).into_iter();
                    errands
                        .pushes
                        .extend(notices.flat_map(|notice| worded(notice, &order, None, None)));
                }
            }
        }
        Ok(Answered {
            message: mlp::write::acceptance(service, asking.version, &req_id),
            errands: Some(errands),
            ..answered
        })
    }

    pub async fn unsubscribe(
        &self,
        asking: &Asking<'_>,
        StopRequest { req_id, identities }: &StopRequest,
    ) -> Result<Answered, Declined> {
        let mut running = self
            .read(async |session| session.subscriptions(asking.psap, Some(req_id)).await)
            .await?;
        if running.is_empty() {
            return Err(Code::INVALID_VALUE
                .because("req_id names no running subscription of this PSAP")
                .into());
        }
        // A target is named as it was subscribed to, or by any identity of its caller.
        let found = self
            .find_all(asking, &identities.iter().map(named).collect::<Vec<_>>(), asking.at)
            .await?;
        let targets: Vec<_> = identities
            .iter()
            .zip(found)
            .map(|(identity, found)| (identity, found.ok().filter(|found| found.asked.is_some())))
            .collect();
        let names = |(identity, found): &(&Identity, Option<Found>),
                     (_, call, order): &(Uuid, CallId, Order)| {
            asking.config.rules.numbering.same_identity(&order.asked.msid(), identity)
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
        Ok(Answered {
            message: mlp::write::stop_answer(asking.version, req_id, identities),
            events: running
                .iter()
                .map(|(_, call, _)| Event { call: *call, detail: Detail::default() })
                .collect(),
            errands: Some(Errands {
                stopped: running.iter().map(|(id, ..)| *id).collect(),
                ..Errands::default()
            }),
            ..Answered::default()
        })
    }

    pub async fn list_subscriptions(
        &self,
        asking: &Asking<'_>,
        address: &PushAddress,
    ) -> Result<Answered, Declined> {
        let &Asking { config, psap, service, version, at, .. } = asking;
        let (receiver, query_id) = (self.receiver(config, psap, address)?, new_req_id());
        let running = self.read(async |session| session.subscriptions(psap, None).await).await?;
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
            let push = telling::push(
                &order,
                None,
                mlp::write::listing(version, &query_id, part, left == 0),
                Vec::new(),
                at,
            );
            // Its id keeps the parts in order, as a key would.
            crate::store::Push { key: Some(query_id.clone()), ..push }
        });
        let errands = Errands { pushes: pushes.collect(), ..Errands::default() };
        Ok(Answered {
            message: mlp::write::acceptance(service, version, &query_id),
            errands: Some(errands),
            ..Answered::default()
        })
    }
}

fn named(identity: &Identity) -> Asked {
    Asked {
        target: Target { identities: vec![identity.clone()], ..Target::default() },
        ..Asked::default()
    }
}

fn unmatched(asking: &Asking, fault: Fault) -> Answered {
    let message = mlp::write::verdict(asking.service, asking.version, &fault);
    Answered { message, result: Some(fault.code.0), is_unmatched: true, ..Answered::default() }
}
