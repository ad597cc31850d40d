//! A HELD request, or the use of a location URI: the same search and choice as for MLP.

use std::sync::Arc;

use super::{Answer, Locator, Query};
use crate::{
    call::{Call, Failure, Found, Reason, Token},
    clock,
    config::Config,
    held::{self, Presence, Request, Response, Route},
    journal::Unavailable,
    mlp::{Code, Fault, Hints},
    store::{Detail, Event, Told},
};

/// Who asks, and about whom.
pub struct Inquiry<'a> {
    pub query: Query<'a>,
    /// The call that a location URI led to. Otherwise the request names one.
    pub call: Option<Arc<Call>>,
    /// The gateway's address, for location URIs.
    pub base: &'a str,
}

pub struct Held(pub Locator);

impl Held {
    /// The call of a location URI, while that is live or lingering.
    pub async fn call_behind(
        &self,
        query: Query<'_>,
        token: &str,
    ) -> Result<Option<Arc<Call>>, Unavailable> {
        let (Some(token), journal) = (Token::parse(token), &self.0.journal) else {
            return Ok(None);
        };
        let call = journal.call(token.call).filter(|call| token.opens(call));
        let call = call.filter(|call| call.is_answerable(&query.config.rules, clock::now()));
        if call.is_none() {
            // A client gives up on a URI that is called unknown, so that must be certain.
            journal.confirm(query.basis).await?;
            if !journal.status().is_ready && journal.call(token.call).is_none() {
                return Err(Unavailable::Away);
            }
        }
        Ok(call)
    }

    /// The reply, and what the record must say before it leaves.
    pub async fn answer(
        &self,
        Inquiry { query, call, base }: Inquiry<'_>,
        request: &Request,
    ) -> Result<(Result<Response, held::Error>, Answer), Unavailable> {
        let Query { config, psap, .. } = query;
        let (rules, wanted, is_dereference) = (&config.rules, &request.wanted, call.is_some());
        let found = match call {
            Some(call) => Ok(Found { call, asked: None, reason: Reason::LocationUri }),
            None => self.0.find(query, &request.target, wanted.quality.report_wait(rules)).await?,
        };
        let Found { mut call, reason, .. } = match found {
            Ok(found) => found,
            Err(failure) => {
                let result = Some(Fault::from(failure.clone()).code.0);
                return Ok((
                    Err(failure.into()),
                    Answer { result, is_unmatched: true, ..Answer::default() },
                ));
            }
        };
        let mut position = Err(Failure::NoPosition);
        if request.needs_position(is_dereference) {
            position = self
                .0
                .position(query, &mut call, &Hints::default(), wanted)
                .await?
                .outcome
                .map(|given| given.position);
        }
        let (fingerprint, now) =
            (position.as_ref().ok().map(|position| position.fingerprint()), clock::now());
        let response =
            request.choose(position, is_dereference).map(|(position, gives_uri)| Response {
                uri: gives_uri.then(|| (call.location_uri(base), call.answerable_until(rules))),
                presence: position.map(|position| Presence {
                    call: call.id,
                    position,
                    civic_first: request.civic_first(),
                    circle_first: config
                        .psaps
                        .get(psap)
                        .or_else(|| config.psaps.get(call.psap.as_ref()?))
                        .is_some_and(|psap| psap.circle_first),
                    made_at: now,
                }),
                route: route(config, &call).filter(|_| request.wants_route),
            });

        let mut answer = Answer::default();
        let mut note = |told, disclosed| {
            let detail = Detail {
                asked: Some(wanted.loc_type),
                reason: Some(reason),
                told: Some(told),
                disclosed,
                ..Detail::default()
            };
            answer.events.push(Event { call: call.id, detail });
        };
        match &response {
            Ok(Response { uri, presence, .. }) => {
                presence.iter().for_each(|given| {
                    note(Told::Position(Box::new(given.position.clone())), fingerprint)
                });
                uri.iter().for_each(|_| note(Told::Uri, None));
            }
            Err(held::Error { code, message }) => {
                note(
                    Told::Error {
                        code: Code::POSITION_METHOD_FAILURE.0,
                        info: format!("{code}: {message}"),
                    },
                    None,
                );
                answer.result = Some(Code::POSITION_METHOD_FAILURE.0);
            }
        }
        Ok((response, answer))
    }
}

fn route(config: &Config, call: &Call) -> Option<Route> {
    let own = call.psap.as_ref().and_then(|psap| config.psaps.get(psap)?.sip_uri.as_ref());
    let destination = own.or(config.default_route.as_ref())?.clone();
    Some(Route { destination, is_default: own.is_none() })
}
