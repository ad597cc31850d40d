//! What is written, in each version of MLP.

use proptest::prelude::*;

use super::*;
use crate::{
    call::{Call, Given, Measure, Numbering, Time, Trigger},
    geo::{
        Offset, ShapeKind,
        testing::{any_shape, contains, points_within, seeded},
    },
    xml::Element,
};

/// An `eme_pos` with everything that MLP 3.5 can say.
const EVERYTHING: &str = include_str!("everything.xml");

fn everything() -> Observation {
    let (mut report, warnings) = read_report(&report_of(EVERYTHING)).unwrap();
    assert_eq!(warnings, [""; 0]);
    report.observations.remove(0)
}

fn located(observation: Observation, form: &Form) -> Located {
    let Observation { identities, esrk, esrd, position, cell, node, location_id, .. } = observation;
    let outcome = position.map(|position| form.fit(Given { position, quality_met: false }));
    Located {
        uri: None,
        is_intermediate: false,
        identities,
        outcome,
        esrk,
        esrd,
        trans_id: Some("t&1".into()),
        cell,
        node,
        location_id,
    }
}

fn answer(observation: Observation, form: &Form) -> String {
    write::answer(Service::EmergencyRequest, &[located(observation, form)], form, Time::UNIX_EPOCH)
}

fn valid_answer(observation: Observation, form: &Form) -> String {
    let message = answer(observation, form);
    assert_eq!(invalidity(&message, form.version), None, "{message}");
    message
}

fn read_back(message: &str) -> Entry {
    answer_text(message, Default::default(), &mut Warnings::default()).unwrap().entries.remove(0)
}

fn shaped(shape: Shape) -> Observation {
    Observation {
        position: Some(Position { shape: Some(shape), ..Position::default() }),
        ..Observation::default()
    }
}

fn form(header: &str, content: &str) -> Form {
    read_request(header, &format!("<msid>1</msid>{content}")).unwrap().form
}

fn geo_info(attributes: &str, code: u32) -> String {
    format!(
        "<geo_info {attributes}><CoordinateReferenceSystem><Identifier><code>{code}</code><codeSpace>EPSG</codeSpace></Identifier></CoordinateReferenceSystem></geo_info>"
    )
}

fn child_names(message: &str, path: &[&str]) -> String {
    let root = parse(message).unwrap();
    let element = path.iter().fold(&root, |parent: &Element, name| parent.child(name).unwrap());
    element.children().map(|child| child.name.as_str()).collect::<Vec<_>>().join(" ")
}

#[test]
fn everything_passes_through_3_5_intact() {
    assert_eq!(read_back(&valid_answer(everything(), &Form::default())).observation, everything());
}

#[test]
fn each_version_gets_what_its_grammar_has_and_no_more() {
    let basics = "speed direction lev_conf";
    for (version, eme_pos, pd) in [
        (Version::V30, "msid pd esrd esrk", format!("time shape alt alt_acc {basics}")),
        (Version::V31, "msid pd esrd esrk", format!("time shape alt alt_acc {basics}")),
        (
            Version::V32,
            "msid pd esrd esrk trans_id",
            format!("time shape alt alt_unc {basics} qos_not_met"),
        ),
        (
            Version::V33,
            "msid pd esrd esrk trans_id",
            format!("time shape civicloc alt alt_unc {basics} qos_not_met"),
        ),
        (
            Version::V34,
            "msid msid pd esrd esrk trans_id",
            format!("time shape civicloc alt alt_unc {basics} qos_not_met MotionStateList"),
        ),
    ] {
        let message = valid_answer(everything(), &Form::of(version));
        assert_eq!(child_names(&message, &["eme_lia", "eme_pos"]), eme_pos);
        assert_eq!(child_names(&message, &["eme_lia", "eme_pos", "pd"]), pd);
    }
}

