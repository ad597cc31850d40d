//! HELD requests as clients write them, and the PIDF-LO that answers them.

use proptest::prelude::*;

use super::*;
use crate::{
    call::{
        Civic, CivicElement, Failure, IdKind, Identity, LocType, Measure, Method, Position, Wanted,
    },
    geo::{Coord, Offset, Shape, ShapeKind, testing},
    xml::{Element, parse},
};

const HERE: Coord = Coord { lat: 38.5, lon: -77.25 };
const ARC: Shape =
    Shape::Arc { centre: HERE, inner: 100.0, outer: 300.0, start: 350.0, sweep: 40.0 };

/// Clockwise, and not closed.
fn corners() -> Vec<Coord> {
    [0.0, 120.0, 240.0].map(|bearing| HERE.moved(Offset::polar(bearing, 200.0))).into()
}

fn position(shape: Shape, altitude: Option<(f64, Option<f64>)>) -> Position {
    let altitude = altitude.map(|(value, uncertainty)| Measure { value, uncertainty });
    Position { shape: Some(shape), altitude, ..Position::default() }
}

fn pidf(position: Position) -> Element {
    parse(&presence(&Presence { position, ..Presence::default() })).unwrap()
}

fn all<'a>(parent: &'a Element, name: &str) -> Vec<&'a Element> {
    parent
        .all_children()
        .flat_map(|child| if child.name == name { vec![child] } else { all(child, name) })
        .collect()
}

fn text<'a>(parent: &'a Element, name: &str) -> &'a str {
    all(parent, name).first().map_or("", |element| element.text())
}

fn places(root: &Element) -> Vec<&Element> {
    all(root, "location-info").iter().filter_map(|info| info.all_children().next()).collect()
}

/// A round shape as its name, its EPSG code, and each value with the code of its unit.
fn summary(shape: &Element) -> String {
    let code = |element: &Element, name| {
        element.attribute(name).map_or("", |urn| &urn[urn.len() - 4..]).to_owned()
    };
    let parts = shape
        .all_children()
        .map(|part| format!(" {}={}/{}", part.name, part.text(), code(part, "uom")));
    format!("{} {}{}", shape.name, code(shape, "srsName"), parts.collect::<String>())
}

fn ring(root: &Element, dimensions: usize) -> Vec<Vec<f64>> {
    let numbers: Vec<f64> =
        text(root, "posList").split(' ').map(|number| number.parse().unwrap()).collect();
    numbers.chunks(dimensions).map(Vec::from).collect()
}

#[test]
fn round_shapes_have_latitude_first_metres_degrees_and_the_right_dimensions() {
    let circle = Shape::Circle { centre: HERE, radius: 25.001 };
    let ellipse = Shape::Ellipse { centre: HERE, semi_major: 90.0, semi_minor: 40.0, angle: 35.0 };
    for (shape, altitude, expected) in [
        (Shape::Point { centre: HERE }, None, "Point 4326 pos=38.50000000 -77.25000000/"),
        (
            Shape::Point { centre: HERE },
            Some((-3.0, None)),
            "Point 4979 pos=38.50000000 -77.25000000 -3.000/",
        ),
        (circle.clone(), None, "Circle 4326 pos=38.50000000 -77.25000000/ radius=25.01/9001"),
        (
            circle,
            Some((12.0, Some(3.0))),
            "Ellipsoid 4979 pos=38.50000000 -77.25000000 12.000/ semiMajorAxis=25.01/9001 semiMinorAxis=25.01/9001 verticalAxis=3/9001 orientation=0/9102",
        ),
        (
            ellipse.clone(),
            None,
            "Ellipse 4326 pos=38.50000000 -77.25000000/ semiMajorAxis=90/9001 semiMinorAxis=40/9001 orientation=35/9102",
        ),
        (
            ellipse,
            Some((12.0, Some(3.0))),
            "Ellipsoid 4979 pos=38.50000000 -77.25000000 12.000/ semiMajorAxis=90/9001 semiMinorAxis=40/9001 verticalAxis=3/9001 orientation=35/9102",
        ),
        (
            ARC,
            None,
            "ArcBand 4326 pos=38.50000000 -77.25000000/ innerRadius=100/9001 outerRadius=300/9001 startAngle=350/9102 openingAngle=40/9102",
        ),
    ] {
        assert_eq!(
            places(&pidf(position(shape, altitude))).into_iter().map(summary).collect::<Vec<_>>(),
            [expected]
        );
    }
}

