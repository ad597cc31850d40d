//! The one place that reads the wall clock. No deadline goes by it, since it can be stepped.

use std::{
    sync::{LazyLock, Mutex},
    time::{Duration, Instant},
};

use chrono::{SubsecRound, TimeDelta};
use uuid::{ContextV7, Timestamp, Uuid};

use crate::{call::Time, task::lock};

/// After a longer step back, the time before was too wrong to go on from.
const LONGEST_STEP: TimeDelta = TimeDelta::hours(2);
/// While it is ahead of the wall clock, the time loses one part in this many.
const SLEW: u32 = 1000;

/// The wall clock, except that it is not stepped back. That would put a key's next call before its
/// last, and make old positions young again.
#[derive(Default)]
pub struct Steady {
    /// The last reading, with the monotonic clock's.
    last: Option<(Time, Duration)>,
    lead: TimeDelta,
}

impl Steady {
    pub fn read(&mut self, wall: Time, monotonic: Duration) -> Time {
        let carried = self.last.map(|(time, then)| {
            let elapsed = monotonic.saturating_sub(then);
            time + (elapsed - elapsed / SLEW)
        });
        let now =
            carried.filter(|time| *time > wall && *time - wall <= LONGEST_STEP).unwrap_or(wall);
        if now - wall - self.lead > TimeDelta::seconds(1) {
            tracing::warn!(
                "the system clock was stepped back, and is {} s behind the gateway's; if it is right, restart the gateway",
                (now - wall).num_seconds()
            );
        }
        (self.last, self.lead) = (Some((now, monotonic)), now - wall);
        now
    }
}

#[allow(clippy::disallowed_methods, reason = "this is the place")]
pub fn now() -> Time {
    static CLOCK: LazyLock<(Mutex<Steady>, Instant)> =
        LazyLock::new(|| (Mutex::default(), Instant::now()));
    let mut steady = lock(&CLOCK.0);
    steady.read(chrono::Utc::now(), CLOCK.1.elapsed())
}

/// A new UUIDv7 with its millisecond. Ids go on rising even if the time does not, and are then
/// ahead of it.
pub fn stamp() -> (Uuid, Time) {
    static CONTEXT: Mutex<ContextV7> = Mutex::new(ContextV7::new());
    let context = lock(&CONTEXT);
    let now = now();
    let seconds = now.timestamp().try_into().unwrap_or_default();
    let id = Uuid::new_v7(Timestamp::from_unix(&*context, seconds, now.timestamp_subsec_nanos()));
    (id, time_of(id).min(now.trunc_subsecs(3)))
}

/// The millisecond that a UUIDv7 holds.
pub fn time_of(id: Uuid) -> Time {
    Time::from_timestamp_millis((id.as_u128() >> 80) as i64).unwrap_or_default()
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

#[cfg(test)]
mod tests {
    use super::*;

    /// How far the time is from the start, for readings of the wall clock at those seconds.
    fn readings(walls: &[(u64, i64)]) -> Vec<i64> {
        let (mut steady, start) = (Steady::default(), Time::default() + TimeDelta::days(20_000));
        let read = |&(second, wall): &(u64, i64)| {
            let now = steady.read(start + TimeDelta::seconds(wall), Duration::from_secs(second));
            (now - start).num_seconds()
        };
        walls.iter().map(read).collect()
    }

    #[test]
    fn a_step_back_is_made_up_slowly() {
        let walls = [(0, 0), (1000, 995), (2000, 1995), (6000, 5995), (7000, 6995)];
        assert_eq!(readings(&walls), [0, 999, 1998, 5995, 6995]);
    }

    #[test]
    fn a_step_forward_and_a_very_long_step_back_are_followed_at_once() {
        assert_eq!(readings(&[(0, 0), (1, 86_400), (2, 2)]), [0, 86_400, 2]);
    }
}
