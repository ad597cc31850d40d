//! Messages as networks write them, and the repairs that are noted.

use super::*;
use crate::{
    call::{CellArea, IdKind, KeyType, Measure, Trigger},
    geo::Offset,
};

fn circle(rest: &str) -> String {
    format!("<CircularArea>{COORD}{rest}</CircularArea>")
}

#[test]
fn a_valid_message_needs_no_repair() {
    let (observation, warnings) = read_entry(&format!(
        "<pd>{TIME}<shape>{}</shape></pd><esrk>2025550190</esrk>",
        circle("<radius>25</radius>")
    ));
    assert_eq!(
        observation.position.unwrap().shape,
        Some(Shape::Circle { centre: HERE, radius: 25.0 })
    );
    assert_eq!(warnings, [""; 0]);
}

#[test]
fn a_message_full_of_liberties_is_read_and_each_is_noted() {
    let (report, warnings) = read_report(
        "<emerep xmlns='urn:example:mlp'><eme_event eme_trigger=' eme_ho '><eme_pos>
           <esrk type='local'> MUC-7 </esrk>
           <extra><msid>12025550199</msid></extra><v:msid xmlns:v='urn:example:v'>12025550198</v:msid>
           <servingcell><cgi><mcc>001</mcc><mnc>01</mnc><lac>7</lac><cellid>8</cellid></cgi></servingcell>
           <msid type='imsi'>001010000000001</msid><msid type='SUPI'>7</msid>
         </eme_pos></eme_event></emerep>",
    )
    .unwrap();
    let observation = &report.observations[0];
    let identities: Vec<_> = observation
        .identities
        .iter()
        .map(|identity| (identity.kind, identity.value.as_str()))
        .collect();
    assert_eq!(
        (report.trigger, &identities[..]),
        (Trigger::Handover, &[(IdKind::Imsi, "001010000000001"), (IdKind::OpeId, "SUPI:7")][..])
    );
    assert_eq!(observation.esrk.as_ref().unwrap().typed(KeyType::Na).to_string(), "LOCAL:MUC-7");
    assert_eq!(
        observation.cell.as_ref().unwrap().area,
        CellArea::Cgi { lac: "7".into(), cell: "8".into() }
    );
    for repair in
        ["no svc_init", "no ver", "eme_ho", "<extra>", "out of order", "as serving_cell", "SUPI"]
    {
        assert!(
            warnings.iter().any(|warning| warning.contains(repair)),
            "{repair} in {warnings:?}"
        );
    }
}

#[test]
fn the_envelope_decides_the_version_and_the_rest_fill_in() {
    for (root, service, version) in [
        ("3.1.0", "3.0.0", Version::V31),
        ("", "3.2", Version::V32),
        ("3.4.1", "3.5.0", Version::V34),
        ("", "", Version::V35),
    ] {
        let root = parse(&format!("<svc_init ver='{root}'><eme_lir ver='{service}'/></svc_init>"))
            .unwrap();
        assert_eq!(Envelope::open(&root, &mut Warnings::default()).unwrap().version, version);
    }
}

#[test]
fn a_report_without_mlps_structure_is_refused() {
    for text in [
        report_of(""),
        report_of("<eme_pos/>"),
        report_of("<eme_pos><msid>1</msid></eme_pos>").replace("EME_ORG", "EME_NEW"),
        "<html/>".into(),
    ] {
        assert_eq!(read_report(&text).unwrap_err().code, Code::SYNTAX, "{text}");
    }
}