#[test]
fn every_other_shape_is_a_closed_counter_clockwise_polygon_that_covers_it() {
    let points = corners();
    for shape in [
        Shape::Polygon { outer: points.clone(), holes: vec![points.clone()] },
        Shape::Ring { points: points.iter().rev().copied().collect() },
        Shape::Box {
            south_west: Coord { lat: 38.49, lon: -77.26 },
            north_east: Coord { lat: 38.51, lon: -77.24 },
        },
        Shape::Line { points: points.clone() },
        Shape::MultiLine { lines: vec![points.clone()] },
        Shape::MultiPoint { points: points.clone() },
        Shape::MultiPolygon { parts: vec![ARC, Shape::Circle { centre: HERE, radius: 10.0 }] },
    ] {
        let root = pidf(position(shape.clone(), None));
        let ring = ring(&root, 2);
        let twice_area: f64 =
            ring.windows(2).map(|pair| pair[0][1] * pair[1][0] - pair[1][1] * pair[0][0]).sum();
        assert!(
            ring.len() >= 4
                && ring.first() == ring.last()
                && twice_area > 0.0
                && all(&root, "interior").is_empty(),
            "{shape:?}"
        );
        let written = Shape::Ring {
            points: ring.iter().map(|pos| Coord { lat: pos[0], lon: pos[1] }).collect(),
        };
        let nudged = |point: &Coord| {
            point.moved(Offset::polar(point.offset_to(shape.middle()).bearing(), 0.5))
        };
        assert!(
            matches!(shape, Shape::Polygon { .. } | Shape::Ring { .. })
                || shape.outline().iter().all(|point| testing::contains(&written, nudged(point))),
            "{shape:?}"
        );
    }
}

#[test]
fn a_polygon_with_an_altitude_is_a_prism_from_its_lowest_and_an_arc_is_followed_by_one() {
    let polygon = Shape::Ring { points: corners() };
    let prism = pidf(position(polygon, Some((30.0, Some(4.0)))));
    assert_eq!(
        (summary(places(&prism)[0]).as_str(), ring(&prism, 3)[1][2]),
        ("Prism 4979 base=/ height=8/9001", 26.0)
    );
    let arc = pidf(position(ARC, Some((30.0, Some(4.0)))));
    assert_eq!(
        places(&arc).iter().map(|place| place.name.as_str()).collect::<Vec<_>>(),
        ["ArcBand", "Prism"]
    );
}

#[test]
fn circle_first_puts_a_flat_circle_ahead_of_what_a_simple_client_cannot_read() {
    let names = |position| {
        let root =
            parse(&presence(&Presence { position, circle_first: true, ..Presence::default() }))
                .unwrap();
        places(&root).iter().map(|place| place.name.clone()).collect::<Vec<_>>()
    };
    let circle = Shape::Circle { centre: HERE, radius: 9.0 };
    assert_eq!(names(position(ARC, None)), ["Circle", "ArcBand"]);
    assert_eq!(names(position(circle.clone(), Some((1.0, None)))), ["Circle", "Point"]);
    assert_eq!(names(position(circle, None)), ["Circle"]);
}

#[test]
fn confidence_is_always_stated_and_never_raised() {
    let stated = |confidence| {
        text(&pidf(Position { confidence, ..position(ARC, None) }), "confidence").to_owned()
    };
    assert_eq!(
        [None, Some(0.0), Some(67.0), Some(68.27), Some(100.0)].map(stated),
        ["unknown", "unknown", "67", "68.2", "99.9"]
    );
}

#[test]
fn the_time_is_the_positions_own_and_method_motion_and_rules_are_stated() {
    let time = "2026-03-01T12:00:00Z";
    let root = pidf(Position {
        time: time.parse().unwrap(),
        method: Some(Method::Cell),
        speed: Some(12.5),
        direction: Some(270.0),
        ..position(ARC, None)
    });
    assert_eq!(
        ["timestamp", "method", "speed", "heading", "retransmission-allowed"]
            .map(|name| text(&root, name)),
        [time, "Cell", "12.5", "270", "true"]
    );
}

fn address(parts: &[(&str, &str)]) -> Civic {
    let element = |(label, value): &(&str, &str)| CivicElement {
        label: (*label).into(),
        value: (*value).into(),
        language: None,
        iana_type: None,
    };
    Civic { language: Some("not a tag".into()), elements: parts.iter().map(element).collect() }
}

