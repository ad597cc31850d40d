//! Which PSAP a call belongs to, and which others may see it.

use std::collections::{BTreeSet, HashMap};

use super::{
    Area, CellSites, KeyRange,
    boundary::Boundaries,
    key_index::{self, KeyIndex},
};
use crate::{
    call::{Call, Fix, Key, StandIn, Time},
    describe,
    geo::Coord,
};

/// A call notes this many PSAPs whose areas it has been in.
const MAX_LOCATED_IN: usize = 64;

/// Two ranges that share a key, each with its PSAP. The earlier in the file comes first.
type Overlap<'a> = [(&'a str, &'a KeyRange); 2];

/// What one PSAP answers for.
#[derive(Clone, Debug, Default)]
pub struct Territory {
    pub psap: String,
    pub keys: Vec<KeyRange>,
    /// The keys that the gateway gives out for it. They are its own too.
    pub pool: Pool,
    pub transfers_to: Vec<String>,
    pub all_calls: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Pool(pub Vec<KeyRange>);

impl Pool {
    pub fn len(&self) -> usize {
        let sizes = self.0.iter().map(|range| {
            range.key_count().and_then(|size| size.try_into().ok()).unwrap_or(usize::MAX)
        });
        sizes.fold(0, usize::saturating_add)
    }

    pub fn nth(&self, place: usize) -> Option<Key> {
        let mut place = place as u128;
        self.0.iter().find_map(|range| {
            let key = range.nth(place);
            place = place.saturating_sub(range.key_count()?);
            key
        })
    }
}

/// Where two territories claim the same, the earlier has it.
#[derive(Clone, Debug, Default)]
pub struct Jurisdiction {
    territories: Vec<Territory>,
    /// These three know a territory by its place in that list.
    places: HashMap<String, usize>,
    keys: KeyIndex,
    boundaries: Boundaries,
}

impl Territory {
    pub fn ranges(&self) -> impl Iterator<Item = &KeyRange> {
        self.keys.iter().chain(&self.pool.0)
    }
}

impl Jurisdiction {
    pub fn new(territories: Vec<(Territory, Vec<Area>)>) -> Self {
        let (territories, areas): (Vec<Territory>, _) = territories.into_iter().unzip();
        let (mut places, mut keys) = (HashMap::new(), KeyIndex::default());
        for (place, territory) in territories.iter().enumerate() {
            places.insert(territory.psap.clone(), place);
            territory.ranges().for_each(|range| keys.add(range, place));
        }
        Self { territories, places, keys, boundaries: Boundaries::new(areas) }
    }

    /// Gives a call the PSAP that its keys name, or else the first whose boundary holds one of its
    /// positions. A caller who then moves is still talking to that PSAP, so only an ESRK changes it.
    /// `fix` is the position that the call has just gained.
    pub fn route(&self, call: &mut Call, fix: Option<&Fix>, cells: &CellSites) {
        if let Some(owner) =
            self.owners(call).pop().or_else(|| self.by_place(call, fix, cells).into_iter().next())
        {
            call.psap = Some(owner.psap.clone());
        }
        self.track(call, fix);
    }

    /// Notes whose areas the caller is in, without changing whose call it is.
    pub fn track(&self, call: &mut Call, fix: Option<&Fix>) {
        let holders: Vec<_> =
            fix.into_iter().flat_map(|fix| self.holding(fix)).map(|holder| &holder.psap).collect();
        if call.strayed_to.is_none()
            && call.psap.as_ref().is_some_and(|own| !holders.contains(&own))
        {
            call.strayed_to = holders.first().map(|psap| (*psap).clone());
        }
        for psap in holders {
            let is_known = call.psap.as_ref() == Some(psap) || call.located_in.contains(psap);
            if !is_known && call.located_in.len() < MAX_LOCATED_IN {
                call.located_in.push(psap.clone());
            }
        }
    }

    /// The territories that hold the first of its positions that any does, or else its cell.
    pub fn by_place(&self, call: &Call, fix: Option<&Fix>, cells: &CellSites) -> Vec<&Territory> {
        let StandIn { first, latest } = cells.stand_in(call);
        let mut holders = call
            .fixes()
            .chain(fix)
            .chain(&first)
            .chain(&latest)
            .map(|fix| self.holding(fix).collect::<Vec<_>>());
        holders.find(|holders| !holders.is_empty()).unwrap_or_default()
    }

    /// The owner of its latest ESRK that has one, or else of its first such ESRD.
    pub fn by_key(&self, call: &Call) -> Option<&Territory> {
        call.esrks()
            .rev()
            .chain(call.esrds.iter().map(|seen| &seen.value))
            .find_map(|key| self.owner(key))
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
                .chain(call.handset_fixes())
                .flat_map(|fix| self.holding(fix))
                .any(|territory| territory.psap == psap)
    }

