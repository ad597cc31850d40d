//! `eme_lir`, `slir` and `hlir`: each comes to an answer, and to what must be committed before it leaves.

use std::sync::Arc;

use futures_util::future::try_join_all;
use uuid::Uuid;

use super::{Change, Gateway, Job, Unavailable, telling};
use crate::{
    call::{Failure, Found, LocType, Time},
    clock,
    config::Config,
    mlp::{self, Asked, Fault, Form, HistoryRequest, Located, LocationRequest, Service, Version},
    store::{
        Deferred, Detail, Errand, Errands, Event, Exchange, Order, Outcome, Receiver, Told, Watch,
    },
};

/// A PSAP's request, apart from its content.
pub struct Asking<'a> {
    pub config: &'a Config,
    pub psap: &'a str,
    pub service: Service,
    pub version: Version,
    pub at: Time,
    /// The gateway's address, for location URIs.
    pub base: &'a str,
}

/// An answer that is not yet recorded.
#[derive(Default)]
pub struct Answered {
    pub message: String,
    pub events: Vec<Event>,
    pub errands: Option<Errands>,
    /// The first result that is not 0, and whether any target led to no call.
    pub result: Option<u16>,
    pub is_unmatched: bool,
}

/// Why a request is not answered.
pub enum Declined {
    Fault(Fault),
    Unavailable(Unavailable),
}

impl From<Fault> for Declined {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<Unavailable> for Declined {
    fn from(cause: Unavailable) -> Self {
        match cause {
            Unavailable::Away => Self::Fault(mlp::Code::SYSTEM_FAILURE.because(cause)),
            _ => Self::Unavailable(cause),
        }
    }
}

impl Asking<'_> {
    pub(super) fn order(
        &self,
        receiver: &Receiver,
        req_id: &str,
        (asked, found): (&Asked, Option<&Found>),
        form: &Form,
    ) -> Order {
        Order {
            receiver: receiver.clone(),
            service: self.service,
            req_id: req_id.into(),
            asked: asked.clone(),
            identity: found.and_then(|found| found.asked.clone()),
            form: form.clone(),
        }
    }
}

/// Digits only, since clients may keep it as a number. At 60 random bits, it needs no coordination.
pub(super) fn new_req_id() -> String {
    const LOWEST: u64 = 100_000_000_000_000_000;
    (LOWEST + Uuid::new_v4().as_u64_pair().1 % (9 * LOWEST)).to_string()
}

impl Answered {
    /// Notes what one target is told.
    pub fn note(&mut self, found: &Result<Found, Failure>, detail: Detail) {
        if let Some(Told::Error { code, .. }) = &detail.told {
            self.result.get_or_insert(*code);
        }
        match found {
            Ok(found) => self.events.push(Event { call: found.call.id, detail }),
            Err(_) => self.is_unmatched = true,
        }
    }
}

impl Gateway {
    /// Commits an answer. It may leave once this returns.
    pub async fn record_answer(
        &self,
        mut exchange: Exchange,
        answered: Answered,
    ) -> Result<(), Unavailable> {
        exchange.result = answered.result;
        exchange.outcome = match answered.result {
            _ if answered.is_unmatched => Outcome::Unmatched,
            Some(_) => Outcome::Failed,
            None => Outcome::Ok,
        };
        let change = answered.errands.map_or(Change::None, Change::Errands);
        self.write(Job { exchange, events: answered.events, change }).await.map(drop)
    }

    /// Where the sequel to an asynchronous request goes. While the database is away none could be
    /// sent, so the request is answered at once instead, as MLP allows.
    fn later(
        &self,
        asking: &Asking,
        push: Option<&mlp::PushAddress>,
    ) -> Result<Option<Receiver>, Fault> {
        let receiver = push.map(|address| self.receiver(asking.config, asking.psap, address));
        Ok(receiver.transpose()?.filter(|_| !self.outage.is_on()))
    }