#[test]
fn an_address_is_in_the_schemas_order_and_loses_nothing() {
    let civic = address(&[
        ("PN", "7"),
        ("HNO", "1"),
        ("RD", "A & B"),
        ("RD", "C"),
        ("VENUE_NAME", "Hall"),
        ("COUNTRY", "us"),
    ]);
    let root = pidf(Position { civic: Some(civic), ..Position::default() });
    assert_eq!(
        summary(places(&root)[0]),
        "civicAddress  country=US/ RD=A & B/ HNO=1/ LOC=RD: C; VENUE_NAME: Hall/ PN=7/"
    );
    assert!(places(&root)[0].attributes.is_empty());
}

fn request(attributes: &str, content: &str) -> Result<Request, Error> {
    location_request(
        &format!(
            "<h:locationRequest xmlns:h='urn:ietf:params:xml:ns:geopriv:held' {attributes}>{content}</h:locationRequest>"
        ),
        &mut Vec::new(),
    )
}

#[test]
fn a_uri_is_found_behind_any_display_name() {
    let named = |uri: &str| {
        request("", &format!("<d:device xmlns:d='x'><d:uri><![CDATA[{uri}]]></d:uri></d:device>"))
            .unwrap()
            .target
            .identities
    };
    let plain = "sip:2025550101@example.org";
    for uri in [
        plain,
        "Desk <sip:2025550101@example.org>;tag=1",
        r#""\" <sip:2025550199@x> \\" <sip:2025550101@example.org>"#,
    ] {
        assert_eq!(named(uri), [Identity::new(IdKind::SipUri, plain)], "{uri}");
    }
    assert_eq!(
        named("<urn:gsma:imei:00100001-000001-0>"),
        [Identity::new(IdKind::Imei, "00100001-000001-0")]
    );
}

#[test]
fn the_response_time_decides_whether_and_how_long_the_network_is_asked() {
    let rules = crate::call::Rules::default();
    let plan = |attributes| {
        let Wanted { loc_type, quality } = request(attributes, "").unwrap().wanted;
        (loc_type != LocType::Last).then(|| quality.patience(&rules).num_milliseconds())
    };
    let times = [
        "responseTime='emergencyRouting'",
        "responseTime='emergencyDispatch'",
        "responseTime='2000'",
        "responseTime='0'",
        "",
        "responseTime='soon'",
    ];
    assert_eq!(times.map(plan), [None, Some(30_000), Some(1900), Some(0), Some(3000), Some(3000)]);
}

#[test]
fn only_an_exact_request_fails_for_want_of_a_type() {
    let both = Position { civic: Some(address(&[("RD", "A")])), ..position(ARC, None) };
    let choose = |exact: bool, types: &str, position: Option<&Position>, is_dereference| {
        let request =
            request("", &format!("<h:locationType exact='{exact}'>{types}</h:locationType>"))
                .unwrap();
        let (position, uri) = request
            .choose(position.cloned().ok_or(Failure::NoPosition), is_dereference)
            .map_err(|error| error.code)?;
        let position = position.unwrap_or_default();
        Ok([position.shape.is_some(), position.civic.is_some(), uri].map(u8::from))
    };
    let shape = position(ARC, None);
    assert_eq!(choose(true, "any", Some(&both), false), Ok([1, 1, 1]));
    assert_eq!(choose(true, "civic", Some(&both), false), Ok([0, 1, 0]));
    assert_eq!(choose(false, "civic", Some(&shape), false), Ok([1, 0, 0]));
    assert_eq!(
        choose(true, "civic geodetic", Some(&shape), false),
        Err(ErrorCode::CannotProvideType)
    );
    assert_eq!(choose(true, "locationURI", None, false), Ok([0, 0, 1]));
    assert_eq!(choose(false, "geodetic locationURI", None, false), Ok([0, 0, 1]));
    assert_eq!(choose(false, "geodetic", None, false), Ok([0, 0, 1]));
    assert_eq!(choose(true, "geodetic", None, false), Err(ErrorCode::LocationUnknown));
    assert_eq!(choose(false, "locationURI", Some(&shape), true), Ok([1, 0, 0]));
    assert_eq!(choose(true, "locationURI", Some(&shape), true), Err(ErrorCode::CannotProvideType));
}

#[test]
fn a_floor_and_room_follow_the_shape_and_never_stand_alone() {
    let indoors =
        Position { civic: Some(address(&[("FLR", "7"), ("ROOM", "712")])), ..Position::default() };
    let civic = request("", "<h:locationType>civic</h:locationType>").unwrap();
    assert_eq!(civic.choose(Ok(indoors.clone()), false), Ok((None, true)));
    let floor = Some(Measure { value: 6.0, uncertainty: None });
    let (given, _) =
        civic.choose(Ok(Position { shape: Some(ARC), floor, ..indoors }), false).unwrap();
    let root = pidf(given.unwrap());
    let [info] = all(&root, "location-info")[..] else { panic!() };
    let names: Vec<_> = info.all_children().map(|child| child.name.as_str()).collect();
    assert_eq!(
        (names, text(info, "LOC")),
        (vec!["ArcBand", "civicAddress", "confidence"], "Floor 6 (ground is 0)")
    );
}

