//! `eme_lir` and `slir`, as the gateway sends them to a GMLC and as `lrf locate` asks the gateway.

use super::{
    entry::{identities, key, msid},
    envelope::message,
    network,
};
use crate::{
    call::{
        Accuracy, Call, Horizontal, IdKind, Identity, Numbering, QosClass, Quality, ServingNode,
        Target, Wanted,
    },
    geo::rounded,
    mlp::{Asked, Credentials, Hints, RebidService, TargetForm, Version},
    xml::Writer,
};

/// How a GMLC wants to be asked.
#[derive(Clone, Debug, Default)]
pub struct Manner {
    pub version: Version,
    pub service: RebidService,
    pub form: TargetForm,
    /// Set to ask for an asynchronous answer, to be sent there.
    pub reply_to: Option<String>,
}

/// Asks a network for the position of a call.
pub fn rebid(
    call: &Call,
    wanted: &Wanted,
    hints: &Hints,
    numbering: &Numbering,
    manner: &Manner,
    sender: &Credentials,
) -> String {
    // Where only one identity fits, it should be the one that the network can best page by.
    let mut identities = call.identities_for_network(numbering);
    identities.sort_by_key(|identity: &Identity| match (identity.kind, identity.number()) {
        (IdKind::Msisdn | IdKind::Mdn, Some(number)) if numbering.is_dialable(&number) => 0,
        (IdKind::Imsi, _) => 1,
        (_, Some(number)) if numbering.is_dialable(&number) => 2,
        (IdKind::Imei, _) => 3,
        _ => 4,
    });
    let target =
        Target { identities, esrk: call.esrk().map(Into::into), esrd: call.esrd().map(Into::into) };
    let asked = Asked { target, trans_id: None, hints: hints.clone() };
    request(&asked, call.node().or(hints.node.as_ref()), wanted, manner, sender)
}

pub fn location_request(
    asked: &Asked,
    wanted: &Wanted,
    version: Version,
    sender: &Credentials,
) -> String {
    request(asked, None, wanted, &Manner { version, ..Manner::default() }, sender)
}

fn request(
    asked: &Asked,
    node: Option<&ServingNode>,
    wanted: &Wanted,
    &Manner { version, service, form, ref reply_to }: &Manner,
    sender: &Credentials,
) -> String {
    let Asked { target, trans_id, hints } = asked;
    let is_standard = service == RebidService::Standard;
    let reply_to = reply_to.as_ref().filter(|_| is_standard || version >= Version::V32);
    message(
        "svc_init",
        version,
        Some(sender),
        service.name(),
        &[("res_type", reply_to.map(|_| "ASYNC"))],
        |w| {
            // In an `slir`, and before 3.2, a bare target can carry nothing but its gsm_net_param.
            let is_narrow = is_standard || version < Version::V32;
            if form == TargetForm::Msids || (is_narrow && hints.gsm.is_none()) {
                w.element("msids", |w| msid(w, &asked.msid(), version));
            } else if is_standard {
                msid(w, &asked.msid(), version);
                hints.gsm.iter().for_each(|params| network::gsm_params(w, params));
            } else {
                identities(w, &target.identities, [&target.esrk, &target.esrd], version);
                if hints.gsm.is_some() || version < Version::V34 {
                    network::gsm_params(w, &hints.gsm.clone().unwrap_or_default());
                }
                if version >= Version::V32 {
                    w.optional("trans_id", trans_id.as_ref());
                    key(w, "esrd", target.esrd.as_ref(), version);
                    key(w, "esrk", target.esrk.as_ref(), version);
                }
                hints
                    .supl
                    .iter()
                    .filter(|_| version >= Version::V33)
                    .for_each(|params| network::supl_params(w, params));
                network::serving_node(w, node, version);
            }
            if wanted.quality != Quality::default() {
                w.element("eqop", |w| eqop(w, &wanted.quality, version));
            }
            w.empty("loc_type", &[("type", Some(wanted.loc_type.name()))]);
            if is_standard {
                w.empty("prio", &[("type", Some("HIGH"))]);
            }
            reply_to.into_iter().for_each(|url| w.element("pushaddr", |w| w.leaf("url", url)));
        },
    )
}

fn eqop(w: &mut Writer, quality: &Quality, version: Version) {
    let accuracy = |w: &mut Writer, name, value: f64, class: Option<QosClass>| {
        w.leaf_with(
            name,
            &[("qos_class", class.filter(|_| version >= Version::V32).map(QosClass::name))],
            value,
        );
    };
    quality.delay.iter().for_each(|delay| w.empty("resp_req", &[("type", Some(delay.name()))]));
    w.optional("resp_timer", quality.timer.map(|timer| timer.as_seconds_f64().ceil()));
    match quality.horizontal {
        Some(Accuracy { within: Horizontal::Metres(metres), class }) => {
            accuracy(w, "hor_acc", metres.floor(), class)
        }
        Some(Accuracy { within: Horizontal::ArcSeconds(seconds), class }) => {
            accuracy(w, "ll_acc", rounded(seconds, 4), class)
        }
        None => {}
    }
    quality
        .vertical
        .iter()
        .for_each(|wanted| accuracy(w, "alt_acc", wanted.within.floor(), wanted.class));
    w.optional("max_loc_age", quality.max_age.map(|age| age.num_seconds()));
}
