//! The one place that reads the wall clock. It is recorded, and compared with positions' times. No
//! deadline goes by it, since it can be stepped.

use chrono::SubsecRound;
use uuid::Uuid;

use crate::call::Time;

#[allow(clippy::disallowed_methods, reason = "this is the place")]
pub fn now() -> Time {
    chrono::Utc::now()
}

/// A new UUIDv7 with its millisecond. Ids go on rising when the clock is stepped back, and are then
/// ahead of it.
pub fn stamp() -> (Uuid, Time) {
    let id = Uuid::now_v7();
    let held = Time::from_timestamp_millis((id.as_u128() >> 80) as i64).unwrap_or_default();
    (id, held.min(now().trunc_subsecs(3)))
}

/// The lowest UUIDv7 that is not from before `time`.
pub fn first_id_at(time: Time) -> Uuid {
    let millis = time.timestamp_millis()
        + i64::from(!time.timestamp_subsec_nanos().is_multiple_of(1_000_000));
    Uuid::from_u128((millis.clamp(0, (1 << 48) - 1) as u128) << 80)
}

/// The moment that is `period` after `start`, by the monotonic clock.
pub fn after(start: tokio::time::Instant, period: chrono::TimeDelta) -> tokio::time::Instant {
    start + period.to_std().unwrap_or_default()
}
