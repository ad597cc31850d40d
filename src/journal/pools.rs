//! Gives out the keys of PSAPs' pools.

use std::collections::{HashMap, HashSet};

use crate::{
    call::{Call, Registry, Time},
    config::Config,
};

/// Where in each PSAP's pool the search for a free key goes on. Keys are given out in turn, so that
/// each rests as long as it can.
#[derive(Default)]
pub struct Cursors(HashMap<String, usize>);

/// The pools as one commit sees them.
#[derive(Default)]
pub struct Pools<'a> {
    /// Only a commit whose answer is still to be sent gives out keys.
    pub cursors: Option<&'a mut Cursors>,
    /// Each is searched in vain only once.
    pub empty: HashSet<String>,
    /// The PSAPs that had no key for a call, since this was last taken.
    pub refused: Vec<String>,
}

impl Pools<'_> {
    /// Gives a live call a key of this PSAP's, if there is one to give.
    pub fn assign(
        &mut self,
        config: &Config,
        calls: &Registry,
        (call, psap): (&mut Call, &str),
        at: Time,
    ) {
        let pool = config.jurisdiction.pool(psap).filter(|_| call.end.is_none());
        let Some((pool, cursors)) = pool.zip(self.cursors.as_mut()) else { return };
        let (cursor, size) = (cursors.0.entry(psap.into()).or_default(), pool.len());
        let in_turn = (*cursor..*cursor + size)
            .take_while(|_| !self.empty.contains(psap))
            .map(|place| place % size);
        match in_turn
            .filter_map(|place| Some((place, pool.nth(place)?)))
            .find(|(_, key)| calls.is_free(key, &config.rules, at))
        {
            Some((place, key)) => {
                *cursor = place + 1;
                call.assign(&key, at);
            }
            None => {
                self.empty.insert(psap.into());
                self.refused.push(psap.into());
            }
        }
    }
}
