//! Reads the places in a PIDF-LO. Elements count by their local names, since senders mix up the namespaces.

use chrono::{DateTime, SubsecRound, TimeDelta};

pub use super::places::Place;
use super::{gml, pidf::METHOD_TOKENS};
use crate::{
    call::{Civic, CivicElement, MAX_TEXT, Method, Position, Time},
    xml::{self, Element, Timestamp},
};

/// The descriptions of a place that are looked at, and the parts of an address.
const MAX_PLACES: usize = 16;
const MAX_PARTS: usize = 64;
/// What a shape that states no confidence means (RFC 5491, RFC 7459).
const USUAL_CONFIDENCE: f64 = 95.0;

/// Each shape or address that a document gives, the most telling first. There is at least one.
/// `arrival` dates those that have no timestamp.
pub fn places(text: &str, arrival: Time, warnings: &mut Vec<String>) -> Result<Vec<Place>, String> {
    let root = xml::parse(text).map_err(|error| error.to_string())?;
    // A device says more of where a phone is than a tuple, and a person least (RFC 5491, rule 8).
    let holders = ["device", "tuple", "person"]
        .into_iter()
        .flat_map(|name| root.descendants().filter(move |holder| holder.is(name)));
    let described = holders.flat_map(|holder| {
        holder.descendants().filter(|place| place.is("geopriv")).map(move |place| (holder, place))
    });
    let mut described: Vec<_> = described.take(MAX_PLACES).collect();
    if described.is_empty() {
        // Only the first, since nothing says which timestamp goes with a second.
        described.extend(root.find("geopriv").map(|place| (&root, place)));
    }
    let place = |(holder, geopriv): (&Element, &Element)| {
        let time = holder.find("timestamp").and_then(|stamp| timestamp(stamp.text(), arrival));
        let position = Position {
            time: time.unwrap_or(arrival).trunc_subsecs(0),
            ..description(geopriv, warnings)
        };
        (position.shape.is_some() || position.civic.is_some())
            .then(|| Place { position, is_dated: time.is_some() })
    };
    let places: Vec<_> = described.into_iter().filter_map(place).collect();
    if places.is_empty() { Err("it holds no readable place".into()) } else { Ok(places) }
}

/// What is not read here is dated by its arrival, so even a bare date is better: it counts from its start.
fn timestamp(text: &str, arrival: Time) -> Option<Time> {
    let utc = |stamp: Timestamp| stamp.local.and_utc() - stamp.offset.unwrap_or_default();
    // A date cut short, read as Unix time, lies years ahead.
    let time = xml::unix_time(text)
        .filter(|time| *time - arrival < TimeDelta::days(1))
        .or_else(|| Timestamp::read(text).map(utc))
        .or_else(|| DateTime::parse_from_rfc2822(text).ok().map(|time| time.to_utc()))
        .or_else(|| {
            Timestamp::read(&format!("{}T00:00", text.trim_end_matches(['Z', 'z']))).map(utc)
        });
    time.filter(|time| (0..200_000_000_000).contains(&time.timestamp()))
}

fn description(geopriv: &Element, warnings: &mut Vec<String>) -> Position {
    let number = |name, range: std::ops::RangeInclusive<f64>| {
        xml::decimal(geopriv.find(name)?.text().split(' ').next()?)
            .filter(|number| range.contains(number))
    };
    let token = geopriv.find("method").map(Element::text).unwrap_or_default();
    let method = METHOD_TOKENS
        .iter()
        .find(|(_, known)| known.eq_ignore_ascii_case(token))
        .map(|(method, _)| *method);
    let mut position = Position {
        civic: geopriv.find("civicAddress").and_then(address),
        // That token stands for more methods than the one that it is written for.
        method: method.filter(|method| *method != Method::EOtd).or_else(|| Method::parse(token)),
        speed: number("speed", 0.0..=1000.0),
        direction: number("heading", 0.0..=360.0),
        ..Position::default()
    };
    if let Some(gml::Geodetic { shape, altitude, damage }) = gml::within(geopriv, warnings) {
        let stated = geopriv.find("confidence").map(|_| number("confidence", 0.1..=100.0));
        position.confidence = stated
            .unwrap_or(Some(USUAL_CONFIDENCE))
            .filter(|_| damage.is_empty() && shape.kind().is_area());
        (position.shape, position.altitude) = (Some(shape), altitude);
        warnings.extend(damage);
    }
    position
}

