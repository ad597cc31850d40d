//! Which call a query is about.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    AskedKey, Call, Failure, Handle, Identity, Lookup, Registry, Rules, Scope, Time,
    identity::{Caller, Likeness},
    key::naming,
    state::{Claim, Standing},
};

/// How many lingering calls of an identity or key a query is compared with.
const LINGERING_PER_HANDLE: u16 = 8;

/// How a PSAP names a call.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Target {
    pub identities: Vec<Identity>,
    pub esrk: Option<AskedKey>,
    pub esrd: Option<AskedKey>,
}

#[derive(Clone, Debug)]
pub struct Found {
    pub call: Arc<Call>,
    /// The identity in the query that is this caller's. `None` if only a key led here.
    pub asked: Option<Identity>,
}

impl Target {
    pub const MAX_IDENTITIES: usize = 32;

    /// What to load before `Registry::find`.
    pub fn lookups(&self, rules: &Rules, now: Time) -> Vec<Lookup> {
        let numbering = &rules.numbering;
        let named = self.named(rules);
        let disguised: Vec<_> =
            named.iter().filter_map(|identity| AskedKey::in_identity(identity)).collect();
        let mut handles: Vec<_> =
            named.iter().flat_map(|identity| Handle::for_identity(identity, numbering)).collect();
        handles.extend(
            self.esrk.iter().chain(&disguised).flat_map(|key| Handle::for_esrk(key, numbering)),
        );
        // A sector can hold a crowd, so it is loaded only where it might have to serve alone.
        let alone = self
            .esrd
            .iter()
            .filter(|_| named.is_empty())
            .chain(&disguised)
            .filter(|_| self.esrk.is_none());
        let sectors = alone.flat_map(|key| Handle::for_esrd(key, numbering)).collect();
        let since = now - rules.linger;
        Lookup::each(handles, since, LINGERING_PER_HANDLE)
            .chain(Lookup::each(sectors, since, 0))
            .collect()
    }

    /// The identities that are neither placeholders nor the target's own keys.
    fn named(&self, rules: &Rules) -> Vec<&Identity> {
        naming(&self.identities, [&self.esrk, &self.esrd], &rules.numbering).collect()
    }
}

impl Registry {
    /// Finds the one call that a PSAP means, among those that `may_see` admits.
    pub fn find(
        &self,
        target: &Target,
        may_see: impl Fn(&Call) -> bool,
        rules: &Rules,
        now: Time,
    ) -> Result<Found, Failure> {
        let search = Search { registry: self, rules, now, may_see: &may_see };
        let Sorted { esrks, esrds, identities } = search.sort(target);
        let caller = Caller::new(&identities, None, &rules.numbering);
        let agreeing = search.agreeing(&identities, &caller, &esrks);

        let call = match search.by_esrk(&esrks, &caller, &agreeing) {
            Err(Failure::NoCall) if !identities.is_empty() => search.by_identity(&agreeing, &esrds),
            Err(Failure::NoCall) if esrks.is_empty() => search.by_esrd(&esrds),
            found => found,
        }?;
        let theirs = call.caller(&rules.numbering);
        let is_theirs = |identity: &Identity| {
            Caller::new(std::slice::from_ref(identity), None, &rules.numbering).likeness(&theirs)
                >= Likeness::Weak
        };
        Ok(Found { call: call.clone(), asked: identities.into_iter().find(is_theirs) })
    }
}

/// A target with each `msid` recognised for what it is.
struct Sorted {
    esrks: Vec<AskedKey>,
    esrds: Vec<AskedKey>,
    identities: Vec<Identity>,
}

struct Search<'a> {
    registry: &'a Registry,
    rules: &'a Rules,
    now: Time,
    may_see: &'a dyn Fn(&Call) -> bool,
}

type Calls<'a> = Vec<&'a Arc<Call>>;

