//! Voice and its RTCP: from one leg, through the gate, to the listeners.

use super::fan_out::{Incoming, Speech};
use super::latch::Evidence;
use super::limit::Rate;
use super::rewrite::with_ssrc;
use super::{Call, Channel, DropReason, MAX_DATAGRAM, Output, Reception, Recipient, Source};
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
            && let voice = (Voice { ssrc: packet.header().ssrc, tag: incoming.tag })
            && self.floor.foresee_voice(from.member, voice, now).gate != Gate::Shut
        {
            self.floor.handle_voice(from.member, voice, now, &mut self.legs.sink(out));
        }
        self.count_drop(from.member, DropReason::Overload, out);
    }

    /// A tagged link may send without tags for a moment, while its SDP changes.
    #[inline]
    fn take_apart<'a>(&self, from: MemberId, datagram: &'a [u8]) -> Incoming<'a> {
        match self.legs.get(from).filter(|leg| leg.is_tagged).and_then(|_| Tagged::parse(datagram)) {
            Some(Tagged { packet, via, tag }) => Incoming { packet, tag: Some(tag), via },
            None => Incoming { packet: datagram, tag: None, via: &[] },
        }
    }

    /// Only links that form a cycle, which has no controlling function, can bring a packet back.
    #[inline]
    fn check_for_loop(&mut self, from: MemberId, incoming: &Incoming, now: Time) -> Result<(), DropReason> {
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
        // SRTP's padding is encrypted, so there only the length can tell.
        let is_empty =
            if leg.srtp { incoming.packet.len() == packet.header_len() } else { packet.payload().is_empty() };
        let Some(form) = leg.form_of(packet.header().payload_type).filter(|_| !is_empty) else {
            self.floor.note_ssrc(from.member, ssrc);
            return Err(DropReason::KeepAlive);
        };
        let (is_srtp, was_split) = (leg.srtp, leg.added_packets != 0);
        self.check_for_loop(from.member, &incoming, now)?;
        let voice = Voice { ssrc, tag: incoming.tag };
        let passage = self.floor.handle_voice(from.member, voice, now, &mut self.legs.sink(out));
        match passage.gate {
            Gate::Shut if self.floor.has_ended() => return Err(DropReason::Released),
            Gate::Shut => return Err(DropReason::NotPermitted),
            Gate::NotTo(_) => out.count_drops(DropReason::NotPermitted, 1),
            Gate::Open | Gate::OnlyTo(_) => {}
        }
        self.check_voice_rate(from)?;
        let speech = Speech { talker: from.member, incoming, passage: &passage, form, is_srtp };
        self.forward(from, &speech, was_split || passage.ssrc != ssrc, out)
    }

    #[inline]
    pub(super) fn check_voice_rate(&mut self, from: Source) -> Result<(), DropReason> {
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        if leg.voice_bucket.admits(Rate::voice(leg.is_server), from.arrived) {
            Ok(())
        } else {
            Err(DropReason::RateLimited)
        }
    }

    /// A talker's sender reports go to the listeners, who need them to place its timestamps. Nobody
    /// else's reports go anywhere.
    fn handle_rtcp(
        &mut self,
        from: Source,
        channel: Channel,
        datagram: &[u8],
        now: Time,
        out: &mut impl Output,
    ) -> Result<(), DropReason> {
        let incoming = self.take_apart(from.member, datagram);
        let Some(report) = rtcp::Report::parse(incoming.packet) else {
            return Err(self.handle_other(from, channel, datagram, now, out));
        };
        let leg = self.legs.get(from.member).ok_or(DropReason::UnknownSource)?;
        let ssrc = match channel {
            // On its voice's port, a leg is known by its voice's SSRC.
            Channel::Audio if leg.owns(channel, from.port) => None,
            // Unless they share the port, RTCP says nothing of where a leg's voice is.
            Channel::Audio if !leg.rtcp_mux => return Err(DropReason::UnknownSource),
            _ => Some(report.ssrc()),
        };
        self.hear(from, channel, Evidence { ssrc, ..Evidence::default() }, now, out)?;
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        let is_clear = !leg.srtp;
        if let Some(block) = report.blocks().max_by_key(|block| block.fraction_lost).filter(|_| is_clear) {
            let rtcp::Block { fraction_lost, cumulative_lost, jitter, .. } = block;
            leg.reception = Some(Reception { fraction_lost, cumulative_lost, jitter });
        }
        let passage =
            self.floor.foresee_voice(from.member, Voice { ssrc: report.ssrc(), tag: incoming.tag }, now);
        if !report.is_sender_report() || passage.gate == Gate::Shut {
            return Ok(());
        }
        self.check_for_loop(from.member, &incoming, now)?;
        self.check_voice_rate(from)?;
        // The SDES after the report would name a talker who asked for privacy, or an SSRC that is not its own.
        let is_private =
            self.floor.members().get(from.member.index()).is_some_and(|member| member.settings.privacy);
        let mut buffer = [0; MAX_DATAGRAM];
        let copy = if is_clear && (is_private || passage.ssrc != report.ssrc()) {
            with_ssrc(report.first_packet(), passage.ssrc, &mut buffer).ok_or(DropReason::Unsendable)?
        } else {
            incoming.packet
        };
        let recipients = |is_tagged: bool| {
            let hearers =
                self.listeners.iter().filter(move |listener| listener.variant.is_tagged == is_tagged);
            let hearers =
                hearers.map(|it| it.to.member).filter(|&it| it != from.member && passage.gate.reaches(it));
            hearers
                .filter_map(|member| Some(Recipient { member, route: self.legs.get(member)?.rtcp_route()? }))
        };
        out.send(Channel::Rtcp, copy, recipients(false));
        for link in recipients(true) {
            incoming.send_tagged(copy, (&self.floor, &passage), (Channel::Rtcp, link), out);
        }
        Ok(())
    }
}
