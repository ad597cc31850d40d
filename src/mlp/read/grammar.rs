//! Notes where a message departs from MLP's structure. Reading goes on regardless.

use super::Warnings;
use crate::xml::{Element, excerpt};

const SHAPES: &str = "Point|LineString|Polygon|Box|CircularArea|CircularArcArea|EllipticalArea|MultiLineString|MultiPoint|MultiPolygon|LinearRing";

/// Each element's children, in order. Names joined by `|` may come in any order among themselves.
/// Elements that are not listed are not looked into.
fn children_of(parent: &str) -> Option<&'static str> {
    Some(match parent {
        "svc_init" | "svc_result" => {
            "hdr emerep|eme_lir|eme_lia|eme_lirep|slir|slia|slirep|slrep|hlir|tlrr|tlrsr|tlrqr"
        }
        "hdr" => {
            "client sessionid subclient requestor supported_shapes serving_node_privacy_action"
        }
        "client" => "id pwd serviceid requestmode applicationid",
        "emerep" => "eme_event locationserver_address",
        "eme_event" => "eme_pos",
        "eme_lia" => "eme_pos|req_id|result add_info",
        "eme_lir" => {
            "msids|msid|gsm_net_param|trans_id|esrd|esrk|supl_support_params|target_serving_node \
             eqop geo_info loc_type pushaddr MapRequest ReferencePoint"
        }
        "eme_lirep" => "req_id eme_pos|result add_info",
        "slir" => {
            "msids|msid|codeword|gsm_net_param|trans_id eqop geo_info loc_type prio pushaddr service_coverage \
             MapRequest MotionStateRequest ReferencePoint"
        }
        "slia" => "pos|req_id|result add_info",
        "slirep" => "req_id pos",
        "slrep" => "pos",
        "pos" => "msid pd|location_uri|poserr gsm_net_param trans_id add_info positioning_data",
        "hlir" => {
            "msid trans_id start_time stop_time interval qop geo_info no_of_reports pushaddr prio"
        }
        "tlrr" => {
            "msids interval start_time stop_time duration tlrr_event analytic_report qop geo_info pushaddr \
             loc_type prio service_coverage MapRequest ReferencePoint"
        }
        "tlrsr" => "msids|msid req_id lcs_ref",
        "msids" => "msid|codeword|session|trans_id|msid_range|msid_group",
        "eqop" => "resp_req resp_timer ll_acc|hor_acc alt_acc max_loc_age",
        "eme_pos" => {
            "msid pd|location_uri|poserr esrd esrk trans_id serving_cell target_serving_node location_id positioning_data"
        }
        "poserr" => "result add_info time",
        "pd" => {
            "time shape|relativelocation civicloc MapData alt alt_unc|alt_acc speed direction lev_conf qos_not_met \
             MotionStateList floor_number floor_number_unc uncompensatedBarometricPressure"
        }
        "shape" => SHAPES,
        "Point" | "LineString" | "Box" | "LinearRing" => "coord",
        "CircularArea" => "coord radius distanceUnit",
        "EllipticalArea" => "coord angle semiMajor semiMinor angularUnit distanceUnit",
        "CircularArcArea" => {
            "coord inRadius outRadius startAngle stopAngle angularUnit distanceUnit"
        }
        "coord" => "X Y Z Zone Hemisphere",
        _ => return None,
    })
}

/// Which of the groups in `order` has this name.
fn place_of(name: &str, order: &str) -> Option<usize> {
    let mut groups = order.as_bytes().split(|byte| *byte == b' ');
    groups.position(|group| {
        group.split(|byte| *byte == b'|').any(|known| known.eq_ignore_ascii_case(name.as_bytes()))
    })
}

pub fn check(element: &Element, warnings: &mut Warnings) {
    let Some(order) = children_of(&element.name) else { return };
    let parent = &element.name;
    let mut reached = 0;
    for child in element.all_children() {
        let is_native = child.namespace.is_none() || child.namespace == element.namespace;
        let place = place_of(&child.name, order);
        match place.filter(|_| is_native) {
            Some(place) if place < reached => {
                warnings.add(format!("<{}> is out of order in <{parent}>", child.name))
            }
            Some(place) => reached = place,
            None => {
                warnings.add(format!("<{}> in <{parent}> is not MLP", excerpt(&child.name)));
                continue;
            }
        }
        check(child, warnings);
    }
}
