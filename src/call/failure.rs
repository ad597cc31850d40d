//! Why a query gets no position. The texts go to the PSAP, and name no caller.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "snake_case")]
pub enum Failure {
    #[error("no emergency call fits this key or identity")]
    NoCall,
    #[error("more than one emergency call fits; add the caller's number or the ESRK")]
    SeveralCalls,
    #[error("the call has ended, so the caller is not positioned again; ask for LAST")]
    Ended,
    #[error("the network has given no position for this call")]
    NoPosition,
    #[error("the call has no position from between start_time and stop_time")]
    NoneInPeriod,
    #[error(
        "reporting has ended with the emergency call of its target, or of its last reference_object"
    )]
    Cancelled,
    #[error("max_loc_age {seconds} s cannot be met: the position is older")]
    TooOld { seconds: i64 },
    #[error("{name} cannot be met: the position is not known to within {metres} m")]
    Inaccurate { name: String, metres: u64 },
    #[error("the response time cannot be met: the network did not answer in time")]
    NetworkLate,
    #[error("the network gave no usable answer: {0}")]
    NetworkUnusable(String),
    #[error("the network could not locate the caller: result {code}")]
    NetworkRefused { code: u16 },
    #[error("the gateway has no locate address for the call's network")]
    CannotLocate,
    #[error("too many requests to the call's network are waiting")]
    Congested,
    #[error(
        "the database is away, and this node cannot tell which call is meant; add the caller's number"
    )]
    Unknowable,
}

impl Failure {
    /// Whether the network says that it does not have the caller: unknown or absent subscriber.
    pub fn is_absence(&self) -> bool {
        matches!(self, Self::NetworkRefused { code: 4 | 5 })
    }
}
