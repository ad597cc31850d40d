//! The secret part of a location URI, and when one that was given for a key alone must stop.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use uuid::Uuid;

use super::{
    AskedKey, Call, CallId, Found, Handle, Key, Numbering, Registry, Rules, Target, Time,
    caller::Likeness,
};

/// A proof, the call's id masked with that, and any proviso. Any node can open it, in an outage too.
///
/// With no proviso the proof is the call's random secret. With one it is a digest of both, so that
/// the proviso can be neither changed nor left off.
pub struct Token {
    pub call: CallId,
    pub proviso: Option<Proviso>,
    proof: u128,
}

/// The key by which alone a call was found, and when. The query may have overtaken the report of the
/// key's next call, and meant that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Proviso {
    pub key: Handle,
    pub asked_at: Time,
}

impl Proviso {
    fn to_bytes(self) -> Vec<u8> {
        [self.key.0, self.asked_at.timestamp_millis()].map(i64::to_be_bytes).concat()
    }

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (key, millis) = bytes.split_first_chunk()?;
        let asked_at = Time::from_timestamp_millis(i64::from_be_bytes(millis.try_into().ok()?))?;
        Some(Self { key: Handle(i64::from_be_bytes(*key)), asked_at })
    }
}

fn proof(secret: Uuid, proviso: Option<Proviso>) -> u128 {
    let Some(proviso) = proviso else { return secret.as_u128() };
    let digest = Sha256::new().chain_update(secret).chain_update(proviso.to_bytes()).finalize();
    digest.iter().take(16).fold(0, |high, &byte| high << 8 | u128::from(byte))
}

impl Token {
    pub fn parse(text: &str) -> Option<Self> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).ok()?;
        let (proof, rest) = bytes.split_first_chunk()?;
        let (masked, rest) = rest.split_first_chunk()?;
        let [proof, masked] = [*proof, *masked].map(u128::from_be_bytes);
        let proviso = if rest.is_empty() { None } else { Some(Proviso::from_bytes(rest)?) };
        Some(Self { call: Uuid::from_u128(masked ^ proof), proviso, proof })
    }

    pub fn opens(&self, call: &Call) -> bool {
        let mut secrets = call.former_ids.iter().map(|former| former.secret).chain([call.secret]);
        secrets
            .any(|secret| !secret.is_nil() && self.proof.ct_eq(&proof(secret, self.proviso)).into())
    }
}

impl Call {
    /// `base` ends with a slash.
    pub fn location_uri(&self, base: &str, proviso: Option<Proviso>) -> String {
        let proof = proof(self.secret, proviso);
        let mut bytes = [proof, proof ^ self.id.as_u128()].map(u128::to_be_bytes).concat();
        bytes.extend(proviso.into_iter().flat_map(Proviso::to_bytes));
        format!("{base}loc/{}", BASE64_URL_SAFE_NO_PAD.encode(bytes))
    }

    /// Its ESRKs, the current one first, and then its ESRDs.
    fn keys(&self) -> impl Iterator<Item = (Handle, &Key)> {
        let esrks = self.esrks().rev().map(|key| (Handle::of_esrk(key), key));
        esrks.chain(self.esrds.iter().map(|seen| (Handle::of_esrd(&seen.value), &seen.value)))
    }

    pub fn has_key(&self, asked: &AskedKey, numbering: &Numbering) -> bool {
        self.keys().any(|(_, key)| asked.fits(key, numbering))
    }
}

impl Found {
    /// What a location URI for this answer hangs on. `None` if the query named the caller.
    pub fn proviso(
        &self,
        target: &Target,
        numbering: &Numbering,
        asked_at: Time,
    ) -> Option<Proviso> {
        let in_identities = target.identities.iter().filter_map(AskedKey::in_identity);
        let asked: Vec<_> =
            target.esrk.iter().chain(&target.esrd).cloned().chain(in_identities).collect();
        let mut keys = self.call.keys().filter(|_| self.asked.is_none());
        let (key, _) =
            keys.find(|(_, key)| asked.iter().any(|asked| asked.fits(key, numbering)))?;
        Some(Proviso { key, asked_at })
    }
}

impl Registry<'_> {
    /// Whether another caller got the key, or came into the sector, within `quiet_after` of the query.
    pub fn breaks(&self, proviso: Proviso, call: &Call, rules: &Rules) -> bool {
        let Proviso { key, asked_at } = proviso;
        let (numbering, limit) = (&rules.numbering, asked_at + rules.quiet_after);
        let ours = call.claims.iter().find(|claim| Handle::of_esrk(&claim.key) == key);
        let came = |other: &Call| match ours {
            Some(ours) => other.valid_claim(&ours.key).is_some_and(|theirs| {
                rules.is_one_key((call, ours), (other, theirs))
                    && theirs.since > ours.since.min(asked_at)
                    // Settling a dispute dates a claim anew.
                    && (theirs.since <= limit || (asked_at..=limit).contains(&other.started_at))
            }),
            None => (other.esrds.iter()).any(|seen| {
                Handle::of_esrd(&seen.value) == key && (asked_at..=limit).contains(&seen.at)
            }),
        };
        self.under([key]).into_iter().any(|other| {
            other.id != call.id
                && came(other)
                && other.caller(numbering).likeness(&call.caller(numbering)) != Likeness::Strong
        })
    }
}
