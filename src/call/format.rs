//! The two maps of a leg's payload types (RFC 3264 5.1): the form in which it hears the call, and what
//! the numbers mean that it sends.

use std::num::NonZeroU8;

use crate::wire::amr::Framing;
use crate::wire::packing::Frames;

/// How a leg wants its voice. Listeners who want it otherwise than it came get a rewritten copy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct AudioFormat {
    pub payload_type: u8,
    /// Only the legs of an AMR-WB call can differ in this.
    pub framing: Framing,
    pub events: Option<EventFormat>,
    pub limits: PacketLimits,
}

/// Of telephone-event (RFC 4733).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct EventFormat {
    pub payload_type: u8,
    /// The clock that durations are counted in.
    pub khz: NonZeroU8,
}

impl EventFormat {
    pub fn new(payload_type: u8, clock: u16) -> Self {
        Self { payload_type, khz: NonZeroU8::new((clock / 1000) as u8).unwrap_or(NonZeroU8::MIN) }
    }
}

/// What one packet may hold. The low bits are the AMR modes that are ruled out, and the others the most
/// frames, or 0 for any number. It is packed since every leg and every listener has one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct PacketLimits(u16);

impl PacketLimits {
    pub const NONE: Self = Self(0);
    const MODE_BITS: u32 = 9;
    const MODES: u16 = (1 << Self::MODE_BITS) - 1;

    pub fn new(barred_modes: u16, max_frames: Option<u8>) -> Self {
        let max_frames =
            max_frames.map_or(0, |frames| u16::from(frames).clamp(1, u16::MAX >> Self::MODE_BITS));
        Self(max_frames << Self::MODE_BITS | barred_modes & Self::MODES)
    }

    pub(super) fn barred_modes(self) -> u16 {
        self.0 & Self::MODES
    }

    pub(super) fn max_frames(self) -> Option<u8> {
        Some((self.0 >> Self::MODE_BITS) as u8).filter(|&frames| frames > 0)
    }

    /// What keeps to both.
    pub(super) fn and(self, other: Self) -> Self {
        let max_frames = self.max_frames().into_iter().chain(other.max_frames()).min();
        Self::new(self.barred_modes() | other.barred_modes(), max_frames)
    }

    /// `frames` is `None` for a payload that cannot be read. That is taken to keep to what its talker has `agreed`.
    pub(super) fn admit(self, frames: Option<&Frames>, agreed: impl FnOnce() -> Self) -> bool {
        match frames {
            _ if self == Self::NONE => true,
            Some(frames) => {
                frames.modes() & self.barred_modes() == 0
                    && self.max_frames().is_none_or(|most| frames.count() <= most.into())
            }
            None => {
                let agreed = agreed();
                self.and(agreed) == agreed
            }
        }
    }
}

/// What a payload type stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Voice(Framing),
    Events,
}

/// The payload types that a leg may send. There is room for our number and its own for each format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SentTypes {
    /// With `OCTET_ALIGNED` added for that framing.
    voice: [u8; 4],
    events: [u8; 2],
}

impl SentTypes {
    const OCTET_ALIGNED: u8 = 0x80;
    /// It is kept for RTCP (RFC 5761 4), so no leg agrees to it.
    const VACANT: u8 = 72;

    /// `None` for a payload type that was not agreed.
    #[inline]
    pub fn content(&self, payload_type: u8) -> Option<Content> {
        if payload_type == Self::VACANT {
            return None;
        }
        match self.voice.iter().find(|&&entry| entry & !Self::OCTET_ALIGNED == payload_type) {
            Some(&entry) if entry == payload_type => Some(Content::Voice(Framing::BandwidthEfficient)),
            Some(_) => Some(Content::Voice(Framing::OctetAligned)),
            None => self.events.contains(&payload_type).then_some(Content::Events),
        }
    }
}

/// Goes with the default [`AudioFormat`].
impl Default for SentTypes {
    fn default() -> Self {
        Self::from_iter([(0, Content::Voice(Framing::default()))])
    }
}

/// The earlier of two entries wins, be it for a number or for the last place.
impl FromIterator<(u8, Content)> for SentTypes {
    fn from_iter<T: IntoIterator<Item = (u8, Content)>>(entries: T) -> Self {
        let mut types = Self { voice: [Self::VACANT; 4], events: [Self::VACANT; 2] };
        for (payload_type, content) in entries {
            let is_new = types.content(payload_type).is_none();
            let (places, entry) = match content {
                Content::Voice(Framing::BandwidthEfficient) => (&mut types.voice[..], payload_type),
                Content::Voice(Framing::OctetAligned) => {
                    (&mut types.voice[..], payload_type | Self::OCTET_ALIGNED)
                }
                Content::Events => (&mut types.events[..], payload_type),
            };
            if let Some(place) = places.iter_mut().find(|place| is_new && **place == Self::VACANT) {
                *place = entry;
            }
        }
        types
    }
}
