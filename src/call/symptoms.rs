//! What a leg's packets have shown of its faults.
//!
//! Each symptom is set by a packet that shows the fault, and cleared by one that shows it to be over.

use super::Channel;
use crate::floor::Time;

/// A host reports only some of the packets that it refuses: Linux one a second, and a router that gets no
/// answer to ARP a few every three. So it takes this many without a report to show that they arrive.
const VOICE_TO_CLEAR: u32 = 200;
const FLOOR_TO_CLEAR: u8 = 4;

/// What ICMP says of a leg's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreachable {
    Port = 1,
    Host = 2,
}

impl Unreachable {
    fn from_bits(bits: u32) -> Option<Self> {
        [Self::Port, Self::Host].into_iter().find(|&it| it as u32 == bits)
    }
}

/// The audio port's latest ICMP error in the top two bits, and below them how much voice it had been sent by then.
#[derive(Clone, Copy, Default)]
struct VoiceBounce(u32);

impl VoiceBounce {
    const SENT: u32 = u32::MAX >> 2;

    fn new(unreachable: Unreachable, sent: u64) -> Self {
        Self((unreachable as u32) << 30 | sent as u32 & Self::SENT)
    }

    fn unless_cleared(self, sent: u64) -> Option<Unreachable> {
        let sent_since = (sent as u32).wrapping_sub(self.0) & Self::SENT;
        Unreachable::from_bits(self.0 >> 30).filter(|_| sent_since < VOICE_TO_CLEAR)
    }
}

/// The floor port's latest ICMP error in the low two bits, and above them how many more messages will clear it.
#[derive(Clone, Copy, Default)]
struct FloorBounce(u8);

impl FloorBounce {
    fn new(unreachable: Unreachable) -> Self {
        Self((FLOOR_TO_CLEAR - 1) << 2 | unreachable as u8)
    }

    fn unless_cleared(self) -> Option<Unreachable> {
        Unreachable::from_bits(u32::from(self.0 & 3))
    }
}

/// A time in 32 bits, in units of `2^SHIFT` microseconds. It wraps.
#[derive(Clone, Copy, Default)]
struct Stamp<const SHIFT: u32>(u32);

impl<const SHIFT: u32> Stamp<SHIFT> {
    #[inline]
    fn of(time: Time) -> Self {
        Self((time.as_micros() >> SHIFT) as u32)
    }

    /// The latest time until `now` that has this stamp.
    fn time(self, now: Time) -> Time {
        let age = Self::of(now).0.wrapping_sub(self.0);
        Time::from_micros((now.as_micros() >> SHIFT).saturating_sub(age.into()) << SHIFT)
    }
}

/// What has become of a leg's voice: one of the constants, or `UNKNOWN_TYPE` plus a payload type.
#[derive(Clone, Copy, Default, PartialEq)]
struct Voice(u8);

impl Voice {
    const FINE: Self = Self(0);
    /// None has come since its latest grant.
    const AWAITED: Self = Self(1);
    /// Nor under the one before.
    const MISSED: Self = Self(2);
    const UNKNOWN_TYPE: u8 = 0x80;
}

/// Packed, since every leg has one.
#[derive(Clone, Copy, Default)]
#[repr(Rust, packed)]
pub(super) struct Symptoms {
    /// When a packet last came from the right port, or the stream was opened. Fine enough to tell the order
    /// of two packets, and so they wrap in three days.
    audio_heard: Stamp<6>,
    floor_heard: Stamp<6>,
    /// On any stream, and rounded up so that zero is never. It wraps in 17 years.
    last_heard: Stamp<17>,
    voice_bounce: VoiceBounce,
    floor_bounce: FloorBounce,
    voice: Voice,
}

impl Symptoms {
    /// A valid packet has come from the leg's own port.
    #[inline]
    pub fn hear(&mut self, channel: Channel, at: Time) {
        self.last_heard = Stamp(Stamp::<17>::of(at).0.wrapping_add(1));
        self.reset(channel, at);
    }

