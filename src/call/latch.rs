//! The port that one stream of a leg has behind NAT, and the rules by which it may change.
//!
//! Strangers share a carrier's address, so a packet from the right IP address proves little.

use std::num::NonZeroU16;

use serde::{Deserialize, Serialize};

use super::DropReason;
use crate::floor::Time;
use crate::wire::carried::carried;

/// Packets that were on their way when a stream moved are expected for this long, and up to a second more.
const LATE_S: u32 = 2;
/// A sequence number that is further behind has been restarted.
const MAX_MISORDER: u16 = 1000;
/// A NAT may forget a port that has been silent for this long.
pub(super) const FORGOTTEN_S: u32 = 30;

/// A latching leg's three streams, by [`Channel`](super::Channel).
#[derive(Debug, Default)]
pub struct Latches(pub(super) [Latch; 3]);

const _: () = assert!(size_of::<Latches>() <= 48);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Latch {
    port: Option<NonZeroU16>,
    former_port: Option<NonZeroU16>,
    /// STUN and empty datagrams teach a port, but no SSRC.
    knows_ssrc: bool,
    ssrc: u32,
    /// The highest from `port`.
    sequence: u16,
    /// An offer and answer have passed, so the next new port is followed whatever its SSRC.
    is_loose: bool,
    /// When it last moved or came loose; or, while it knows only a port, when it last heard that.
    since_s: u32,
}

carried!(newtype Latches);
carried!(struct Latch { port, former_port, knows_ssrc, ssrc, sequence, is_loose, since_s });

/// What a valid packet says of its sender. A bare keep-alive says nothing.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Evidence {
    pub ssrc: Option<u32>,
    /// RTP's sequence number, or the end of an SRTCP index.
    pub sequence: Option<u16>,
    pub is_authenticated: bool,
}

/// What a valid packet taught a latch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Learned {
    Nothing,
    /// The port stays, but there is something new to save.
    Detail,
    Port,
}

/// What an offer and answer say of one stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Renewal {
    /// The SDP is as before, so the phone has no reason to change its port.
    Repeated,
    Changed,
    /// The SDP names a new port at the leg's public address. It had named `from`, unless it was on hold.
    Moved {
        from: Option<u16>,
    },
}

/// What the stored format has of a latch beside the port and SSRC of version 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LatchAdditions {
    port_without_ssrc: Option<u16>,
    is_loose: bool,
}

fn seconds(time: Time) -> u32 {
    (time.as_micros() / 1_000_000) as u32
}

impl Latch {
    pub fn port(&self) -> Option<u16> {
        self.port.map(u16::from)
    }

    pub fn ssrc(&self) -> Option<u32> {
        self.knows_ssrc.then_some(self.ssrc)
    }

    /// Takes a valid packet from the leg's IP address. `is_expected` says whether anything else that is known
    /// of the leg fits this SSRC.
    #[inline]
    pub fn hear(
        &mut self,
        port: u16,
        evidence: Evidence,
        is_expected: impl FnOnce(u32) -> bool,
        now: Time,
    ) -> Result<Learned, DropReason> {
        let port = NonZeroU16::new(port).ok_or(DropReason::UnknownSource)?;
        if self.port == Some(port) {
            return Ok(self.stay(evidence, now));
        }
        let may_move = match (evidence.ssrc, self.ssrc()) {
            _ if self.port.is_none() || self.is_loose || evidence.is_authenticated => true,
            (None, _) => false,
            (Some(ssrc), Some(known)) => ssrc == known,
            (Some(ssrc), None) => is_expected(ssrc) || self.is_older_than(FORGOTTEN_S, now),
        };
        if !may_move {
            return Err(DropReason::UnknownSource);
        }
        if self.is_late(port, evidence, now) {
            return Ok(Learned::Nothing);
        }
        *self = Self {
            port: Some(port),
            former_port: self.port.or(self.former_port),
            knows_ssrc: evidence.ssrc.is_some(),
            ssrc: evidence.ssrc.unwrap_or_default(),
            sequence: evidence.sequence.unwrap_or_default(),
            is_loose: false,
            since_s: seconds(now),
        };
        Ok(Learned::Port)
    }

    #[inline]
    fn stay(&mut self, evidence: Evidence, now: Time) -> Learned {
        let before = (self.ssrc(), self.is_loose);
        if let Some(sequence) = evidence.sequence
            && (evidence.ssrc != self.ssrc() || self.sequence.wrapping_sub(sequence) > MAX_MISORDER)
        {
            self.sequence = sequence;
        }
        if let Some(ssrc) = evidence.ssrc {
            (self.ssrc, self.knows_ssrc) = (ssrc, true);
        }
        if self.is_loose {
            // A packet that cannot be a late one shows that the phone has stayed.
            self.is_loose = !self.is_older_than(LATE_S, now);
        }
        if !self.knows_ssrc && !self.is_loose {
            self.since_s = seconds(now);
        }
        if before == (self.ssrc(), self.is_loose) { Learned::Nothing } else { Learned::Detail }
    }

    /// Whether a packet from another port was sent before those from the present one (RFC 3550 A.1).
    fn is_late(&self, port: NonZeroU16, evidence: Evidence, now: Time) -> bool {
        let (is_former, is_recent) = (self.former_port == Some(port), !self.is_older_than(LATE_S, now));
        let comparable = evidence.sequence.filter(|_| evidence.ssrc == self.ssrc());
        match comparable.map(|sequence| self.sequence.wrapping_sub(sequence)) {
            // After an offer and answer a phone may start its sequence numbers again.
            Some(1..=MAX_MISORDER) => is_former || is_recent && !self.is_loose,
            Some(0) | None => is_former && is_recent,
            Some(_) => false,
        }
    }

