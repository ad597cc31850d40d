//! Which call a query finds.

use super::*;
use Failure::{NoCall, SeveralCalls};

const KEY: &str = "2025550190";
const SECTOR: &str = "2025550191";

#[test]
fn an_esrk_is_found_in_whichever_element_the_psap_puts_it() {
    let mut world = World::new();
    let call = world.start(&caller(1).esrk(KEY));
    for target in [
        nobody().id(IdKind::EmeMsid, KEY),
        nobody().id(IdKind::Msisdn, "+1 202 555 0190"),
        nobody().id(IdKind::Msisdn, KEY).esrk(KEY),
        nobody().id(IdKind::Msisdn, "0000000000").esrk(KEY),
        nobody().id(IdKind::Msisdn, "").esrk(KEY),
        nobody().id(IdKind::Msisdn, SECTOR).esrd(SECTOR).esrk(KEY),
    ] {
        let found = world.find_as(Asker::seeing(&|_| true), &target).unwrap();
        assert_eq!((found.call.id, found.asked), (call, None), "{target:?}");
    }
}

#[test]
fn a_calls_esrd_in_place_of_the_number_is_no_conflict_even_while_it_lingers() {
    let mut world = World::new();
    let call = world.start(&caller(1).esrk(KEY).esrd(SECTOR));
    world.report(REL, &caller(1));
    assert_eq!(world.find(&nobody().id(IdKind::Msisdn, SECTOR).esrk(KEY)), Ok(call));
}

#[test]
fn a_key_without_a_type_fits_both_and_so_neither() {
    let mut world = World::new();
    let (na, local) =
        (world.start(&caller(1).esrk("NA:7")), world.start(&caller(2).esrk("LOCAL:7")));
    assert_eq!(
        ["NA:7", "LOCAL:7", "7"].map(|key| world.by_key(key)),
        [Ok(na), Ok(local), Err(SeveralCalls)]
    );
    let found = world.find_as(Asker::seeing(&|call| call.id == local), &nobody().esrk("7"));
    assert_eq!(found.unwrap().call.id, local);
}

#[test]
fn a_named_caller_comes_before_the_keys_holder_and_a_conflict_is_never_chosen() {
    let mut world = World::new();
    let (old, _, elsewhere) = (
        world.start(&caller(1).esrk("7")),
        world.start(&caller(2).esrk("7")),
        world.start(&caller(3).esrk("8")),
    );
    assert_eq!(
        [1, 3, 4].map(|n| world.find(&number(n).esrk("7"))),
        [Ok(old), Ok(elsewhere), Err(NoCall)]
    );
}

#[test]
fn a_conflict_with_the_holder_does_not_uncover_the_caller_before() {
    let mut world = World::new();
    world.start(&twin(1).esrk("7"));
    world.start(&caller(2).esrk("7"));
    assert_eq!(world.find(&number(3).esrk("7")), Err(NoCall));
}

#[test]
fn a_holder_that_the_named_callers_own_call_rules_out_is_not_chosen() {
    let mut world = World::new();
    let own = world.start(&caller(1).esrk("8"));
    world.start(&imsi(2).esrk("7"));
    assert_eq!(world.find(&number(1).esrk("7")), Ok(own));
}

#[test]
fn a_hidden_holder_looks_like_no_call_and_does_not_uncover_the_caller_before() {
    let mut world = World::new();
    let (old, _) = (world.start(&caller(1).esrk("7")), world.start(&caller(2).esrk("7")));
    let found = world.find_as(Asker::seeing(&|call| call.id == old), &nobody().esrk("7"));
    assert_eq!(found.map(|found| found.call.id), Err(NoCall));
}

#[test]
fn of_lingering_calls_the_keys_last_holder_is_meant() {
    let mut world = World::new();
    world.start(&caller(1).esrk("7"));
    let last = world.start(&caller(2).esrk("7"));
    world.report(REL, &caller(2));
    world.report(REL, &caller(1));
    assert_eq!(world.by_key("7"), Ok(last));
    world.wait(600);
    assert_eq!(world.by_key("7"), Err(NoCall));
}

#[test]
fn an_esrd_alone_serves_only_while_one_live_call_has_it() {
    let mut world = World::new();
    let spellings =
        [nobody().id(IdKind::EmeMsid, SECTOR).esrd(SECTOR), nobody().id(IdKind::Msisdn, SECTOR)];
    let answers =
        |world: &World| spellings.iter().map(|target| world.find(target)).collect::<Vec<_>>();
    let first = world.start(&caller(1).esrd(SECTOR));
    assert_eq!(answers(&world), [Ok(first), Ok(first)]);
    assert_eq!(
        [number(9), nobody().esrk("9")].map(|other| world.find(&other.esrd(SECTOR))),
        [Err(NoCall), Err(NoCall)]
    );
    world.start(&caller(2).esrd(SECTOR));
    assert_eq!(answers(&world), [Err(SeveralCalls), Err(SeveralCalls)]);
    world.report(REL, &caller(2));
    world.report(REL, &caller(1));
    assert_eq!(answers(&world), [Err(NoCall), Err(NoCall)]);
}

#[test]
fn twins_are_told_apart_by_sector_or_key_or_not_at_all() {
    let mut world = World::new();
    let (first, second) =
        (world.start(&twin(1).esrk("7").esrd("70")), world.start(&twin(2).esrk("8").esrd("80")));
    let shared = || nobody().id(IdKind::Msisdn, "9117654321");
    let targets = [shared(), shared().esrd("70"), shared().esrk("8"), shared().esrk("9"), twin(3)];
    assert_eq!(
        targets.map(|target| world.find(&target)),
        [Err(SeveralCalls), Ok(first), Ok(second), Err(NoCall), Err(NoCall)]
    );
}

