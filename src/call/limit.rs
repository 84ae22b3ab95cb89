//! Rate limits, so that one participant's flood is never multiplied to the group.

use crate::floor::Time;
use crate::wire::carried::carried;

#[derive(Clone, Copy)]
pub(super) struct Rate {
    per_second: u64,
    burst: u64,
}

impl Rate {
    /// Three times what 20 ms packets need.
    const VOICE: Self = Self { per_second: 150, burst: 250 };
    const FLOOR: Self = Self { per_second: 30, burst: 60 };
    /// Short SRTP packets that come faster than this are speech. It fills a voice bucket only in part.
    pub const KEEP_ALIVE: Self = Self { per_second: 20, burst: 15 };
    /// A server speaks for many: up to sixteen talkers, and a whole queue at a merge.
    const SERVER: Self = Self { per_second: 2500, burst: 2500 };

    pub fn voice(is_server: bool) -> Self {
        if is_server { Self::SERVER } else { Self::VOICE }
    }

    pub fn floor(is_server: bool) -> Self {
        if is_server { Self::SERVER } else { Self::FLOOR }
    }
}

/// A leaky bucket, kept as the time at which it will be empty.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Bucket {
    empty_at_us: u64,
}

carried!(struct Bucket { empty_at_us });

impl Bucket {
    #[inline]
    pub fn admits(&mut self, rate: Rate, at: Time) -> bool {
        let cost_us = 1_000_000 / rate.per_second;
        let level_us = self.empty_at_us.saturating_sub(at.as_micros());
        let has_room = level_us < rate.burst * cost_us;
        if has_room {
            self.empty_at_us = at.as_micros() + level_us + cost_us;
        }
        has_room
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_passes_and_then_only_the_steady_rate() {
        let mut bucket = Bucket::default();
        let mut admitted = |times: &mut dyn Iterator<Item = u32>| {
            times.filter(|&ms| bucket.admits(Rate::FLOOR, Time::ZERO.plus_ms(ms))).count()
        };
        assert_eq!(admitted(&mut std::iter::repeat_n(0, 100)), 60);
        assert_eq!(admitted(&mut (1..10_000)), 300);
    }
}
