//! A node's own copy of every live and lingering call, and how far it can be trusted.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use tokio::time::Instant;

use crate::{
    call::{Asker, Call, CallId, CallSet, Failure, Found, Key, Registry, Target, Time},
    config::Config,
    store::{Batch, Changes},
};

/// Beyond this many live calls, those that have been silent longest expire early.
pub const MAX_LIVE: usize = 1_000_000;
/// Calls whose linger is over are kept only while there are no more ended calls than this.
const MAX_REMEMBERED: usize = 20_000;

#[derive(Default)]
pub struct View {
    /// What the journal adds up to at the committer's place.
    committed: CallSet,
    /// What the entries in the spool make of that.
    spooled: CallSet,
    /// For each of those calls, the number of the last entry that changed it.
    last_spooled: BTreeMap<CallId, u64>,
    /// The calls whose origination is in the spool, each with the ESRK that it had.
    originated: HashMap<CallId, Option<Key>>,
    /// The latest arrival of any report.
    latest: Time,
    /// Rises whenever calls change by anything but this node's own entries.
    generation: u64,
    /// When `committed` last had all that the database had. `None` while it is incomplete.
    confirmed_at: Option<Instant>,
    has_company: bool,
    /// Commits do not get through, so nothing would show that the view is behind.
    is_cut_off: bool,
}

impl View {
    pub fn registry(&self) -> Registry<'_> {
        Registry::over((!self.last_spooled.is_empty()).then_some(&self.spooled), &self.committed)
    }

    pub fn committed(&self) -> &CallSet {
        &self.committed
    }

    /// Whether another node has been running lately.
    pub fn has_company(&self) -> bool {
        self.has_company
    }

    /// Whether there can be no call that it lacks, apart from another node's of the last moments.
    pub fn is_whole(&self) -> bool {
        self.confirmed_at.is_some() && !(self.is_cut_off && self.has_company)
    }

    /// Whether a key cannot have passed to another caller behind this node's back, or not for long.
    pub fn is_trusted(&self, config: &Config) -> bool {
        let is_riding_through = |at| crate::clock::after(at, config.ride_through) > Instant::now();
        self.is_whole() || self.confirmed_at.is_some_and(is_riding_through)
    }

    /// Finds a query's call, and holds back what the view cannot vouch for.
    pub fn find(
        &self,
        target: &Target,
        asker: Asker,
        config: &Config,
        now: Time,
    ) -> Result<Found, Failure> {
        let is_vouched_for = |Found { call, asked, .. }: &Found| {
            let key = self.originated.get(&call.id);
            asked.is_some()
                || key.is_some_and(|key| call.esrks().all(|had| Some(had) == key.as_ref()))
        };
        match self.registry().find(target, asker, &config.rules, now) {
            found if self.is_trusted(config) => found,
            Ok(found) if is_vouched_for(&found) => Ok(found),
            Err(Failure::SeveralCalls) => Err(Failure::SeveralCalls),
            _ => Err(Failure::Unknowable),
        }
    }

    pub(super) fn generation(&self) -> u64 {
        self.generation
    }

    pub(super) fn latest(&self) -> Time {
        self.latest
    }

    pub(super) fn is_spooled(&self, id: CallId) -> bool {
        self.last_spooled.contains_key(&id)
    }

    /// Notes that the view had all that the database had at that moment, or that it may lack anything.
    pub(super) fn confirm(&mut self, at: Option<Instant>) {
        self.generation += u64::from(at.is_some() != self.confirmed_at.is_some());
        self.confirmed_at = at;
        self.is_cut_off &= at.is_none();
    }

    pub(super) fn cut_off(&mut self) {
        self.is_cut_off = true;
    }

    /// Takes in other writers' commits.
    pub(super) fn follow(&mut self, Changes { calls, purged, has_company, .. }: Changes) {
        self.generation += u64::from(!calls.is_empty() || !purged.is_empty());
        self.has_company = has_company;
        self.latest = latest(self.latest, &calls);
        purged.into_iter().for_each(|id| self.committed.remove(id));
        calls.into_iter().for_each(|call| self.committed.put(call));
    }

    /// Takes all calls afresh, and returns the old ones to be dropped outside the lock.
    pub(super) fn replace(&mut self, mut calls: CallSet, has_company: bool) -> CallSet {
        calls.keep_answers(&self.committed);
        (self.generation, self.has_company) = (self.generation + 1, has_company);
        self.latest = latest(self.latest, calls.iter());
        std::mem::replace(&mut self.committed, calls)
    }

    /// Takes in this node's own commit.
    pub(super) fn commit(&mut self, batch: &Batch) {
        self.latest = latest(self.latest, batch.calls());
        batch.calls().for_each(|call| self.committed.put(call.clone()));
    }

    /// Takes in entries that are now in the spool, up to the one with the number `last`.
    pub(super) fn spool(&mut self, batch: &Batch, originated: &[Arc<Call>], last: u64) {
        self.latest = latest(self.latest, batch.calls());
        for call in batch.calls() {
            self.spooled.put(call.clone());
            self.last_spooled.insert(call.id, last);
        }
        self.originated.extend(originated.iter().map(|call| (call.id, call.esrk().cloned())));
    }

    /// The entries up to the number `last` are committed, so what they made of the calls gives way
    /// to what the replay did.
    pub(super) fn replayed(&mut self, last: u64) {
        for (id, _) in self.last_spooled.extract_if(.., |_, number| *number <= last) {
            self.spooled.remove(id);
            self.originated.remove(&id);
        }
    }

    pub(super) fn note_answers(&mut self, answered: &[(CallId, Time)]) {
        for &(id, at) in answered {
            self.committed.note_answer(id, at);
            self.spooled.note_answer(id, at);
        }
    }

    /// Forgets the ended calls that no report after `now` can need, and any beyond the limits.
    pub(super) fn forget(&mut self, config: &Config, now: Time) {
        self.committed.forget_ended(now - config.rules.remembered_for(), 0);
        self.committed.forget_ended(now - config.rules.linger, MAX_REMEMBERED);
        self.committed.forget_ended(Time::MAX_UTC, config.max_lingering);
    }
}

fn latest<'a>(so_far: Time, calls: impl IntoIterator<Item = &'a Arc<Call>>) -> Time {
    calls.into_iter().map(|call| call.reported_at).fold(so_far, Time::max)
}
