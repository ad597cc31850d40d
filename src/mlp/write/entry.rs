//! `eme_pos`, with its identities and keys.

use super::{network, position, result, time};
use crate::{
    call::{AskedKey, IdKind, Identity, KeyType, Method, Time},
    mlp::{
        Code, Fault, Form, Located, Version,
        message::identity_for_key,
        vocabulary::{id_kind_since, method_since},
    },
    xml::Writer,
};

pub fn eme_pos(w: &mut Writer, located: &Located, form: &Form, now: Time) {
    let version = form.version;
    // Before 3.4 an eme_pos must hold a position or an error.
    let missing = (version < Version::V34)
        .then(|| Err(Code::POSITION_METHOD_FAILURE.because("no position was reported")));
    let outcome = located.outcome.as_ref().or(missing.as_ref());
    let position = outcome.and_then(|outcome| outcome.as_ref().ok()).map(|given| &given.position);
    let method = position.and_then(|position| position.method).filter(|_| version >= Version::V32);
    let method =
        method.map(|method| if method_since(method) <= version { method } else { Method::Other });

    w.element_with("eme_pos", &[("pos_method", method.map(Method::name))], |w| {
        identities(w, &located.identities, [&located.esrk, &located.esrd], version);
        match outcome {
            Some(Ok(given)) => position::pd(w, given, form),
            Some(Err(fault)) => poserr(w, fault, now),
            None => {}
        }
        key(w, "esrd", located.esrd.as_ref(), version);
        key(w, "esrk", located.esrk.as_ref(), version);
        if version >= Version::V32 {
            w.optional("trans_id", located.trans_id.as_ref());
        }
        network::serving_cell(w, located.cell.as_ref(), version);
        network::serving_node(w, located.node.as_ref(), version);
        if version >= Version::V35 {
            w.optional("location_id", located.location_id.as_ref());
            position.into_iter().for_each(|position| position::techniques(w, position));
        }
    });
}

fn poserr(w: &mut Writer, fault: &Fault, now: Time) {
    w.element("poserr", |w| {
        result(w, fault);
        time(w, "time", now);
    });
}

/// At least one `msid`, and before 3.4 no more than one.
pub fn identities(
    w: &mut Writer,
    identities: &[Identity],
    [esrk, esrd]: [&Option<AskedKey>; 2],
    version: Version,
) {
    let stand_in = identity_for_key(esrk.as_ref(), esrd.as_ref());
    msid(w, identities.first().unwrap_or(&stand_in), version);
    if version >= Version::V34 {
        identities
            .iter()
            .skip(1)
            .filter(|identity| id_kind_since(identity.kind) <= version)
            .for_each(|identity| msid(w, identity, version));
    }
}

/// A type that the version lacks goes out as the number it holds, or else as operator-specific.
pub fn msid(w: &mut Writer, identity: &Identity, version: Version) {
    let (kind, value) = match identity.number() {
        _ if id_kind_since(identity.kind) <= version => (identity.kind, identity.value.clone()),
        Some(number) => (IdKind::Msisdn, number.digits),
        None => (IdKind::OpeId, identity.value.clone()),
    };
    w.leaf_with(
        "msid",
        &[("type", Some(kind.name())), ("enc", identity.encrypted.then_some("CRP"))],
        value,
    );
}

/// Before 3.5 a local key goes out with no type, the only way that those versions can carry it.
pub fn key(w: &mut Writer, name: &'static str, key: Option<&AskedKey>, version: Version) {
    if let Some(AskedKey { kind, value }) = key {
        let kind = kind.filter(|kind| *kind == KeyType::Na || version >= Version::V35);
        w.leaf_with(name, &[("type", kind.map(KeyType::name))], value);
    }
}
