//! Where an INVITE is sent.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::named_enum::named_enum;

named_enum! {
    /// In the order in which they count.
    pub enum RoutedBy {
        Key = "key",
        Lost = "lost",
        Boundary = "boundary",
        LostDefault = "lost_default",
        Default = "default",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Destination {
    /// `None` for one that is no PSAP of this gateway's.
    pub psap: Option<String>,
    pub uri: String,
    pub by: RoutedBy,
}

impl RoutedBy {
    pub fn words(self) -> &'static str {
        match self {
            Self::Key => "the call has one of its keys",
            Self::Lost => "LoST names it",
            Self::Boundary => "its boundary holds the caller",
            Self::LostDefault => "it is LoST's default, and nothing else names a PSAP",
            Self::Default => "it is the default_psap, and nothing else names a PSAP",
        }
    }
}
