//! A call's claims to the ESRKs that it was reported with.

use super::{
    Call, EndReason, Key, KeyStatus, KeyType, Rules, Time, parts::Claim, state::MAX_GATHERED,
};

impl Rules {
    /// Whether two claims to one value are to the same key.
    pub(super) fn is_one_key(
        &self,
        (a, ours): (&Call, &Claim),
        (b, theirs): (&Call, &Claim),
    ) -> bool {
        ours.key.kind == theirs.key.kind
            && (ours.key.kind == KeyType::Na
                || self.same_operator(a.network_of(ours), b.network_of(theirs)))
    }
}

impl Call {
    pub fn esrk(&self) -> Option<&Key> {
        self.claims.last().map(|claim| &claim.key)
    }

    /// Its current ESRK, while it is live and holds that.
    pub fn held_esrk(&self) -> Option<&Key> {
        let claim = self.claims.last().filter(|_| self.end.is_none())?;
        (claim.status == KeyStatus::Held).then_some(&claim.key)
    }

    pub fn esrks(&self) -> impl DoubleEndedIterator<Item = &Key> {
        self.claims.iter().map(|claim| &claim.key)
    }

    pub(super) fn claim(&self, key: &Key) -> Option<&Claim> {
        self.claims.iter().find(|claim| claim.key == *key)
    }

    /// Those by which a key alone could stand for this call.
    pub(super) fn valid_claims(&self) -> impl Iterator<Item = &Claim> {
        self.claims.iter().filter(|claim| claim.status != KeyStatus::Reassigned)
    }

    pub(super) fn valid_claim(&self, key: &Key) -> Option<&Claim> {
        self.valid_claims().find(|claim| claim.key == *key)
    }

    pub(super) fn network_of<'a>(&'a self, claim: &'a Claim) -> &'a str {
        claim.network.as_ref().unwrap_or(&self.network)
    }

    /// Gives the call a key that no live or lingering call has.
    pub fn assign(&mut self, key: &Key, at: Time) {
        self.set_claim(Claim::new(key, KeyStatus::Held, &self.network, at), true);
    }

    /// The key becomes the current ESRK if it `may_be_current` and is not another call's, or if the
    /// call has no other.
    pub(super) fn set_claim(&mut self, claim: Claim, may_be_current: bool) {
        if self.claim(&claim.key).is_some_and(|known| known.status == claim.status) {
            return;
        }
        self.claims.retain(|known| known.key != claim.key);
        if self.claims.len() == MAX_GATHERED {
            self.claims.remove(0);
        }
        let is_current = may_be_current && claim.status != KeyStatus::Reassigned;
        self.claims.insert(if is_current { self.claims.len() } else { 0 }, claim);
    }

    pub(super) fn confirm_claim(&mut self, key: &Key) {
        self.mark_claim(key, KeyStatus::Held);
    }

    /// The key is another call's now. This one ends, unless a handover has since given it another.
    pub(super) fn lose_key(&mut self, key: &Key, at: Time) {
        let is_current = self.esrk() == Some(key);
        if is_current {
            // A further origination may have been a redial with no key, and that call may go on.
            self.is_end_in_doubt = self.may_go_on() && self.originations.len() > 1;
            self.finish(at, EndReason::Superseded);
        }
        if !is_current || self.is_end_in_doubt {
            self.mark_claim(key, KeyStatus::Reassigned);
        }
    }

    fn mark_claim(&mut self, key: &Key, status: KeyStatus) {
        self.claims
            .iter_mut()
            .filter(|claim| claim.key == *key)
            .for_each(|claim| claim.status = status);
    }
}