fn non_dialable(serial: &str) -> Observation {
    nobody().id(IdKind::Msisdn, &format!("911{serial}"))
}

#[test]
fn a_number_reaches_a_keys_holder_only_if_that_is_live_and_has_no_number_to_compare() {
    let with_sim = || imsi(1).id(IdKind::Imei, "00100000000001");
    for (holder, is_found) in
        [(twin(1), false), (non_dialable("1234567"), false), (with_sim(), true), (nobody(), true)]
    {
        let mut world = World::new();
        world.start(&holder.clone().esrk("7"));
        for asked in [number(2), non_dialable("2222222")] {
            assert_eq!(world.find(&asked.esrk("7")).is_ok(), is_found, "{holder:?}");
        }
        world.report(REL, &holder.esrk("7"));
        assert_eq!(world.find(&number(2).esrk("7")), Err(NoCall));
    }
}

#[test]
fn a_non_dialable_number_from_the_imeis_last_digits_needs_the_key() {
    let mut world = World::new();
    // Its check digit is 3.
    let call = world.start(&nobody().id(IdKind::Imei, "00100001234567").esrk("7"));
    for serial in ["2345673", "2345670"] {
        let asked = non_dialable(serial);
        assert_eq!(
            [asked.clone().esrk("7"), asked].map(|a| world.find(&a)),
            [Ok(call), Err(NoCall)]
        );
    }
    assert_eq!(world.find(&non_dialable("2345679").esrk("7")), Err(NoCall));
}

#[test]
fn a_sector_does_not_pass_to_a_caller_who_shared_it_with_one_that_has_hung_up() {
    let mut world = World::new();
    let by_sector = |world: &World| world.find(&nobody().esrd(SECTOR));
    world.start(&caller(1).esrd(SECTOR));
    world.start(&caller(2).esrd(SECTOR));
    world.report(REL, &caller(1));
    assert_eq!(by_sector(&world), Err(SeveralCalls));
    world.report(REL, &caller(2));
    world.start(&caller(3).esrk("7").esrd(SECTOR));
    let redial = world.start(&caller(3).esrk("8").esrd(SECTOR));
    assert_eq!(by_sector(&world), Ok(redial));
}

#[test]
fn an_na_key_is_tried_as_the_other_kind_and_a_local_one_is_not() {
    let mut world = World::new();
    let call = world.start(&caller(1).esrk(KEY).esrd(SECTOR));
    world.start(&caller(2).esrk("LOCAL:7").esrd("LOCAL:70"));
    let swapped =
        [nobody().esrk(SECTOR), nobody().esrd(KEY), nobody().esrk("70"), nobody().esrd("7")];
    assert_eq!(
        swapped.map(|asked| world.find(&asked)),
        [Ok(call), Ok(call), Err(NoCall), Err(NoCall)]
    );
}

#[test]
fn a_psaps_own_placeholder_number_names_nobody() {
    let mut world = World::new();
    let call = world.start(&caller(1).esrk("7"));
    let placeholders = [Number::parse("9119999999").unwrap()];
    let asker = Asker { placeholders: &placeholders, ..Asker::seeing(&|_| true) };
    let asked = non_dialable("9999999").esrk("7");
    assert_eq!(world.find_as(asker, &asked).map(|found| found.call.id), Ok(call));
    assert_eq!(world.find(&asked), Err(NoCall));
}

#[test]
fn only_the_key_and_the_number_together_show_a_transfer() {
    let mut world = World::new();
    world.start(&caller(1).esrk("7"));
    let asker = Asker { accepts_transfers: true, ..Asker::seeing(&|_| false) };
    let asked = [
        number(1).esrk("7"),
        number(1),
        nobody().esrk("7"),
        imsi(1).esrk("7"),
        number(2).esrk("7"),
    ];
    assert_eq!(
        asked.map(|asked| world.find_as(asker, &asked).ok().map(|found| found.reason)),
        [Some(Reason::Transfer), None, None, None, None]
    );
}

#[test]
fn a_query_by_key_alone_waits_if_the_call_is_quiet() {
    let mut known = World::new();
    let id = known.start(&caller(1).esrk("7"));
    let mut calls = CallSet::default();
    calls.put(known.call(id).clone().into());
    let waits = |calls: &CallSet, asked: Observation, seconds| {
        let (registry, now) =
            (Registry::over(None, calls), known.now + TimeDelta::seconds(seconds));
        let found = registry.find(&asked.target(), Asker::seeing(&|_| true), &known.rules, now);
        registry.is_worth_waiting(&found, &known.rules, now)
    };
    assert_eq!([59, 60].map(|after| waits(&calls, nobody().esrk("7"), after)), [false, true]);
    assert!(!waits(&calls, number(1).esrk("7"), 60));
    calls.note_answer(id, known.now + TimeDelta::seconds(30));
    assert_eq!([60, 90].map(|after| waits(&calls, nobody().esrk("7"), after)), [false, true]);
}

#[test]
fn a_holder_with_no_number_is_not_taken_for_a_caller_whose_number_its_last_call_rules_out() {
    let mut world = World::new();
    world.start(&caller(1));
    world.report(REL, &caller(1));
    let holder = world.start(&imsi(1).esrk("7"));
    assert_eq!(world.find(&number(2).esrk("7")), Err(Failure::NoCall));
    assert_eq!(world.by_key("7"), Ok(holder));
}
