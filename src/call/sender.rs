//! Whether a packet is its leg's own, and sending to the port that it came from.

use super::latch::{Evidence, Latches, Learned, Renewal};
use super::leg::Leg;
use super::{Call, Channel, DropReason, Output, Source};
use crate::floor::{MemberId, Time};

impl Leg {
    /// The port that one of its open streams has latched on to.
    pub fn latched_port(&self, channel: Channel) -> Option<u16> {
        self.path(channel).route().and(self.latches.as_ref()?.0[channel as usize].port())
    }

    /// Whether `port` is known to be the leg's.
    pub fn owns(&self, channel: Channel, port: u16) -> bool {
        self.path(channel).is_fixed() || self.latched_port(channel) == Some(port)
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
        let leg = self.legs.get_mut(from.member).filter(|leg| leg.path(channel).route().is_some());
        let leg = leg.ok_or(DropReason::UnknownSource)?;
        let Latches(latches) = leg.latches.as_deref_mut().ok_or(DropReason::UnknownSource)?;
        let (ssrcs, floor) = (latches.each_ref().map(|latch| latch.ssrc()), &self.floor);
        let is_expected = |ssrc| {
            ssrcs.contains(&Some(ssrc))
                || channel == Channel::Audio && floor.member_state(from.member).may_send()
        };
        let learned = latches[channel as usize].hear(from.port, evidence, is_expected, from.arrived)?;
        leg.symptoms.hear(channel, from.arrived);
        match learned {
            Learned::Nothing => return Ok(()),
            Learned::Detail => {}
            Learned::Port => {
                leg.follow_latch(channel, out);
                leg.owed_greeting |= channel == Channel::Floor;
                self.relist(from.member);
            }
        }
        self.legs.mark_unsaved(from.member);
        Ok(())
    }

    /// Starts latching afresh or, with `None`, stops it. The former latches come back.
    pub fn set_latches(&mut self, member: MemberId, latches: &mut Option<Box<Latches>>) {
        if let Some(leg) = self.legs.get_mut(member) {
            std::mem::swap(&mut leg.latches, latches);
        }
    }

    /// After an offer and answer, once the stream's path has been set.
    pub fn renew_latch(
        &mut self,
        member: MemberId,
        channel: Channel,
        renewal: Renewal,
        now: Time,
        out: &mut impl Output,
    ) {
        let Some(leg) = self.legs.get_mut(member) else { return };
        let Some(latches) = &mut leg.latches else { return };
        latches.0[channel as usize].renew(renewal, now);
        leg.follow_latch(channel, out);
    }
}
