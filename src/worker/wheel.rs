//! A hierarchical timer wheel with one entry for each call.
//!
//! An entry only ever moves earlier. Each voice packet pushes T1 later, and that costs nothing here:
//! the call is woken at the old time, finds nothing due, and is put back.

use super::CallSlot;
use crate::floor::{Time, place_within};

const TICK_US: u64 = 1000;
/// Each level has 64 buckets, each as long as the whole of the level below.
const LEVEL_BITS: u32 = 6;
const BUCKETS: usize = 1 << LEVEL_BITS;
/// Enough for any tick that a `Time` can name.
const LEVELS: usize = 10;

#[derive(Clone, Copy, Default)]
struct Entry {
    /// Its tick and its bucket, while it is on the wheel.
    place: Option<(u64, u16)>,
    previous: Option<CallSlot>,
    next: Option<CallSlot>,
}

pub(super) struct Wheel {
    entries: Vec<Entry>,
    /// The head of each bucket's list, level by level.
    heads: Vec<Option<CallSlot>>,
    /// A bit for each bucket that has entries.
    occupied: [u64; LEVELS],
    /// No entry is due before this tick.
    elapsed: u64,
    len: usize,
}

impl Wheel {
    pub fn new(max_slots: usize) -> Self {
        let entries = Vec::with_capacity(max_slots);
        Self { entries, heads: vec![None; LEVELS * BUCKETS], occupied: [0; LEVELS], elapsed: 0, len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Makes sure that `slot` is popped by `deadline`.
    #[inline]
    pub fn wake_by(&mut self, slot: CallSlot, deadline: Time) {
        let tick = deadline.as_micros().div_ceil(TICK_US).max(self.elapsed);
        let Some(entry) = place_within(&mut self.entries, slot.index()) else { return };
        if deadline != Time::NEVER && entry.place.is_none_or(|(due, _)| tick < due) {
            self.remove(slot);
            self.insert(slot, tick);
        }
    }

    fn insert(&mut self, slot: CallSlot, tick: u64) {
        // The highest digit in which it differs from now.
        let level = ((tick ^ self.elapsed) | 1).ilog2() / LEVEL_BITS;
        let digit = (tick >> (level * LEVEL_BITS)) as usize % BUCKETS;
        let bucket = level as usize * BUCKETS + digit;
        let next = self.heads[bucket].replace(slot);
        if let Some(next) = next {
            self.entries[next.index()].previous = Some(slot);
        }
        self.entries[slot.index()] = Entry { place: Some((tick, bucket as u16)), previous: None, next };
        self.occupied[level as usize] |= 1 << digit;
        self.len += 1;
    }

    /// Takes `slot` off the wheel, and returns the tick at which it was due.
    pub fn remove(&mut self, slot: CallSlot) -> Option<u64> {
        let Entry { place, previous, next } = std::mem::take(self.entries.get_mut(slot.index())?);
        let (tick, bucket) = place.map(|(tick, bucket)| (tick, usize::from(bucket)))?;
        if let Some(next) = next {
            self.entries[next.index()].previous = previous;
        }
        match previous {
            Some(previous) => self.entries[previous.index()].next = next,
            None => self.heads[bucket] = next,
        }
        if self.heads[bucket].is_none() {
            self.occupied[bucket / BUCKETS] &= !(1 << (bucket % BUCKETS));
        }
        self.len -= 1;
        Some(tick)
    }

    /// The first bucket that has entries, and the tick at which it starts.
    fn first_bucket(&self) -> Option<(usize, u64)> {
        let level = self.occupied.iter().position(|&bits| bits != 0)?;
        let digit = self.occupied[level].trailing_zeros();
        let shift = level as u32 * LEVEL_BITS;
        let start = ((self.elapsed >> shift) & !(BUCKETS as u64 - 1) | u64::from(digit)) << shift;
        Some((level * BUCKETS + digit as usize, start))
    }

    /// When [`Wheel::pop`] next has work to do.
    pub fn next_deadline(&self) -> Option<Time> {
        self.first_bucket().map(|(_, tick)| Time::from_micros(tick.saturating_mul(TICK_US)))
    }

    /// Takes off a call that is due.
    pub fn pop(&mut self, now: Time) -> Option<CallSlot> {
        let now = now.as_micros() / TICK_US;
        while let Some((bucket, start)) = self.first_bucket().filter(|&(_, start)| start <= now) {
            self.elapsed = start;
            if bucket < BUCKETS {
                return self.heads[bucket].inspect(|&slot| _ = self.remove(slot));
            }
            // Spread the bucket over the levels below.
            while let Some(slot) = self.heads[bucket]
                && let Some(tick) = self.remove(slot)
            {
                self.insert(slot, tick);
            }
        }
        self.elapsed = self.elapsed.max(now);
        None
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn pops_each_call_at_its_earliest_deadline_and_never_before() {
        for seed in 0..50 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut wheel, mut model, mut now_ms) = (Wheel::new(40), BTreeMap::new(), 0);
            for _ in 0..1000 {
                let (slot, scale) = (CallSlot(random.u32(..40)), 1 << random.u32(..28));
                match random.u8(..8) {
                    0 => assert_eq!(wheel.remove(slot), model.remove(&slot), "seed {seed}"),
                    1..6 => {
                        let due_ms = now_ms + random.u64(..scale);
                        wheel.wake_by(slot, Time::from_micros(due_ms * 1000));
                        model.entry(slot).and_modify(|due| *due = due_ms.min(*due)).or_insert(due_ms);
                    }
                    _ => now_ms += random.u64(..scale),
                }
                while let Some(slot) = wheel.pop(Time::from_micros(now_ms * 1000)) {
                    assert!(model.remove(&slot).is_some_and(|due| due <= now_ms), "seed {seed}");
                }
                let wake_ms = wheel.next_deadline().map_or(u64::MAX, |wake| wake.as_micros() / 1000);
                assert!(now_ms < wake_ms && model.values().all(|&due| wake_ms <= due), "seed {seed}");
                assert_eq!(wheel.len(), model.len(), "seed {seed}");
            }
        }
    }
}
