//! Reads the position in a PIDF-LO. Elements count by their local names, since senders mix up the namespaces.

use chrono::{DateTime, NaiveDateTime, SubsecRound};

use super::{gml, pidf::METHOD_TOKENS};
use crate::{
    call::{Civic, CivicElement, MAX_TEXT, Method, Position, Time},
    xml::{self, Element},
};

/// The descriptions of a place that are looked at, and the parts of an address.
const MAX_PLACES: usize = 16;
const MAX_PARTS: usize = 64;
/// What a shape that states no confidence means (RFC 5491, RFC 7459).
const USUAL_CONFIDENCE: f64 = 95.0;

/// `arrival` dates a position that has no timestamp.
pub fn position(text: &str, arrival: Time, warnings: &mut Vec<String>) -> Result<Position, String> {
    let root = xml::parse(text).map_err(|error| error.to_string())?;
    // A device says more of where a phone is than a tuple, and a person least (RFC 5491, rule 8).
    let holders = ["device", "tuple", "person"]
        .into_iter()
        .flat_map(|name| root.descendants().filter(move |holder| holder.is(name)));
    let places = holders.flat_map(|holder| {
        holder.descendants().filter(|place| place.is("geopriv")).map(move |place| (holder, place))
    });
    let (mut best, mut is_dated) = (None::<Position>, true);
    for (holder, geopriv) in places.take(MAX_PLACES) {
        let time = holder.find("timestamp").and_then(|stamp| timestamp(stamp.text()));
        let next = Position {
            time: time.unwrap_or(arrival).trunc_subsecs(0),
            ..described(geopriv, warnings)
        };
        match &mut best {
            None if next.shape.is_some() || next.civic.is_some() => {
                (best, is_dated) = (Some(next), time.is_some())
            }
            // Another description of the same moment may have the half that the first lacks.
            Some(first)
                if first.time == next.time && first.shape.is_none() && next.shape.is_some() =>
            {
                *first = Position { civic: first.civic.take(), ..next };
            }
            Some(first) if first.time == next.time => {
                first.civic = first.civic.take().or(next.civic)
            }
            Some(first) if !first.names_a_place() && next.names_a_place() => {
                (*first, is_dated) = (next, time.is_some())
            }
            _ => {}
        }
    }
    warnings
        .extend((!is_dated).then(|| {
            "the PIDF-LO has no readable timestamp, so it is dated by its arrival".into()
        }));
    best.ok_or("it holds no readable place".into())
}

fn timestamp(text: &str) -> Option<Time> {
    let bare = || {
        NaiveDateTime::parse_from_str(text, "%Y-%m-%dT%H:%M:%S%.f").ok().map(|time| time.and_utc())
    };
    let time = DateTime::parse_from_str(text, "%Y-%m-%dT%H:%M:%S%.f%#z")
        .ok()
        .map(|time| time.to_utc())
        .or_else(bare);
    time.filter(|time| (0..200_000_000_000).contains(&time.timestamp()))
}

fn described(geopriv: &Element, warnings: &mut Vec<String>) -> Position {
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
    match geopriv.descendants().find(|element| gml::is_shape(element)).map(gml::shape) {
        Some(Ok(gml::Geodetic { shape, altitude, damage })) => {
            let stated = geopriv.find("confidence").map(|_| number("confidence", 0.1..=100.0));
            position.confidence = stated
                .unwrap_or(Some(USUAL_CONFIDENCE))
                .filter(|_| damage.is_empty() && shape.kind().is_area());
            (position.shape, position.altitude) = (Some(shape), altitude);
            warnings.extend(damage);
        }
        Some(Err(cause)) => warnings.push(format!("{cause}; the shape is left out")),
        None => {}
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
