//! Many callers on few keys, with lost, repeated and late reports, against a model of who holds each key.
//!
//! The model is the network's own knowledge. Its one assumption is that a call's origination first
//! arrives before the key's next call starts, or never. Everything else may come at any time.

use proptest::prelude::*;

use super::*;
use crate::geo::testing::seeded;

const KEYS: usize = 3;
const CALLERS: u32 = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Delivered,
    Lost,
    Late,
    Repeated,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    /// Starts a call on a free key, or else hands over or releases the key's call.
    Act {
        key: usize,
        caller: u32,
        releases: bool,
        fate: Fate,
    },
    /// Delivers one of the reports that are still under way.
    Deliver(usize),
    Wait(i64),
}

struct RealCall {
    caller: u32,
    key: usize,
    is_over: bool,
    /// Its caller never had this key before. Otherwise the two calls' reports look alike.
    is_new_to_key: bool,
    origination_arrived: bool,
    /// Its handover arrived, from a caller who never had the key before.
    has_announced_itself: bool,
}

struct Network {
    world: World,
    calls: Vec<RealCall>,
    under_way: Vec<(usize, Trigger, Sighting)>,
    /// What has arrived, to explain a failure.
    story: Vec<String>,
}

/// Callers with a number, with only an IMSI, and with no SIM, the last all twins.
fn identities(n: u32) -> Sighting {
    match n % 3 {
        0 => caller(n).id(IdKind::Imei, &format!("0010{n:010}")),
        1 => imsi(n).id(IdKind::Imei, &format!("0010{n:010}")),
        _ => twin(n),
    }
}

fn key_text(key: usize) -> String {
    format!("202555019{key}")
}

impl Network {
    fn latest_on(&self, key: usize) -> Option<usize> {
        self.calls.iter().rposition(|call| call.key == key)
    }

    fn step(&mut self, step: Step) {
        match step {
            Step::Wait(seconds) => self.world.wait(seconds),
            Step::Deliver(_) if self.under_way.is_empty() => {}
            Step::Deliver(index) => {
                let (call, trigger, sighting) = self.under_way.remove(index % self.under_way.len());
                self.deliver(call, trigger, &sighting);
            }
            Step::Act { key, caller, releases, fate } => match self
                .latest_on(key)
                .filter(|call| !self.calls[*call].is_over)
            {
                Some(call) => {
                    self.calls[call].is_over = releases;
                    self.send(call, if releases { REL } else { HO }, fate);
                }
                None if self.calls.iter().any(|call| call.caller == caller && !call.is_over) => {}
                None => {
                    let calls = &self.calls;
                    self.under_way.retain(|(call, ..)| {
                        calls[*call].key != key || calls[*call].origination_arrived
                    });
                    let is_new_to_key =
                        !calls.iter().any(|call| call.caller == caller && call.key == key);
                    self.calls.push(RealCall {
                        caller,
                        key,
                        is_new_to_key,
                        is_over: false,
                        origination_arrived: false,
                        has_announced_itself: false,
                    });
                    self.send(self.calls.len() - 1, ORG, fate);
                }
            },
        }
    }

    fn send(&mut self, call: usize, trigger: Trigger, fate: Fate) {
        self.world.wait(1);
        let RealCall { caller, key, .. } = self.calls[call];
        let sighting =
            identities(caller).esrk(&key_text(key)).at(self.world.circle(caller.into(), 25.0, 0));
        if matches!(fate, Fate::Delivered | Fate::Repeated) {
            self.deliver(call, trigger, &sighting);
        }
        if matches!(fate, Fate::Late | Fate::Repeated) {
            self.under_way.push((call, trigger, sighting));
        }
    }

    fn deliver(&mut self, index: usize, trigger: Trigger, sighting: &Sighting) {
        self.world.report(trigger, sighting);
        let RealCall { caller, key, .. } = self.calls[index];
        self.story.push(format!(
            "{} {trigger} of call {index}: caller {caller}, key {key}",
            self.world.now.time()
        ));
        // A release ends the caller's dispute, even one that was meant for their call before.
        for call in self.calls.iter_mut().filter(|call| trigger == REL && call.caller == caller) {
            call.has_announced_itself = false;
        }
        let call = &mut self.calls[index];
        call.origination_arrived |= trigger == ORG;
        call.has_announced_itself |= trigger == HO && call.is_new_to_key;
    }

    /// Asks as each key's PSAP would.
    fn check(&self, must_answer: bool) -> Result<(), TestCaseError> {
        let whose = |target: &Sighting| {
            self.world
                .find(target)
                .ok()
                .map(|id| latitude(&self.world.call(id).latest().unwrap().position))
        };
        for call in (0..KEYS).filter_map(|key| self.latest_on(key)).map(|index| &self.calls[index])
        {
            let (right, key) = (f64::from(call.caller), key_text(call.key));
            for named in [identities(call.caller), identities(call.caller).esrk(&key)] {
                prop_assert!(
                    whose(&named).is_none_or(|found| found == right),
                    "by identity, caller {right} got {:?}",
                    whose(&named)
                );
            }
            // The stated limit: by key alone, a call that has not shown itself cannot be known.
            let is_known = call.origination_arrived || call.has_announced_itself;
            if is_known && !call.is_over {
                let found = whose(&nobody().esrk(&key));
                prop_assert!(
                    found.map_or(!must_answer || !call.is_new_to_key, |found| found == right),
                    "by key {key}, caller {right} got {found:?}"
                );
            }
        }
        for key in 0..KEYS {
            let holders = self
                .world
                .calls()
                .filter(|call| call.held_esrk().is_some_and(|held| held.value == key_text(key)));
            prop_assert!(holders.count() <= 1);
        }
        Ok(())
    }
}

fn play(steps: &[Step], must_answer: bool) -> Result<(), TestCaseError> {
    let mut network = Network {
        world: World::new(),
        calls: Vec::new(),
        under_way: Vec::new(),
        story: Vec::new(),
    };
    steps.iter().try_for_each(|step| {
        network.step(*step);
        network.check(must_answer).inspect_err(|_| println!("{}\n", network.story.join("\n")))
    })
}

fn steps(
    longest_wait: i64,
    fate: impl Strategy<Value = Fate> + 'static,
) -> impl Strategy<Value = Vec<Step>> {
    let act = (0..KEYS, 0..CALLERS, any::<bool>(), fate)
        .prop_map(|(key, caller, releases, fate)| Step::Act { key, caller, releases, fate });
    let step = prop_oneof![12 => act, 3 => (0..8usize).prop_map(Step::Deliver), 1 => (0..longest_wait).prop_map(Step::Wait)];
    proptest::collection::vec(step, 1..70)
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn no_query_gets_another_callers_position(
        steps in steps(400, prop_oneof![3 => Just(Fate::Delivered), 1 => Just(Fate::Lost), 1 => Just(Fate::Late), 1 => Just(Fate::Repeated)])
    ) {
        play(&steps, false)?;
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn repeats_alone_never_cost_an_answer(steps in steps(30, prop_oneof![Just(Fate::Delivered), Just(Fate::Repeated)])) {
        play(&steps, true)?;
    }
}
