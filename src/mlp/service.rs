//! The messages that the gateway accepts, and what answers each.

use super::Version;
use crate::named_enum::named_enum;

named_enum! {
    pub enum Service {
        EmergencyReport = "emerep",
        /// A network's late answer to a rebid.
        AsyncAnswer = "eme_lirep",
        /// The same to a rebid that went as `slir`.
        StandardAsyncAnswer = "slirep",
        StandardReport = "slrep",
        EmergencyRequest = "eme_lir",
        StandardRequest = "slir",
        HistoryRequest = "hlir",
        TriggeredRequest = "tlrr",
        StopRequest = "tlrsr",
        ListingRequest = "tlrqr",
    }
}

impl Service {
    pub fn is_report(self) -> bool {
        matches!(
            self,
            Self::EmergencyReport
                | Self::AsyncAnswer
                | Self::StandardAsyncAnswer
                | Self::StandardReport
        )
    }

    /// The element that answers it.
    pub(super) fn answer(self) -> &'static str {
        match self {
            Self::EmergencyReport | Self::AsyncAnswer | Self::EmergencyRequest => "eme_lia",
            Self::StandardReport => "slra",
            Self::StandardRequest | Self::StandardAsyncAnswer => "slia",
            Self::HistoryRequest => "hlia",
            Self::TriggeredRequest => "tlra",
            Self::StopRequest => "tlrsa",
            Self::ListingRequest => "tlrqa",
        }
    }

    /// The element that follows an asynchronous answer.
    pub fn sequel(self) -> &'static str {
        match self {
            Self::StandardRequest => "slirep",
            Self::HistoryRequest => "hlirep",
            Self::TriggeredRequest => "tlrep",
            Self::ListingRequest => "tlqrep",
            _ => "eme_lirep",
        }
    }

    /// The first version that has its answer. A request that claims an earlier one is answered in this.
    pub(super) fn since(self) -> Version {
        match self {
            Self::StandardReport => Version::V32,
            Self::HistoryRequest | Self::ListingRequest => Version::V33,
            _ => Version::V30,
        }
    }
}