    /// What was seen of this stream before `at` no longer counts.
    #[inline]
    pub fn reset(&mut self, channel: Channel, at: Time) {
        match channel {
            Channel::Audio => (self.audio_heard, self.voice_bounce) = (Stamp::of(at), VoiceBounce::default()),
            Channel::Floor => (self.floor_heard, self.floor_bounce) = (Stamp::of(at), FloorBounce::default()),
            Channel::Rtcp => {}
        }
    }

    #[inline]
    pub fn hear_voice(&mut self) {
        self.voice = Voice::FINE;
    }

    pub fn hear_unknown_payload_type(&mut self, payload_type: u8) {
        self.voice = Voice(Voice::UNKNOWN_TYPE | payload_type);
    }

    pub fn await_voice(&mut self) {
        self.voice = match self.voice {
            Voice::FINE => Voice::AWAITED,
            Voice::AWAITED => Voice::MISSED,
            other => other,
        };
    }

    /// Forgives the latest grant its silence, but not an earlier one.
    pub fn excuse_voice(&mut self) {
        if self.voice == Voice::AWAITED {
            self.voice = Voice::FINE;
        }
    }

    #[inline]
    pub fn count_floor_sent(&mut self) {
        self.floor_bounce.0 = self.floor_bounce.0.saturating_sub(1 << 2);
    }

    /// Many phones have no RTCP port open, and lose nothing by it.
    pub fn bounce(&mut self, channel: Channel, unreachable: Unreachable, voice_sent: u64) {
        match channel {
            Channel::Audio => self.voice_bounce = VoiceBounce::new(unreachable, voice_sent),
            Channel::Floor => self.floor_bounce = FloorBounce::new(unreachable),
            Channel::Rtcp => {}
        }
    }

    pub fn unreachable(self, channel: Channel, voice_sent: u64) -> Option<Unreachable> {
        match channel {
            Channel::Audio => self.voice_bounce.unless_cleared(voice_sent),
            Channel::Floor => self.floor_bounce.unless_cleared(),
            Channel::Rtcp => None,
        }
    }

    pub fn last_heard(self, now: Time) -> Option<Time> {
        self.last_heard.0.checked_sub(1).map(|stamp| Stamp::<17>(stamp).time(now))
    }

    /// Whether a stream has been heard at its right port, or opened anew, at or after a recent time.
    pub fn is_heard_since(self, channel: Channel, time: Time, now: Time) -> bool {
        let heard = if channel == Channel::Floor { self.floor_heard } else { self.audio_heard };
        heard.time(now) >= Stamp::<6>::of(time).time(now)
    }

    pub fn unknown_payload_type(self) -> Option<u8> {
        self.voice.0.checked_sub(Voice::UNKNOWN_TYPE)
    }

    /// How many of its latest grants have brought no voice: 0, 1, or 2 for more.
    pub fn silent_grants(self) -> u8 {
        if self.unknown_payload_type().is_some() { 0 } else { self.voice.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bounce_clears_after_enough_packets_even_where_their_count_wraps() {
        for sent in [0, VoiceBounce::SENT - 3, u32::MAX].map(u64::from) {
            let after = |more| VoiceBounce::new(Unreachable::Host, sent).unless_cleared(sent + more);
            assert_eq!([0, 199, 200].map(after), [Some(Unreachable::Host), Some(Unreachable::Host), None]);
        }
        let mut symptoms =
            Symptoms { floor_bounce: FloorBounce::new(Unreachable::Host), ..Symptoms::default() };
        let after_each = [(); 5].map(|()| {
            symptoms.count_floor_sent();
            symptoms.floor_bounce.unless_cleared().is_some()
        });
        assert_eq!(after_each, [true, true, true, false, false]);
    }

    #[test]
    fn a_stamp_gives_its_time_back_after_the_clock_has_outgrown_it() {
        let time = Time::from_micros((5 << 38) - 64);
        assert_eq!(Stamp::<6>::of(time).time(time.plus_ms(60_000)), time);
    }
}
