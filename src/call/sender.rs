//! Whether a packet is its leg's own, and sending to the port that it came from.

use super::latch::{Evidence, Latches, Learned};
use super::leg::Leg;
use super::srtcp::{self, SrtcpError};
use super::{Call, Channel, DropReason, Output, Source, has_floor_header};
use crate::floor::Time;

impl Leg {
    /// The port that one of its open streams has latched on to.
    pub fn latched_port(&self, channel: Channel) -> Option<u16> {
        self.path(channel).route().and(self.latches.as_ref()?.0[channel as usize].port())
    }

    /// Whether `port` is known to be the leg's.
    pub fn owns(&self, channel: Channel, port: u16) -> bool {
        self.path(channel).is_fixed() || self.latched_port(channel) == Some(port)
    }

    /// Takes a valid packet on a path that latches. With `may_talk`, voice is expected under any SSRC.
    pub(super) fn latch(
        &mut self,
        from: Source,
        channel: Channel,
        evidence: Evidence,
        may_talk: bool,
        out: &mut impl Output,
    ) -> Result<Learned, DropReason> {
        let is_open = self.path(channel).route().is_some();
        let Latches(latches) =
            self.latches.as_deref_mut().filter(|_| is_open).ok_or(DropReason::UnknownSource)?;
        let ssrcs = latches.each_ref().map(|latch| latch.ssrc());
        let is_expected = |ssrc| ssrcs.contains(&Some(ssrc)) || channel == Channel::Audio && may_talk;
        let learned = latches[channel as usize].hear(from.port, evidence, is_expected, from.arrived)?;
        self.symptoms.hear(channel, from.arrived);
        if learned == Learned::Port {
            self.follow_latch(channel, out);
            self.owed_greeting |= channel == Channel::Floor;
        }
        Ok(learned)
    }

    /// Decrypts a datagram from its floor port in place, if it has protection. Returns the clear packets, and
    /// the end of their SRTCP index.
    pub(super) fn unprotect<'a>(
        &mut self,
        port: u16,
        datagram: &'a mut [u8],
    ) -> Result<(&'a [u8], Option<u16>), DropReason> {
        // Behind NAT, strangers reach a leg from its address. Once its port is known they prove nothing.
        let may_be_own = self.latched_port(Channel::Floor).is_none_or(|latched| latched == port);
        let Some(protection) = &mut self.protection else { return Ok((datagram, None)) };
        let len = match protection.unprotect(datagram) {
            Ok(len) => len,
            Err(SrtcpError::Replayed) => return Err(DropReason::Replayed),
            Err(_) => {
                protection.is_failing |= may_be_own && has_floor_header(datagram);
                return Err(DropReason::Unauthenticated);
            }
        };
        protection.is_failing = false;
        let (clear, trailer) = datagram.split_at_checked(len).ok_or(DropReason::Malformed)?;
        Ok((clear, srtcp::index_in(trailer).map(|index| index as u16)))
    }

    /// Sends to the latched port from now on, if there is one.
    pub fn follow_latch(&mut self, channel: Channel, out: &mut impl Output) {
        if let Some(port) = self.latched_port(channel)
            && let Some(route) = self.paths[channel as usize].reach()
        {
            out.latch(route, port);
        }
    }
}

impl Call {
    /// Checks that a valid packet is the leg's own, and latches on to its port.
    #[inline]
    pub(super) fn hear(
        &mut self,
        from: Source,
        channel: Channel,
        evidence: Evidence,
        now: Time,
        out: &mut impl Output,
    ) -> Result<(), DropReason> {
        if self.is_restoring {
            return Err(DropReason::UnknownSource);
        }
        if !self.floor.member_state(from.member).is_active() {
            return Err(DropReason::Released);
        }
        match self.legs.get_mut(from.member).filter(|leg| leg.path(channel).is_fixed()) {
            Some(leg) => leg.symptoms.hear(channel, from.arrived),
            None => self.latch(from, channel, evidence, out)?,
        }
        self.touch(now);
        Ok(())
    }

    #[inline(never)]
    fn latch(
        &mut self,
        from: Source,
        channel: Channel,
        evidence: Evidence,
        out: &mut impl Output,
    ) -> Result<(), DropReason> {
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        let may_talk = self.floor.member_state(from.member).may_send();
        match leg.latch(from, channel, evidence, may_talk, out)? {
            Learned::Nothing => return Ok(()),
            Learned::Detail => {}
            Learned::Port => self.relist(from.member),
        }
        self.legs.mark_unsaved(from.member);
        Ok(())
    }
}
