//! When two identities or keys are the same.

use super::*;
use crate::call::caller::{Caller, Likeness};

fn likeness(a: &Observation, b: &Observation) -> Likeness {
    let numbering = World::new().rules.numbering;
    Caller::new(&a.identities, None, &numbering).likeness(&Caller::new(
        &b.identities,
        None,
        &numbering,
    ))
}

#[test]
fn a_number_is_its_digits_in_any_dress() {
    let mut world = World::new();
    let call = world.start(&number(1));
    for (kind, value) in [
        (IdKind::Msisdn, "+1 (202) 555-0101"),
        (IdKind::Mdn, "2025550101"),
        (IdKind::TelUrl, "tel:+1-202-555-0101;ext=5"),
        (IdKind::TelUrl, "tel:555-0101;phone-context=+1-202"),
        (IdKind::SipUri, "sip:+12025550101@ims.example;user=phone"),
        (IdKind::Uri, "SIPS:2025550101@ims.example"),
    ] {
        assert_eq!(world.find(&nobody().id(kind, value)), Ok(call), "{value}");
    }
    for (kind, value) in [
        (IdKind::Imsi, "12025550101"),
        (IdKind::Min, "2025550101"),
        (IdKind::Msisdn, "+2025550101"),
        (IdKind::Msisdn, "5550101"),
    ] {
        assert_eq!(world.find(&nobody().id(kind, value)), Err(Failure::NoCall), "{value}");
    }
}

#[test]
fn a_national_number_matches_even_if_it_begins_like_the_country_code() {
    let mut world = World::new();
    world.rules.numbering.country_code = Some("44".into());
    let (mobile, lookalike) = (
        world.start(&nobody().id(IdKind::Msisdn, "07700900123")),
        world.start(&nobody().id(IdKind::Msisdn, "4444000123")),
    );
    assert_eq!(world.find(&nobody().id(IdKind::Msisdn, "447700900123")), Ok(mobile));
    assert_eq!(world.find(&nobody().id(IdKind::Msisdn, "00447700900123")), Ok(mobile));
    assert_eq!(world.find(&nobody().id(IdKind::Msisdn, "+444444000123")), Ok(lookalike));
}

#[test]
fn an_imei_is_its_first_fourteen_digits() {
    let imei = |value| nobody().id(IdKind::Imei, value);
    assert_eq!(likeness(&imei("00100000000001"), &imei("00-100000-000001-07")), Likeness::Strong);
    assert_eq!(likeness(&imei("00100000000001"), &imei("00100000000002")), Likeness::Conflict);
}

#[test]
fn one_differing_identity_outweighs_any_shared_one() {
    assert_eq!(
        likeness(&caller(1), &number(1).id(IdKind::Imsi, "001019999999999")),
        Likeness::Conflict
    );
    assert_eq!(likeness(&number(1), &imsi(1)), Likeness::Unrelated);
}

#[test]
fn a_non_dialable_number_never_conflicts_with_a_real_one() {
    let non_dialable = |digits| nobody().id(IdKind::Msisdn, digits);
    assert_eq!(likeness(&number(1), &non_dialable("9117654321")), Likeness::Unrelated);
    assert_eq!(likeness(&non_dialable("19117654321"), &non_dialable("9117654321")), Likeness::Weak);
    assert_eq!(
        likeness(&non_dialable("9110000001"), &non_dialable("9110000002")),
        Likeness::Conflict
    );
}

#[test]
fn the_callback_number_is_real_if_it_can_be_and_made_only_if_it_must() {
    let mut world = World::new();
    let callback = |world: &World, id| world.call(id).callback(&world.rules.numbering);
    let made = world.start(&twin(1).esrk("1"));
    assert_eq!(callback(&world, made), Some(("9117654321".into(), false)));
    world.report(HO, &twin(1).id(IdKind::Msisdn, "12025550101"));
    assert_eq!(callback(&world, made), Some(("12025550101".into(), true)));

    let given = world.start(&twin(2).id(IdKind::Msisdn, "9110000007").esrk("2"));
    assert_eq!(callback(&world, given), Some(("9110000007".into(), false)));

    world.rules.numbering.non_dialable_prefix = None;
    let none = world.start(&twin(3).esrk("3"));
    assert_eq!(callback(&world, none), None);
}