#[test]
fn times_are_read_in_their_own_zone_or_not_at_all() {
    let time = |attribute: &str, text: &str| {
        let (position, _) = read_pd(&format!(
            "<time {attribute}>{text}</time><shape><Point>{COORD}</Point></shape>"
        ));
        position.map(|position| position.time.format("%H:%M:%S").to_string())
    };
    for (attribute, text) in [
        ("", "20260301120000"),
        ("utc_off=''", "202603011200"),
        ("utc_off='0200'", "20260301140000"),
        ("utc_off='-0330'", "20260301083000.250"),
        ("utc_off='+05:45'", "20260301174500"),
    ] {
        assert_eq!(time(attribute, text).as_deref(), Some("12:00:00"), "{attribute} {text}");
    }
    for (attribute, text) in [
        ("utc_off='+1500'", "20260301120000"),
        ("utc_off='CET'", "20260301120000"),
        ("", "20260230120000"),
        ("", "260301120"),
        ("", ""),
    ] {
        assert_eq!(time(attribute, text), None, "{attribute} {text}");
    }
}

#[test]
fn a_bad_position_costs_only_the_position() {
    let point = |attribute: &str, x: &str| {
        format!("{TIME}<shape><Point {attribute}><coord><X>{x}</X><Y>7</Y></coord></Point></shape>")
    };
    for pd in [
        TIME.into(),
        format!("<shape><Point>{COORD}</Point></shape>"),
        point("", "95"),
        point("srsName='www.epsg.org#4004'", "45"),
    ] {
        let (observation, warnings) = read_entry(&format!("<pd>{pd}</pd><esrk>7</esrk>"));
        assert!(
            observation.position.is_none()
                && observation.esrk.is_some()
                && observation.identities.len() == 1
        );
        assert!(
            warnings.iter().any(|warning| warning.ends_with("the position is dropped")),
            "{warnings:?}"
        );
    }
}

#[test]
fn a_good_centre_outlives_a_bad_radius_or_z() {
    for rest in [
        "<radius>-1</radius>",
        "<radius>NaN</radius>",
        "<radius>4294967295</radius>",
        "",
        "<radius>5</radius><distanceUnit>cubit</distanceUnit>",
    ] {
        let (position, warnings) =
            read_pd(&format!("{TIME}<shape>{}</shape><lev_conf>90</lev_conf>", circle(rest)));
        let position = position.unwrap();
        assert_eq!(
            (position.shape, position.confidence, warnings.len()),
            (Some(Shape::Point { centre: HERE }), None, 1),
            "{rest}"
        );
    }
    let altitude = |z: &str| {
        read_pd(&format!(
            "{TIME}<shape><Point>{}</Point></shape>",
            COORD.replace("</Y>", &format!("</Y><Z>{z}</Z>"))
        ))
        .0
        .unwrap()
        .altitude
    };
    assert_eq!(
        [altitude("31"), altitude("high")],
        [Some(Measure { value: 31.0, uncertainty: None }), None]
    );
}

#[test]
fn other_units_become_metres_and_degrees() {
    for (radius, unit, metres) in
        [("0.25", "Kilometres", 250.0), ("100", "feet", 30.48), ("3937", "surveyfoot", 1200.0)]
    {
        let (shape, _) = read_shape(&circle(&format!(
            "<radius>{radius}</radius><distanceUnit>{unit}</distanceUnit>"
        )));
        assert!((shape.unwrap().uncertainty().unwrap() - metres).abs() < 1e-6, "{unit}");
    }
    let angles = "<startAngle>3.14159265358979</startAngle><stopAngle>6.2832</stopAngle><angularUnit>Radians</angularUnit>";
    let (arc, _) = read_shape(&format!(
        "<CircularArcArea>{COORD}<inRadius>1</inRadius><outRadius>2</outRadius>{angles}</CircularArcArea>"
    ));
    assert!(
        matches!(arc, Some(Shape::Arc { start, sweep: 360.0, .. }) if (start - 180.0).abs() < 1e-9)
    );
}

