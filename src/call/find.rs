//! Which call a query is about.

use std::{slice, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    AskedKey, Call, Failure, Handle, Identity, KeyType, Number, Reason, Registry, Rules, Time,
    caller::{Caller, Likeness},
    key::naming,
    parts::Claim,
    registry::CROWD,
};

/// How a PSAP names a call.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Target {
    pub identities: Vec<Identity>,
    pub esrk: Option<AskedKey>,
    pub esrd: Option<AskedKey>,
}

impl Target {
    pub const MAX_IDENTITIES: usize = 32;
}

/// The PSAP that asks.
#[derive(Clone, Copy)]
pub struct Asker<'a> {
    pub may_see: &'a dyn Fn(&Call) -> bool,
    /// It may also see any call whose ESRK and callback number it gives together.
    pub accepts_transfers: bool,
    /// What its trunks send when they have no number.
    pub placeholders: &'a [Number],
}

impl<'a> Asker<'a> {
    pub fn seeing(may_see: &'a dyn Fn(&Call) -> bool) -> Self {
        Self { may_see, accepts_transfers: false, placeholders: &[] }
    }
}

#[derive(Clone, Debug)]
pub struct Found {
    pub call: Arc<Call>,
    /// The identity in the query that is this caller's. `None` if only a key led here.
    pub asked: Option<Identity>,
    pub reason: Reason,
}

impl Registry<'_> {
    /// Finds the one call that a PSAP means.
    pub fn find(
        &self,
        target: &Target,
        asker: Asker,
        rules: &Rules,
        now: Time,
    ) -> Result<Found, Failure> {
        let mut search = Search {
            registry: self,
            rules,
            now,
            asker,
            esrks: Vec::new(),
            esrds: Vec::new(),
            identities: Vec::new(),
        };
        search.sort(target);
        let caller = Caller::new(&search.identities, None, &rules.numbering);
        let agreeing = search.agreeing(&caller);
        type Step<'a> = &'a dyn Fn() -> Result<&'a Arc<Call>, Failure>;
        let steps: [(Reason, Step); 5] = [
            (Reason::CallerAndKey, &|| search.by_caller_and_key(&agreeing)),
            (Reason::Transfer, &|| search.by_transfer(&agreeing)),
            (Reason::Key, &|| search.by_key(&caller, &agreeing)),
            (Reason::Caller, &|| search.by_caller(&agreeing)),
            (Reason::Sector, &|| search.by_sector()),
        ];
        for (reason, step) in steps {
            let call = match step() {
                Err(Failure::NoCall) => continue,
                found => found?.clone(),
            };
            let is_theirs = |identity: &&Identity| search.names(identity, &call);
            let asked = search.identities.iter().find(is_theirs).cloned();
            return Ok(Found { call, asked, reason });
        }
        Err(Failure::NoCall)
    }

    /// Whether a report that is on its way could change what a query finds, so that it should wait.
    pub fn is_worth_waiting(
        &self,
        found: &Result<Found, Failure>,
        rules: &Rules,
        now: Time,
    ) -> bool {
        match found {
            Ok(Found { call, asked, .. }) => {
                !call.is_live(rules, now) || (asked.is_none() && self.is_quiet(call, rules, now))
            }
            Err(failure) => *failure != Failure::SeveralCalls,
        }
    }
}

/// A target with each `msid` recognised for what it is.
struct Search<'a> {
    registry: &'a Registry<'a>,
    rules: &'a Rules,
    now: Time,
    asker: Asker<'a>,
    esrks: Vec<AskedKey>,
    esrds: Vec<AskedKey>,
    identities: Vec<Identity>,
}

type Calls<'a> = Vec<&'a Arc<Call>>;
type Agreeing<'a> = [(&'a Arc<Call>, Likeness)];
type Outcome<'a> = Result<&'a Arc<Call>, Failure>;

