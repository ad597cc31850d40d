//! Which of a call's positions a request for its history gets (MLP 5.2.3.8).

use chrono::TimeDelta;

use super::{Failure, Fix, Given, Needs, Quality, Time};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Excerpt {
    pub from: Option<Time>,
    pub to: Option<Time>,
    /// The least time between two of the positions.
    pub spacing: TimeDelta,
    pub at_most: usize,
    pub quality: Quality,
}

impl Excerpt {
    /// Oldest first. Of too many, the newest are kept.
    pub fn of(&self, mut track: Vec<Fix>, needs: Needs) -> Result<Vec<Given>, Failure> {
        let mut failure =
            if track.is_empty() { Failure::NoPosition } else { Failure::NoneInPeriod };
        if track.iter().any(|fix| needs.are_met_by(&fix.position)) {
            track.retain(|fix| needs.are_met_by(&fix.position));
        }
        track.sort_by_key(Fix::effective_time);
        let (mut chosen, mut next) = (Vec::new(), self.from);
        for fix in track {
            let time = fix.effective_time();
            if next.is_some_and(|next| time < next) || self.to.is_some_and(|to| time > to) {
                continue;
            }
            match Given::judged(&fix, &self.quality) {
                Ok(given) => {
                    chosen.push(given);
                    next = Some(time + self.spacing);
                }
                Err(missed) => failure = missed,
            }
        }
        chosen.drain(..chosen.len().saturating_sub(self.at_most));
        if chosen.is_empty() { Err(failure) } else { Ok(chosen) }
    }
}