    fn is_older_than(&self, limit_s: u32, now: Time) -> bool {
        seconds(now).wrapping_sub(self.since_s) > limit_s
    }

    /// Lets the stream latch anew (RFC 3264 8.3.1, 8.4).
    pub fn renew(&mut self, renewal: Renewal, now: Time) {
        match renewal {
            _ if self.port.is_none() => {}
            Renewal::Repeated if self.is_loose => {}
            Renewal::Repeated => {
                let since_s = seconds(now).wrapping_sub(LATE_S + 1);
                *self = Self { is_loose: true, since_s, ..*self };
            }
            // No NAT changed the former port, so the new one can be believed, even of a phone that only listens.
            Renewal::Moved { from } if from.is_none() || from == self.port() => {
                *self = Self { former_port: from.and(self.port), since_s: seconds(now), ..Self::default() };
            }
            Renewal::Changed | Renewal::Moved { .. } => {
                *self = Self { is_loose: true, since_s: seconds(now), ..*self };
            }
        }
    }

    pub fn save(&self) -> (Option<(u16, u32)>, LatchAdditions) {
        let port_without_ssrc = self.port().filter(|_| !self.knows_ssrc);
        (self.port().zip(self.ssrc()), LatchAdditions { port_without_ssrc, is_loose: self.is_loose })
    }

    pub fn restored(latched: Option<(u16, u32)>, additions: LatchAdditions, now: Time) -> Self {
        let (port, ssrc) = latched.unzip();
        Self {
            port: port.or(additions.port_without_ssrc).and_then(NonZeroU16::new),
            knows_ssrc: ssrc.is_some(),
            ssrc: ssrc.unwrap_or_default(),
            is_loose: additions.is_loose,
            since_s: seconds(now),
            ..Self::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BARE: Evidence = Evidence { ssrc: None, sequence: None, is_authenticated: false };

    fn rtcp(ssrc: u32) -> Evidence {
        Evidence { ssrc: Some(ssrc), ..BARE }
    }

    fn rtp(ssrc: u32, sequence: u16) -> Evidence {
        Evidence { sequence: Some(sequence), ..rtcp(ssrc) }
    }

    fn at(second: u32) -> Time {
        Time::ZERO.plus_ms(1000 * second)
    }

    impl Latch {
        /// The port after this packet, or `None` if the packet is refused.
        fn after(&mut self, second: u32, port: u16, evidence: Evidence) -> Option<u16> {
            self.hear(port, evidence, |_| false, at(second)).ok().and(self.port())
        }
    }

    #[test]
    fn a_new_port_needs_the_known_ssrc_or_authentication() {
        let mut latch = Latch::default();
        assert_eq!(latch.after(0, 4000, rtcp(1)), Some(4000));
        assert_eq!(latch.after(0, 4000, rtcp(2)), Some(4000));
        assert_eq!(latch.after(0, 5000, rtcp(1)), None);
        assert_eq!(latch.after(0, 5000, rtcp(2)), Some(5000));
        assert_eq!(latch.after(0, 6000, Evidence { is_authenticated: true, ..rtcp(3) }), Some(6000));
    }

    #[test]
    fn sequence_numbers_tell_a_late_packet_from_a_return_even_where_they_wrap() {
        let mut latch = Latch::default();
        latch.after(0, 4000, rtp(1, 65_533));
        assert_eq!(latch.after(0, 5000, rtp(1, 65_535)), Some(5000));
        latch.after(0, 5000, rtp(1, 1));
        assert_eq!(latch.after(60, 4000, rtp(1, 0)), Some(5000));
        assert_eq!(latch.after(60, 4000, rtp(1, 2)), Some(4000));
    }

    #[test]
    fn a_phone_that_restarts_its_sequence_numbers_at_a_new_port_is_followed() {
        let mut latch = Latch::default();
        latch.after(0, 4000, rtp(1, 20));
        assert_eq!(latch.after(10, 5000, rtp(1, 0)), Some(5000));
    }

    #[test]
    fn after_a_hold_restarted_sequence_numbers_are_followed_at_once() {
        let mut latch = Latch::default();
        latch.after(0, 4000, rtp(1, 20));
        latch.renew(Renewal::Changed, at(10));
        assert_eq!(latch.after(10, 5000, rtp(1, 0)), Some(5000));
    }

    #[test]
    fn without_sequence_numbers_the_former_port_has_to_wait() {
        let mut latch = Latch::default();
        latch.after(0, 4000, rtcp(1));
        latch.after(10, 5000, rtcp(1));
        assert_eq!(latch.after(12, 4000, rtcp(1)), Some(5000));
        assert_eq!(latch.after(13, 4000, rtcp(1)), Some(4000));
    }

    #[test]
    fn a_loose_latch_holds_again_once_its_port_is_heard_too_late_for_a_straggler() {
        for (heard_at, taken) in [(12, Some(5000)), (13, None)] {
            let mut latch = Latch::default();
            latch.after(0, 4000, rtp(1, 1));
            latch.renew(Renewal::Changed, at(10));
            latch.after(heard_at, 4000, rtp(1, 2));
            assert_eq!(latch.after(100, 5000, rtp(2, 0)), taken);
        }
    }

    #[test]
    fn a_port_that_keep_alives_taught_is_given_up_only_after_they_stop() {
        let mut latch = Latch::default();
        latch.after(0, 4000, BARE);
        latch.after(25, 4000, BARE);
        assert_eq!(latch.after(50, 5000, rtp(1, 1)), None);
        assert_eq!(latch.after(60, 5000, BARE), None);
        assert_eq!(latch.after(60, 5000, rtp(1, 1)), Some(5000));
    }
}
