//! The run's clock: nanoseconds since it began.

use std::time::{Duration, Instant};

use floorgate::floor::client::Time;
use floorgate::net::unix_time_ns;

pub type Nanos = u64;

pub const NEVER: Nanos = Nanos::MAX;
pub const MS: Nanos = 1_000_000;
pub const SECOND: Nanos = 1000 * MS;
/// Everything falls due on a multiple of this, so that one wake-up sends several packets.
const TICK: Nanos = MS / 2;

#[derive(Clone, Copy, Debug)]
pub struct Clock(Instant);

impl Clock {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub fn now(self) -> Nanos {
        nanos(self.0.elapsed())
    }

    /// When the run began, on the wall clock that the kernel stamps packets with. Read it afresh for
    /// each batch, since the wall clock can be set.
    pub fn unix_origin(self) -> u64 {
        loop {
            let (before, unix, after) = (self.now(), unix_time_ns(), self.now());
            // Being descheduled between the readings would shift every latency of the batch.
            if after - before < MS / 50 {
                return unix.saturating_sub(before.midpoint(after));
            }
        }
    }
}

pub fn nanos(duration: Duration) -> Nanos {
    duration.as_nanos().try_into().unwrap_or(NEVER)
}

pub fn seconds(nanos: Nanos) -> f64 {
    nanos as f64 / SECOND as f64
}

pub fn next_tick(at: Nanos) -> Nanos {
    at.checked_next_multiple_of(TICK).unwrap_or(NEVER)
}

pub fn to_time(at: Nanos) -> Time {
    Time::from_micros(at / 1000)
}

pub fn from_time(time: Time) -> Nanos {
    time.as_micros().saturating_mul(1000)
}