    /// The territories whose boundaries held the middle of a position when it arrived.
    fn holding(&self, fix: &Fix) -> impl Iterator<Item = &Territory> {
        let shape = fix.position.shape.as_ref().filter(|_| !self.boundaries.is_empty());
        shape.map(|shape| self.at(shape.middle(), fix.received_at)).into_iter().flatten()
    }

    /// The territories whose boundaries hold a place, in order.
    pub fn at(&self, place: Coord, time: Time) -> impl Iterator<Item = &Territory> {
        self.boundaries.at(place, time).into_iter().filter_map(|owner| self.territories.get(owner))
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

    /// The PSAPs that a call has left for another's ESRK, or by its redirect.
    pub fn former_owners<'a>(&'a self, call: &'a Call) -> BTreeSet<&'a str> {
        if let Some(invite) = call.invite.as_ref().filter(|invite| invite.redirect.is_some()) {
            return invite.former_psap.as_deref().into_iter().collect();
        }
        let owners = call.esrks().filter_map(|key| self.owner_of(key));
        owners.filter(|psap| call.psap.as_deref() != Some(psap)).collect()
    }

    pub fn owner_of(&self, key: &Key) -> Option<&str> {
        self.owner(key).map(|territory| territory.psap.as_str())
    }

    pub fn pool(&self, psap: &str) -> Option<&Pool> {
        self.territory(psap).map(|territory| &territory.pool).filter(|pool| !pool.0.is_empty())
    }

    pub fn is_pool_key(&self, psap: &str, key: &Key) -> bool {
        self.pool(psap).is_some_and(|pool| pool.0.iter().any(|range| range.contains(key)))
    }

    /// All of a PSAP's areas, whatever their dates.
    pub fn areas(&self, psap: &str) -> &[Area] {
        self.places.get(psap).map_or(&[], |place| self.boundaries.of(*place))
    }

    pub fn territories(&self) -> &[Territory] {
        &self.territories
    }

    /// The keys that two PSAPs both claim.
    pub fn shared_keys(&self) -> Vec<Overlap<'_>> {
        self.overlaps(Territory::ranges, |first, second| first != second)
    }

    /// The keys that are in two pools, or twice in one.
    pub fn shared_pool_keys(&self) -> Vec<Overlap<'_>> {
        self.overlaps(|territory| territory.pool.0.iter(), |_, _| true)
    }

    /// Among the ranges that `of` gives, and between PSAPs for which it `counts`.
    fn overlaps<'a, R: Iterator<Item = &'a KeyRange>>(
        &'a self,
        of: impl Fn(&'a Territory) -> R,
        counts: fn(&str, &str) -> bool,
    ) -> Vec<Overlap<'a>> {
        let owned = self
            .territories
            .iter()
            .flat_map(|owner| of(owner).map(|range| (owner.psap.as_str(), range)));
        let (owners, ranges): (Vec<_>, Vec<_>) = owned.unzip();
        let pairs = key_index::overlaps(&ranges, |a, b| counts(owners[a], owners[b])).into_iter();
        pairs.map(|(a, b)| [a, b].map(|place| (owners[place], ranges[place]))).collect()
    }

    /// The ground that two PSAPs both claim, in words. For a country this takes seconds.
    pub fn shared_ground(&self, now: Time) -> Vec<String> {
        let words = |((first, second), area): ((usize, usize), f64)| {
            let [first, second] = [first, second].map(|place| self.name(place));
            format!(
                "the boundaries of '{first}' and '{second}' overlap by {:.4} km²; '{first}' gets those calls",
                area / 1e6
            )
        };
        self.boundaries.overlaps(now).into_iter().map(words).collect()
    }

    pub fn strays(&self) -> Vec<String> {
        let words = |(owner, place)| {
            format!(
                "an area of '{}', at {}, is over 1,000 km from all others; check its crs and the order of its ordinates",
                self.name(owner),
                describe::coord(place)
            )
        };
        self.boundaries.strays().into_iter().map(words).collect()
    }

    fn name(&self, place: usize) -> &str {
        self.territories.get(place).map_or("", |territory| &territory.psap)
    }

    pub fn owner(&self, key: &Key) -> Option<&Territory> {
        self.territories.get(self.keys.owner(key)?)
    }

    pub fn territory(&self, psap: &str) -> Option<&Territory> {
        self.territories.get(*self.places.get(psap)?)
    }
}
