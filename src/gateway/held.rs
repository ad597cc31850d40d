//! A HELD request, or the use of a location URI: the same search and choice as for MLP.

use std::sync::Arc;

use super::{Gateway, Unavailable, requests::Answered};
use crate::{
    call::{Call, Failure, Time, Token},
    clock,
    config::Config,
    held::{self, Presence, Request, Response, Route},
    mlp::{Code, Fault, Hints},
    store::{Detail, Event, Told},
};

/// Who asks, and about whom.
pub struct Inquiry<'a> {
    pub config: &'a Config,
    /// Empty for the holder of an open URI.
    pub psap: &'a str,
    /// The call that a location URI led to. Otherwise the request names one.
    pub call: Option<Arc<Call>>,
    pub at: Time,
    /// The gateway's address, for location URIs.
    pub base: &'a str,
}

impl Gateway {
    /// The call of a location URI, while that is live or lingering.
    pub async fn call_behind(
        &self,
        config: &Config,
        token: &str,
    ) -> Result<Option<Arc<Call>>, Unavailable> {
        let Some(token) = Token::parse(token) else { return Ok(None) };
        let call = self.call(Some(token.call)).await?;
        Ok(call.filter(|call| token.opens(call) && call.is_answerable(&config.rules, clock::now())))
    }

    /// The reply, and what the record must say before it leaves.
    pub async fn answer_held(
        self: &Arc<Self>,
        inquiry: Inquiry<'_>,
        request: &Request,
    ) -> Result<(Result<Response, held::Error>, Answered), Unavailable> {
        let Inquiry { config, psap, call, at, base } = inquiry;
        let (rules, wanted, is_dereference) = (&config.rules, &request.wanted, call.is_some());
        let deadline = at + wanted.quality.report_wait(rules);
        let found = match call {
            Some(call) => Ok(call),
            None => {
                self.find(config, psap, &request.target, deadline).await?.map(|found| found.call)
            }
        };
        let mut call = match found {
            Ok(call) => call,
            Err(failure) => {
                let result = Some(Fault::from(failure.clone()).code.0);
                return Ok((
                    Err(failure.into()),
                    Answered { result, is_unmatched: true, ..Answered::default() },
                ));
            }
        };
        let mut position = Err(Failure::NoPosition);
        if request.needs_position(is_dereference) {
            position = self
                .position(config, &mut call, (psap, &Hints::default(), wanted), at)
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

        let mut answered = Answered::default();
        let mut note = |told, disclosed| {
            let detail = Detail {
                asked: Some(wanted.loc_type),
                told: Some(told),
                disclosed,
                ..Detail::default()
            };
            answered.events.push(Event { call: call.id, detail });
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
                answered.result = Some(Code::POSITION_METHOD_FAILURE.0);
            }
        }
        Ok((response, answered))
    }
}

fn route(config: &Config, call: &Call) -> Option<Route> {
    let own = call.psap.as_ref().and_then(|psap| config.psaps.get(psap)?.sip_uri.as_ref());
    let destination = own.or(config.default_route.as_ref())?.clone();
    Some(Route { destination, is_default: own.is_none() })
}
