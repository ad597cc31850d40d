//! `eme_pos` and `pos`, with their identities and keys.

use super::{
    network, position,
    value::{result, time},
};
use crate::{
    call::{AskedKey, IdKind, Identity, KeyType, Method, Time},
    mlp::{
        Code, Fault, Fitted, Form, Located, Version,
        message::identity_for_key,
        vocabulary::{id_kind_since, method_since},
    },
    xml::Writer,
};

type Outcome = Result<Fitted, Fault>;

pub fn eme_pos(w: &mut Writer, located: &Located, form: &Form, now: Time) {
    let version = form.version;
    w.element_with("eme_pos", &attributes(located, version), |w| {
        identities(w, &located.identities, [&located.esrk, &located.esrd], version);
        place(w, located, form, now, version < Version::V34);
        key(w, "esrd", located.esrd.as_ref(), version);
        key(w, "esrk", located.esrk.as_ref(), version);
        w.optional("trans_id", located.trans_id.as_ref().filter(|_| version >= Version::V32));
        network::serving_cell(w, located.cell.as_ref(), version);
        network::serving_node(w, located.node.as_ref(), version);
        w.optional("location_id", located.location_id.as_ref().filter(|_| version >= Version::V35));
        techniques(w, located.outcome.as_ref(), version);
    });
}

pub fn pos(w: &mut Writer, located: &Located, form: &Form, now: Time) {
    let version = form.version;
    w.element_with("pos", &attributes(located, version), |w| {
        let first = located.identities.get(..1).unwrap_or_default();
        identities(w, first, [&located.esrk, &located.esrd], version);
        place(w, located, form, now, true);
        w.optional("trans_id", located.trans_id.as_ref().filter(|_| version >= Version::V32));
        techniques(w, located.outcome.as_ref(), version);
    });
}

fn attributes(located: &Located, version: Version) -> [(&'static str, Option<&'static str>); 2] {
    [
        pos_method(located.outcome.as_ref(), version),
        ("result_type", located.is_intermediate.then_some("INTERMEDIATE")),
    ]
}

pub fn pos_method(
    outcome: Option<&Outcome>,
    version: Version,
) -> (&'static str, Option<&'static str>) {
    let method = outcome.and_then(|outcome| outcome.as_ref().ok()?.position.method);
    let known = |method| if method_since(method) <= version { method } else { Method::Other };
    ("pos_method", method.filter(|_| version >= Version::V32).map(|method| known(method).name()))
}

fn place(w: &mut Writer, located: &Located, form: &Form, now: Time, is_required: bool) {
    match (&located.outcome, located.uri.as_ref().filter(|_| form.version >= Version::V35)) {
        (Some(outcome), _) => pd_or_poserr(w, outcome, form, now),
        (None, Some(uri)) => w.leaf("location_uri", uri),
        (None, None) if is_required => {
            pd_or_poserr(
                w,
                &Err(Code::POSITION_METHOD_FAILURE.because("no position was reported")),
                form,
                now,
            );
        }
        (None, None) => {}
    }
}

pub fn pd_or_poserr(w: &mut Writer, outcome: &Outcome, form: &Form, now: Time) {
    match outcome {
        Ok(given) => position::pd(w, given, form),
        Err(fault) => w.element("poserr", |w| {
            result(w, fault);
            time(w, "time", now);
        }),
    }
}

pub fn techniques(w: &mut Writer, outcome: Option<&Outcome>, version: Version) {
    if let (Some(Ok(given)), Version::V35) = (outcome, version) {
        position::techniques(w, &given.position);
    }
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
        Some(number) => (IdKind::Msisdn, number.digits.into()),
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
