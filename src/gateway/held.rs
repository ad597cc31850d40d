//! A HELD request, or the use of a location URI: the same search and choice as for MLP.

use std::sync::Arc;

use super::{Answer, Archive, Locator, Query};
use crate::{
    call::{
        AskedKey, Call, Failure, Found, Identity, LocType, Number, Numbering, Position, Reason,
        Target,
    },
    clock,
    config::Config,
    held::{self, Presence, Request, Response, Route},
    journal::{Unavailable, disclosure},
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

pub struct Held {
    pub locator: Locator,
    pub archive: Archive,
}

impl Held {
    /// The reply, and what the record must say before it leaves.
    pub async fn answer(
        &self,
        Inquiry { query, call, base }: Inquiry<'_>,
        request: &Request,
    ) -> Result<(Result<Response, held::Error>, Answer), Unavailable> {
        let Query { config, psap, .. } = query;
        let (rules, is_dereference, asked_at) = (&config.rules, call.is_some(), clock::now());
        // The holder of an open URI is taken for the call's own PSAP.
        let settings =
            config.psaps.get(psap).or_else(|| config.psaps.get(call.as_ref()?.psap.as_ref()?));
        let mut wanted = request.wanted.clone();
        if request.is_for_dispatch() {
            wanted.quality.timer = settings.and_then(|psap| psap.dispatch_wait);
        }
        let found = match call {
            Some(call) => Ok(Found { call, asked: None, reason: Reason::LocationUri }),
            None => {
                self.locator.find(query, &request.target, wanted.quality.report_wait(rules)).await?
            }
        };
        let mut found = match found {
            Ok(found) => found,
            Err(failure) => {
                let result = Some(Fault::from(failure.clone()).code.0);
                let mut answer = Answer { result, is_unmatched: true, ..Answer::default() };
                answer.note_withheld(self.locator.withheld(query, &request.target, Some(&failure)));
                return Ok((Err(failure.into()), answer));
            }
        };
        let mut position = Err(Failure::NoPosition);
        if request.needs_position(is_dereference) {
            let client = (&Hints::default(), request.needs());
            let chosen = self.locator.position(query, &mut found.call, client, &wanted).await?;
            position = chosen.outcome.map(|given| given.position);
        }
        if wanted.loc_type == LocType::Last {
            self.locator.start_positioning(query, &found.call).await?;
        }
        let (call, fingerprint) = (&found.call, position.as_ref().ok().map(Position::fingerprint));
        let (uri, Detail { uri_expires, .. }) =
            disclosure::uri(config, (&request.target, &found), base, asked_at);
        let response = request.choose(position, is_dereference).map(|(position, gives_uri)| {
            let uris = [uri].into_iter().chain(call.network_uri().map(String::from)).collect();
            Response {
                uris: uri_expires.filter(|_| gives_uri).map(|expires| (uris, expires)),
                presence: position.map(|position| Presence {
                    call: call.id,
                    position,
                    civic_first: request.civic_first(),
                    circle_first: settings.is_some_and(|psap| psap.circle_first),
                    made_at: clock::now(),
                }),
                device: if is_dereference {
                    Vec::new()
                } else {
                    device(&request.target, &found, &rules.numbering)
                },
                route: route(config, call).filter(|_| request.wants_route),
            }
        });

        let mut answer = Answer::default();
        let mut note = |told: Told, disclosed| {
            let detail = Detail {
                asked: Some(wanted.loc_type),
                reason: Some(found.reason),
                uri_expires: uri_expires.filter(|_| told == Told::Uri),
                told: Some(told),
                disclosed,
                ..Detail::default()
            };
            answer.events.push(Event { call: call.id, detail });
        };
        match &response {
            Ok(Response { uris, presence, .. }) => {
                presence.iter().for_each(|given| {
                    note(Told::Position(Box::new(given.position.clone())), fingerprint)
                });
                uris.iter().for_each(|_| note(Told::Uri, None));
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

/// The identities that the answer went by. Where that was a key alone, the call's number follows, so
/// that a PSAP can notice the key's previous caller.
fn device(
    target: &Target,
    Found { call, asked, .. }: &Found,
    numbering: &Numbering,
) -> Vec<Identity> {
    let is_used = |identity: &&Identity| {
        asked.as_ref() == Some(*identity)
            || AskedKey::in_identity(identity).is_some_and(|key| call.has_key(&key, numbering))
    };
    let number = call.callback(numbering).filter(|_| asked.is_none());
    let number = number.and_then(|(digits, _)| Number::parse(&digits));
    let number = number.map(|number| Identity::of_uri(&numbering.tel_uri(&number)));
    target.identities.iter().filter(is_used).cloned().chain(number).collect()
}

fn route(config: &Config, call: &Call) -> Option<Route> {
    let own = call.psap.as_ref().and_then(|psap| config.sip_uri(psap, clock::now()));
    let destination = own.or(config.held.default_route.as_deref())?.into();
    Some(Route { destination, is_default: own.is_none() })
}
