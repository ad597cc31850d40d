//! What a network says of one caller.

use serde::{Deserialize, Serialize};

use super::{
    AskedKey, Cell, Identity, Numbering, Position, ServingNode, Time, caller::Caller, key::naming,
};

/// An `eme_pos` or `pos`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Observation {
    pub identities: Vec<Identity>,
    pub esrk: Option<AskedKey>,
    pub esrd: Option<AskedKey>,
    pub position: Option<Position>,
    /// The time of the position or of the failed attempt at one, even where the rest was unreadable.
    pub time: Option<Time>,
    pub cell: Option<Cell>,
    /// The seconds since a phone that calls over Wi-Fi last saw that cell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell_age: Option<u32>,
    pub node: Option<ServingNode>,
    pub location_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location_uri: Option<String>,
}

impl Observation {
    pub(super) fn naming(&self, numbering: &Numbering) -> Vec<Identity> {
        naming(&self.identities, [&self.esrk, &self.esrd], numbering).cloned().collect()
    }

    pub(super) fn caller<'a>(&self, numbering: &'a Numbering) -> Caller<'a> {
        let naming = self.naming(numbering);
        Caller::new(&naming, numbering.stand_in_number(&naming).as_deref(), numbering)
    }
}
