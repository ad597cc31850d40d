//! Notices a network whose times are steadily off, as with a wrong time zone or clock.

use std::collections::VecDeque;

use chrono::TimeDelta;

/// This many positions in a row must be off, by amounts this near to one another.
const IN_A_ROW: usize = 5;
const STEADY: TimeDelta = TimeDelta::minutes(2);
/// A position may well be minutes old, but it is never from the future.
const BEHIND: TimeDelta = TimeDelta::minutes(5);
const AHEAD: TimeDelta = TimeDelta::seconds(30);

/// How far one network's latest position times were ahead of their arrival.
#[derive(Debug, Default)]
pub struct ClockOffset(VecDeque<TimeDelta>);

impl ClockOffset {
    /// Notes one more, and returns the offset if it is steady and too large to be chance.
    pub fn note(&mut self, ahead: TimeDelta) -> Option<TimeDelta> {
        if self.0.len() == IN_A_ROW {
            self.0.pop_front();
        }
        self.0.push_back(ahead);
        let (least, most) = (*self.0.iter().min()?, *self.0.iter().max()?);
        (self.0.len() == IN_A_ROW && most - least < STEADY && (least > AHEAD || most < -BEHIND))
            .then_some(most)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_steady_offset_is_noticed() {
        let last = |seconds: [i64; 6]| {
            let mut offset = ClockOffset::default();
            seconds.map(|ahead| offset.note(TimeDelta::seconds(ahead)).map(|off| off.num_seconds()))
                [5]
        };
        assert_eq!(last([0, 3598, 3540, 3599, 3590, 3600]), Some(3600));
        assert_eq!(last([0, -3602, -3660, -3601, -3610, -3603]), Some(-3601));
        assert_eq!(last([-60; 6]), None);
        assert_eq!(last([-400, -7200, -900, -3600, -500, -1800]), None);
        assert_eq!(last([3600, 3600, 3600, 3600, 0, 3600]), None);
    }
}
