//! The order in which passwords are checked, and which of them give way when too many wait.

use std::{
    collections::VecDeque,
    net::{IpAddr, Ipv6Addr},
};

/// What a hint says of a password. The likeliest are checked first and give way last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Odds {
    Likely,
    Unknown,
    Unlikely,
}

/// The attempts of one source at one peer's password. Lanes of the same odds take turns.
struct Lane<T> {
    odds: Odds,
    peer: String,
    source: IpAddr,
    /// Each with its weight, oldest first.
    waiting: VecDeque<(T, usize)>,
    weight: usize,
    /// The oldest and the newest go in turn, so a burst delays neither what came before it nor
    /// what comes after.
    is_newest_next: bool,
}

/// Its lanes are in the order of their turns, and none is empty.
pub struct Queue<T>(Vec<Lane<T>>);

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Queue<T> {
    pub fn push(&mut self, odds: Odds, peer: &str, source: IpAddr, attempt: T, weight: usize) {
        // One IPv6 host can use every address of its /64.
        let source = match source {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            IpAddr::V4(_) => source,
        };
        let is_own =
            |lane: &&mut Lane<T>| lane.odds == odds && lane.source == source && lane.peer == peer;
        match self.0.iter_mut().find(is_own) {
            Some(lane) => {
                lane.waiting.push_back((attempt, weight));
                lane.weight += weight;
            }
            None => self.0.push(Lane {
                odds,
                peer: peer.into(),
                source,
                waiting: [(attempt, weight)].into(),
                weight,
                is_newest_next: false,
            }),
        }
    }

    /// Drops attempts until the limits hold: from the heaviest lane of the worst odds, and there
    /// from the middle, which would have waited longest.
    pub fn trim(&mut self, max_count: usize, max_weight: usize) {
        while (self.0.iter().map(|lane| lane.waiting.len()).sum::<usize>() > max_count
            || self.0.iter().map(|lane| lane.weight).sum::<usize>() > max_weight)
            && let Some(lane) = self.0.iter_mut().max_by_key(|lane| (lane.odds, lane.weight))
        {
            lane.weight -=
                lane.waiting.remove(lane.waiting.len() / 2).map_or(0, |(_, weight)| weight);
            self.0.retain(|lane| !lane.waiting.is_empty());
        }
    }

    pub fn pop(&mut self) -> Option<T> {
        let (place, _) = self.0.iter().enumerate().min_by_key(|(_, lane)| lane.odds)?;
        let mut lane = self.0.remove(place);
        let (attempt, weight) =
            if lane.is_newest_next { lane.waiting.pop_back() } else { lane.waiting.pop_front() }?;
        lane.weight -= weight;
        lane.is_newest_next = !lane.is_newest_next;
        if !lane.waiting.is_empty() {
            self.0.push(lane);
        }
        Some(attempt)
    }

    pub fn retain(&mut self, mut is_kept: impl FnMut(&mut T) -> bool) {
        self.0.retain_mut(|lane| {
            lane.waiting.retain_mut(|(attempt, _)| is_kept(attempt));
            lane.weight = lane.waiting.iter().map(|(_, weight)| weight).sum();
            !lane.waiting.is_empty()
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn crowded() -> Queue<&'static str> {
        let mut queue = Queue::default();
        for (odds, source, name) in [
            (Odds::Unlikely, "192.0.2.1", "unlikely"),
            (Odds::Unknown, "2001:db8::1", "oldest"),
            (Odds::Unknown, "2001:db8::2", "middle"),
            (Odds::Unknown, "2001:db8::3", "newest"),
            (Odds::Unknown, "192.0.2.2", "elsewhere"),
            (Odds::Likely, "192.0.2.1", "likely"),
        ] {
            queue.push(odds, "peer", source.parse().unwrap(), name, 10);
        }
        queue
    }

    fn order(mut queue: Queue<&str>) -> Vec<&str> {
        std::iter::from_fn(|| queue.pop()).collect()
    }

    #[test]
    fn the_likely_go_first_and_sources_take_turns_from_both_ends() {
        assert_eq!(
            order(crowded()),
            ["likely", "oldest", "elsewhere", "newest", "middle", "unlikely"]
        );
    }

    #[test]
    fn the_unlikely_give_way_first_and_then_the_heaviest_source() {
        for (count, weight) in [(4, 1000), (1000, 40)] {
            let mut queue = crowded();
            queue.trim(count, weight);
            assert_eq!(order(queue), ["likely", "oldest", "elsewhere", "newest"]);
        }
    }
}
