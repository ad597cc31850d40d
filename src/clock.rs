//! The one place that reads the wall clock.

use uuid::Uuid;

use crate::call::Time;

#[allow(clippy::disallowed_methods, reason = "this is the place")]
pub fn now() -> Time {
    chrono::Utc::now()
}

/// A new UUIDv7 with the millisecond that it holds. Ordering by id is then ordering by time.
pub fn stamp() -> (Uuid, Time) {
    let id = Uuid::now_v7();
    (id, Time::from_timestamp_millis((id.as_u128() >> 80) as i64).unwrap_or_default())
}

/// The lowest UUIDv7 that is not from before `time`.
pub fn first_id_at(time: Time) -> Uuid {
    let millis = time.timestamp_millis()
        + i64::from(!time.timestamp_subsec_nanos().is_multiple_of(1_000_000));
    Uuid::from_u128((millis.clamp(0, (1 << 48) - 1) as u128) << 80)
}

/// How long it is until `deadline`, or zero once that has passed.
pub fn until(deadline: Time) -> std::time::Duration {
    (deadline - now()).to_std().unwrap_or_default()
}
