//! Which PSAP a call belongs to, and which others may see it.

use super::KeyRange;
use crate::call::{Call, Key};

/// What one PSAP answers for.
#[derive(Clone, Debug, Default)]
pub struct Territory {
    pub psap: String,
    pub keys: Vec<KeyRange>,
    pub transfers_to: Vec<String>,
    pub all_calls: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Jurisdiction {
    territories: Vec<Territory>,
}

impl Jurisdiction {
    pub fn new(territories: Vec<Territory>) -> Self {
        Self { territories }
    }

    /// Gives a call the PSAP that its keys name.
    pub fn route(&self, call: &mut Call) {
        if let Some(owner) = self.by_keys(call).last() {
            call.psap = Some(owner.psap.clone());
        }
    }

    /// A call that is nobody's own is open to every PSAP, since someone must be able to help.
    pub fn may_see(&self, psap: &str, call: &Call) -> bool {
        let mut owners = self.by_keys(call);
        owners.extend(call.psap.as_deref().and_then(|routed| self.territory(routed)));
        owners.is_empty()
            || owners.iter().any(|owner| {
                owner.psap == psap || owner.transfers_to.iter().any(|other| other == psap)
            })
            || self.territory(psap).is_some_and(|territory| territory.all_calls)
    }

    /// The owners of a call's ESRKs, or failing that of the first sector that has one. A caller
    /// who drives into another sector is still talking to the same PSAP.
    fn by_keys(&self, call: &Call) -> Vec<&Territory> {
        let mut owners: Vec<_> = call.esrks().filter_map(|key| self.owner(key)).collect();
        if owners.is_empty() {
            owners.extend(call.esrds.iter().find_map(|seen| self.owner(&seen.value)));
        }
        owners
    }

    pub fn owner_of(&self, key: &Key) -> Option<&str> {
        self.owner(key).map(|territory| territory.psap.as_str())
    }

    fn owner(&self, key: &Key) -> Option<&Territory> {
        self.territories
            .iter()
            .find(|territory| territory.keys.iter().any(|range| range.contains(key)))
    }

    fn territory(&self, psap: &str) -> Option<&Territory> {
        self.territories.iter().find(|territory| territory.psap == psap)
    }
}
