//! A network's report of an origination, a handover or a release.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{
    call::{
        CallId, Channel, Dialog, Key, KeyType, Observation, Position, Time, parts::Origination,
    },
    named_enum::named_enum,
};

named_enum! {
    pub enum Trigger {
        Origination = "EME_ORG",
        Handover = "EME_HO",
        Release = "EME_REL",
    }
}

/// One `eme_pos` of an `emerep`, or an INVITE, with all that applying it needs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub trigger: Trigger,
    #[serde(rename = "sighting")]
    pub observation: Observation,
    pub at: Time,
    pub network: String,
    /// The type of keys that this network sends without one.
    pub key_type: KeyType,
    pub location_server: Option<String>,
    /// Set for an INVITE, which is an origination without a key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dialog: Option<Dialog>,
    /// Set for what only stands for a handset's message in the table.
    #[serde(skip)]
    pub handset: Option<Channel>,
    /// The id and the secret of the call, should this report start one.
    pub new_id: CallId,
    pub secret: Uuid,
    /// It started a call in an outage. That id has been given out, whatever the replay makes of it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_id_given: bool,
    /// For one in a spool: the latest arrival that its node knew of, where a clock that was stepped
    /// back, or another node's, put that after its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub came_after: Option<Time>,
    /// It waited in a spool, so the calls may have seen reports that arrived after it.
    #[serde(skip)]
    pub is_replayed: bool,
}

impl Report {
    /// One that has just arrived, with the id that a call of its would get. It has no secret yet.
    pub fn new(
        trigger: Trigger,
        observation: Observation,
        (new_id, at): (CallId, Time),
        network: &str,
    ) -> Self {
        Self {
            trigger,
            observation,
            at,
            network: network.into(),
            key_type: KeyType::default(),
            location_server: None,
            dialog: None,
            handset: None,
            new_id,
            secret: Uuid::nil(),
            is_id_given: false,
            came_after: None,
            is_replayed: false,
        }
    }

    pub fn esrk(&self) -> Option<Key> {
        self.observation.esrk.as_ref().map(|key| key.typed(self.key_type))
    }

    pub(super) fn esrd(&self) -> Option<Key> {
        self.observation.esrd.as_ref().map(|key| key.typed(self.key_type))
    }

    pub(super) fn origination(&self) -> Origination {
        Origination {
            time: self.observation.time,
            fingerprint: self.observation.position.as_ref().map(Position::fingerprint),
        }
    }

    /// Only a replayed report is judged by its time of arrival. Between running nodes, the order of
    /// commits is the truth and their clocks may differ.
    pub(super) fn came_before(&self, time: Time) -> bool {
        self.is_replayed && self.came_after.unwrap_or(self.at) < time
    }
}
