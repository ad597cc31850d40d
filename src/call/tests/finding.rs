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
        let found =
            world.registry.find(&target.target(), |_| true, &world.rules, world.now).unwrap();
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
    let found = world.registry.find(
        &nobody().esrk("7").target(),
        |call| call.id == local,
        &world.rules,
        world.now,
    );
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
    let found = world.registry.find(
        &nobody().esrk("7").target(),
        |call| call.id == old,
        &world.rules,
        world.now,
    );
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
