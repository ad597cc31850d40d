//! Which PSAP a call belongs to, and which others may see it.

use super::{Boundary, CellSites, KeyRange, boundary::Boundaries};
use crate::call::{Call, Fix, Key, StandIn};

/// A call notes this many PSAPs whose areas it has been in.
const MAX_LOCATED_IN: usize = 64;

/// What one PSAP answers for.
#[derive(Clone, Debug, Default)]
pub struct Territory {
    pub psap: String,
    pub keys: Vec<KeyRange>,
    /// The keys that the gateway gives out for it, as configured and one by one. They are its own too.
    pub pool: (Vec<KeyRange>, Vec<Key>),
    pub transfers_to: Vec<String>,
    pub all_calls: bool,
}

/// Where two territories claim the same, the earlier has it.
#[derive(Clone, Debug, Default)]
pub struct Jurisdiction {
    territories: Vec<Territory>,
    /// In the same order.
    boundaries: Boundaries,
}

impl Territory {
    fn ranges(&self) -> impl Iterator<Item = &KeyRange> {
        self.keys.iter().chain(&self.pool.0)
    }
}

impl Jurisdiction {
    pub fn new(territories: Vec<(Territory, Boundary)>) -> Self {
        let (territories, boundaries) = territories.into_iter().unzip();
        Self { territories, boundaries: Boundaries::new(boundaries) }
    }

    /// Gives a call the PSAP that its keys name, or else the first whose boundary holds one of its
    /// positions. A caller who then moves is still talking to that PSAP, so only an ESRK changes it.
    /// `fix` is the position that the call has just gained.
    pub fn route(&self, call: &mut Call, fix: Option<&Fix>, cells: &CellSites) {
        let by_place = || {
            let StandIn { first, latest } = cells.stand_in(call);
            call.fixes()
                .chain(fix)
                .chain(&first)
                .chain(&latest)
                .find_map(|fix| self.holding(fix).next())
        };
        if let Some(owner) = self.owners(call).pop().or_else(by_place) {
            call.psap = Some(owner.psap.clone());
        }
        for Territory { psap, .. } in fix.into_iter().flat_map(|fix| self.holding(fix)) {
            let is_known = call.psap.as_ref() == Some(psap) || call.located_in.contains(psap);
            if !is_known && call.located_in.len() < MAX_LOCATED_IN {
                call.located_in.push(psap.clone());
            }
        }
    }

    /// A call that is nobody's own is open to every PSAP, since someone must be able to help. Calls
    /// get misrouted and transferred, so a PSAP also sees one whose caller has been in its area.
    pub fn may_see(&self, psap: &str, call: &Call) -> bool {
        let owners = self.owners(call);
        owners.is_empty()
            || owners.iter().any(|owner| {
                owner.psap == psap || owner.transfers_to.iter().any(|other| other == psap)
            })
            || self.territory(psap).is_some_and(|territory| territory.all_calls)
            || call.located_in.iter().any(|other| other == psap)
            || call
                .fixes()
                .flat_map(|fix| self.holding(fix))
                .any(|territory| territory.psap == psap)
    }

    /// The territories whose boundaries hold the middle of a position, in order.
    fn holding(&self, fix: &Fix) -> impl Iterator<Item = &Territory> {
        let shape = fix.position.shape.as_ref().filter(|_| !self.boundaries.is_empty());
        let numbers = shape.map(|shape| self.boundaries.at(shape.middle())).unwrap_or_default();
        numbers.into_iter().filter_map(|number| self.territories.get(number))
    }

    /// The PSAP that a call was routed to, then those of its ESRKs. Failing both, that of its first sector.
    fn owners(&self, call: &Call) -> Vec<&Territory> {
        let routed = call.psap.as_deref().and_then(|routed| self.territory(routed));
        let mut owners: Vec<_> =
            routed.into_iter().chain(call.esrks().filter_map(|key| self.owner(key))).collect();
        if owners.is_empty() {
            owners.extend(call.esrds.iter().find_map(|seen| self.owner(&seen.value)));
        }
        owners
    }

    /// The PSAPs that a call has left for another's ESRK.
    pub fn former_owners(&self, call: &Call) -> std::collections::BTreeSet<&str> {
        let owners = call.esrks().filter_map(|key| self.owner_of(key));
        owners.filter(|psap| call.psap.as_deref() != Some(psap)).collect()
    }

    pub fn owner_of(&self, key: &Key) -> Option<&str> {
        self.owner(key).map(|territory| territory.psap.as_str())
    }

    pub fn pool(&self, psap: &str) -> &[Key] {
        self.territory(psap).map_or(&[], |territory| &territory.pool.1)
    }

    pub fn is_pool_key(&self, psap: &str, key: &Key) -> bool {
        self.territory(psap)
            .is_some_and(|territory| territory.pool.0.iter().any(|range| range.contains(key)))
    }

    pub fn boundary(&self, psap: &str) -> Option<&Boundary> {
        self.boundaries.get(self.territories.iter().position(|territory| territory.psap == psap)?)
    }

    /// What two PSAPs both claim, in words.
    pub fn overlaps(&self) -> Vec<String> {
        let mut found = Vec::new();
        for (index, first) in self.territories.iter().enumerate() {
            for second in self.territories.iter().skip(index + 1) {
                let pairs = first.ranges().flat_map(|a| second.ranges().map(move |b| (a, b)));
                found.extend(pairs.filter(|(a, b)| a.overlaps(b)).map(|(a, b)| {
                    format!(
                        "the keys {a} of '{0}' overlap {b} of '{1}'; '{0}' gets those calls",
                        first.psap, second.psap
                    )
                }));
            }
        }
        for ((first, second), area) in self.boundaries.overlaps() {
            let [first, second] = [first, second]
                .map(|number| self.territories.get(number).map_or("", |territory| &territory.psap));
            found.push(format!("the boundaries of '{first}' and '{second}' overlap by {:.4} km²; '{first}' gets those calls", area / 1e6));
        }
        found
    }

    fn owner(&self, key: &Key) -> Option<&Territory> {
        self.territories
            .iter()
            .find(|territory| territory.ranges().any(|range| range.contains(key)))
    }

    fn territory(&self, psap: &str) -> Option<&Territory> {
        self.territories.iter().find(|territory| territory.psap == psap)
    }
}
