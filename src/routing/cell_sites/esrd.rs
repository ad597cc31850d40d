//! The ESRDs in one field of a cell table.

use crate::{
    call::{AskedKey, KeyType},
    routing::{KeyList, key_range::is_digits},
};

/// A sector has a few ESRDs, so a longer range is a slip.
const MOST: u128 = 100;
const NATIONAL: usize = 10;

pub enum Esrds {
    Keys(Vec<Box<str>>),
    /// A network could send it as a key, but it is more often a placeholder such as TBD.
    Text(Box<str>),
}

impl Esrds {
    /// `None` for numbers that are neither one key nor a short list of whole ones.
    pub fn read(text: &str) -> Option<Self> {
        let asked = AskedKey::from_text(text);
        let key: Box<str> = asked.typed(KeyType::Na).essence().into();
        let is_whole = is_digits(text) || text.rfind('+').is_some_and(|plus| plus == 0);
        let is_one = is_digits(&key) && key.len() <= if is_whole { 15 } else { NATIONAL };
        if is_one || asked.kind == Some(KeyType::Local) {
            return Some(Self::Keys(vec![key]));
        }
        let listed = |marks: &[char]| listed(&text.replace(marks, ","));
        let is_text = text.contains(char::is_alphabetic) && !text.contains("E+");
        let keys = listed(&['/', '|']).or_else(|| listed(&['/', '|', ' ']));
        keys.map(Self::Keys).or(is_text.then_some(Self::Text(key)))
    }
}

fn listed(text: &str) -> Option<Vec<Box<str>>> {
    let KeyList(ranges) = text.parse().ok()?;
    let mut keys = Vec::new();
    for range in ranges {
        let count = range.key_count().filter(|count| *count <= MOST - keys.len() as u128)?;
        if range.has_odd_length() || range.is_doubtful_text() {
            return None;
        }
        keys.extend((0..count).filter_map(|place| Some(range.nth(place)?.essence().into())));
    }
    Some(keys)
}
