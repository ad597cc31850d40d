//! SMS and forms: whole, damaged and forged.

use proptest::prelude::*;

use super::*;
use crate::{
    call::{Measure, Method},
    geo::{Coord, Shape, testing::seeded},
};

const FIRST: &str =
    "A\"ML=1;lt=+38.50000;lg=-077.25000;rd=12;top=20260301120000;lc=68;pm=W;ei=001000010000017";
const SECOND: &str =
    "A\"ML=2;et=1772366407;lt=-7;lo=38.5,-77.25,12.0;lc=68;ls=w;lg=es-US;ei=001000010000017";
const FORM: &str = "location_latitude=38.5&location_longitude=-77.25&location_accuracy=12&location_time=1772366400999&location_confidence=0.68&location_source=WiFi&device_imei=001000010000017";

fn unsigned(text: &str) -> Reading {
    form(text.as_bytes(), |_, _| false)
}

fn text(text: &str) -> Reading {
    sms(text.as_bytes(), None).unwrap()
}

fn packed(text: &str, is_highest_first: bool) -> Vec<u8> {
    let order = |count: u8| {
        (0..count).map(move |place| if is_highest_first { count - 1 - place } else { place })
    };
    let bits: Vec<_> =
        text.bytes().flat_map(|code| order(7).map(move |place| code >> place & 1)).collect();
    bits.chunks(8)
        .map(|bits| bits.iter().zip(order(8)).map(|(bit, place)| bit << place).sum())
        .collect()
}

#[test]
fn both_versions_and_the_form_give_the_same_position() {
    let first = text(FIRST);
    let position = first.position.as_ref().unwrap();
    assert_eq!(
        position.shape,
        Some(Shape::Circle { centre: Coord { lat: 38.5, lon: -77.25 }, radius: 12.0 })
    );
    assert_eq!(
        (position.time.to_rfc3339(), position.confidence, position.method),
        ("2026-03-01T12:00:00+00:00".into(), Some(68.0), Some(Method::Wlan))
    );
    let utf16: Vec<_> = FIRST.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for other in [
        text(SECOND),
        unsigned(FORM),
        unsigned(FIRST),
        sms(&utf16, Some("UTF-16BE")).unwrap(),
        text(&FIRST.replace(';', " ; x=; ")),
    ] {
        assert_eq!(
            (&other.position, &other.imei, other.warnings.len()),
            (&first.position, &first.imei, 0),
            "{other:?}"
        );
    }
    assert!(sms(b"help, I cannot speak", None).is_none() && sms(b"A\"ML=3;lt=1", None).is_none());
}

#[test]
fn what_is_unknown_is_no_claim_and_what_is_malformed_costs_only_itself() {
    for (from, to) in [
        ("pm=W", "pm=n"),
        ("+38.5", "+98.5"),
        ("top=20260301120000", "top=202603011200"),
        ("lt=+38.50000;lg=-077.25000", "lt=0;lg=0"),
    ] {
        let reading = text(&FIRST.replace(from, to));
        assert!(reading.position.is_none() && reading.imei.is_some(), "{to}");
    }
    assert!(
        [SECOND.replace("lt=-7;", ""), SECOND.replace("38.5,-77.25,12.0", "38,5,77,25,12")]
            .iter()
            .all(|message| text(message).position.is_none())
    );
    let point = text(&FIRST.replace("rd=12", "rd=lots;al=0;ml=3"));
    let position = point.position.unwrap();
    assert!(
        matches!(position.shape, Some(Shape::Point { .. }))
            && position.confidence.is_none()
            && position.altitude.is_none()
            && point.warnings.len() == 2
    );
    assert_eq!(
        text(&format!("{SECOND};lz=0,3")).position.unwrap().altitude,
        Some(Measure { value: 0.0, uncertainty: Some(3.0) })
    );
}

#[test]
fn a_radius_keeps_its_size_and_in_doubt_is_the_larger() {
    for (radius, metres, confidence) in [
        ("1,200", 1200.0, Some(68.0)),
        ("12,5", 12.5, Some(68.0)),
        ("12m", 12.0, Some(68.0)),
        ("3000000", 2e6, None),
    ] {
        for reading in [
            text(&FIRST.replace("rd=12", &format!("rd={radius}"))),
            text(&SECOND.replace("12.0", radius)),
            unsigned(&FORM.replace("accuracy=12", &format!("accuracy={radius}"))),
        ] {
            let position = reading.position.unwrap();
            assert_eq!(
                (position.uncertainty(), position.confidence),
                (Some(metres), confidence),
                "{}",
                reading.text
            );
        }
    }
}

#[test]
fn a_time_in_the_wrong_unit_gets_a_warning() {
    let reading = unsigned(&FORM.replace("1772366400999", "1772366400"));
    assert!(reading.warnings[0].contains("dated 1970"), "{reading:?}");
}

#[test]
fn a_medical_detail_that_runs_into_another_field_is_in_no_warning_floor_or_identity() {
    for message in [
        format!("{FORM}&location_speed=1;med=walnuts"),
        format!("{FORM}&location_floor=1;med=walnuts"),
        format!("{FIRST}&med=walnuts"),
    ] {
        let reading = unsigned(&message);
        assert!(
            reading.position.is_some() && !format!("{reading:?}").contains("walnuts"),
            "{reading:?}"
        );
    }
}

#[test]
fn only_the_bytes_before_a_final_hmac_are_signed() {
    let hmac = format!("&hmac={}", "aB".repeat(20));
    let is_signed = |body: String| {
        form(body.as_bytes(), |signed, digest| signed == FORM.as_bytes() && digest == [0xab; 20])
            .is_signed
    };
    assert_eq!(
        [
            format!("{FORM}{hmac}\r\n"),
            format!("{FORM}{hmac}&device_number=1"),
            format!("{FORM}&a=1{hmac}")
        ]
        .map(is_signed),
        [true, false, false]
    );
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_data_sms_reads_as_its_text_at_any_length(tail in "[a-z0-9]{0,16}", is_highest_first: bool, filler in "[\r\0]?") {
        let message = format!("{FIRST};x={tail}");
        prop_assert_eq!(sms(&packed(&(message.clone() + &filler), is_highest_first), None), Some(text(&message)));
    }

    #[test]
    fn no_medical_detail_is_kept_wherever_it_stands(name in "(med_[a-z]{1,8}|MED%5F[a-z]|timex|xlocation_a|)", glue in "[&;]", is_sms: bool, is_quoted: bool) {
        let detail = if is_quoted { format!("{{\"{name}\": \"walnuts\", \"a\": \"=\"}}") } else { format!("{name}=walnuts") };
        let reading = unsigned(&format!("{};z=1&time=1{glue}{detail}", if is_sms { FIRST } else { "v=1" }));
        prop_assert!(!format!("{reading:?}").contains("walnuts"), "{:?}", reading);
    }

    #[test]
    fn a_damaged_message_gives_a_sound_position_or_none(which in 0..3usize, edits in prop::collection::vec((7..80usize, any::<u8>()), 0..6)) {
        let mut bytes = [FIRST, SECOND, FORM][which].as_bytes().to_vec();
        edits.into_iter().for_each(|(at, byte)| bytes[at] = byte);
        for position in [sms(&bytes, None).unwrap_or_default(), form(&bytes, |_, _| false)].into_iter().filter_map(|reading| reading.position) {
            prop_assert!(position.time.timestamp() > 0 && position.uncertainty().is_none_or(|metres| metres > 0.0 && metres.is_finite()));
        }
    }
}
