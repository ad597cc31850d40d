//! A phone's own message, and the identities by which it could join a call.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{
    Handle, IdKind, Identity, Numbering, Position, Time, caller::Caller, identity::Meaning,
};

/// How a message came, from the least trusted to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Channel {
    /// Nothing vouches for its number.
    Form,
    SignedForm,
    /// The operator vouches for its sender's number.
    Sms,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HandsetMessage {
    pub id: Uuid,
    pub at: Time,
    pub channel: Channel,
    pub number: Option<String>,
    pub imei: Option<String>,
    pub position: Option<Position>,
}

/// Whether an identity names one phone for certain. Phones mask an IMEI with zeros, or cut it short.
pub(super) fn is_distinctive(identity: &Identity, numbering: &Numbering) -> bool {
    match identity.meaning() {
        Meaning::Number(number) => numbering.is_dialable(&number) && !identity.is_placeholder(),
        Meaning::Imei(imei) => {
            imei.bytes().all(|byte| byte.is_ascii_digit())
                && imei.get(8..14).is_some_and(|serial| serial != "000000")
        }
        _ => false,
    }
}

impl HandsetMessage {
    pub(super) fn identities(&self, numbering: &Numbering) -> Vec<Identity> {
        let given = [(IdKind::Msisdn, &self.number), (IdKind::Imei, &self.imei)];
        let given = given
            .into_iter()
            .filter_map(|(kind, value)| Some(Identity::new(kind, value.as_ref()?)));
        given.filter(|identity| is_distinctive(identity, numbering)).collect()
    }

    /// Those of `Call::handles` under which its call could be. With none, it can never join one.
    pub fn handles(&self, numbering: &Numbering) -> Vec<Handle> {
        let mut identities = self.identities(numbering);
        identities
            .retain(|identity| self.channel != Channel::Form || identity.kind == IdKind::Imei);
        Caller::new(&identities, None, numbering).handles().collect()
    }
}
