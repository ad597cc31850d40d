//! The stored parts of a call: its id, originations, claims, INVITE, pending rebids and handset.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{Failure, Fix, Key, KeyType, Time};
use crate::geo::Coord;

pub type CallId = Uuid;

/// What recognises a call's `EME_ORG` when it is sent again.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Origination {
    /// The time of its position, or of its positioning error.
    pub time: Option<Time>,
    pub fingerprint: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum KeyStatus {
    #[serde(rename = "holds")]
    Held,
    /// Another live call had the key when this one appeared with it.
    #[serde(rename = "disputes")]
    Disputed,
    /// The key is another call's. It finds this one only together with the caller's identity.
    #[serde(rename = "yields")]
    Reassigned,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Claim {
    pub key: Key,
    #[serde(rename = "standing")]
    pub status: KeyStatus,
    pub since: Time,
    /// The date of the report that brought the key, if that was not the call's first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub date: Option<Time>,
    /// The network that gave a `LOCAL` key, within whose operator it is unique.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) network: Option<String>,
}

impl Claim {
    pub fn new(key: &Key, status: KeyStatus, network: &str, since: Time) -> Self {
        let network = (key.kind == KeyType::Local).then(|| network.into());
        Self { key: key.clone(), status, since, date: None, network }
    }
}

/// What an INVITE is known by, on any node.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Dialog {
    pub call_id: String,
    pub from_tag: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Invite {
    pub dialog: Dialog,
    /// The network of the E-CSCF.
    pub network: String,
    pub at: Time,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub redirect: Option<Redirect>,
    /// The PSAP that had the call until the redirect named another.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub former_psap: Option<String>,
}

/// What the 300 said.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Redirect {
    /// `None` where LoST named a destination that is no PSAP of this gateway's.
    pub psap: Option<String>,
    /// The key in its first Contact.
    pub key: Option<Key>,
    pub contacts: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AsyncRebid {
    pub network: String,
    pub req_id: String,
    pub made_at: Time,
    /// What the network finally said.
    pub outcome: Option<Result<Fix, Failure>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Handset {
    /// The newest first, the withheld among them.
    pub fixes: Vec<Fix>,
    /// Lent by an SMS to a call that has none.
    pub imei: Option<String>,
    pub bound: Option<Bound>,
    pub forms: u32,
    pub messages: Vec<Uuid>,
    pub fingerprints: Vec<u64>,
}

/// The circle round the network's latest position, with the margin.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Bound {
    pub middle: Coord,
    pub reach: f64,
    pub time: Time,
}