    pub async fn locate(
        self: &Arc<Self>,
        asking: &Asking<'_>,
        request: &LocationRequest,
    ) -> Result<Answered, Declined> {
        if let Some(receiver) = self.later(asking, request.push.as_ref())? {
            return self.locate_later(asking, request, &receiver).await;
        }
        let (&Asking { config, psap, service, at, base, .. }, LocationRequest { wanted, form, .. }) =
            (asking, request);
        let deadline = at + wanted.quality.report_wait(&config.rules);
        let resolving = request.targets.iter().map(async |asked| {
            let mut found = self.find(config, psap, &asked.target, deadline).await?;
            let outcome = match &mut found {
                Ok(found) if request.wants_uri => {
                    let entry = telling::entry(asked, Some(found), &config.rules.numbering);
                    return Ok((telling::with_uri(entry, &found.call, base), Ok(found.clone())));
                }
                Ok(found) => {
                    self.position(config, &mut found.call, (psap, &asked.hints, wanted), at)
                        .await?
                        .outcome
                }
                Err(failure) => Err(failure.clone()),
            };
            let entry = telling::entry(asked, found.as_ref().ok(), &config.rules.numbering);
            let (entry, detail) = telling::with_outcome(entry, outcome, form);
            Ok::<_, Unavailable>((
                (entry, Detail { asked: Some(wanted.loc_type), ..detail }),
                found,
            ))
        });
        let (mut answered, mut entries) = (Answered::default(), Vec::new());
        for ((entry, detail), found) in try_join_all(resolving.collect::<Vec<_>>()).await? {
            answered.note(&found, detail);
            entries.push(entry);
        }
        Ok(Answered {
            message: mlp::write::answer(service, &entries, form, clock::now()),
            ..answered
        })
    }

    async fn locate_later(
        &self,
        asking: &Asking<'_>,
        request: &LocationRequest,
        receiver: &Receiver,
    ) -> Result<Answered, Declined> {
        let (&Asking { config, at, .. }, LocationRequest { targets, wanted, form, .. }) =
            (asking, request);
        let (req_id, mut answered, mut errands) =
            (new_req_id(), Answered::default(), Errands::default());
        let deferred = Deferred {
            asked_at: at,
            wanted: wanted.clone(),
            // Earlier versions cannot mark it, so it would pass for the answer.
            owes_intermediate: wanted.loc_type == LocType::CurrentAndIntermediate
                && form.version >= Version::V34,
            uri_base: request.wants_uri.then(|| asking.base.into()),
        };
        for (asked, found) in targets.iter().zip(self.find_all(asking, targets, at).await?) {
            // An ended call may only be the key's last, with the report of the next on its way.
            let live = found.as_ref().ok().filter(|found| found.call.is_live(&config.rules, at));
            let errand = Errand::Answer(Box::new((
                asking.order(receiver, &req_id, (asked, live), form),
                deferred.clone(),
            )));
            errands.watches.push(Watch {
                id: Uuid::now_v7(),
                call: live.map(|found| found.call.id),
                due: Some(at),
                errand,
            });
            answered.note(&found, Detail { asked: Some(wanted.loc_type), ..Detail::default() });
        }
        Ok(Answered {
            message: mlp::write::acceptance(asking.service, form.version, &req_id),
            errands: Some(errands),
            ..answered
        })
    }

    pub(super) async fn find_all(
        &self,
        asking: &Asking<'_>,
        targets: &[Asked],
        deadline: Time,
    ) -> Result<Vec<Result<Found, Failure>>, Unavailable> {
        try_join_all(
            targets
                .iter()
                .map(|asked| self.find(asking.config, asking.psap, &asked.target, deadline)),
        )
        .await
    }

    pub async fn history(
        &self,
        asking: &Asking<'_>,
        request: &HistoryRequest,
    ) -> Result<Answered, Declined> {
        let (
            &Asking { config, psap, service, at, .. },
            HistoryRequest { asked, excerpt, form, push },
        ) = (asking, request);
        let receiver = self.later(asking, push.as_ref())?;
        let found = self.find(config, psap, &asked.target, at + config.rules.report_wait).await?;
        let positions = match &found {
            Ok(found) => excerpt.of(self.track(found.call.id, Time::UNIX_EPOCH).await?),
            Err(failure) => Err(failure.clone()),
        };
        let outcomes = positions
            .map_or_else(|failure| vec![Err(failure)], |all| all.into_iter().map(Ok).collect());
        let entry = telling::entry(asked, found.as_ref().ok(), &config.rules.numbering);
        let told: Vec<_> = outcomes
            .into_iter()
            .map(|outcome| telling::with_outcome(entry.clone(), outcome, form))
            .collect();

        let mut answered = Answered::default();
        if let Some(receiver) = receiver {
            let (req_id, call) = (new_req_id(), found.as_ref().ok().map(|found| &*found.call));
            let push = telling::sequel(
                &asking.order(&receiver, &req_id, (asked, None), form),
                call,
                told,
                clock::now(),
            );
            answered.note(&found, Detail::default());
            answered.errands = Some(Errands { pushes: vec![push], ..Errands::default() });
            return Ok(Answered {
                message: mlp::write::acceptance(service, form.version, &req_id),
                ..answered
            });
        }
        let (entries, details): (Vec<Located>, Vec<_>) = told.into_iter().unzip();
        details.into_iter().for_each(|detail| answered.note(&found, detail));
        Ok(Answered {
            message: mlp::write::answer(service, &entries, form, clock::now()),
            ..answered
        })
    }
}
