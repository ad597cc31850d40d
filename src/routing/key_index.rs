//! Finds a key's owner among tens of thousands of ranges.

use std::collections::{BTreeMap, HashMap};

use super::key_range::{KeyRange, Values, is_digits};
use crate::call::{Key, KeyType};

/// Owners are numbers. Where two claim a key, the lower has it.
#[derive(Clone, Debug, Default)]
pub struct KeyIndex {
    /// By type, length and first key: the last key and the owner. They do not overlap.
    stretches: BTreeMap<(KeyType, usize, u128), (u128, usize)>,
    texts: HashMap<(KeyType, String), usize>,
    prefixes: HashMap<(KeyType, String), usize>,
}

impl KeyIndex {
    /// Owners must be added in rising order.
    pub fn add(&mut self, KeyRange { kind, values }: &KeyRange, owner: usize) {
        match values {
            Values::Prefix(prefix) => {
                _ = self.prefixes.entry((*kind, prefix.clone())).or_insert(owner)
            }
            Values::Between(low, high) => match number(low).zip(number(high)) {
                Some(ends) => self.fill_gaps((*kind, low.len()), ends, owner),
                None => _ = self.texts.entry((*kind, low.clone())).or_insert(owner),
            },
        }
    }

    fn fill_gaps(
        &mut self,
        (kind, length): (KeyType, usize),
        (low, high): (u128, u128),
        owner: usize,
    ) {
        let mut next = self.stretch(kind, length, low).map_or(low, |(last, _)| last + 1);
        let mut gaps = Vec::new();
        for (&(.., first), &(last, _)) in
            self.stretches.range((kind, length, low)..=(kind, length, high))
        {
            gaps.extend((next < first).then(|| (next, first - 1)));
            next = last + 1;
        }
        gaps.extend((next <= high).then_some((next, high)));
        self.stretches
            .extend(gaps.into_iter().map(|(first, last)| ((kind, length, first), (last, owner))));
    }

    fn stretch(&self, kind: KeyType, length: usize, key: u128) -> Option<(u128, usize)> {
        let (_, stretch) =
            self.stretches.range((kind, length, 0)..=(kind, length, key)).next_back()?;
        Some(*stretch).filter(|(last, _)| key <= *last)
    }

    pub fn owner(&self, key: &Key) -> Option<usize> {
        let owner = |value: &str| {
            let named = |map: &HashMap<_, usize>, text: &str| match map.is_empty() {
                true => None,
                false => map.get(&(key.kind, text.to_owned())).copied(),
            };
            let ranged =
                number(value).and_then(|number| self.stretch(key.kind, value.len(), number));
            let prefixed =
                (0..=value.len()).filter_map(|end| named(&self.prefixes, value.get(..end)?));
            prefixed.chain(named(&self.texts, value)).chain(ranged.map(|(_, owner)| owner)).min()
        };
        [key.essence(), &key.value].into_iter().filter_map(owner).min()
    }
}

/// Short enough that adding one cannot overflow.
fn number(text: &str) -> Option<u128> {
    text.parse().ok().filter(|_| is_digits(text) && text.len() < 38)
}

/// Pairs of ranges that share a key and whose pairing `counts`, by their places in the list. Each range
/// is paired with the first such that sorts after it, so that the result grows with the list and not
/// with its square.
pub fn overlaps(
    ranges: &[&KeyRange],
    counts: impl Fn(usize, usize) -> bool,
) -> Vec<(usize, usize)> {
    let start = |place: &usize| match &ranges[*place].values {
        Values::Between(start, _) | Values::Prefix(start) => (ranges[*place].kind, start.as_str()),
    };
    let mut order: Vec<_> = (0..ranges.len()).collect();
    order.sort_by_key(start);
    let pair = |(rank, &place): (usize, &usize)| {
        let is_within = |other: &&usize| {
            let (kind, text) = start(other);
            kind == ranges[place].kind
                && match &ranges[place].values {
                    Values::Between(_, high) => text <= high.as_str(),
                    Values::Prefix(prefix) => text.starts_with(prefix),
                }
        };
        let mut later = order.iter().skip(rank + 1).take_while(is_within);
        later
            .find(|other| counts(place, **other) && ranges[place].overlaps(ranges[**other]))
            .map(|&other| (place.min(other), place.max(other)))
    };
    order.iter().enumerate().filter_map(pair).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{geo::testing::seeded, routing::KeyList};

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn the_index_finds_what_trying_each_range_in_turn_finds(
            ends in prop::collection::vec((200..400u32, 0..40u32), 1..12),
        ) {
            let text = |&(low, more): &(u32, u32)| match more {
                0..3 => format!("{}*", low / 10),
                _ => format!("{low}-{}", low + more),
            };
            let ranges: Vec<_> = ends.iter().flat_map(|ends| text(ends).parse::<KeyList>().unwrap().0).collect();
            let mut index = KeyIndex::default();
            ranges.iter().enumerate().for_each(|(owner, range)| index.add(range, owner));
            let mut is_shared = false;
            for key in (190..450).map(|number| Key::new(KeyType::Na, &number.to_string())) {
                prop_assert_eq!(index.owner(&key), ranges.iter().position(|range| range.contains(&key)));
                is_shared |= ranges.iter().filter(|range| range.contains(&key)).count() > 1;
            }
            prop_assert_eq!(overlaps(&ranges.iter().collect::<Vec<_>>(), |_, _| true).is_empty(), !is_shared);
        }
    }
}