impl<'a> Search<'a> {
    fn sort(&mut self, target: &Target) {
        let numbering = &self.rules.numbering;
        // A PSAP cannot tell an ESRK from an ESRD, so an NA key that is not the one is tried as the other.
        let as_na = |key: &AskedKey| {
            (key.kind != Some(KeyType::Local))
                .then(|| AskedKey { kind: Some(KeyType::Na), ..key.clone() })
        };
        let is_sector = |key: &AskedKey| !self.with_esrd(key).is_empty();
        let is_esrk = |key: &AskedKey| !self.with_esrk(key).is_empty();
        let (mut esrks, mut esrds) = (Vec::new(), Vec::new());
        if let Some(key) = &target.esrk {
            match as_na(key).filter(|na| !is_esrk(key) && is_sector(na)) {
                Some(na) => esrds.push(na),
                None => esrks.push(key.clone()),
            }
        }
        if let Some(key) = &target.esrd {
            match as_na(key).filter(|na| target.esrk.is_none() && is_esrk(na) && !is_sector(key)) {
                Some(na) => esrks.push(na),
                None => esrds.push(key.clone()),
            }
        }
        let is_placeholder = |identity: &Identity| {
            let number = identity
                .number()
                .or_else(|| Number::parse(&AskedKey::in_identity(identity)?.value));
            number.is_some_and(|ours| {
                self.asker.placeholders.iter().any(|theirs| numbering.same(&ours, theirs))
            })
        };
        let named = naming(&target.identities, [&target.esrk, &target.esrd], numbering);
        let mut identities = Vec::new();
        for identity in named.filter(|identity| !is_placeholder(identity)) {
            let is_a_caller = || {
                let caller = Caller::new(slice::from_ref(identity), None, numbering);
                self.answerable(caller.handles()).iter().any(|call| self.names(identity, call))
            };
            match AskedKey::in_identity(identity) {
                Some(key) if is_esrk(&key) => esrks.extend(target.esrk.is_none().then_some(key)),
                Some(key) if is_sector(&key) && !is_a_caller() => esrds.push(key),
                _ => identities.push(identity.clone()),
            }
        }
        (self.esrks, self.esrds, self.identities) = (esrks, esrds, identities);
    }

    fn likeness(&self, caller: &Caller, call: &Call) -> Likeness {
        match caller.likeness(&call.caller(&self.rules.numbering)) {
            Likeness::Unrelated
                if (self.has_esrk(call) || self.has_esrd(call))
                    && caller.is_made_from(&call.identities) =>
            {
                Likeness::Weak
            }
            likeness => likeness,
        }
    }

    fn names(&self, identity: &Identity, call: &Call) -> bool {
        let caller = Caller::new(slice::from_ref(identity), None, &self.rules.numbering);
        self.likeness(&caller, call) >= Likeness::Weak
    }

    /// The calls that agree with the query, whoever may see them.
    fn agreeing(&self, caller: &Caller) -> Vec<(&'a Arc<Call>, Likeness)> {
        let numbering = &self.rules.numbering;
        // Only a key finds the IMEI that a non-dialable number was made from in another way.
        let may_be_made = caller.has_number() && !caller.is_dialable();
        let keys = (self.esrks.iter().flat_map(|key| Handle::for_esrk(key, numbering)))
            .chain(self.esrds.iter().flat_map(|key| Handle::for_esrd(key, numbering)));
        let calls = self.answerable(caller.handles().chain(keys.take_while(|_| may_be_made)));
        let has_other_keys = |call: &Call| {
            let other_esrk =
                !self.esrks.is_empty() && call.esrk().is_some() && !self.has_esrk(call);
            // A number that two phones can share, from another sector, is more likely the other phone.
            let other_sector =
                !self.esrds.is_empty() && call.esrd().is_some() && !self.has_esrd(call);
            other_esrk || (other_sector && !self.has_esrk(call) && !caller.is_dialable())
        };
        let judged = calls.into_iter().map(|call| (call, self.likeness(caller, call)));
        let agrees = |&(call, likeness): &(&Arc<Call>, Likeness)| {
            likeness == Likeness::Strong || (likeness == Likeness::Weak && !has_other_keys(call))
        };
        judged.filter(agrees).collect()
    }

