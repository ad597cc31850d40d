//! Puts what a PSAP is told into MLP, and the same into the record.

use crate::{
    call::{Call, Failure, Found, Given, Numbering, Target, Time},
    clock,
    config::Config,
    mlp::{self, Asked, Fault, Fitted, Form, Located, Version},
    store::{Detail, Order, Push, Told},
};

/// An outcome in the client's form, with the record's note of it.
pub fn fit(outcome: Result<Given, Failure>, form: &Form) -> (Result<Fitted, Fault>, Detail) {
    let fingerprint = outcome.as_ref().ok().map(|given| given.position.fingerprint());
    let outcome = outcome.map_err(Fault::from).and_then(|given| form.fit(given));
    let told = match &outcome {
        Ok(given) => Told::Position(Box::new(given.position.clone())),
        Err(Fault { code, info }) => Told::Error { code: code.0, info: info.clone() },
    };
    let disclosed = fingerprint.filter(|_| outcome.is_ok());
    (outcome, Detail { told: Some(told), disclosed, ..Detail::default() })
}

/// The entry for one target, before its position.
pub fn entry(asked: &Asked, found: Option<&Found>, numbering: &Numbering) -> Located {
    let located = match found {
        Some(found) => Located::call(&found.call, found.asked.as_ref(), numbering),
        None => Located::echo(&asked.target),
    };
    Located { trans_id: asked.trans_id.clone(), ..located }
}

/// The network's own location URI, which an entry has while its call has no position, is better
/// than an error.
pub fn with_outcome(
    entry: Located,
    outcome: Result<Given, Failure>,
    form: &Form,
) -> (Located, Detail) {
    if outcome.is_err() && entry.uri.is_some() && form.version >= Version::V35 {
        return (entry, Detail { told: Some(Told::Uri), ..Detail::default() });
    }
    let (outcome, detail) = fit(outcome, form);
    (Located { outcome: Some(outcome), ..entry }, detail)
}

/// A location URI for the call that `target` led to at `asked_at`, with the record's note of it.
pub fn uri(
    config: &Config,
    (target, found): (&Target, &Found),
    base: &str,
    asked_at: Time,
) -> (String, Detail) {
    let proviso = found.proviso(target, &config.rules.numbering, asked_at);
    let uri_expires = Some(clock::now() + config.held.uri_lifetime);
    (
        found.call.location_uri(base, proviso),
        Detail { told: Some(Told::Uri), uri_expires, ..Detail::default() },
    )
}

/// A message under an order's `req_id`.
pub fn push(
    order: &Order,
    call: Option<&Call>,
    message: String,
    details: Vec<Detail>,
    at: Time,
) -> Push {
    Push {
        receiver: order.receiver.clone(),
        at,
        call: call.map(|call| call.id),
        key: call.and_then(Call::esrk).map(|key| key.essence().into()),
        service: order.service.sequel().into(),
        version: order.form.version,
        message,
        details,
    }
}

/// `eme_lirep`, `slirep` or `hlirep`.
pub fn sequel(order: &Order, call: Option<&Call>, told: Vec<(Located, Detail)>, at: Time) -> Push {
    let (entries, details): (Vec<_>, _) = told.into_iter().unzip();
    push(
        order,
        call,
        mlp::write::sequel(order.service, &order.req_id, &entries, &order.form, at),
        details,
        at,
    )
}
