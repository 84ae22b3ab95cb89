//! Voice: from one leg, through the gate, to the listeners.

use super::fan_out::{Incoming, Speech};
use super::latch::Evidence;
use super::limit::Rate;
use super::{Call, Channel, DropReason, Output, Source};
use crate::floor::{Gate, MemberId, Time, Voice};
use crate::wire::tag::Tagged;
use crate::wire::{keep_alive, rtcp, rtp};

impl Call {
    /// Handles a datagram that came to a leg's audio port.
    #[inline]
    pub fn receive_audio(&mut self, from: Source, datagram: &[u8], now: Time, out: &mut impl Output) {
        let outcome = if rtcp::is_rtcp(datagram) {
            self.handle_rtcp(from, Channel::Audio, datagram, now, out)
        } else {
            self.handle_rtp(from, datagram, now, out)
        };
        if let Err(reason) = outcome {
            self.count_drop(from.member, reason, out);
        }
    }

    /// Handles a datagram that came to a leg's RTCP port.
    pub fn receive_rtcp(&mut self, from: Source, datagram: &[u8], now: Time, out: &mut impl Output) {
        if let Err(reason) = self.handle_rtcp(from, Channel::Rtcp, datagram, now, out) {
            self.count_drop(from.member, reason, out);
        }
    }

    /// Drops a media datagram that the worker has no time for. A talker's still restarts T1, so that
    /// overload does not take the floor from it.
    #[cold]
    pub fn shed(&mut self, from: Source, datagram: &[u8], now: Time, out: &mut impl Output) {
        let incoming = self.take_apart(from.member, datagram);
        if let Ok(packet) = rtp::Packet::parse(incoming.packet)
            && !rtcp::is_rtcp(datagram)
            && self.legs.get(from.member).is_some_and(|leg| leg.owns(Channel::Audio, from.port))
            && let Ok((_, None)) = self.sift(from, (&incoming, &packet), now)
            && let voice = (Voice { ssrc: packet.header().ssrc, tag: incoming.tag })
            && self.floor.peek_verdict(from.member, voice, now).gate != Gate::Shut
        {
            self.floor.handle_voice(from.member, voice, now, &mut self.legs.sink(out));
        }
        self.count_drop(from.member, DropReason::Overload, out);
    }

    /// A link's two ends may differ on tags while its SDP changes, so any link may send with or without.
    #[inline]
    pub(super) fn take_apart<'a>(&self, from: MemberId, datagram: &'a [u8]) -> Incoming<'a> {
        match self.legs.get(from).filter(|leg| leg.is_server()).and_then(|_| Tagged::parse(datagram)) {
            Some(Tagged { packet, via, tag }) => Incoming { packet, tag: Some(tag), via },
            None => Incoming { packet: datagram, tag: None, via: &[] },
        }
    }

    /// Only links that form a cycle, which has no controlling function, can bring a packet back.
    #[inline]
    pub(super) fn check_for_loop(
        &mut self,
        from: MemberId,
        incoming: &Incoming,
        now: Time,
    ) -> Result<(), DropReason> {
        let has_been_here =
            incoming.via.iter().any(|&mark| u32::from_be_bytes(mark) == self.floor.via_mark());
        if has_been_here || self.floor.is_repeat(from, incoming.packet, now) {
            Err(DropReason::Looped)
        } else {
            Ok(())
        }
    }

    /// For a datagram that is not what its port carries. It may still teach a stream its first port.
    #[cold]
    pub(super) fn handle_other(
        &mut self,
        from: Source,
        channel: Channel,
        datagram: &[u8],
        now: Time,
        out: &mut impl Output,
    ) -> DropReason {
        if !keep_alive::is_bare(datagram) {
            return DropReason::Malformed;
        }
        self.hear(from, channel, Evidence::default(), now, out).err().unwrap_or(DropReason::KeepAlive)
    }

    #[inline]
    fn handle_rtp(
        &mut self,
        from: Source,
        datagram: &[u8],
        now: Time,
        out: &mut impl Output,
    ) -> Result<(), DropReason> {
        let incoming = self.take_apart(from.member, datagram);
        let Ok(packet) = rtp::Packet::parse(incoming.packet) else {
            return Err(self.handle_other(from, Channel::Audio, datagram, now, out));
        };
        let rtp::Header { ssrc, sequence, .. } = packet.header();
        let evidence = Evidence { ssrc: Some(ssrc), sequence: Some(sequence), is_authenticated: false };
        self.hear(from, Channel::Audio, evidence, now, out)?;
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        leg.counters.voice_received += 1;
        let (is_srtp, was_split) = (leg.srtp, leg.added_packets != 0);
        let (form, verdict) = self.sift(from, (&incoming, &packet), now)?;
        if self.legs.desks.is_some() && self.handle_key(from, (form, &packet), now, out) {
            return Ok(());
        }
        self.check_for_loop(from.member, &incoming, now)?;
        let voice = Voice { ssrc, tag: incoming.tag };
        let verdict = verdict
            .unwrap_or_else(|| self.floor.handle_voice(from.member, voice, now, &mut self.legs.sink(out)));
        match verdict.gate {
            Gate::Shut if self.floor.has_ended() => return Err(DropReason::Released),
            Gate::Shut => return Err(DropReason::NotPermitted),
            Gate::NotTo(_) => out.count_drops(DropReason::NotPermitted, 1),
            Gate::Open | Gate::OnlyTo(_) => {}
        }
        self.check_voice_rate(from)?;
        let speech =
            Speech { talker: from.member, incoming, verdict: &verdict, form, is_srtp, arrived: from.arrived };
        self.note_speech(&speech, now, out);
        if self.legs.desks.is_some() && !self.convert(&speech, &packet, out) {
            return Ok(());
        }
        self.forward(from, &speech, was_split || verdict.ssrc != ssrc, out)
    }

    #[inline]
    pub(super) fn check_voice_rate(&mut self, from: Source) -> Result<(), DropReason> {
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        if leg.voice_bucket.admits(Rate::voice(leg.is_server()), from.arrived) {
            Ok(())
        } else {
            Err(DropReason::RateLimited)
        }
    }
}
