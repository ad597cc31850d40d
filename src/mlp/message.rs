//! The content of MLP messages, apart from how they are spelled.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Fault, Form, form::Fitted};
use crate::{
    call::{
        AskedKey, Call, Cell, Excerpt, IdKind, Identity, NodeNumber, Numbering, Observation,
        ServingNode, Target, Terms, Trigger, Wanted,
    },
    geo::Shape,
    named_enum::named_enum,
};

named_enum! {
    /// How a request to a GMLC names the caller.
    #[derive(Default)]
    pub enum TargetForm {
        /// Every identity, with the keys and the serving node.
        #[default]
        Bare = "msid",
        /// One identity inside `<msids>`.
        Msids = "msids",
    }
}

named_enum! {
    /// The service by which a GMLC is asked.
    #[derive(Default)]
    pub enum RebidService {
        #[default]
        Emergency = "eme_lir",
        Standard = "slir",
    }
}

#[derive(Clone, PartialEq)]
pub struct Credentials {
    pub id: String,
    pub password: String,
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Credentials").field("id", &self.id).finish_non_exhaustive()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct EmergencyReport {
    pub trigger: Trigger,
    pub observations: Vec<Observation>,
    pub location_server: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct LocationRequest {
    pub targets: Vec<Asked>,
    pub wanted: Wanted,
    /// `LOCATION_URI`: a reference in place of a position.
    pub wants_uri: bool,
    pub form: Form,
    /// Set if the request is asynchronous.
    pub push: Option<PushAddress>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct HistoryRequest {
    pub asked: Asked,
    pub excerpt: Excerpt,
    pub form: Form,
    /// Set if the request is asynchronous.
    pub push: Option<PushAddress>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TriggeredRequest {
    pub targets: Vec<Asked>,
    /// The callers that a distance event measures to.
    pub references: Vec<Identity>,
    pub terms: Terms,
    pub form: Form,
    pub push: PushAddress,
}

#[derive(Clone, Debug, PartialEq)]
pub struct StopRequest {
    pub req_id: String,
    /// Empty for all of its callers.
    pub identities: Vec<Identity>,
}

/// A request's `pushaddr`. What it leaves out comes from the PSAP's configuration.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PushAddress {
    pub url: Option<String>,
    pub credentials: Option<Credentials>,
}

/// One target of a request.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Asked {
    pub target: Target,
    pub trans_id: Option<String>,
    pub hints: Hints,
}

impl Asked {
    /// The identity that names it in a message with room for one.
    pub fn msid(&self) -> Identity {
        let Target { identities, esrk, esrd } = &self.target;
        identities
            .first()
            .cloned()
            .unwrap_or_else(|| identity_for_key(esrk.as_ref(), esrd.as_ref()))
    }
}

/// What a PSAP knows that may help the network. The gateway only passes it on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Hints {
    pub gsm: Option<GsmParams>,
    pub supl: Option<SuplParams>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<ServingNode>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct GsmParams {
    pub cgi: Option<Cell>,
    pub msc: Option<NodeNumber>,
    pub vlr: Option<NodeNumber>,
    pub nmr: Option<String>,
    pub ta: Option<String>,
    pub lmsi: Option<String>,
    pub imsi: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SuplParams {
    pub ip_address: Option<String>,
    pub shape: Option<Shape>,
}

/// An `eme_pos` or `pos` to send.
#[derive(Clone, Debug, Default)]
pub struct Located {
    /// The first is the one that every version can carry.
    pub identities: Vec<Identity>,
    pub outcome: Option<Result<Fitted, Fault>>,
    /// Goes out where there is no outcome.
    pub uri: Option<String>,
    pub is_intermediate: bool,
    pub esrk: Option<AskedKey>,
    pub esrd: Option<AskedKey>,
    pub trans_id: Option<String>,
    pub cell: Option<Cell>,
    pub node: Option<ServingNode>,
    pub location_id: Option<String>,
}

impl Located {
    /// Describes a call, with `first` or else the callback number as its first identity.
    pub fn call(call: &Call, first: Option<&Identity>, numbering: &Numbering) -> Self {
        Self {
            identities: call.identities_after(first, numbering),
            esrk: call.esrk().map(Into::into),
            esrd: call.esrd().map(Into::into),
            cell: call.cell().cloned(),
            node: call.node().cloned(),
            location_id: call.location_id.clone(),
            uri: call.network_uri().map(String::from),
            ..Self::default()
        }
    }

    /// Repeats a target that led to no call.
    pub fn echo(target: &Target) -> Self {
        let Target { identities, esrk, esrd } = target.clone();
        Self { identities, esrk, esrd, ..Self::default() }
    }
}

/// MLP demands an `msid`. Where there is none, the key stands in, as it does on a PSAP's trunk.
pub(super) fn identity_for_key(esrk: Option<&AskedKey>, esrd: Option<&AskedKey>) -> Identity {
    Identity::new(IdKind::EmeMsid, esrk.or(esrd).map_or("", |key| &key.value))
}

/// An answer that was received.
#[derive(Clone, Debug, Default)]
pub struct Answer {
    /// The result of the whole request, unless that is 0.
    pub fault: Option<Fault>,
    pub entries: Vec<Entry>,
    /// With no entries and no fault, it promises them for later.
    pub req_id: Option<String>,
}

/// An `eme_pos` that was received.
#[derive(Clone, Debug, Default)]
pub struct Entry {
    pub observation: Observation,
    pub fault: Option<Fault>,
    pub quality_met: bool,
    pub is_intermediate: bool,
}
