//! Cells, serving nodes and network parameters.

use super::shape::{self, Frame};
use crate::{
    call::{Cell, CellArea, NodeNumber, ServingNode},
    mlp::{
        Version,
        message::{GsmParams, SuplParams},
    },
    xml::Writer,
};

pub fn serving_cell(w: &mut Writer, cell: Option<&Cell>, version: Version) {
    let since = |cell: &Cell| {
        if matches!(cell.area, CellArea::Nr { .. }) { Version::V35 } else { Version::V34 }
    };
    if let Some(cell) = cell.filter(|cell| since(cell) <= version) {
        w.element("serving_cell", |w| cell_identity(w, cell));
    }
}

fn cell_identity(w: &mut Writer, Cell { plmn, area }: &Cell) {
    let fields = |w: &mut Writer, fields: &[(&'static str, &String)]| {
        [("mcc", &plmn.mcc), ("mnc", &plmn.mnc)]
            .iter()
            .chain(fields)
            .for_each(|(name, value)| w.leaf(name, value));
    };
    match area {
        CellArea::Cgi { lac, cell } => {
            w.element("cgi", |w| fields(w, &[("lac", lac), ("cellid", cell)]))
        }
        CellArea::Sai { lac, sac } => {
            w.element("sai", |w| fields(w, &[("lac", lac), ("sac", sac)]))
        }
        CellArea::Lte { cell } => fields(w, &[("lte_ci", cell)]),
        CellArea::Nr { cell } => fields(w, &[("nr_ci", cell)]),
    }
}

pub fn serving_node(w: &mut Writer, node: Option<&ServingNode>, version: Version) {
    let since = |node: &ServingNode| {
        if matches!(node, ServingNode::Amf { .. }) { Version::V35 } else { Version::V34 }
    };
    let Some(node) = node.filter(|node| since(node) <= version) else { return };
    let named = |w: &mut Writer, element, name, realm: &Option<String>| {
        w.leaf(element, name);
        w.optional("diameter_realm", realm.as_ref());
    };
    w.element("target_serving_node", |w| match node {
        ServingNode::Msc(number) => node_number(w, "vmscid", "vmscno", number),
        ServingNode::Sgsn(number) => node_number(w, "sgsnid", "sgsnno", number),
        ServingNode::SgsnName { name, realm } => named(w, "sgsn_name", name, realm),
        ServingNode::Mme { name, realm } => named(w, "mme_name", name, realm),
        ServingNode::Amf { name } => named(w, "amf_name", name, &None),
    });
}

fn node_number(w: &mut Writer, element: &'static str, last: &'static str, number: &NodeNumber) {
    w.element(element, |w| {
        w.optional("cc", number.cc.as_ref());
        w.optional("ndc", number.ndc.as_ref());
        w.leaf(last, &number.number);
    });
}

pub fn gsm_params(w: &mut Writer, params: &GsmParams) {
    w.element("gsm_net_param", |w| {
        params.cgi.iter().for_each(|cell| cell_identity(w, cell));
        if params.msc.is_some() || params.vlr.is_some() {
            w.element("neid", |w| {
                params.msc.iter().for_each(|number| node_number(w, "vmscid", "vmscno", number));
                params.vlr.iter().for_each(|number| node_number(w, "vlrid", "vlrno", number));
            });
        }
        for (name, value) in [
            ("nmr", &params.nmr),
            ("ta", &params.ta),
            ("lmsi", &params.lmsi),
            ("imsi", &params.imsi),
        ] {
            w.optional(name, value.as_ref());
        }
    });
}

pub fn supl_params(w: &mut Writer, params: &SuplParams) {
    w.element("supl_support_params", |w| {
        w.optional("ip_address", params.ip_address.as_ref());
        params
            .shape
            .iter()
            .for_each(|area| w.element("shape", |w| shape::shape(w, area, &Frame::Wgs84)));
    });
}