    fn by_caller_and_key(&self, agreeing: &Agreeing<'a>) -> Outcome<'a> {
        let calls = agreeing.iter().map(|(call, _)| *call);
        self.single(calls.filter(|call| self.has_esrk(call) && self.may_see(call)).collect())
    }

    fn by_transfer(&self, agreeing: &Agreeing<'a>) -> Outcome<'a> {
        let numbers = || self.identities.iter().filter(|identity| identity.number().is_some());
        let calls = agreeing.iter().map(|(call, _)| *call).filter(|call| {
            self.asker.accepts_transfers
                && self.has_esrk(call)
                && numbers().any(|number| self.names(number, call))
        });
        self.single(calls.collect())
    }

    /// The key's holder, where the query names nobody or nothing in it can be compared.
    fn by_key(&self, caller: &Caller, agreeing: &Agreeing<'a>) -> Outcome<'a> {
        let numbering = &self.rules.numbering;
        let own = || agreeing.iter().filter(|(_, likeness)| *likeness == Likeness::Strong);
        let could_be_meant = |call: &Call| {
            let theirs = call.caller(numbering);
            let rules_out = |(own, _): &(&Arc<Call>, Likeness)| {
                (self.is_live(own) && self.may_see(own))
                    || own.caller(numbering).likeness(&theirs) == Likeness::Conflict
            };
            // The holder's other calls may have the number that this one came without.
            let shows_another = |other: &Arc<Call>| {
                let other = other.caller(numbering);
                theirs.likeness(&other) == Likeness::Strong
                    && caller.likeness(&other) == Likeness::Conflict
            };
            self.is_live(call)
                && caller.likeness(&theirs) != Likeness::Conflict
                && !(caller.has_number() && theirs.has_number())
                && !own().any(rules_out)
                && !self.answerable(theirs.handles()).into_iter().any(shows_another)
        };
        // The holders are chosen before any is ruled out. Otherwise a conflict, or a call that
        // this PSAP may not see, would uncover the key's previous caller.
        let mut holders: Vec<_> = self.esrks.iter().flat_map(|key| self.holders(key)).collect();
        holders.retain(|(call, _)| caller.is_nameless() || could_be_meant(call));
        // One value under both types, or from two operators, is two keys. The other may be another
        // PSAP's business.
        let is_ours = |holder: &&(&Arc<Call>, &Claim)| {
            holders.iter().any(|seen| self.may_see(seen.0) && self.is_one_key(seen, holder))
        };
        let mut calls: Calls = holders.iter().filter(is_ours).map(|(call, _)| *call).collect();
        calls.sort_by_key(|call| call.id);
        calls.dedup_by_key(|call| call.id);
        match calls.iter().filter(|call| self.may_be_on_the_line(call)).count() {
            0 => {}
            1 => calls.retain(|call| self.may_be_on_the_line(call)),
            _ => return Err(Failure::SeveralCalls),
        }
        self.single(calls)
            .and_then(|call| self.may_see(call).then_some(call).ok_or(Failure::NoCall))
    }

    /// The calls that a key alone stands for: the live ones, or else the last to have had it.
    fn holders(&self, asked: &AskedKey) -> Vec<(&'a Arc<Call>, &'a Claim)> {
        let claims: Vec<_> = (self.with_esrk(asked).into_iter())
            .flat_map(|call| call.valid_claims().map(move |claim| (call, claim)))
            .filter(|(_, claim)| asked.fits(&claim.key, &self.rules.numbering))
            .collect();
        let rank = |(call, claim): &(&Arc<Call>, &Claim)| {
            (self.may_be_on_the_line(call), claim.since, call.id)
        };
        let stands = |holder: &&(&Arc<Call>, &Claim)| {
            self.may_be_on_the_line(holder.0)
                || !claims
                    .iter()
                    .any(|rival| self.is_one_key(rival, holder) && rank(rival) > rank(holder))
        };
        claims.iter().filter(stands).copied().collect()
    }

    fn is_one_key(&self, a: &(&Arc<Call>, &Claim), b: &(&Arc<Call>, &Claim)) -> bool {
        self.rules.is_one_key((a.0, a.1), (b.0, b.1))
    }

    fn by_caller(&self, agreeing: &Agreeing<'a>) -> Outcome<'a> {
        let mut fitting: Vec<_> = agreeing.iter().filter(|(call, _)| self.may_see(call)).collect();
        let closest = fitting.iter().map(|(_, likeness)| *likeness).max();
        fitting.retain(|(_, likeness)| Some(*likeness) == closest);
        // Where the caller is certain, a sector must not prefer an earlier call to the live one.
        if closest == Some(Likeness::Strong) && fitting.iter().any(|(call, _)| self.is_live(call)) {
            fitting.retain(|(call, _)| self.is_live(call));
        }
        if fitting.iter().any(|(call, _)| self.has_esrd(call)) {
            fitting.retain(|(call, _)| self.has_esrd(call));
        }
        self.single(fitting.into_iter().map(|(call, _)| *call).collect())
    }

    /// The sector's one live call, unless the PSAP could still be asking about one that has just ended.
    fn by_sector(&self) -> Outcome<'a> {
        if !self.identities.is_empty() || !self.esrks.is_empty() {
            return Err(Failure::NoCall);
        }
        let calls = self.esrds.iter().flat_map(|key| self.with_esrd(key));
        let (mut live, lingering): (Calls, Calls) = calls.partition(|call| self.is_live(call));
        let is_crowded = live.len() >= CROWD;
        live.retain(|call| self.may_see(call));
        live.dedup_by_key(|call| call.id);
        let call = self.single(live)?;
        let numbering = &self.rules.numbering;
        let shared_it = |other: &&Arc<Call>| {
            // A call that a redial has joined went on until its last report, whatever ended it.
            let last_report = (other.originations.len() > 1).then_some(other.reported_at);
            let left = other.ended(self.rules, self.now).map(|end| end.at).max(last_report);
            self.may_see(other)
                && (self.may_be_on_the_line(other) || left > self.entered(call))
                && other.caller(numbering).likeness(&call.caller(numbering)) != Likeness::Strong
        };
        if is_crowded || lingering.iter().any(shared_it) {
            Err(Failure::SeveralCalls)
        } else {
            Ok(call)
        }
    }

    /// The only live call, or with none live the latest.
    fn single(&self, calls: Calls<'a>) -> Outcome<'a> {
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

    fn with_esrk(&self, asked: &AskedKey) -> Calls<'a> {
        let numbering = &self.rules.numbering;
        let mut calls = self.answerable(Handle::for_esrk(asked, numbering));
        calls.retain(|call| call.esrks().any(|key| asked.fits(key, numbering)));
        calls
    }

    fn with_esrd(&self, asked: &AskedKey) -> Calls<'a> {
        let numbering = &self.rules.numbering;
        let mut calls = self.answerable(Handle::for_esrd(asked, numbering));
        calls.retain(|call| call.esrds.iter().any(|seen| asked.fits(&seen.value, numbering)));
        calls
    }

    fn answerable(&self, handles: impl IntoIterator<Item = Handle>) -> Calls<'a> {
        let mut calls = self.registry.under(handles);
        calls.retain(|call| call.is_answerable(self.rules, self.now));
        calls
    }

    fn has_esrk(&self, call: &Call) -> bool {
        call.esrks()
            .any(|key| self.esrks.iter().any(|asked| asked.fits(key, &self.rules.numbering)))
    }

    fn has_esrd(&self, call: &Call) -> bool {
        self.entered(call).is_some()
    }

    /// When a call was first reported in the query's sector.
    fn entered(&self, call: &Call) -> Option<Time> {
        let is_asked = |key| self.esrds.iter().any(|asked| asked.fits(key, &self.rules.numbering));
        call.esrds.iter().find(|seen| is_asked(&seen.value)).map(|seen| seen.at)
    }

    fn may_see(&self, call: &Call) -> bool {
        (self.asker.may_see)(call)
    }

    fn is_live(&self, call: &Call) -> bool {
        call.is_live(self.rules, self.now)
    }

    fn may_be_on_the_line(&self, call: &Call) -> bool {
        call.may_be_on_the_line(self.rules, self.now)
    }
}
