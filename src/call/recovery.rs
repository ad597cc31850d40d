//! Putting back calls that the database has lost, from a node that still knows them.

use super::{Call, Effect, KeyStatus, Reason, Registry, Rules, registry::Draft};

impl Call {
    /// Whether this copy has seen a report, or an end, that `stored` has not.
    pub fn is_ahead_of(&self, stored: Option<&Self>) -> bool {
        stored.is_none_or(|stored| {
            (self.reported_at, self.end.is_some(), self.revision)
                > (stored.reported_at, stored.end.is_some(), stored.revision)
        })
    }

    /// Keeps what the call can be found by in `stored`, which may have changed since the loss.
    fn keep_gains(&mut self, stored: &Self, rules: &Rules) {
        self.revision = self.revision.max(stored.revision);
        self.on_hold |= stored.on_hold;
        self.gather_identities(&stored.identities, &rules.numbering);
        stored.former_ids.iter().for_each(|former| self.keep_former_id(*former));
        for claim in stored.valid_claims() {
            if self.claim(&claim.key).is_none() {
                self.set_claim(claim.clone(), self.esrk().is_none());
            }
        }
    }
}

impl Registry<'_> {
    /// Keys have been claimed without it since the loss. Of two claims to one, the later stands.
    pub fn reinstate(&mut self, lost: &Call, rules: &Rules) -> Vec<Effect> {
        let stored = self.get(lost.id).map(|call| &**call);
        if !lost.is_ahead_of(stored) {
            return Vec::new();
        }
        let (mut call, mut drafts) = (lost.clone(), Vec::new());
        stored.into_iter().for_each(|stored| call.keep_gains(stored, rules));
        for ours in lost.valid_claims().filter(|claim| claim.status == KeyStatus::Held) {
            for other in self.claimants(&ours.key).into_iter().filter(|other| other.id != lost.id) {
                let theirs = other.claim(&ours.key).filter(|theirs| {
                    theirs.status == KeyStatus::Held
                        && rules.is_one_key((lost, ours), (other, theirs))
                });
                match theirs {
                    Some(theirs) if theirs.since > ours.since => {
                        call.lose_key(&ours.key, theirs.since)
                    }
                    Some(_) if other.end.is_none() => {
                        let mut other = Call::clone(other);
                        other.lose_key(&ours.key, ours.since);
                        drafts.push(Draft::bystander(other));
                    }
                    _ => {}
                }
            }
        }
        let fix = call.latest().filter(|fix| stored.and_then(Call::latest) != Some(fix)).cloned();
        drafts.push(Draft { fix, ..Draft::subject(call, Reason::Reinstated) });
        self.commit(drafts)
    }
}
