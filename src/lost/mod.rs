//! LoST (RFC 5222), as a client that asks which PSAP serves a place. Pure.

mod cache;
mod read;

#[cfg(test)]
mod tests;

pub use cache::Cache;
pub use read::{Answer, Mapping, answer};

use crate::{call::Civic, geo::Coord, held::civic, xml::Writer};

pub const MEDIA_TYPE: &str = "application/lost+xml";

#[derive(Clone, Debug, PartialEq)]
pub enum Location {
    Point(Coord),
    Address(Civic),
}

/// It names no caller, so an address goes without whose it is.
pub fn find_service(location: &Location, service: &str) -> String {
    let mut writer = Writer::new();
    let attributes = [
        ("xmlns", "urn:ietf:params:xml:ns:lost1"),
        ("recursive", "true"),
        ("serviceBoundary", "value"),
    ];
    writer.element_with("findService", &attributes.map(|(name, value)| (name, Some(value))), |w| {
        let mut within =
            |profile, namespace: (&'static str, &str), content: &dyn Fn(&mut Writer)| {
                w.element_with(
                    "location",
                    &[
                        ("id", Some("caller")),
                        ("profile", Some(profile)),
                        (namespace.0, Some(namespace.1)),
                    ],
                    content,
                );
            };
        match location {
            Location::Point(Coord { lat, lon }) => {
                within("geodetic-2d", ("xmlns:gml", "http://www.opengis.net/gml"), &|w| {
                    w.element_with(
                        "gml:Point",
                        &[("srsName", Some("urn:ogc:def:crs:EPSG::4326"))],
                        |w| w.leaf("gml:pos", format_args!("{lat:.7} {lon:.7}")),
                    );
                })
            }
            Location::Address(address) => {
                let mut address = address.clone();
                address.elements.retain(|part| {
                    civic::is_basic(part.kind()) && !["NAM", "LOC"].contains(&part.kind())
                });
                within(
                    "civic",
                    ("xmlns:ca", "urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"),
                    &|w| civic::write(w, &address),
                );
            }
        }
        w.leaf("service", service);
    });
    writer.finish()
}