fn address(element: &Element) -> Option<Civic> {
    let cut = |text: &str| text[..text.floor_char_boundary(MAX_TEXT)].to_owned();
    let language = |element: &Element| {
        element
            .attributes
            .iter()
            .find(|(name, _)| name == "lang" || name == "xml:lang")
            .map(|(_, tag)| cut(tag))
    };
    let part = |part: &Element| CivicElement {
        language: language(part),
        ..CivicElement::new(&cut(&part.name).to_uppercase(), cut(part.text()))
    };
    let parts =
        element.all_children().filter(|part| !part.text().is_empty()).take(MAX_PARTS).map(part);
    Civic::of(parts).map(|civic| Civic { language: language(element), ..civic })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{
        call::Measure,
        geo::{Shape, testing::*},
        held::{self, Presence},
    };

    fn position(text: &str, arrival: Time, warnings: &mut Vec<String>) -> Result<Position, String> {
        Ok(Place::combine(places(text, arrival, warnings)?, arrival, warnings).unwrap())
    }

    fn place(holder: &str, content: &str) -> String {
        format!(
            "<{holder}><geopriv><location-info>{content}</location-info></geopriv><timestamp>2026-03-01T13:00:00+01:00</timestamp></{holder}>"
        )
    }

    fn read(content: &str) -> Result<Position, String> {
        position(
            &format!("<presence>{}</presence>", place("tuple", content)),
            Time::default(),
            &mut Vec::new(),
        )
    }

    #[test]
    fn a_damaged_shape_keeps_its_size_and_loses_its_confidence() {
        for (name, sizes, least) in [
            (
                "Ellipse",
                "<semiMajorAxis>900</semiMajorAxis><semiMinorAxis>9</semiMinorAxis>",
                900.0,
            ),
            (
                "ArcBand",
                "<innerRadius>4000</innerRadius><startAngle>0</startAngle><openingAngle>9</openingAngle>",
                4000.0,
            ),
            ("Circle", "<radius>9</radius><outerRadius>700</outerRadius>", 700.0),
        ] {
            let position = read(&format!(
                "<{name}><pos>38 -77</pos>{sizes}</{name}><confidence>90</confidence>"
            ))
            .unwrap();
            assert!(
                position.uncertainty() >= Some(least) && position.confidence.is_none(),
                "{position:?}"
            );
        }
        assert!(
            [
                "<Point><pos>0 0</pos></Point>",
                "<Point srsName='EPSG:3857'><pos>38 -77</pos></Point>",
                "<Point><pos>38</pos></Point>"
            ]
            .iter()
            .all(|shape| read(shape).is_err())
        );
    }

    #[test]
    fn a_number_may_have_a_comma_and_a_size_in_doubt_is_the_larger() {
        for (text, metres) in [("900,5", 900.5), ("1,500", 1500.0), ("1 500", 1500.0)] {
            let sizes = format!(
                "<semiMajorAxis>{text}</semiMajorAxis><semiMinorAxis>9</semiMinorAxis><orientation>2,500</orientation>"
            );
            let position = read(&format!(
                "<Ellipse><pos>38 -77</pos>{sizes}</Ellipse><confidence>67,5</confidence>"
            ))
            .unwrap();
            let centre = "38,-77".parse().unwrap();
            let ellipse =
                Shape::Ellipse { centre, semi_major: metres, semi_minor: 9.0, angle: 2.5 };
            assert_eq!((position.shape, position.confidence), (Some(ellipse), Some(67.5)));
        }
    }

    #[test]
    fn solids_units_and_the_first_rfcs_point_are_read() {
        let sphere = read("<Sphere><pos>38 -77 30</pos><radius uom='urn:ogc:def:uom:EPSG::9002'>100</radius></Sphere>").unwrap();
        assert_eq!(
            (sphere.altitude, sphere.confidence),
            (Some(Measure { value: 30.0, uncertainty: Some(30.48) }), Some(95.0))
        );
        let ring = "<exterior><LinearRing><posList>38 -77 10 38 -77.001 10 38.001 -77 10</posList></LinearRing></exterior>";
        let prism = read(&format!(
            "<Prism><base><Polygon>{ring}</Polygon></base><height>4</height></Prism>"
        ))
        .unwrap();
        assert_eq!(prism.altitude, Some(Measure { value: 12.0, uncertainty: Some(2.0) }));
        let point = read(
            "<location><Point><coordinates>38:30:00N 77:15:00W</coordinates></Point></location>",
        )
        .unwrap();
        assert_eq!(
            (point.shape, point.time.to_rfc3339()),
            (
                Some(Shape::Point { centre: "38.5,-77.25".parse().unwrap() }),
                "2026-03-01T12:00:00+00:00".into()
            )
        );
    }

    #[test]
    fn a_device_counts_before_a_tuple_and_an_address_of_the_same_moment_is_added() {
        let point = |lat| format!("<Point><pos>{lat} -77</pos></Point>");
        let all = [
            place("person", &point(1)),
            place("tuple", &point(2)),
            place("tuple", "<civicAddress><RD>Alder</RD></civicAddress>"),
            place("device", &point(3)),
        ];
        let position = position(
            &format!("<presence>{}</presence>", all.concat()),
            Time::default(),
            &mut Vec::new(),
        )
        .unwrap();
        assert_eq!(
            (position.shape.unwrap().middle().lat, &*position.civic.unwrap().elements[0].value),
            (3.0, "Alder")
        );
    }

    const CIRCLE: &str = "<Circle><pos>38 -77</pos><radius>850</radius></Circle>";

    #[test]
    fn a_place_outside_any_tuple_counts_with_its_time_where_there_is_no_other() {
        let read = |text: &str| position(text, Time::default(), &mut Vec::new()).unwrap();
        let (usual, loose) = (place("tuple", CIRCLE), place("status", CIRCLE));
        for text in [place("presence", CIRCLE), format!("<presence><tuple/>{loose}</presence>")] {
            assert_eq!(read(&text), read(&usual), "{text}");
        }
        let both = format!("<presence>{}{usual}</presence>", loose.replace("38 -77", "9 9"));
        assert_eq!(read(&both), read(&usual));
    }

    #[test]
    fn a_timestamp_is_read_in_any_spelling_that_has_one_meaning() {
        let noon: Time = "2026-03-01T12:00:00Z".parse().unwrap();
        let hours_after_noon = |stamp: &str| {
            let tuple = place("tuple", CIRCLE).replace("2026-03-01T13:00:00+01:00", stamp);
            let read = position(&tuple, noon + TimeDelta::hours(3), &mut Vec::new());
            (read.unwrap().time - noon).as_seconds_f64() / 3600.0
        };
        for stamp in [
            "2026-03-01 12:00:00Z",
            "2026-03-01T12:00Z",
            "20260301T120000Z",
            "2026-03-01t12:00:00z",
            "2026-03-01T12:00:00 UTC",
            "2026-03-01T12:00:00,5Z",
            "2026-03-01T12:00:00",
            "2026-3-1T7:00:00-05",
            "2026-03-01T13:00+01:00[Europe/Paris]",
            "2026-03-01 13:00:00 +0100 CET",
            "2026-02-28T24:00:00-12:00",
            "Sun, 01 Mar 2026 12:00:00 GMT",
            "1772366400",
            "1772366400999",
        ] {
            assert_eq!(hours_after_noon(stamp), 0.0, "{stamp}");
        }
        assert_eq!(
            ["2026-03-01", "01/03/2026 12:00", "2026-ü", ""].map(hours_after_noon),
            [-12.0, 3.0, 3.0, 3.0]
        );
    }

    #[test]
    fn a_size_is_kept_however_its_unit_is_spelled() {
        for radius in [
            " uom='meters'>850",
            " uom='Metre'>850",
            " uom='km'>0.85",
            ">850 m",
            " uom='m'>0,85km",
            " uom='urn:ogc:def:uom:EPSG:6.6:9001'>850",
        ] {
            let position = read(&CIRCLE.replace(">850", radius)).unwrap();
            assert_eq!(
                (position.uncertainty(), position.confidence),
                (Some(850.0), Some(95.0)),
                "{radius}"
            );
        }
    }

    #[test]
    fn of_a_point_and_an_area_the_area_counts_with_the_points_height() {
        let point = "<Point><pos>38 -77 30</pos></Point>";
        for shapes in [
            [point, CIRCLE, ""],
            [CIRCLE, point, ""],
            [&CIRCLE.replace("38 -77", "0 0"), point, CIRCLE],
        ] {
            let position = read(&shapes.concat()).unwrap();
            assert_eq!(
                (position.uncertainty(), position.altitude.map(|height| height.value)),
                (Some(850.0), Some(30.0))
            );
        }
        let landmark = format!(
            "{point}<relative-location><reference>{CIRCLE}</reference></relative-location>"
        );
        assert!(matches!(read(&landmark).unwrap().shape, Some(Shape::Point { .. })));
    }

    #[test]
    fn a_polygon_is_read_in_any_spelling_and_outlives_a_bad_hole() {
        let polygon = |rings: &str| read(&format!("<Polygon>{rings}</Polygon>")).unwrap();
        let list = "<posList>38 -77 38 -77.1 38.1 -77</posList>";
        let exterior = format!("<exterior><LinearRing>{list}</LinearRing></exterior>");
        let usual = polygon(&exterior);
        for rings in [
            &exterior.replace("exterior", "outerBoundaryIs"),
            list,
            "<exterior><coordinates>38,-77 38, -77.1 38.1,-77</coordinates></exterior>",
            "<exterior><coordinates>38,-77,5 38,-77.1,5 38.1,-77,5</coordinates></exterior>",
            "<exterior><coordinates decimal=',' cs=';'>38;-77 38;-77,1 38,1;-77</coordinates></exterior>",
        ] {
            assert_eq!(polygon(rings).shape, usual.shape, "{rings}");
        }
        let holed = polygon(&format!("{exterior}<interior/>"));
        assert_eq!((holed.shape, holed.confidence), (usual.shape, None));
        assert!(
            read(&format!("<Prism srsName='Mars'><Polygon>{exterior}</Polygon></Prism>")).is_err()
        );
    }

    #[test]
    fn any_known_system_of_latitude_and_longitude_is_read() {
        for name in ["WGS84", "wgs 84", "urn:ogc:def:crs:EPSG::4269"] {
            let position =
                read(&CIRCLE.replace("<Circle", &format!("<Circle srsName='{name}'"))).unwrap();
            assert!(
                position.shape.unwrap().middle().distance("38,-77".parse().unwrap()) < 3.0,
                "{name}"
            );
        }
    }

    #[test]
    fn a_shape_is_never_lost_to_an_address_and_neither_is_made_newer() {
        let arrival: Time = "2026-03-01T12:00:09Z".parse().unwrap();
        for (stamp, has_address, age) in [
            ("2026-03-01T12:00:05Z", true, 9),
            ("", true, 9),
            ("2026-03-01T11:59:59Z", true, 10),
            ("2026-02-28T12:00:00Z", false, 9),
        ] {
            let address = place("device", "<civicAddress><RD>Alder</RD></civicAddress>")
                .replace("2026-03-01T13:00:00+01:00", stamp);
            let both = format!("<presence>{address}{}</presence>", place("tuple", CIRCLE));
            let read = position(&both, arrival, &mut Vec::new()).unwrap();
            assert_eq!(
                (read.uncertainty(), read.civic.is_some(), (arrival - read.time).num_seconds()),
                (Some(850.0), has_address, age),
                "{stamp}"
            );
        }
    }

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn what_the_gateway_writes_reads_back_as_a_shape_that_covers_it(shape in any_shape(), height in prop::option::of(1.0..99.0f64)) {
            let altitude = height.map(|metres| Measure { value: 10.0, uncertainty: Some(metres) });
            let written = held::presence(&Presence { position: Position { shape: Some(shape.clone()), altitude, ..Position::default() }, ..Presence::default() });
            let (middle, reach) = position(&written, Time::default(), &mut Vec::new()).unwrap().shape.unwrap().enclosing_circle();
            prop_assert!(points_within(&shape).iter().all(|point| point.distance(middle) <= reach * 1.001 + 0.1), "{}", written);
        }
    }
}