#[test]
fn errors_reports_and_rebids_are_valid_in_every_version() {
    let hints = "<gsm_net_param><imsi>1</imsi><neid><vlrid><vlrno>2</vlrno></vlrid></neid></gsm_net_param>\
                 <supl_support_params><ip_address>192.0.2.1</ip_address></supl_support_params>";
    let eqop = "<eqop><max_loc_age>9</max_loc_age><hor_acc qos_class='ASSURED'>50</hor_acc><resp_req type='LOW_DELAY'/></eqop>";
    let request = read_request("", &format!("<msid>1</msid>{hints}{eqop}")).unwrap();
    let call: Call =
        serde_json::from_str(include_str!("../../call/tests/stored_call.json")).unwrap();
    let (sender, fault) = (
        Credentials { id: "lrf".into(), password: "<&>".into() },
        Code::SYNTAX.because("<markup> & \u{1}"),
    );
    for &version in Version::ALL {
        let form = Form::of(version);
        let rebid = |hints, target, service| {
            write::rebid(
                &call,
                &request.wanted,
                hints,
                &Numbering::default(),
                &write::Manner {
                    version,
                    service,
                    form: target,
                    reply_to: Some("https://lrf.example/".into()),
                },
                &sender,
            )
        };
        for message in [
            write::general_error(version, &fault),
            write::verdict(Service::EmergencyRequest, version, &fault),
            write::answer(
                Service::EmergencyRequest,
                &[Located { outcome: Some(Err(fault.clone())), ..Located::default() }],
                &form,
                Time::UNIX_EPOCH,
            ),
            write::emergency_report(
                Trigger::Handover,
                &Located::call(&call, None, &Numbering::default()),
                &form,
                Some(&sender),
                Time::UNIX_EPOCH,
            ),
            rebid(&request.targets[0].hints, TargetForm::Bare, RebidService::Emergency),
            rebid(&Hints::default(), TargetForm::Bare, RebidService::Emergency),
            rebid(&Hints::default(), TargetForm::Msids, RebidService::Emergency),
            rebid(&request.targets[0].hints, TargetForm::Bare, RebidService::Standard),
            rebid(&Hints::default(), TargetForm::Bare, RebidService::Standard),
        ] {
            assert_eq!(invalidity(&message, version), None, "{message}");
        }
    }
}

#[test]
fn the_dtds_reject_wrong_messages() {
    let message = answer(everything(), &Form::default());
    for (right, wrong) in [
        ("<speed>2</speed>", "<speed>2</speed><alt>1</alt>"),
        ("<nr_ci>9</nr_ci>", ""),
        ("A-GNSS", "GUESS"),
        ("3.5.0", "3.4.0"),
    ] {
        assert!(
            message.contains(right)
                && invalidity(&message.replacen(right, wrong, 1), Version::V35).is_some(),
            "{wrong}"
        );
    }
    assert!(invalidity(&message.replace("3.5.0", "3.4.0"), Version::V34).is_some());
    assert!(
        invalidity(
            &answer(everything(), &Form::of(Version::V31)).replace("3.0.0", "3.1.0"),
            Version::V31
        )
        .is_some()
    );
}

#[test]
fn rounding_never_shrinks_an_uncertainty() {
    let arc = Shape::Arc { centre: HERE, inner: 10.9, outer: 20.1, start: 359.9, sweep: 10.2 };
    let written =
        read_back(&answer(shaped(arc), &Form::default())).observation.position.unwrap().shape;
    assert_eq!(
        written,
        Some(Shape::Arc { centre: HERE, inner: 10.0, outer: 21.0, start: 359.0, sweep: 12.0 })
    );
    let (position, _) = read_pd(&format!(
        "{TIME}<shape><Point>{COORD}</Point></shape><alt>30.6</alt><alt_unc>2.7</alt_unc><lev_conf>67.9</lev_conf>"
    ));
    let message = answer(Observation { position, ..Observation::default() }, &Form::default());
    assert!(
        message.contains("<alt>31</alt><alt_unc>4</alt_unc><lev_conf>67</lev_conf>"),
        "{message}"
    );
}

#[test]
fn only_an_explicit_strict_withholds_a_part() {
    let parts = |observation, attributes| {
        let entry = read_back(&valid_answer(observation, &form("", &geo_info(attributes, 4326))));
        entry
            .observation
            .position
            .map(|position| (position.shape.is_some(), position.civic.is_some()))
            .ok_or_else(|| entry.fault.unwrap().code.0)
    };
    let (civic, strictly_civic) =
        ("requested_positiondata='CIVICLOC'", "requested_positiondata='CIVICLOC' Strict='YES'");
    assert_eq!(
        ["", civic, strictly_civic, "strict='yes'"].map(|a| parts(everything(), a)),
        [(true, true), (true, true), (false, true), (true, false)].map(Ok)
    );
    assert_eq!(
        [civic, strictly_civic].map(|a| parts(shaped(Shape::Point { centre: HERE }), a)),
        [Ok((true, false)), Err(6)]
    );
}

#[test]
fn a_client_that_lists_its_shapes_gets_altitude_only_if_it_says_so() {
    let position = |shapes: &str| {
        read_back(&valid_answer(everything(), &form(shapes, ""))).observation.position.unwrap()
    };
    assert!(position("<supported_shapes Polygon='1' Altitude='YES'/>").altitude.is_some());
    let point = position("<supported_shapes Point='1'/>");
    assert_eq!(
        (point.shape, point.altitude, point.confidence),
        (Some(Shape::Point { centre: HERE }), None, None)
    );
}

