//! The replay list of RFC 3711 3.3.2: a sliding window of indexes for each SSRC.

use serde::{Deserialize, Serialize};

use crate::wire::carried::carried;

/// A peer draws a new SSRC when it restarts. The one least recently heard is forgotten.
const SOURCES: usize = 4;

/// The windows, most recently heard first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReplayState([Window; SOURCES]);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Window {
    ssrc: u32,
    highest: u32,
    /// Bit n stands for index `highest - n`. All clear in an unused window.
    seen: u64,
}

carried!(newtype ReplayState);
carried!(struct Window { ssrc, highest, seen });

/// The stored form of a [`ReplayState`].
pub type SavedWindows = [SavedWindow; 4];

/// A window's SSRC, highest index and bits. Packed, since a restore has room for eight in every leg.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[repr(Rust, packed)]
pub struct SavedWindow(u32, u32, u64);

impl ReplayState {
    /// Whatever was sent under `own_ssrc` counts as seen, since the next run has another.
    pub(super) fn save(&self, own_ssrc: u32) -> SavedWindows {
        let [a, b, c, _] = self.0.map(|Window { ssrc, highest, seen }| SavedWindow(ssrc, highest, seen));
        [a, b, c, SavedWindow(own_ssrc, u32::MAX, u64::MAX)]
    }

    pub(super) fn restored(saved: SavedWindows) -> Self {
        Self(saved.map(|SavedWindow(ssrc, highest, seen)| Window { ssrc, highest, seen }))
    }

    pub(super) fn is_new(&self, ssrc: u32, index: u32) -> bool {
        let Some(window) = self.position(ssrc).map(|at| self.0[at]) else { return true };
        window.highest.checked_sub(index).is_none_or(|age| age < u64::BITS && window.seen & (1 << age) == 0)
    }

    /// Call this only for a packet that proved authentic.
    pub(super) fn record(&mut self, ssrc: u32, index: u32) {
        let known = self.position(ssrc);
        self.0[..=known.unwrap_or(SOURCES - 1)].rotate_right(1);
        let window = &mut self.0[0];
        if known.is_none() {
            *window = Window { ssrc, highest: index, seen: 0 };
        }
        if index > window.highest {
            window.seen = window.seen.unbounded_shl(index - window.highest);
            window.highest = index;
        }
        window.seen |= 1u64.unbounded_shl(window.highest - index);
    }

    fn position(&self, ssrc: u32) -> Option<usize> {
        self.0.iter().position(|window| window.seen != 0 && window.ssrc == ssrc)
    }
}
