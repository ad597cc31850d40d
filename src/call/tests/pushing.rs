//! What a PSAP is pushed, and under which key.

use super::*;

impl World {
    /// Each push that a report leads to: its trigger, the caller's last digit, and the key if it has one.
    fn pushes(&mut self, trigger: Trigger, observation: &Observation) -> Vec<String> {
        let report = self.arrival(trigger, observation);
        let effects = self.apply(&report);
        self.worded(&effects, Some(trigger))
    }

    fn worded(&self, effects: &[Effect], trigger: Option<Trigger>) -> Vec<String> {
        let word = |effect: &Effect| {
            let News { trigger, esrk } = self.registry.news(effect, trigger, false)?;
            let caller = &effect.call.identities[0].value[10..];
            Some(format!("{} {caller}{}", &trigger.name()[4..], esrk.map_or("", |_| " key")))
        };
        effects.iter().filter_map(word).collect()
    }
}

#[test]
fn a_call_that_loses_its_key_is_released_ahead_of_the_next_and_never_shown_under_it_again() {
    let mut world = World::new();
    assert_eq!(world.pushes(ORG, &caller(1).esrk("7")), ["ORG 1 key"]);
    assert_eq!(world.pushes(ORG, &caller(2).esrk("7")), ["REL 1 key", "ORG 2 key"]);
    assert!(world.pushes(HO, &caller(1).esrk("7")).is_empty());
    assert_eq!(world.pushes(REL, &caller(2)), ["REL 2 key"]);
    assert_eq!(world.pushes(REL, &caller(1).esrk("7")), ["REL 1"]);
}

#[test]
fn an_expiry_and_a_redial_are_releases_too() {
    let mut world = World::new();
    world.start(&caller(1).esrk("7"));
    assert_eq!(world.pushes(ORG, &caller(1).esrk("8")), ["REL 1 key", "ORG 1 key"]);
    world.wait(6 * 3600);
    let effects =
        world.registry.expire(world.by_key("8").unwrap(), world.now, &world.rules, world.now);
    assert_eq!(world.worded(&effects, None), ["REL 1 key"]);
}

#[test]
fn a_disputed_key_is_left_out_and_its_holder_is_announced_once_that_is_settled() {
    for (trigger, n, expected) in [
        (REL, 2, ["REL 2", "ORG 1 key"]),
        (REL, 1, ["REL 1 key", "ORG 2 key"]),
        (ORG, 2, ["REL 1 key", "ORG 2 key"]),
    ] {
        let mut world = World::new();
        world.start(&caller(1).esrk("7"));
        assert_eq!(world.pushes(HO, &caller(2).esrk("7")), ["HO 2"]);
        assert_eq!(world.pushes(HO, &caller(1)), ["HO 1"]);
        assert_eq!(world.pushes(trigger, &caller(n).esrk("7")), expected);
    }
}

#[test]
fn a_local_key_that_two_operators_use_is_left_out_until_one_call_ends() {
    let mut world = World::with_operators();
    world.start(&caller(1).esrk("LOCAL:7"));
    assert_eq!(world.from("gmlc-b").pushes(ORG, &caller(2).esrk("LOCAL:7")), ["ORG 2"]);
    assert_eq!(world.pushes(REL, &caller(2)), ["REL 2", "ORG 1 key"]);
}

#[test]
fn a_repeat_is_no_news_and_nor_is_the_release_of_an_operator_that_the_call_has_left() {
    let mut world = World::with_operators();
    for (trigger, network) in [(ORG, "gmlc-b"), (HO, "gmlc-a"), (REL, "gmlc-a")] {
        let report = world.aged(caller(1).esrk("7"), 0);
        if trigger == REL {
            assert!(world.from("gmlc-b").pushes(REL, &report).is_empty());
        }
        assert_eq!([(); 2].map(|()| world.from(network).pushes(trigger, &report).len()), [1, 0]);
    }
}