#[test]
fn a_doubtful_angle_widens_the_shape() {
    let ellipse = |angle: &str| {
        format!(
            "<EllipticalArea>{COORD}<angle>{angle}</angle><semiMajor>30</semiMajor><semiMinor>120</semiMinor></EllipticalArea>"
        )
    };
    assert_eq!(
        read_shape(&ellipse("10")).0,
        Some(Shape::Ellipse { centre: HERE, semi_major: 120.0, semi_minor: 30.0, angle: 100.0 })
    );
    assert_eq!(
        read_shape(&ellipse("north")).0,
        Some(Shape::Circle { centre: HERE, radius: 120.0 })
    );
}

#[test]
fn grid_coordinates_are_converted_if_their_system_is_certain() {
    let point = |attribute: &str, zone: &str| {
        let (shape, _) = read_shape(&format!(
            "<Point {attribute}><coord><X>323394.3</X><Y>4307395.6</Y>{zone}</coord></Point>"
        ));
        shape.map(|shape| shape.middle().distance(Coord { lat: 38.8977, lon: -77.0365 }) < 0.2)
    };
    let zone = "<Zone>18</Zone><Hemisphere>NORTH</Hemisphere>";
    assert_eq!(
        [point("", zone), point("srsName='urn:ogc:def:crs:EPSG::32618'", "")],
        [Some(true); 2]
    );
    assert_eq!(
        [point("", ""), point("", "<Zone>18</Zone>"), point("srsName='www.epsg.org#32617'", zone)],
        [None; 3]
    );
}

#[test]
fn a_relative_location_becomes_absolute_if_its_reference_has_a_point() {
    let relative = |reference: &str| {
        let offset = "<Point><coord><X>30</X><Y>-40</Y></coord></Point>";
        read_pd(&format!("{TIME}<relativelocation>{offset}<ReferencePoint referencepoint_id='1'>{reference}</ReferencePoint></relativelocation><alt>5</alt>")).0
    };
    let position = relative(&format!("<Point>{COORD}</Point>")).unwrap();
    assert_eq!(
        (position.shape.unwrap().middle(), position.altitude),
        (HERE.moved(Offset { east: 30.0, north: -40.0 }), None)
    );
    assert_eq!(relative(""), None);
}

#[test]
fn an_answer_may_put_its_result_anywhere() {
    let read = |content: &str| {
        answer_text(
            &format!("<svc_result><eme_lia>{content}</eme_lia></svc_result>"),
            Default::default(),
            &mut Warnings::default(),
        )
        .unwrap()
    };
    let answer = read(&format!(
        "<result resid='0'>OK</result><eme_pos><msid>1</msid><pd>{TIME}<shape><Point>{COORD}</Point></shape></pd></eme_pos>"
    ));
    assert!(answer.fault.is_none() && answer.entries[0].observation.position.is_some());
    assert_eq!(
        read("<result resid='5'>ABSENT</result>").fault.unwrap().code,
        Code::ABSENT_SUBSCRIBER
    );
    assert_eq!(
        read("<eme_pos><msid>1</msid><poserr><result resid='503'/></poserr></eme_pos>").entries[0]
            .fault
            .as_ref()
            .unwrap()
            .code,
        Code(503)
    );
}

#[test]
fn a_local_time_in_the_hour_that_comes_twice_is_the_later_one_only_once_that_has_come() {
    let read = |text: &str, now: &str| {
        let local = crate::mlp::read::Dialect {
            axis_order: None,
            zone: chrono_tz::Europe::Berlin,
            now: now.parse().unwrap(),
        };
        let entry =
            format!("<eme_pos><msid>1</msid><poserr><time>{text}</time></poserr></eme_pos>");
        let answer =
            answer_text(&format!("<eme_lia>{entry}</eme_lia>"), local, &mut Warnings::default());
        answer.unwrap().entries[0].observation.time.unwrap().format("%H:%M").to_string()
    };
    assert_eq!(read("20261025023000", "2026-10-25T00:30:05Z"), "00:30");
    assert_eq!(read("20261025023000", "2026-10-25T01:30:05Z"), "01:30");
    assert_eq!(read("20260329023000", "2026-03-29T01:30:05Z"), "01:30");
}
