//! The rows of the record.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;
use uuid::Uuid;

use crate::{
    call::{CallId, Fix, LocType, Position, Reason, Time, Trigger},
    clock,
    named_enum::named_enum,
    routing::Destination,
    xml::mask_passwords,
};

named_enum! {
    pub enum Kind {
        /// A network told us of a call.
        Report = "report",
        /// A PSAP asked us.
        Query = "query",
        /// We asked a network.
        Locate = "locate",
        /// We told a PSAP, or tried to.
        Push = "push",
        /// An INVITE with its final reply.
        Route = "route",
        /// An INVITE that had to wait for a position. Its `route` follows.
        Invite = "invite",
        /// We asked a LoST server.
        Lost = "lost",
        /// A phone told us where it is.
        Handset = "handset",
        /// A message that was not understood well enough to be any of these.
        Unreadable = "unreadable",
        /// The gateway ended a silent call.
        Expiry = "expiry",
        /// A count of refusals that were too many to store.
        Flood = "flood",
        /// Someone searched, viewed or exported.
        Access = "access",
        /// A legal hold began or ended.
        Hold = "hold",
        /// Personal data was removed. The response lists the calls and exchanges.
        Purge = "purge",
    }
}

named_enum! {
    #[derive(Default)]
    pub enum Outcome {
        #[default]
        Ok = "ok",
        /// The call was found, but no position could be given or obtained.
        Failed = "failed",
        /// The message led to no call, or to several.
        Unmatched = "unmatched",
        /// The sender or the message was not accepted.
        Refused = "refused",
    }
}

/// One message and its answer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Exchange {
    pub id: Uuid,
    pub at: Time,
    pub kind: Kind,
    pub outcome: Outcome,
    /// The configured peer, once it has proved who it is.
    pub peer: Option<String>,
    /// The service element, such as `eme_lir`.
    pub service: Option<String>,
    /// The HTTP or SIP status of the answer.
    pub status: Option<u16>,
    /// The first result code in the answer that is not 0.
    pub result: Option<u16>,
    pub elapsed_ms: u32,
    /// Where the message came from or went to.
    pub address: Option<String>,
    pub request: String,
    pub response: String,
    pub warnings: Vec<String>,
    /// `at` by the monotonic clock, for deadlines.
    #[serde(skip, default = "Instant::now")]
    #[schemars(skip)]
    pub began: Instant,
}

impl Exchange {
    /// An exchange that begins now.
    pub fn begin(kind: Kind) -> Self {
        let (id, at) = clock::stamp();
        Self {
            id,
            at,
            kind,
            outcome: Outcome::Ok,
            peer: None,
            service: None,
            status: None,
            result: None,
            elapsed_ms: 0,
            address: None,
            request: String::new(),
            response: String::new(),
            warnings: Vec::new(),
            began: Instant::now(),
        }
    }

    /// The id of an exchange that follows from this one. It sorts just after it, and is the same
    /// every time, so that a replay cannot add it twice.
    pub fn sequel_id(&self, number: u8) -> Uuid {
        Uuid::from_u128(self.id.as_u128().wrapping_add(u128::from(number) << 16))
    }

    /// The id of the call that its report with this number, from 1, would start. So a call's id holds
    /// its start, and sorts in the order of arrival.
    pub fn new_call_id(&self, number: u128) -> CallId {
        Uuid::from_u128(self.id.as_u128() ^ number)
    }

    pub fn stop_clock(&mut self) {
        self.elapsed_ms = self.began.elapsed().as_millis().min(i32::MAX as u128) as u32;
    }

    /// Drops a message that may say where someone is who is in no emergency call.
    pub fn withhold_request(&mut self) {
        self.request.clear();
        self.warnings = vec![
            "the message is not kept, since it may locate someone who is in no emergency call"
                .into(),
        ];
    }

    /// A message as the record keeps it: passwords masked, and without NUL, which PostgreSQL's
    /// text cannot hold and no XML contains.
    pub fn keepable(message: &str) -> String {
        if message.contains('\0') {
            mask_passwords(&message.replace('\0', ""))
        } else {
            mask_passwords(message)
        }
    }
}

/// SQL, for a row of `exchanges`: the `place` of each of its commitments, and the call that it names.
macro_rules! committed {
    () => {
        "generate_series(0, length(commitments) / 48 - 1) AS place,
            LATERAL (SELECT encode(substring(commitments FROM place * 48 + 1 FOR 16), 'hex')::uuid AS committed_call) AS commitment"
    };
}
pub(super) use committed;

/// The same with the `call_id` of each stored call that the exchange was about.
macro_rules! subjects {
    () => {
        concat!(
            $crate::store::record::committed!(),
            ", LATERAL (SELECT call_id FROM call_events WHERE call_id = committed_call
                AND exchange_id = id AND ordinal = place AND detail->'bystander' IS NULL OFFSET 0) AS subject"
        )
    };
}
pub(super) use subjects;

/// What an exchange meant for one call.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub call: CallId,
    pub detail: Detail,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Detail {
    /// The exchange was about another call, and only ended this one or took its key; or it was `withheld`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub bystander: bool,
    /// A PSAP that may not see this call asked about it, and was told that there is none.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub withheld: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trigger: Option<Trigger>,
    /// Why the message went to this call.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
    /// Where an INVITE was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub redirect: Option<Destination>,
    /// The position that the call gained.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub learned: Option<Fix>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub asked: Option<LocType>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub told: Option<Told>,
    /// The fingerprint of the stored position behind `told`, once a PSAP has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub disclosed: Option<u64>,
    /// The location URI that was given works until then, even if the call is over.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uri_expires: Option<Time>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Told {
    Position(Box<Position>),
    Error {
        code: u16,
        info: String,
    },
    /// A location URI.
    Uri,
}
