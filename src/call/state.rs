//! One call: what its reports add up to.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{
    Cell, Fix, Handle, IdKind, Identity, Key, Numbering, Position, Promise, Report, Rules, Seen,
    ServingNode, Time, identity::Caller,
};
use crate::spelled::spelled;

/// A call keeps this many identities, keys, cells and nodes of each kind. The record has them all.
const MAX_GATHERED: usize = 64;
/// A repeat is recognised among this many positions.
const MAX_FINGERPRINTS: usize = 256;
const MAX_RECENT: usize = 4;

pub type CallId = Uuid;

spelled! {
    pub enum EndReason {
        Released = "released",
        Superseded = "superseded",
        Expired = "expired",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct End {
    pub at: Time,
    pub reason: EndReason,
}

/// What recognises a call's `EME_ORG` when it is sent again.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Origination {
    /// The time of its position, or of its positioning error.
    pub time: Option<Time>,
    pub fingerprint: Option<u64>,
}

/// A call's right to an ESRK that it was reported with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Standing {
    Holds,
    /// Another live call had the key when this one appeared with it.
    Disputes,
    /// The key is another call's. It finds this one only together with the caller's identity.
    Yields,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Claim {
    pub key: Key,
    pub standing: Standing,
    pub since: Time,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Call {
    pub id: CallId,
    /// Counts its changes, so that a copy can tell which of two states is the later.
    pub revision: u32,
    pub started_at: Time,
    pub reported_at: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub end: Option<End>,
    /// When the release came, which may be after the call had ended in another way.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub released_at: Option<Time>,
    /// Each different `EME_ORG`. Empty while the call is known only from a handover or release.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub originations: Vec<Origination>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub handed_over_at: Option<Time>,

    /// Every identity that the network gave.
    pub identities: Vec<Identity>,
    /// The non-dialable callback number that the gateway made, if it had to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stand_in_number: Option<String>,
    /// The ESRKs, the current one last.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub claims: Vec<Claim>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub esrds: Vec<Seen<Key>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cells: Vec<Seen<Cell>>,
    /// `None` marks a handover that named no node.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub nodes: Vec<Seen<Option<ServingNode>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location_id: Option<String>,

    /// The network that last reported the call.
    pub network: String,
    /// The network that this one named to be asked in its place.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location_server: Option<String>,
    /// The PSAP whose call this is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub psap: Option<String>,

    /// What makes its location URI unguessable.
    #[serde(skip_serializing_if = "Uuid::is_nil")]
    pub(super) secret: Uuid,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) promises: Vec<Promise>,

    /// A legal hold: no purge may touch the call.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub on_hold: bool,

    /// The initial position, once it is no longer among the recent ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    initial: Option<Fix>,
    /// The newest position first, then older ones that are more accurate.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    recent: Vec<Fix>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    fingerprints: Vec<u64>,
}

impl Call {
    pub(super) fn new(Report { new_id, secret, at, .. }: &Report) -> Self {
        Self { id: *new_id, secret: *secret, started_at: *at, reported_at: *at, ..Self::default() }
    }

    /// How the call has ended by `now`. Expiry counts even if nothing has stored it yet.
    pub fn ended(&self, rules: &Rules, now: Time) -> Option<End> {
        let expiry = End { at: self.reported_at + rules.idle_limit, reason: EndReason::Expired };
        self.end.or((expiry.at <= now).then_some(expiry))
    }

    pub fn is_live(&self, rules: &Rules, now: Time) -> bool {
        self.ended(rules, now).is_none()
    }

    /// Whether the call is live or lingering.
    pub fn is_answerable(&self, rules: &Rules, now: Time) -> bool {
        now < self.answerable_until(rules)
    }

    /// When its linger will be over, if nothing more is reported.
    pub fn answerable_until(&self, rules: &Rules) -> Time {
        self.end.map_or(self.reported_at + rules.idle_limit, |end| end.at) + rules.linger
    }

    pub fn esrk(&self) -> Option<&Key> {
        self.claims.last().map(|claim| &claim.key)
    }

    /// The ESRK that no other live call may hold.
    pub fn held_esrk(&self) -> Option<&Key> {
        let claim = self
            .claims
            .last()
            .filter(|claim| self.end.is_none() && claim.standing == Standing::Holds)?;
        Some(&claim.key)
    }

    pub fn esrks(&self) -> impl DoubleEndedIterator<Item = &Key> {
        self.claims.iter().map(|claim| &claim.key)
    }

    pub(super) fn claim(&self, key: &Key) -> Option<&Claim> {
        self.claims.iter().find(|claim| claim.key == *key)
    }

    pub fn esrd(&self) -> Option<&Key> {
        self.esrds.last().map(|seen| &seen.value)
    }

    pub fn cell(&self) -> Option<&Cell> {
        self.cells.last().map(|seen| &seen.value)
    }

    pub fn node(&self) -> Option<&ServingNode> {
        self.nodes.last()?.value.as_ref()
    }

    /// The network to ask for a new position.
    pub fn locating_network(&self) -> &str {
        self.location_server.as_ref().unwrap_or(&self.network)
    }

    /// The number to show, and whether it can be dialled. A real number comes first.
    pub fn callback(&self, numbering: &Numbering) -> Option<(String, bool)> {
        let numbers = self.identities.iter().filter_map(Identity::number);
        numbers
            .map(|number| (numbering.is_dialable(&number), number.digits.into()))
            .chain(self.stand_in_number.clone().map(|digits| (false, digits)))
            .min_by_key(|(dialable, _)| !dialable)
            .map(|(dialable, digits)| (digits, dialable))
    }

    /// The identities to tell a PSAP: `first` if given, then the callback number, then the rest.
    pub fn identities_after(
        &self,
        first: Option<&Identity>,
        numbering: &Numbering,
    ) -> Vec<Identity> {
        let callback = self.callback(numbering).map(|(digits, _)| {
            let given = self
                .identities
                .iter()
                .find(|id| matches!(id.kind, IdKind::Msisdn | IdKind::Mdn) && id.value == digits);
            given.cloned().unwrap_or_else(|| Identity::new(IdKind::Msisdn, digits))
        });
        let mut told: Vec<Identity> = Vec::new();
        for identity in first.into_iter().chain(&callback).chain(&self.identities) {
            if !told.iter().any(|known| is_restated(known, identity, numbering)) {
                told.push(identity.clone());
            }
        }
        told
    }

    pub fn initial(&self) -> Option<&Fix> {
        self.initial.as_ref().or(self.recent.first())
    }

    pub fn latest(&self) -> Option<&Fix> {
        self.recent.first()
    }

    pub(super) fn recent(&self) -> &[Fix] {
        &self.recent
    }

    /// In order, and each once.
    pub fn handles(&self) -> Vec<Handle> {
        let mut handles: Vec<_> =
            (self.identities.iter().map(|id| Handle::of_meaning(&id.meaning())))
                .chain(self.stand_in_number.as_deref().map(Handle::of_number))
                .chain(self.promises.iter().filter_map(Promise::handle))
                .chain(self.esrks().map(Handle::of_esrk))
                .chain(self.esrds.iter().map(|seen| Handle::of_esrd(&seen.value)))
                .collect();
        handles.sort_unstable();
        handles.dedup();
        handles
    }

    pub(super) fn caller<'a>(&self, numbering: &'a Numbering) -> Caller<'a> {
        Caller::new(&self.identities, self.stand_in_number.as_deref(), numbering)
    }

    pub(super) fn finish(&mut self, at: Time, reason: EndReason) {
        self.end.get_or_insert(End { at, reason });
    }

    pub(super) fn gather_identities(&mut self, identities: &[Identity], numbering: &Numbering) {
        for identity in identities {
            let known = self.identities.iter().any(|known| {
                known.kind == identity.kind && numbering.same_identity(known, identity)
            });
            if !known && self.identities.len() < MAX_GATHERED {
                self.identities.push(identity.clone());
            }
        }
        if self.stand_in_number.is_none() {
            self.stand_in_number = numbering.stand_in_number(&self.identities);
        }
    }

    pub(super) fn note_origination(&mut self, origination: Origination) {
        if !self.originations.contains(&origination) {
            push_bounded(&mut self.originations, origination, MAX_GATHERED);
        }
    }

    /// Gives the call a key that no live or lingering call has.
    pub fn assign(&mut self, key: &Key, at: Time) {
        self.set_claim(key, Standing::Holds, at);
    }

    /// Makes `key` the current ESRK, unless the call merely yields it and has a better one.
    pub(super) fn set_claim(&mut self, key: &Key, standing: Standing, at: Time) {
        if self.claim(key).is_some_and(|claim| claim.standing == standing) {
            return;
        }
        self.claims.retain(|claim| claim.key != *key);
        let claim = Claim { key: key.clone(), standing, since: at };
        match standing {
            Standing::Yields => self.claims.insert(0, claim),
            _ => self.claims.push(claim),
        }
        if self.claims.len() > MAX_GATHERED {
            self.claims.remove(0);
        }
    }

    /// Stores a position and returns it, unless the call has it already.
    pub(super) fn add_position(
        &mut self,
        position: &Position,
        at: Time,
        is_initial: bool,
    ) -> Option<Fix> {
        let fingerprint = position.fingerprint();
        let fix = Fix { received_at: at, position: position.clone() };
        let initial = self.initial().filter(|_| !is_initial).unwrap_or(&fix).clone();
        let is_new = !self.fingerprints.contains(&fingerprint);
        if is_new {
            push_bounded(&mut self.fingerprints, fingerprint, MAX_FINGERPRINTS);
            let place =
                self.recent.partition_point(|held| held.effective_time() > fix.effective_time());
            self.recent.insert(place, fix.clone());
            self.forget_outdone_positions();
        }
        self.initial = Some(initial).filter(|initial| self.recent.first() != Some(initial));
        is_new.then_some(fix)
    }

    /// No query can prefer a position when a newer one is at least as accurate.
    fn forget_outdone_positions(&mut self) {
        let mut newer: Vec<(f64, f64)> = Vec::new();
        self.recent.retain(|Fix { position, .. }| {
            let [across, up] = [position.uncertainty(), position.vertical_uncertainty()]
                .map(|m| m.unwrap_or(f64::INFINITY));
            let outdone = newer
                .iter()
                .any(|&(better_across, better_up)| better_across <= across && better_up <= up);
            newer.push((across, up));
            !outdone
        });
        self.recent.truncate(MAX_RECENT);
    }
}

/// A `sip:` URI says more than its number, so it is no restatement of one.
fn is_restated(known: &Identity, other: &Identity, numbering: &Numbering) -> bool {
    let plain = matches!(other.kind, IdKind::Msisdn | IdKind::Mdn)
        && matches!(known.kind, IdKind::Msisdn | IdKind::Mdn);
    (plain || known.kind == other.kind) && numbering.same_identity(known, other)
}

/// Appends a value to a history, unless it is the latest already.
pub(super) fn note<T: PartialEq>(history: &mut Vec<Seen<T>>, value: T, at: Time) {
    if history.last().is_none_or(|last| last.value != value) {
        push_bounded(history, Seen { at, value }, MAX_GATHERED);
    }
}

/// The first entry belongs to the origination, so the second gives way.
fn push_bounded<T>(list: &mut Vec<T>, value: T, limit: usize) {
    if list.len() == limit {
        list.remove(1);
    }
    list.push(value);
}
