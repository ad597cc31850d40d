//! What reading an operator's file has to say of it.

use crate::describe::count;

/// Of each kind of trouble, this many rows are named.
const NAMED: usize = 3;

/// Rows that were skipped or repaired, by what became of them. A million junk rows make one line.
#[derive(Debug, Default)]
pub struct Notes(Vec<Trouble>);

#[derive(Debug)]
struct Trouble {
    outcome: &'static str,
    count: usize,
    examples: Vec<String>,
}

impl Notes {
    /// `outcome` completes "3 rows ...", and `example` names this one and its cause.
    pub fn add(&mut self, outcome: &'static str, example: impl FnOnce() -> String) {
        self.add_several(outcome, 1, example);
    }

    /// The same for rows that one example stands for.
    pub fn add_several(
        &mut self,
        outcome: &'static str,
        rows: usize,
        example: impl FnOnce() -> String,
    ) {
        if self.0.iter().all(|trouble| trouble.outcome != outcome) {
            self.0.push(Trouble { outcome, count: 0, examples: Vec::new() });
        }
        if let Some(trouble) = self.0.iter_mut().find(|trouble| trouble.outcome == outcome) {
            trouble.count += rows;
            trouble.examples.extend((trouble.examples.len() < NAMED).then(example));
        }
    }

    pub fn count(&self, outcome: &str) -> usize {
        self.0
            .iter()
            .filter(|trouble| trouble.outcome == outcome)
            .map(|trouble| trouble.count)
            .sum()
    }

    /// A line for each kind. `noun` is what the file has, such as "row".
    pub fn lines(&self, noun: &str) -> Vec<String> {
        let line = |Trouble { outcome, count: number, examples }: &Trouble| {
            let more = if *number > examples.len() { "; and more" } else { "" };
            format!("{} {outcome}: {}{more}", count(number, noun), examples.join("; "))
        };
        self.0.iter().map(line).collect()
    }
}
