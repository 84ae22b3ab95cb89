//! The guard against a cycle of links that runs through a server which does not carry tags.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::time::Time;

/// Longer than a lap of any cycle of links.
const LAP_MS: u32 = 2000;

/// Hashes of the latest packets, each with the millisecond in which it passed. A newer one may take an
/// older one's slot, which lets that pass again; but to circle for ever it would have to on every lap.
#[derive(Debug)]
pub(super) struct RecentPackets {
    pub slots: [(u32, u32); 512],
    /// Part of each hash, since a new burst may repeat the last one to the bit.
    pub burst: u32,
    /// Something has come round lately. Until then, news of a burst is only the cycle's own echo.
    pub cycle_until: Time,
}

impl Default for RecentPackets {
    fn default() -> Self {
        Self { slots: [(0, 0); _], burst: 0, cycle_until: Time::ZERO }
    }
}

impl RecentPackets {
    pub fn start_burst(&mut self, now: Time) {
        if now >= self.cycle_until {
            self.burst = self.burst.wrapping_add(1);
        }
    }

    pub fn note_cycle(&mut self, now: Time) {
        self.cycle_until = now.plus_ms(LAP_MS);
    }

    /// Notes a packet, and says whether the very same one has passed within a lap.
    pub fn is_repeat(&mut self, packet: &[u8], now: Time) -> bool {
        let mut hasher = DefaultHasher::new();
        (self.burst, packet).hash(&mut hasher);
        let hash = hasher.finish();
        let (check, now_ms) = ((hash >> 32) as u32 | 1, (now.as_micros() / 1000) as u32);
        let slot = &mut self.slots[hash as usize % self.slots.len()];
        let (last_check, last_ms) = std::mem::replace(slot, (check, now_ms));
        let is_repeat = last_check == check && now_ms.wrapping_sub(last_ms) < LAP_MS;
        if is_repeat {
            self.note_cycle(now);
        }
        is_repeat
    }
}