#[test]
fn an_address_is_written_once_for_each_language_that_repeats_a_part() {
    let mut civic = Civic {
        language: Some("fr".into()),
        ..address(&[("RD", "Straat"), ("RD", "Rue"), ("HNO", "4")])
    };
    civic.elements[0].language = Some("nl".into());
    let root = pidf(Position { civic: Some(civic), ..Position::default() });
    let each = all(&root, "civicAddress").into_iter().map(|address| {
        [address.attribute("xml:lang").unwrap(), text(address, "RD"), text(address, "HNO")]
    });
    assert_eq!(each.collect::<Vec<_>>(), [["fr", "Rue", "4"], ["nl", "Straat", "4"]]);
}

#[test]
fn a_first_polygon_has_few_corners_and_none_crosses_itself() {
    let at = |bearing: f64| HERE.moved(Offset::polar(bearing, 200.0));
    let corners = |points| {
        let root = pidf(position(Shape::Ring { points }, None));
        let lists = all(&root, "posList").into_iter();
        lists.map(|list| list.text().split(' ').count() / 2 - 1).collect::<Vec<_>>()
    };
    assert_eq!(corners((0..40).map(|step| at(f64::from(step) * 9.0)).collect()), [12, 40]);
    assert_eq!(corners([0.0, 170.0, 90.0, 250.0].map(at).into()), [12]);
    assert_eq!(corners([0.0, 0.0, 90.0, 250.0].map(at).into()), [3]);
}

/// The flat part of a shape, read as RFC 5491 defines it.
fn read_back(place: &Element) -> Shape {
    let number = |name| text(place, name).parse::<f64>().unwrap();
    let dimensions = if place.attribute("srsName").unwrap().ends_with("4979") { 3 } else { 2 };
    let coords = |name| {
        let numbers: Vec<f64> =
            text(place, name).split(' ').map(|part| part.parse().unwrap()).collect();
        numbers.chunks(dimensions).map(|pos| Coord { lat: pos[0], lon: pos[1] }).collect::<Vec<_>>()
    };
    if matches!(place.name.as_str(), "Polygon" | "Prism") {
        return Shape::Ring { points: coords("posList") };
    }
    let centre = coords("pos")[0];
    match place.name.as_str() {
        "Point" => Shape::Point { centre },
        "Circle" => Shape::Circle { centre, radius: number("radius") },
        "ArcBand" => Shape::Arc {
            centre,
            inner: number("innerRadius"),
            outer: number("outerRadius"),
            start: number("startAngle"),
            sweep: number("openingAngle"),
        },
        _ => Shape::Ellipse {
            centre,
            semi_major: number("semiMajorAxis"),
            semi_minor: number("semiMinorAxis"),
            angle: number("orientation"),
        },
    }
}

proptest! {
    #![proptest_config(testing::seeded(200))]

    #[test]
    fn every_area_in_a_pidf_lo_covers_the_original_and_claims_no_more(
        shape in testing::any_shape(),
        altitude in prop::option::of((-50.0..900.0, prop::option::of(1.0..50.0))),
        circle_first: bool,
    ) {
        let position = Position { confidence: Some(67.0), ..position(shape.clone(), altitude) };
        let root = parse(&presence(&Presence { position, circle_first, ..Presence::default() })).unwrap();
        for (index, info) in all(&root, "location-info").into_iter().enumerate() {
            let place = info.all_children().next().unwrap();
            let read = read_back(place);
            if read.kind() == ShapeKind::Point {
                prop_assert!(index > 0 || shape.kind() == ShapeKind::Point);
                prop_assert_eq!(text(info, "confidence"), "");
                continue;
            }
            prop_assert_eq!(text(info, "confidence"), if shape.kind().is_area() { "67" } else { "unknown" });
            let is_solid = place.attribute("srsName").unwrap().ends_with("4979");
            prop_assert!(!is_solid || altitude.unwrap().1.is_some());
            // A point on a side that was only rounded may fall a hair outside it.
            for point in testing::points_within(&shape) {
                let mut near = [0.0, 90.0, 180.0, 270.0].map(|bearing| point.moved(Offset::polar(bearing, 0.02))).into_iter();
                prop_assert!(near.any(|point| testing::contains(&read, point)), "{point:?} is outside {read:?}");
            }
        }
    }
}
