//! A seeded world in virtual time that knows who is on each line.
//!
//! `script` plays out the calls, and says what reaches the gateway when. `judge` holds each answer
//! against what really happened. Neither knows the rules.

mod arrivals;
mod blind_spot;
mod handsets;
mod ims;
mod judge;
mod script;

pub use judge::{Answer, Judge, Tally};
pub use script::{Event, Query, Script};

use super::*;

pub fn rules() -> Rules {
    let operators = script::NETWORKS.iter().map(|n| (n.name.into(), n.operator.to_string()));
    Rules {
        numbering: Numbering { country_code: Some("1".into()), ..Numbering::default() },
        operators: operators.collect(),
        ..Rules::default()
    }
}

impl Answer {
    /// What a PSAP that asks for the last position is told of a call.
    pub fn of(call: &Call) -> Self {
        Self {
            identities: call.identities.clone(),
            position: call.best().map(|fix| fix.position.clone()),
        }
    }
}

/// A number from the environment, for a longer run or to replay one seed.
pub fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().unwrap())
}

/// Plays one seed against one gateway that never fails.
fn play(seed: u64, tally: &mut Tally) -> Result<(), String> {
    let (script, rules) = (Script::new(seed, 300), rules());
    let (mut judge, mut calls) = (Judge::new(&script), CallSet::default());
    let mut agenda: std::collections::BTreeMap<_, _> =
        (0..).zip(&script.events).map(|(n, (at, event))| ((*at, n), (event, false))).collect();
    while let Some(((now, n), (event, has_waited))) = agenda.pop_first() {
        let mut registry = Registry::over(None, &calls);
        match event {
            Event::Report(index) => {
                let report = script.report(*index, now, uuid::Uuid::from_u128(n + 1));
                let effects = registry.report(&report, &rules, &mut Vec::new(), |_, _, _| ());
                judge.arrived(*index, now, effects.iter().find_map(|effect| effect.reason));
                effects.into_iter().for_each(|effect| calls.put(effect.call));
                calls.forget_ended(now - rules.remembered_for(), 0);
                tally.events += 1;
            }
            Event::Query(query) => {
                let found = registry.find(&query.target, Asker::seeing(&|_| true), &rules, now);
                if !has_waited && registry.is_worth_waiting(&found, &rules, now) {
                    agenda.insert((now + rules.report_wait, n), (event, true));
                    continue;
                }
                found.iter().for_each(|found| calls.note_answer(found.call.id, now));
                judge.answered(
                    query,
                    found.ok().map(|found| Answer::of(&found.call)),
                    now,
                    tally,
                )?;
            }
        }
    }
    Ok(())
}

/// `WORLD_EVENTS` asks for a longer run, and `WORLD_SEED` replays one seed.
#[test]
fn no_avoidable_wrong_caller_is_given_and_few_answers_are_withheld() {
    let (mut tally, only) = (Tally::default(), setting("WORLD_SEED"));
    let mut seeds = only.map_or(0..u64::MAX, |seed| seed..seed + 1);
    while tally.events < setting("WORLD_EVENTS").unwrap_or(30_000)
        && let Some(seed) = seeds.next()
    {
        if let Err(story) = play(seed, &mut tally) {
            panic!("{story}\nTo replay: WORLD_SEED={seed} cargo test --lib world");
        }
    }
    println!("{tally}");
    assert!(only.is_some() || (tally.withheld * 50 < tally.decidable && tally.right > 0));
}
