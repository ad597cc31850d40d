//! Gives an INVITE's call its PSAP and its key, and makes the Contacts of its 300.

use super::{
    entry::{Route, Routed},
    pools::Pools,
};
use crate::{
    call::{Call, Redirect, Registry},
    config::{Config, ContactForm},
    routing::Destination,
    sip::{self, Carried},
};

/// `None` for one that was cancelled, or that has nowhere to go.
pub fn settle(
    config: &Config,
    calls: &Registry,
    call: &mut Call,
    route: &Route,
    pools: &mut Pools,
) -> Option<Routed> {
    if route.is_cancelled {
        call.cancel(route.at);
        return None;
    }
    // A key that has passed to another caller is not given again.
    let stands = |redirect: &&Redirect| {
        redirect.key.as_ref().is_none_or(|key| calls.is_only_holder(call, key))
    };
    let again = call
        .redirect()
        .filter(stands)
        .map(|redirect| Routed { redirect: redirect.clone(), destination: None });
    let routed = route.sent.clone().or(again).or_else(|| {
        let destination = config.destination(call, route.mapped.as_ref(), route.at)?;
        Some(Routed {
            redirect: redirect(config, calls, call, (route, &destination), pools),
            destination: Some(destination),
        })
    })?;
    call.note_redirect(routed.redirect.clone());
    Some(routed)
}

fn redirect(
    config: &Config,
    calls: &Registry,
    call: &mut Call,
    (route, first): (&Route, &Destination),
    pools: &mut Pools,
) -> Redirect {
    let form = |destination: &Destination| match destination
        .psap
        .as_ref()
        .and_then(|psap| config.psaps.get(psap))
    {
        _ if destination.uri.starts_with("tel:") => ContactForm::Plain,
        psap => psap.map_or(ContactForm::Reference, |psap| psap.sip_contact),
    };
    let own_key = |call: &Call| call.esrk().filter(|key| calls.is_only_holder(call, key)).cloned();
    let keyed =
        first.psap.as_ref().filter(|_| matches!(form(first), ContactForm::Both | ContactForm::Key));
    if let Some(psap) = keyed.filter(|_| own_key(call).is_none()) {
        pools.assign(config, calls, (call, psap), route.at);
    }
    let (key, uri) = (keyed.and_then(|_| own_key(call)), call.location_uri(&route.base, None));
    let contact = |destination: &Destination, key: Option<_>, preference| {
        let has_reference = match form(destination) {
            ContactForm::Key => key.is_none(),
            form => form != ContactForm::Plain,
        };
        let carried = Carried {
            key: key.map(|key| (key, route.host.as_str())),
            reference: has_reference.then_some(&uri),
        };
        sip::contact(&destination.uri, carried, preference)
    };
    let fallback =
        config.default_destination(route.at).filter(|default| default.psap != first.psap);
    let contacts = [contact(first, key.as_ref(), "1")]
        .into_iter()
        .chain(fallback.map(|default| contact(&default, None, "0.5")));
    Redirect { psap: first.psap.clone(), contacts: contacts.collect(), key }
}
