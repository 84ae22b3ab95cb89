//! Time as the state machines see it: a number that the caller supplies.

use std::ops::{Add, Sub};
use std::time::Duration;

/// A moment on a monotonic clock, in microseconds since any origin that the caller likes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
// Packed, so that the tables which hold times need less padding.
#[repr(Rust, packed(4))]
pub struct Time(u64);

impl Time {
    /// The origin.
    pub const ZERO: Self = Self(0);
    /// Later than every other moment: the deadline of a timer that is not running.
    pub const NEVER: Self = Self(u64::MAX);

    /// The moment this many microseconds after the origin.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    /// Microseconds since the origin.
    pub const fn as_micros(self) -> u64 {
        self.0
    }

    /// This moment plus `millis`.
    #[doc(hidden)]
    pub const fn plus_ms(self, millis: u32) -> Self {
        Self(self.0.saturating_add(millis as u64 * 1000))
    }

    /// When a timer of `millis` that starts now expires. A setting of 0 turns the timer off.
    pub(crate) const fn timer(self, millis: u32) -> Self {
        if millis == 0 { Self::NEVER } else { self.plus_ms(millis) }
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    /// Stops at [`Time::NEVER`].
    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration.as_micros().try_into().unwrap_or(u64::MAX)))
    }
}

impl Sub for Time {
    type Output = Duration;

    /// Zero if `earlier` is in fact later.
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_stops_at_both_ends() {
        let moment = Time::from_micros(7) + Duration::from_millis(1);
        assert_eq!(moment.as_micros(), 1007);
        assert_eq!(moment + Duration::MAX, Time::NEVER);
        assert_eq!(Time::ZERO - moment, Duration::ZERO);
    }
}
