//! A civic address, and the parts of one that only say where in a building.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What takes a responder from the door to the caller.
const INDOORS: [&str; 6] = ["BLD", "FLR", "UNIT", "ROOM", "SEAT", Civic::FREE_TEXT];
/// These are of no use either, without a street or a town.
const INCIDENTAL: [&str; 7] = ["COUNTRY", "HNO", "HNP", "HNS", "NAM", "PLC", "VENUE_SPECIFIC_NAME"];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Civic {
    pub language: Option<String>,
    pub elements: Vec<CivicElement>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CivicElement {
    /// A label of RFC 5139 or MLP, such as `RD` or `HNO`.
    pub label: String,
    pub value: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub language: Option<String>,
    /// The registered type, where the label is `IANA`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub iana_type: Option<String>,
}

impl CivicElement {
    pub fn new(label: &str, value: impl Into<String>) -> Self {
        Self { label: label.into(), value: value.into(), language: None, iana_type: None }
    }

    pub fn kind(&self) -> &str {
        self.iana_type.as_ref().unwrap_or(&self.label)
    }

    fn is_one_of(&self, labels: &[&str]) -> bool {
        labels.iter().any(|label| label.eq_ignore_ascii_case(self.kind()))
    }
}

impl Civic {
    /// The label for words that have no better one.
    pub const FREE_TEXT: &str = "LOC";

    pub fn of(elements: impl IntoIterator<Item = CivicElement>) -> Option<Self> {
        let elements: Vec<_> = elements.into_iter().collect();
        (!elements.is_empty()).then_some(Self { language: None, elements })
    }

    /// Whether it could be found on a map. A floor and a room could not.
    pub fn names_a_place(&self) -> bool {
        self.elements.iter().any(|part| !part.is_one_of(&INDOORS) && !part.is_one_of(&INCIDENTAL))
    }

    /// Free text may be a whole address, though nothing shows that it is.
    pub fn has_free_text(&self) -> bool {
        self.elements.iter().any(|part| part.is_one_of(&[Self::FREE_TEXT]))
    }

    pub(super) fn forget_indoors(&mut self) {
        self.elements.retain(|part| !part.is_one_of(&INDOORS));
    }

    /// What it adds to a shape: all of it if it names no place, and otherwise the floor, room and the like.
    pub fn refinement(mut self) -> Option<Self> {
        if self.names_a_place() {
            self.elements.retain(|part| part.is_one_of(&INDOORS));
        }
        (!self.elements.is_empty()).then_some(self)
    }
}
