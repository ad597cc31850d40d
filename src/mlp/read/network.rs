//! Cells, serving nodes, and the network parameters that a PSAP may pass along.

use super::{
    Warnings,
    coord::Frame,
    shape,
    value::{optional_text, required, required_text},
};
use crate::{
    call::{Cell, CellArea, NodeNumber, Plmn, ServingNode},
    mlp::message::{GsmParams, SuplParams},
    xml::Element,
};

/// The first cell that these elements hold: in `serving_cell`, also as drafts and examples of the
/// specification spell it, in `gsm_net_param`, or bare.
pub fn serving_cell(holders: &[Option<&Element>], warnings: &mut Warnings) -> Option<Cell> {
    const NAMES: [&str; 6] =
        ["serving_cell", "servingcell", "servicingell", "gsm_net_param", "cgi", "sai"];
    let holders = || holders.iter().flatten();
    NAMES.iter().flat_map(|name| holders().filter_map(|holder| holder.child(name))).find_map(
        |element| {
            let codes = element.child("cgi").or(element.child("sai")).unwrap_or(element);
            if element.is("gsm_net_param") {
                codes.child("mcc")?;
            } else if !element.is("serving_cell") {
                warnings.add(format!("<{}> is read as serving_cell", element.name));
            }
            warnings.salvage(cell(codes), "the cell is left out")
        },
    )
}

fn cell(element: &Element) -> Result<Cell, String> {
    let field = |name| required_text(element, name);
    let area =
        match ["lte_ci", "nr_ci", "sac"].into_iter().find(|name| element.child(name).is_some()) {
            Some("lte_ci") => CellArea::Lte { cell: field("lte_ci")? },
            Some("nr_ci") => CellArea::Nr { cell: field("nr_ci")? },
            Some(_) => CellArea::Sai { lac: field("lac")?, sac: field("sac")? },
            None => CellArea::Cgi { lac: field("lac")?, cell: field("cellid")? },
        };
    let cell = Cell { plmn: Plmn { mcc: field("mcc")?, mnc: field("mnc")? }, area };
    if cell.is_unknown() {
        Err("the cell's code is reserved, or means unknown".into())
    } else {
        Ok(cell)
    }
}

pub fn serving_node(element: &Element, warnings: &mut Warnings) -> Option<ServingNode> {
    let realm = optional_text(element, "diameter_realm", warnings);
    let name = |name| required_text(element, name);
    let kinds = ["vmscid", "sgsnid", "mme_name", "sgsn_name", "amf_name"];
    let node = match kinds.into_iter().find(|kind| element.child(kind).is_some()) {
        Some("vmscid") => node_number(element, "vmscid", "vmscno").map(ServingNode::Msc),
        Some("sgsnid") => node_number(element, "sgsnid", "sgsnno").map(ServingNode::Sgsn),
        Some("mme_name") => name("mme_name").map(|name| ServingNode::Mme { name, realm }),
        Some("sgsn_name") => name("sgsn_name").map(|name| ServingNode::SgsnName { name, realm }),
        Some(_) => name("amf_name").map(|name| ServingNode::Amf { name }),
        None => Err("<target_serving_node> names no MSC, SGSN, MME or AMF".into()),
    };
    warnings.salvage(node, "the node is left out")
}

fn node_number(parent: &Element, name: &str, number: &str) -> Result<NodeNumber, String> {
    let element = required(parent, name)?;
    let part = |name| required_text(element, name);
    Ok(NodeNumber { cc: part("cc").ok(), ndc: part("ndc").ok(), number: part(number)? })
}

pub fn gsm_params(element: &Element, warnings: &mut Warnings) -> GsmParams {
    let mut node = |name, number| {
        let neid = element.child("neid").filter(|neid| neid.child(name).is_some())?;
        warnings.salvage(node_number(neid, name, number), "it is left out")
    };
    let (msc, vlr) = (node("vmscid", "vmscno"), node("vlrid", "vlrno"));
    let cgi =
        element.child("cgi").and_then(|cgi| warnings.salvage(cell(cgi), "the cell is left out"));
    let cgi = cgi.filter(|cell| matches!(cell.area, CellArea::Cgi { .. }));
    let [nmr, ta, lmsi, imsi] =
        ["nmr", "ta", "lmsi", "imsi"].map(|name| optional_text(element, name, warnings));
    GsmParams { cgi, msc, vlr, nmr, ta, lmsi, imsi }
}

pub fn supl_params(element: &Element, frame: &Frame, warnings: &mut Warnings) -> SuplParams {
    let shape = element.child("shape").map(|wrapper| shape::within(wrapper, frame, warnings));
    SuplParams {
        ip_address: optional_text(element, "ip_address", warnings),
        shape: shape
            .and_then(|shape| warnings.salvage(shape, "the shape is left out"))
            .map(|read| read.shape),
    }
}