impl<'a> Search<'a> {
    fn sort(&self, target: &Target) -> Sorted {
        let numbering = &self.rules.numbering;
        let mut sorted = Sorted {
            esrks: target.esrk.iter().cloned().collect(),
            esrds: target.esrd.iter().cloned().collect(),
            identities: Vec::new(),
        };
        for identity in target.named(self.rules) {
            let is_a_caller =
                || !self.answerable(Handle::for_identity(identity, numbering)).is_empty();
            let is_a_sector = |key: &AskedKey| {
                let mut by_esrk = target.esrk.iter().flat_map(|esrk| self.with_esrk(esrk));
                !self.in_sector(key).is_empty()
                    || by_esrk.any(|call| self.has_esrd(call, std::slice::from_ref(key)))
            };
            match AskedKey::in_identity(identity) {
                Some(key) if !self.with_esrk(&key).is_empty() => {
                    sorted.esrks.extend(target.esrk.is_none().then_some(key))
                }
                Some(key) if is_a_sector(&key) && !is_a_caller() => sorted.esrds.push(key),
                _ => sorted.identities.push(identity.clone()),
            }
        }
        sorted
    }

    fn agreeing(
        &self,
        identities: &[Identity],
        caller: &Caller,
        esrks: &[AskedKey],
    ) -> Vec<(&'a Arc<Call>, Likeness)> {
        let numbering = &self.rules.numbering;
        let calls = self.answerable(
            identities.iter().flat_map(|identity| Handle::for_identity(identity, numbering)),
        );
        let judged = calls.into_iter().map(|call| (call, caller.likeness(&call.caller(numbering))));
        judged
            .filter(|(call, likeness)| match likeness {
                Likeness::Strong => true,
                Likeness::Weak => {
                    esrks.is_empty() || call.esrk().is_none() || self.has_esrk(call, esrks)
                }
                Likeness::Unrelated | Likeness::Conflict => false,
            })
            .collect()
    }

    fn by_esrk(
        &self,
        esrks: &[AskedKey],
        caller: &Caller,
        agreeing: &[(&'a Arc<Call>, Likeness)],
    ) -> Result<&'a Arc<Call>, Failure> {
        let numbering = &self.rules.numbering;
        let own = agreeing
            .iter()
            .map(|(call, _)| *call)
            .filter(|call| self.has_esrk(call, esrks) && (self.may_see)(call));
        match self.single(own.collect()) {
            Err(Failure::NoCall) => {}
            found => return found,
        }
        // The holders are chosen before any is ruled out. Otherwise a conflict, or a call that
        // this PSAP may not see, would uncover the key's previous caller.
        let holders = esrks.iter().flat_map(|key| self.holders(key));
        let is_someone_else = |call: &Call| {
            let theirs = call.caller(numbering);
            let mut known = agreeing
                .iter()
                .filter(|(_, likeness)| *likeness == Likeness::Strong)
                .map(|(own, _)| own.caller(numbering));
            caller.likeness(&theirs) == Likeness::Conflict
                || known.any(|own| own.likeness(&theirs) == Likeness::Conflict)
        };
        let mut holders: Calls = holders.filter(|call| !is_someone_else(call)).collect();
        holders.sort_by_key(|call| call.id);
        holders.dedup_by_key(|call| call.id);
        // One value under both types is two keys, and the other may be another PSAP's business.
        let types_seen: Vec<_> = holders
            .iter()
            .filter(|call| (self.may_see)(call))
            .filter_map(|call| call.esrk())
            .map(|key| key.kind)
            .collect();
        holders.retain(|call| call.esrk().is_some_and(|key| types_seen.contains(&key.kind)));
        self.single(holders)
            .and_then(|call| if (self.may_see)(call) { Ok(call) } else { Err(Failure::NoCall) })
    }

    /// The calls that a key alone stands for: the live ones, or else the last to have had it.
    fn holders(&self, asked: &AskedKey) -> Calls<'a> {
        let mut claims = Vec::new();
        for call in self.with_esrk(asked) {
            let fitting =
                call.claims.iter().filter(|claim| asked.fits(&claim.key, &self.rules.numbering));
            claims.extend(
                fitting
                    .filter(|claim| claim.standing != Standing::Yields)
                    .map(|claim| (call, claim)),
            );
        }
        let is_outranked = |call: &Call, claim: &Claim| {
            let mut rivals = claims.iter().filter(|(_, rival)| rival.key.kind == claim.key.kind);
            rivals.any(|(other, rival)| {
                self.is_live(other) || (rival.since, other.id) > (claim.since, call.id)
            })
        };
        claims
            .iter()
            .filter(|(call, claim)| self.is_live(call) || !is_outranked(call, claim))
            .map(|(call, _)| *call)
            .collect()
    }