#[test]
fn placeholders_do_not_join_strangers() {
    for (kind, value) in [
        (IdKind::Msisdn, "0000000000"),
        (IdKind::Msisdn, "9110000000"),
        (IdKind::Msisdn, "+1 911 000 0000"),
        (IdKind::Imei, "000000000000000"),
        (IdKind::SipUri, "sip:anonymous@anonymous.invalid"),
    ] {
        let mut world = World::new();
        let first = world.start(&nobody().id(kind, value).esrd("1"));
        assert_ne!(world.start(&nobody().id(kind, value).esrd("2")), first);
        assert_eq!(world.end_reason(first), None, "{value}");
    }
}

#[test]
fn numbers_that_differ_only_by_what_is_dialled_first_match_weakly() {
    let with = |digits| {
        likeness(&nobody().id(IdKind::Msisdn, "447700900123"), &nobody().id(IdKind::Msisdn, digits))
    };
    for digits in ["011447700900123", "07700900123", "7700900123"] {
        assert_eq!(with(digits), Likeness::Weak, "{digits}");
    }
    for digits in ["337700900123", "+7700900123", "0900123", "447700900124"] {
        assert_eq!(with(digits), Likeness::Conflict, "{digits}");
    }
    let mut world = World::new();
    let call = world.start(&nobody().id(IdKind::Msisdn, "447700900123").esrk("7"));
    let dialled = || nobody().id(IdKind::Msisdn, "011447700900123");
    assert_eq!(
        [dialled(), dialled().esrk("7"), dialled().esrk("8")].map(|asked| world.find(&asked)),
        [Ok(call), Ok(call), Err(Failure::NoCall)]
    );
}

#[test]
fn an_ip_address_that_two_phones_had_in_turn_does_not_join_their_calls() {
    let mut world = World::new();
    let address = || nobody().id(IdKind::Ipv4, "192.0.2.7");
    let first = world.start(&address().esrk("7"));
    assert_eq!(world.report(HO, &address()), Some(first));
    assert_ne!(world.start(&address().esrk("8")), first);
    assert_eq!(world.end_reason(first), None);
}

#[test]
fn a_sip_user_that_begins_with_its_hosts_network_codes_is_an_imsi() {
    let uri = |user: &str, mnc: &str| {
        nobody().id(IdKind::SipUri, &format!("sip:{user}@ims.mnc{mnc}.mcc001.3gppnetwork.org"))
    };
    assert_eq!(likeness(&uri("001010000000001", "001"), &caller(1)), Likeness::Strong);
    assert_eq!(likeness(&uri("001010000000001", "010"), &imsi(2)), Likeness::Conflict);
    for (user, mnc) in [("001010000000001", "002"), ("+001010000000001", "001")] {
        assert_eq!(likeness(&uri(user, mnc), &imsi(1)), Likeness::Unrelated);
    }
}

#[test]
fn a_number_means_the_same_in_any_phone_context_and_however_it_is_escaped() {
    for (text, digits) in [
        ("sip:%2b12025550101@ims.example", "12025550101"),
        ("tel:555-0101;phone-context=+1-202", "12025550101"),
        ("tel:2025550101;Phone-Context=%2B1", "12025550101"),
        ("tel:2025550101;phone-context=+1303", "12025550101"),
        ("tel:12025550101;phone-context=+1", "12025550101"),
        ("tel:2079460001;phone-context=+4420", "442079460001"),
        ("tel:02079460001;phone-context=+44", "02079460001"),
        ("sip:2025550101;phone-context=ims.example@ims.example", "2025550101"),
        ("tel:4711;phone-context=+49", "4711"),
    ] {
        assert_eq!(Number::parse(text).unwrap().digits, digits, "{text}");
    }
}
