//! Why a query gets no position. The texts go to the PSAP, and name no caller.

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Failure {
    #[error("no emergency call fits this key or identity")]
    NoCall,
    #[error("more than one emergency call fits; add the caller's number or the ESRK")]
    SeveralCalls,
    #[error("the call has ended, so the caller is not positioned again; ask for LAST")]
    Ended,
    #[error("the network has given no position for this call")]
    NoPosition,
    #[error("max_loc_age {seconds} s cannot be met: the position is older")]
    TooOld { seconds: i64 },
    #[error("{name} cannot be met: the position is not known to within {metres} m")]
    Inaccurate { name: &'static str, metres: u64 },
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
