//! A client's word that it hears its call by multicast.

use std::num::NonZeroU8;

/// The most subchannels that one call can have, each on another bearer.
pub const MAX_SUBCHANNELS: usize = 32;

/// One octet, since every leg has room for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listening(NonZeroU8);

impl Listening {
    const HAS_MUSIK: u8 = 2;

    /// `place` is the subchannel's in its call, and below [`MAX_SUBCHANNELS`].
    pub fn new(place: u8, has_musik: bool) -> Self {
        Self(NonZeroU8::MIN | place << 2 | if has_musik { Self::HAS_MUSIK } else { 0 })
    }

    pub(super) fn place(self) -> u8 {
        self.0.get() >> 2
    }

    /// Whether it can read protected floor messages there.
    pub(super) fn has_musik(self) -> bool {
        self.0.get() & Self::HAS_MUSIK != 0
    }
}
