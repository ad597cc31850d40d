//! Positions that are damaged, or spelled in an unusual way.

use super::*;
use crate::geo::CELL_REACH;

fn placed(pd: &str) -> Option<Shape> {
    read_pd(&format!("{TIME}{pd}")).0?.shape
}

#[test]
fn a_damaged_shape_keeps_each_size_that_it_states_and_loses_its_confidence() {
    let circle = |radius| Shape::Circle { centre: HERE, radius };
    let arc = |inner, outer| Shape::Arc { centre: HERE, inner, outer, start: 12.0, sweep: 20.0 };
    let angles = "<startAngle>12</startAngle><stopAngle>20</stopAngle>";
    for (name, sizes, expected) in [
        ("CircularArcArea", "<inRadius>4400</inRadius>", arc(4400.0, CELL_REACH)),
        (
            "CircularArcArea",
            "<inRadius>4400</inRadius><outRadius>0</outRadius>",
            arc(4400.0, CELL_REACH),
        ),
        ("CircularArcArea", "<inRadius>-1</inRadius><outRadius>900</outRadius>", arc(0.0, 900.0)),
        ("CircularArcArea", "", arc(0.0, CELL_REACH)),
        ("CircularArea", "<inRadius>100</inRadius><outRadius>900</outRadius>", arc(100.0, 900.0)),
        ("CircularArea", "<semiMajor>5000</semiMajor><semiMinor>9</semiMinor>", circle(5000.0)),
        ("CircularArea", "<radius>3000000</radius>", circle(2e6)),
        ("EllipticalArea", "<angle>5</angle><semiMinor>70</semiMinor>", circle(70.0)),
        ("EllipticalArea", "<semiMajor>80</semiMajor><semiMinor>70</semiMinor>", circle(80.0)),
        ("Point", "<radius>60</radius>", circle(60.0)),
    ] {
        let shape = format!("<shape><{name}>{COORD}{sizes}{angles}</{name}></shape>");
        let position = read_pd(&format!("{TIME}{shape}<lev_conf>90</lev_conf>")).0.unwrap();
        assert_eq!((position.shape, position.confidence), (Some(expected), None), "{shape}");
    }
}

#[test]
fn a_length_may_have_a_comma_or_a_unit_and_in_doubt_is_the_larger() {
    let radius = |text| {
        placed(&format!(
            "<shape><CircularArea>{COORD}<radius>{text}</radius></CircularArea></shape>"
        ))?
        .uncertainty()
    };
    assert_eq!(
        ["850,5", "1,500", "0,500", "25 m", "2km"].map(radius),
        [850.5, 1500.0, 0.5, 25.0, 2000.0].map(Some)
    );
}

#[test]
fn a_unit_may_be_named_by_its_epsg_code() {
    for (unit, metres) in
        [("9001", 850.0), ("urn:ogc:def:uom:EPSG::9001", 850.0), ("EPSG:9036", 850_000.0)]
    {
        let sizes = format!("<radius>850</radius><distanceUnit>{unit}</distanceUnit>");
        let shape = placed(&format!("<shape><CircularArea>{COORD}{sizes}</CircularArea></shape>"));
        assert_eq!(shape, Some(Shape::Circle { centre: HERE, radius: metres }), "{unit}");
    }
}

#[test]
fn an_unreadable_hole_costs_a_polygon_only_that_hole_and_its_confidence() {
    let corners =
        [COORD, &COORD.replace("38 30", "38 31"), &COORD.replace("77 15", "77 16")].concat();
    let polygon = |hole| {
        format!(
            "<shape><Polygon><outerBoundaryIs>{corners}</outerBoundaryIs>{hole}</Polygon></shape>"
        )
    };
    let damaged = polygon("<innerBoundaryIs><LinearRing/></innerBoundaryIs>");
    let position = read_pd(&format!("{TIME}{damaged}<lev_conf>90</lev_conf>")).0.unwrap();
    assert_eq!((position.shape, position.confidence), (placed(&polygon("")), None));
}

#[test]
fn a_shape_or_ring_is_found_wherever_it_has_one_meaning() {
    let circle = format!("<CircularArea>{COORD}<radius>9</radius></CircularArea>");
    for pd in [
        format!("<geo_info><shape>{circle}</shape></geo_info>"),
        format!("<shape/>{circle}"),
        format!("<shape><Point>{COORD}</Point>{circle}</shape>"),
    ] {
        assert_eq!(placed(&pd), Some(Shape::Circle { centre: HERE, radius: 9.0 }), "{pd}");
    }
    assert_eq!(placed(&format!("<mast>{circle}</mast>")), None);
    let corners =
        [COORD, &COORD.replace("38 30", "38 31"), &COORD.replace("77 15", "77 16")].concat();
    for ring in [
        format!("<LinearRing>{corners}</LinearRing>"),
        format!("<exterior><LinearRing>{corners}</LinearRing></exterior>"),
        corners,
    ] {
        assert_eq!(
            placed(&format!("<shape><Polygon>{ring}</Polygon></shape>")).unwrap().outline().len(),
            3
        );
    }
}