#[test]
fn a_position_is_written_in_the_system_asked_for_where_that_reaches_it() {
    let london = Coord { lat: 51.5007, lon: -0.1246 };
    let new_york = Coord { lat: 40.75, lon: -73.98 };
    for (centre, asked, labelled) in [
        (london, 27700, 27700),
        (london, 4258, 4258),
        (HERE, 32618, 32618),
        (new_york, 2263, 2263),
        (HERE, 27700, 4326),
        (HERE, 4325, 4326),
    ] {
        let message = valid_answer(
            shaped(Shape::Circle { centre, radius: 25.0 }),
            &form("", &geo_info("", asked)),
        );
        assert!(message.contains(&format!("srsName=\"www.epsg.org#{labelled}\"")), "{message}");
        let (middle, radius) =
            read_back(&message).observation.position.unwrap().shape.unwrap().enclosing_circle();
        assert!(middle.distance(centre) < 0.05 && radius == 25.0, "{message}");
    }
}

#[test]
fn a_reference_point_gives_a_relative_location() {
    let form = form(
        "",
        &format!(
            "<ReferencePoint referencepoint_id='5'><Point>{COORD}</Point><floor_number>1</floor_number></ReferencePoint>"
        ),
    );
    let mut observation = everything();
    observation.position.as_mut().unwrap().shape = Some(Shape::Circle {
        centre: HERE.moved(Offset { east: 30.0, north: -40.0 }),
        radius: 9.0,
    });
    let message = valid_answer(observation, &form);
    assert!(
        message.contains("<X>30.00</X><Y>-40.00</Y></coord><radius>9</radius>")
            && message.contains("<floor_number>1.5<")
            && !message.contains("<alt>"),
        "{message}"
    );
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn any_shape_survives_a_round_trip_and_is_then_stable(shape in any_shape(), version in prop::sample::select(Version::ALL)) {
        let form = Form::of(version);
        let message = valid_answer(shaped(shape.clone()), &form);
        let observation = read_back(&message).observation;
        let read = observation.position.clone().unwrap().shape.unwrap();
        prop_assert_eq!(read.kind(), shape.kind());
        for point in points_within(&shape) {
            prop_assert!(contains(&read, point), "{point:?} is outside {read:?}");
        }
        prop_assert_eq!(answer(observation, &form), message);
    }

    #[test]
    fn in_any_version_shape_and_system_what_is_written_covers_the_original_and_claims_no_more(
        shape in any_shape(),
        version in prop::sample::select(Version::ALL),
        wanted in prop::sample::select(&["CircularArea", "EllipticalArea", "CircularArcArea", "Polygon", "LinearRing", "MultiPolygon", "Box"][..]),
        is_on_a_grid: bool,
    ) {
        let zone = 32601 + ((shape.middle().lon + 180.0) / 6.0) as u32 % 60;
        let system = if is_on_a_grid { geo_info("", zone) } else { String::new() };
        let form = Form { version, ..form(&format!("<supported_shapes {wanted}='1' Altitude='YES'/>"), &system) };
        let mut observation = shaped(shape.clone());
        let position = observation.position.as_mut().unwrap();
        (position.confidence, position.altitude) = (Some(67.9), Some(Measure { value: 9.0, uncertainty: None }));
        let message = answer(observation, &form);
        prop_assert_eq!(child_names(&message, &["eme_lia", "eme_pos", "pd", "shape"]), wanted);
        // A box that spans every longitude covers anything, and is too large to read back.
        prop_assume!(!message.contains("180 00 00.000W"));
        let read = read_back(&message).observation.position.unwrap();
        prop_assert_eq!(read.confidence, shape.kind().is_area().then_some(67.0));
        prop_assert_eq!(read.vertical_uncertainty(), None);
        let read = read.shape.unwrap();
        for point in points_within(&shape) {
            prop_assert!(contains(&read, point), "{point:?} is outside {read:?}");
        }
    }
}

#[test]
fn a_box_grows_to_fit_a_grid() {
    let original =
        Shape::Circle { centre: HERE, radius: 5000.0 }.covered_by(ShapeKind::Box).unwrap();
    let message = valid_answer(shaped(original.clone()), &form("", &geo_info("", 32618)));
    let read = read_back(&message).observation.position.unwrap().shape.unwrap();
    assert!(
        message.contains("<Box")
            && points_within(&original).into_iter().all(|point| contains(&read, point))
    );
}

#[test]
fn the_floor_reaches_versions_without_floor_numbers_in_words() {
    let (position, _) = read_pd(&format!(
        "{TIME}<shape><Point>{COORD}</Point></shape><floor_number>17</floor_number>"
    ));
    for version in [Version::V33, Version::V34] {
        let observation = Observation { position: position.clone(), ..Observation::default() };
        assert!(valid_answer(observation, &Form::of(version)).contains(">Floor 17 (ground is 0)<"));
    }
}
