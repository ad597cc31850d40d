//! LoST's questions and answers, and the cache of mappings.

use chrono::TimeDelta;
use proptest::prelude::*;

use super::*;
use crate::{
    call::{CivicElement, Time},
    geo::testing::seeded,
};

const SOS: &str = "urn:service:sos";

fn mapping(expires: &str, uri: &str, more: &str) -> Result<Mapping, String> {
    let ring = |side: &str, low: f64, high: f64| {
        format!(
            "<{side}><LinearRing><posList>{low} {low} {low} {high} {high} {high} {high} {low}</posList></LinearRing></{side}>"
        )
    };
    let boundary = format!(
        "<serviceBoundary><Polygon>{}{}</Polygon></serviceBoundary>",
        ring("exterior", 10.0, 20.0),
        ring("interior", 14.0, 16.0)
    );
    let mapping = format!(
        "<mapping expires='{expires}'>{boundary}<uri>xmpp:a@b</uri><uri>{uri}</uri></mapping>"
    );
    match answer(&format!("<findServiceResponse>{mapping}{more}</findServiceResponse>"))? {
        Answer::Mapping(mapping) => Ok(mapping),
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_mapping_is_kept_only_for_its_service_until_it_expires_and_never_if_it_is_a_default() {
    let (start, inside) = (Time::default(), Coord { lat: 11.0, lon: 11.0 });
    let found = |expires, more, service, days| {
        let mut cache = Cache::default();
        cache.keep(SOS, &mapping(expires, "sip:a@b", more).unwrap(), start);
        cache.find(service, inside, start + TimeDelta::days(days)).is_some()
    };
    assert!(found("1970-01-03T00:00:00Z", "", SOS, 1) && found("NO-EXPIRATION", "", SOS, 9999));
    assert!(!found("1970-01-03T00:00:00Z", "", SOS, 2) && !found("NO-CACHE", "", SOS, 0));
    assert!(!found("NO-EXPIRATION", "", "urn:service:sos.fire", 0));
    assert!(!found("NO-EXPIRATION", "<warnings><defaultMappingReturned/></warnings>", SOS, 0));
}

#[test]
fn a_boundary_with_an_unreadable_hole_is_not_kept() {
    let exterior = "<exterior><posList>10 10 10 20 20 20</posList></exterior>";
    let areas = |hole| {
        let boundary =
            format!("<serviceBoundary><Polygon>{exterior}{hole}</Polygon></serviceBoundary>");
        match answer(&format!(
            "<findServiceResponse><mapping>{boundary}<uri>sip:a@b</uri></mapping></findServiceResponse>"
        )) {
            Ok(Answer::Mapping(mapping)) => mapping.boundary.len(),
            other => panic!("{other:?}"),
        }
    };
    assert_eq!(["", "<interior/>", "<innerBoundaryIs/>"].map(areas), [1, 0, 0]);
}

#[test]
fn a_server_can_put_no_header_into_a_redirect() {
    assert_eq!(mapping("", "sips:a@b;lr?P-Asserted-Identity=x", "").unwrap().uri, "sips:a@b;lr");
    assert!(
        ["sip:a@b&gt;;q=1", "sip:a@b&#13;&#10;X: y", "sip:", "tel:1", "sip:a@"]
            .iter()
            .all(|uri| mapping("", uri, "").is_err())
    );
    assert_eq!(answer("<errors><notFound/></errors>").unwrap_err(), "the server answered notFound");
}

#[test]
fn an_address_is_asked_about_without_whose_it_is() {
    let parts = [("A3", "Alder"), ("NAM", "Ann"), ("LOC", "ask for Ann"), ("OWNER", "Ann")]
        .map(|(label, value)| CivicElement::new(label, value));
    let request = find_service(&Location::Address(Civic::of(parts).unwrap()), SOS);
    assert!(
        request.contains("<ca:A3>Alder")
            && request.contains("profile=\"civic\"")
            && !request.contains("Ann"),
        "{request}"
    );
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_cache_answers_for_exactly_the_ground_inside_the_boundary(lat in 9.0..21.0f64, lon in 9.0..21.0f64) {
        let mut cache = Cache::default();
        cache.keep(SOS, &mapping("NO-EXPIRATION", "sip:a@b", "").unwrap(), Time::default());
        let is_within = |low, high| [lat, lon].iter().all(|degrees| (low..high).contains(degrees));
        prop_assert_eq!(cache.find(SOS, Coord { lat, lon }, Time::default()).is_some(), is_within(10.0, 20.0) && !is_within(14.0, 16.0));
    }

    #[test]
    fn any_uri_is_refused_or_can_be_written(uri in "sip:[ -%'-;=-~]{0,12}") {
        prop_assert!(mapping("", &uri, "").ok().is_none_or(|mapping| !mapping.uri.contains([' ', '"', '?', '>', '\\'])));
    }
}
