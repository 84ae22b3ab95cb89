//! Knowing an RTP packet that has come before, by unicast or on a bearer.

use std::time::Duration;

use super::Time;
use crate::floor::MAX_TALKERS;
use crate::wire::rtp::Header;

/// A talker who has been silent this long is forgotten, in case it numbers each burst afresh.
const MEMORY: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, Default)]
pub(super) struct Copies([Window; MAX_TALKERS as usize + 1]);

/// One talker's latest 128 packets, which are 2.5 s of voice.
#[derive(Clone, Copy, Debug, Default)]
struct Window {
    ssrc: u32,
    /// Of the newest packet.
    sequence: u16,
    timestamp: u32,
    heard_at: Time,
    /// Bit n stands for `sequence - n`. All clear in an unused window.
    seen: u128,
}

impl Copies {
    /// Notes a packet, and says whether it had been noted before.
    pub fn is_copy(&mut self, header: &Header, now: Time) -> bool {
        let &Header { ssrc, sequence, timestamp, .. } = header;
        let is_talkers = |window: &Window| window.seen != 0 && window.ssrc == ssrc;
        // The talker's own, or else an unused one, or else the one silent for longest.
        let window =
            self.0.iter_mut().min_by_key(|window| (!is_talkers(window), window.seen != 0, window.heard_at));
        let window = window.expect("there are windows");

        let mut seen = if is_talkers(window) && now - window.heard_at < MEMORY { window.seen } else { 0 };
        let age = window.sequence.wrapping_sub(sequence);
        // An old number on later voice is of a talker who has begun again.
        let is_later = timestamp.wrapping_sub(window.timestamp).cast_signed() > 0;
        if seen != 0 && u32::from(age) < u128::BITS && !is_later {
            window.seen |= 1 << age;
            return seen == window.seen;
        }
        seen = seen.unbounded_shl(age.wrapping_neg().into()) | 1;
        *window = Window { ssrc, sequence, timestamp, heard_at: now, seen };
        false
    }
}
