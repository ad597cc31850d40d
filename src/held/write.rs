//! HELD's two replies, and a PIDF-LO on its own.

use super::{
    Error, ErrorCode, Presence, Response,
    device::{self, ID_NAMESPACE},
    pidf,
};
use crate::xml::Writer;

const HELD: &str = "urn:ietf:params:xml:ns:geopriv:held";

pub fn response(Response { uris, presence, device, route }: &Response) -> String {
    let mut writer = Writer::new();
    writer.element_with("locationResponse", &[("xmlns", Some(HELD))], |w| {
        if let Some((uris, expires)) = uris {
            w.element_with(
                "locationUriSet",
                &[("expires", Some(&pidf::date_time(*expires)))],
                |w| uris.iter().for_each(|uri| w.leaf("locationURI", uri)),
            );
        }
        presence.iter().for_each(|presence| pidf::presence(w, presence));
        if !device.is_empty() {
            device::write(w, device);
        }
        if let Some(route) = route {
            // The gateway knows no sub-services, and RFC 5031 lets each fall back to its parent.
            let service = [
                ("serviceUri", Some("urn:service:sos")),
                ("defaultRoute", route.is_default.then_some("true")),
            ];
            w.element_with("routingInformation", &[("xmlns", Some(&format!("{HELD}:ri")))], |w| {
                w.element_with("service", &service, |w| w.leaf("dest", &route.destination));
            });
        }
    });
    one_line(writer)
}

pub fn presence(presence: &Presence) -> String {
    let mut writer = Writer::new();
    pidf::presence(&mut writer, presence);
    one_line(writer)
}

pub fn error(Error { code, message }: &Error) -> String {
    let mut writer = Writer::new();
    writer.element_with("error", &[("xmlns", Some(HELD)), ("code", Some(code.name()))], |w| {
        w.leaf_with("message", &[("xml:lang", Some("en"))], message);
        if *code == ErrorCode::BadIdentifier {
            w.leaf_with(
                "requiredIdentifiers",
                &[("xmlns", Some(ID_NAMESPACE))],
                "uri msisdn imsi imei",
            );
        }
    });
    one_line(writer)
}

/// When it dereferences, Kamailio reads only the first line of a reply unless told otherwise.
fn one_line(writer: Writer) -> String {
    writer.finish().replace('\n', "")
}