#[test]
fn a_reference_system_is_heeded_wherever_it_is_named() {
    let point = |attribute| {
        format!("<Point {attribute}><coord><X>530269.9</X><Y>179640.7</Y></coord></Point>")
    };
    let info = "<CoordinateReferenceSystem><Identifier><code>27700</code></Identifier></CoordinateReferenceSystem>";
    for pd in [
        format!("<shape>{}</shape>", point("crsName='EPSG:27700'")),
        format!("<shape>{}</shape>", point("gml:srsName='EPSG:27700'")),
        format!("<shape srsName='EPSG:27700'>{}</shape>", point("")),
        format!("<geo_info>{info}</geo_info><shape>{}</shape>", point("")),
    ] {
        assert!(
            placed(&pd).unwrap().middle().distance(Coord { lat: 51.5007, lon: -0.1246 }) < 1.0,
            "{pd}"
        );
    }
}

#[test]
fn a_time_is_read_in_any_notation_that_has_one_meaning() {
    let read = |time: &str| {
        Some(
            read_pd(&format!("<time{time}</time><shape><Point>{COORD}</Point></shape>"))
                .0?
                .time
                .to_rfc3339(),
        )
    };
    for time in [
        ">2026-03-01T12:00:00Z",
        ">2026-03-01T13:00:00.250+01:00",
        ">20260301T070000-0500",
        ">20260301120000123",
        " utc_off='UTC+1'>2026/03/01 13:00",
        " utc_off='0000'>20260301130000+0100",
    ] {
        assert_eq!(read(time).as_deref(), Some("2026-03-01T12:00:00+00:00"), "{time}");
    }
    for time in
        [">01/03/2026 12:00:00", ">2026030112", " utc_off='+0200'>2026-03-01T13:00:00+01:00"]
    {
        assert_eq!(read(time), None, "{time}");
    }
}

#[test]
fn a_cell_counts_wherever_it_stands_unless_its_code_means_unknown() {
    let cgi = |lac, cell| {
        format!("<cgi><mcc>001</mcc><mnc>01</mnc><lac>{lac}</lac><cellid>{cell}</cellid></cgi>")
    };
    let has_cell = |entry: String| read_entry(&entry).0.cell.is_some();
    assert!(has_cell(format!("<gsm_net_param>{}</gsm_net_param>", cgi(7, 9))));
    assert!(has_cell(format!("<serving_cell>{}</serving_cell>{}", cgi(0, 9), cgi(7, 9))));
    for (lac, cell) in [(0, 9), (65534, 9), (65535, 9), (7, 65535), (7, 0), (7, -1), (7, i32::MAX)]
    {
        assert!(
            !has_cell(format!("<serving_cell>{}</serving_cell>", cgi(lac, cell))),
            "{lac} {cell}"
        );
    }
}

#[test]
fn of_an_intermediate_and_a_final_result_the_final_one_counts_in_either_order() {
    let entry = |kind, radius| {
        let shape =
            format!("<shape><CircularArea>{COORD}<radius>{radius}</radius></CircularArea></shape>");
        format!("<eme_pos result_type='{kind}'><msid>1</msid><pd>{TIME}{shape}</pd></eme_pos>")
    };
    let [early, last] = [entry("INTERMEDIATE", 900), entry("FINAL", 8)];
    for entries in [format!("{early}{last}"), format!("{last}{early}")] {
        let observations = read_report(&report_of(&entries)).unwrap().0.observations;
        let sizes: Vec<_> =
            observations.iter().map(|seen| seen.position.as_ref()?.uncertainty()).collect();
        assert_eq!(sizes, [Some(8.0)]);
    }
}

#[test]
fn the_address_in_caller_location_is_kept_without_the_customers_name() {
    let extension = "<caller_location><customer_name>Test Subscriber</customer_name><Address_line1>1 Example Road</Address_line1>\
        <Address_line2/><postcode>00-001</postcode></caller_location>";
    let report = report_of(&format!("<eme_pos><msid>1</msid><pd>{TIME}</pd></eme_pos>{extension}"));
    let address =
        read_report(&report).unwrap().0.observations.remove(0).position.unwrap().civic.unwrap();
    let parts: Vec<_> = address.elements.iter().map(|part| (part.kind(), &*part.value)).collect();
    assert_eq!(parts, [("LOC", "1 Example Road"), ("PC", "00-001")]);
}

#[test]
fn a_box_round_the_earth_is_no_position_whichever_corner_comes_first() {
    let [west, east] = ["<X>10</X><Y>-180</Y>", "<X>10.01</X><Y>180</Y>"];
    for (first, second) in [(west, east), (east, west)] {
        let corners = format!("<coord>{first}</coord><coord>{second}</coord>");
        assert_eq!(placed(&format!("<shape><Box>{corners}</Box></shape>")), None);
    }
}
