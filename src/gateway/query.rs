//! `eme_lir`, `slir` and `hlir`.

use std::sync::Arc;

use chrono::TimeDelta;
use futures_util::future::try_join_all;
use uuid::Uuid;

use super::{Answer, Archive, Asking, Declined, Locator, answer::new_req_id};
use crate::{
    call::{LocType, Time},
    clock,
    delivery::Receivers,
    journal::{Unavailable, disclosure},
    mlp::{self, Fault, HistoryRequest, Located, LocationRequest, PushAddress, Version},
    store::{Deferred, Detail, Outgoing, Receiver, Task, Watch},
};

pub struct Queries {
    pub locator: Locator,
    pub archive: Archive,
    pub receivers: Arc<Receivers>,
}

impl Queries {
    /// Where the sequel to an asynchronous request goes. While the database is away none could be
    /// sent, so the request is answered at once instead, as MLP allows.
    fn later(
        &self,
        Asking { query, .. }: &Asking,
        push: Option<&PushAddress>,
    ) -> Result<Option<Receiver>, Fault> {
        let receiver = push.map(|address| self.receivers.check(query.config, query.psap, address));
        Ok(receiver.transpose()?.filter(|_| self.locator.journal.status().is_ready))
    }

    pub async fn locate(
        &self,
        asking: &Asking<'_>,
        request: &LocationRequest,
    ) -> Result<Answer, Declined> {
        if let Some(receiver) = self.later(asking, request.push.as_ref())? {
            return self.locate_later(asking, request, &receiver).await;
        }
        let (&Asking { query, service, base, .. }, LocationRequest { wanted, form, .. }) =
            (asking, request);
        let rules = &query.config.rules;
        let resolving = request.targets.iter().map(async |asked| {
            let mut found =
                self.locator.find(query, &asked.target, wanted.quality.report_wait(rules)).await?;
            let outcome = match &mut found {
                Ok(found) if request.wants_uri => {
                    let entry = disclosure::entry(asked, Some(found), &rules.numbering);
                    let (uri, detail) =
                        disclosure::uri(query.config, (&asked.target, found), base, asking.at);
                    return Ok(((Located { uri: Some(uri), ..entry }, detail), Ok(found.clone())));
                }
                Ok(found) => {
                    self.locator
                        .position(query, &mut found.call, (&asked.hints, form.needs()), wanted)
                        .await?
                        .outcome
                }
                Err(failure) => Err(failure.clone()),
            };
            let entry = disclosure::entry(asked, found.as_ref().ok(), &rules.numbering);
            let (entry, detail) = disclosure::with_outcome(entry, outcome, form);
            Ok::<_, Unavailable>((
                (entry, Detail { asked: Some(wanted.loc_type), ..detail }),
                found,
            ))
        });
        let (mut answer, mut entries) = (Answer::default(), Vec::new());
        let resolved = try_join_all(resolving.collect::<Vec<_>>()).await?;
        for (asked, ((entry, detail), found)) in request.targets.iter().zip(resolved) {
            answer.note_withheld(self.locator.withheld(query, &asked.target, found.as_ref().err()));
            answer.note(&found, detail);
            entries.push(entry);
        }
        Ok(Answer { message: mlp::write::answer(service, &entries, form, clock::now()), ..answer })
    }

    async fn locate_later(
        &self,
        asking: &Asking<'_>,
        request: &LocationRequest,
        receiver: &Receiver,
    ) -> Result<Answer, Declined> {
        let (&Asking { query, at, .. }, LocationRequest { targets, wanted, form, .. }) =
            (asking, request);
        let (req_id, mut answer, mut outgoing) =
            (new_req_id(), Answer::default(), Outgoing::default());
        let deferred = Deferred {
            asked_at: at,
            wanted: wanted.clone(),
            // Earlier versions cannot mark it, so it would pass for the answer.
            owes_intermediate: wanted.loc_type == LocType::CurrentAndIntermediate
                && form.version >= Version::V34,
            uri_base: request.wants_uri.then(|| asking.base.into()),
        };
        for asked in targets {
            let found = self.locator.find(query, &asked.target, TimeDelta::zero()).await?;
            // An ended or quiet call may only be the key's last, with the report of the next on its way.
            let is_open = self.locator.journal.view().registry().is_worth_waiting(
                &found,
                &query.config.rules,
                at,
            );
            let settled = found.as_ref().ok().filter(|_| !is_open);
            let order = asking.order(receiver, &req_id, (asked, settled), form);
            outgoing.watches.push(Watch {
                id: Uuid::now_v7(),
                call: settled.map(|found| found.call.id),
                due: Some(at),
                task: Task::Answer(Box::new((order, deferred.clone()))),
            });
            answer.note_withheld(self.locator.withheld(query, &asked.target, found.as_ref().err()));
            answer.note(&found, Detail { asked: Some(wanted.loc_type), ..Detail::default() });
        }
        let message = mlp::write::acceptance(asking.service, form.version, &req_id);
        Ok(Answer { message, outgoing: Some(outgoing), ..answer })
    }

    pub async fn history(
        &self,
        asking: &Asking<'_>,
        request: &HistoryRequest,
    ) -> Result<Answer, Declined> {
        let (&Asking { query, service, .. }, HistoryRequest { asked, excerpt, form, push }) =
            (asking, request);
        let (rules, receiver) = (&query.config.rules, self.later(asking, push.as_ref())?);
        let found = self.locator.find(query, &asked.target, rules.report_wait).await?;
        let positions = match &found {
            Ok(found) => {
                excerpt.of(self.archive.track(&found.call, Time::UNIX_EPOCH).await?, form.needs())
            }
            Err(failure) => Err(failure.clone()),
        };
        let outcomes = positions
            .map_or_else(|failure| vec![Err(failure)], |all| all.into_iter().map(Ok).collect());
        let call = found.as_ref().ok().map(|found| &*found.call);
        let mut entry = disclosure::entry(asked, found.as_ref().ok(), &rules.numbering);
        entry.esrk.take_if(|_| {
            receiver.is_some() && call.is_some_and(|call| !self.locator.has_own_key(call))
        });
        let told = outcomes
            .into_iter()
            .map(|outcome| disclosure::with_outcome(entry.clone(), outcome, form));

        let mut answer = Answer::default();
        answer.note_withheld(self.locator.withheld(query, &asked.target, found.as_ref().err()));
        if let Some(receiver) = receiver {
            let req_id = new_req_id();
            let order = asking.order(&receiver, &req_id, (asked, None), form);
            let push = disclosure::sequel(&order, call, told.collect(), clock::now());
            answer.note(&found, Detail::default());
            answer.outgoing = Some(Outgoing { pushes: vec![push], ..Outgoing::default() });
            return Ok(Answer {
                message: mlp::write::acceptance(service, form.version, &req_id),
                ..answer
            });
        }
        let (entries, details): (Vec<Located>, Vec<_>) = told.unzip();
        details.into_iter().for_each(|detail| answer.note(&found, detail));
        Ok(Answer { message: mlp::write::answer(service, &entries, form, clock::now()), ..answer })
    }
}