    fn by_identity(
        &self,
        agreeing: &[(&'a Arc<Call>, Likeness)],
        esrds: &[AskedKey],
    ) -> Result<&'a Arc<Call>, Failure> {
        let mut fitting: Vec<_> =
            agreeing.iter().filter(|(call, _)| (self.may_see)(call)).collect();
        let closest = fitting.iter().map(|(_, likeness)| *likeness).max();
        fitting.retain(|(_, likeness)| Some(*likeness) == closest);
        // Where the caller is certain, a sector must not prefer an earlier call to the live one.
        if closest == Some(Likeness::Strong) && fitting.iter().any(|(call, _)| self.is_live(call)) {
            fitting.retain(|(call, _)| self.is_live(call));
        }
        if fitting.iter().any(|(call, _)| self.has_esrd(call, esrds)) {
            fitting.retain(|(call, _)| self.has_esrd(call, esrds));
        }
        self.single(fitting.into_iter().map(|(call, _)| *call).collect())
    }

    fn by_esrd(&self, esrds: &[AskedKey]) -> Result<&'a Arc<Call>, Failure> {
        let mut live: Calls = esrds.iter().flat_map(|key| self.in_sector(key)).collect();
        let is_crowded = live.len() >= usize::from(Scope::CROWD);
        live.retain(|call| (self.may_see)(call));
        if is_crowded && !live.is_empty() { Err(Failure::SeveralCalls) } else { self.single(live) }
    }

    /// The only live call, or with none live the latest.
    fn single(&self, calls: Calls<'a>) -> Result<&'a Arc<Call>, Failure> {
        let mut live = calls.iter().filter(|call| self.is_live(call));
        match (live.next(), live.next()) {
            (Some(call), None) => Ok(call),
            (Some(_), Some(_)) => Err(Failure::SeveralCalls),
            (None, _) => calls
                .into_iter()
                .max_by_key(|call| (call.started_at, call.id))
                .ok_or(Failure::NoCall),
        }
    }

    fn with_esrk(&self, key: &AskedKey) -> Calls<'a> {
        let mut calls = self.answerable(Handle::for_esrk(key, &self.rules.numbering));
        calls.retain(|call| self.has_esrk(call, std::slice::from_ref(key)));
        calls
    }

    fn in_sector(&self, key: &AskedKey) -> Calls<'a> {
        let mut calls = self.registry.under(Handle::for_esrd(key, &self.rules.numbering));
        calls.retain(|call| self.is_live(call) && self.has_esrd(call, std::slice::from_ref(key)));
        calls
    }

    fn answerable(&self, handles: impl IntoIterator<Item = Handle>) -> Calls<'a> {
        let mut calls = self.registry.under(handles);
        calls.retain(|call| call.is_answerable(self.rules, self.now));
        calls
    }

    fn has_esrk(&self, call: &Call, asked: &[AskedKey]) -> bool {
        call.esrks().any(|key| asked.iter().any(|asked| asked.fits(key, &self.rules.numbering)))
    }

    fn has_esrd(&self, call: &Call, asked: &[AskedKey]) -> bool {
        call.esrds
            .iter()
            .any(|seen| asked.iter().any(|asked| asked.fits(&seen.value, &self.rules.numbering)))
    }

    fn is_live(&self, call: &Call) -> bool {
        call.is_live(self.rules, self.now)
    }
}
