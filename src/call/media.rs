//! Voice and its RTCP: from one leg, through the gate, to the listeners.

use super::limit::Rate;
use super::path::Learned;
use super::rewrite::rewrite;
use super::{Call, Channel, DropReason, MAX_DATAGRAM, Output, Reception, Recipient, Source};
use crate::floor::{Gate, MemberId, Time};
use crate::wire::{rtcp, rtp};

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
        if let Ok(packet) = rtp::Packet::parse(datagram)
            && !rtcp::is_rtcp(datagram)
            && self.legs.get(from.member).is_some_and(|leg| leg.path(Channel::Audio).owns(from.port))
            && self.floor.is_heard(from.member, packet.header().ssrc)
        {
            self.floor.handle_voice(from.member, packet.header().ssrc, now, &mut self.legs.sink(out));
        }
        self.count_drop(from.member, DropReason::Overload, out);
    }

    /// Checks that a valid packet is the leg's own, and latches on to its port.
    #[inline]
    pub(super) fn hear(
        &mut self,
        from: Source,
        channel: Channel,
        ssrc: u32,
        now: Time,
        out: &mut impl Output,
    ) -> Result<Learned, DropReason> {
        if self.is_restoring {
            return Err(DropReason::UnknownSource);
        }
        if !self.floor.member_state(from.member).is_active() {
            return Err(DropReason::Released);
        }
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        let is_authenticated = channel == Channel::Floor && leg.protection.is_some();
        let path = &mut leg.paths[channel as usize];
        let learned = path.hear(from.port, ssrc, is_authenticated)?;
        if learned != Learned::Nothing {
            path.route().into_iter().for_each(|route| out.latch(route, from.port));
            self.legs.mark_unsaved(from.member);
        }
        if (learned, channel) == (Learned::Port, Channel::Audio) {
            self.relist(from.member);
        }
        self.touch(now);
        Ok(learned)
    }

    #[inline]
    fn handle_rtp(
        &mut self,
        from: Source,
        datagram: &[u8],
        now: Time,
        out: &mut impl Output,
    ) -> Result<(), DropReason> {
        let packet = rtp::Packet::parse(datagram).map_err(|_| DropReason::Malformed)?;
        let rtp::Header { ssrc, sequence, timestamp, .. } = packet.header();
        self.hear(from, Channel::Audio, ssrc, now, out)?;
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        leg.counters.voice_received += 1;
        // SRTP's padding is encrypted, so there only the length can tell.
        if if leg.srtp { datagram.len() == packet.header_len() } else { packet.payload().is_empty() } {
            self.floor.note_ssrc(from.member, ssrc);
            return Err(DropReason::KeepAlive);
        }
        if self.floor.is_looped(
            from.member,
            fingerprint(ssrc, timestamp.rotate_left(16) ^ u32::from(sequence)),
            now,
        ) {
            return Err(DropReason::Looped);
        }
        let gate = match self.floor.handle_voice(from.member, ssrc, now, &mut self.legs.sink(out)) {
            Gate::Shut if self.floor.has_ended() => return Err(DropReason::Released),
            Gate::Shut => return Err(DropReason::NotPermitted),
            gate => gate,
        };
        self.check_voice_rate(from)?;
        self.fan_out(from.member, gate, datagram, out);
        Ok(())
    }

    #[inline]
    fn check_voice_rate(&mut self, from: Source) -> Result<(), DropReason> {
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        if leg.voice_bucket.admits(Rate::voice(leg.is_server), from.arrived) {
            Ok(())
        } else {
            Err(DropReason::RateLimited)
        }
    }

    #[inline]
    fn fan_out(&mut self, talker: MemberId, gate: Gate, datagram: &[u8], out: &mut impl Output) {
        let Some(leg) = self.legs.get(talker) else { return };
        for group in self.listeners.by_format() {
            let format = group[0].format;
            let hearers = group
                .iter_mut()
                .filter(|listener| listener.to.member != talker && gate.reaches(listener.to.member));
            let mut buffer;
            // SRTP's header is authenticated end to end, so it passes as it is.
            let copy = if format == leg.format || leg.srtp {
                Some(datagram)
            } else {
                buffer = [0; MAX_DATAGRAM];
                rewrite(datagram, leg.format, format, &mut buffer)
            };
            let Some(copy) = copy else {
                out.count_drops(DropReason::Unsendable, hearers.count());
                continue;
            };
            let mut sent = 0;
            let recipients = hearers.map(|listener| {
                (listener.voice_sent, sent) = (listener.voice_sent + 1, sent + 1);
                listener.to
            });
            out.send(Channel::Audio, copy, recipients);
            self.voice_sent += sent;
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
        let report = rtcp::Report::parse(datagram).ok_or(DropReason::Malformed)?;
        let leg = self.legs.get(from.member).ok_or(DropReason::UnknownSource)?;
        // Unless they share the port, RTCP says nothing of where a leg's voice is.
        if channel == Channel::Rtcp || leg.rtcp_mux && !leg.path(channel).owns(from.port) {
            self.hear(from, channel, report.ssrc(), now, out)?;
        } else if !leg.path(channel).owns(from.port) {
            return Err(DropReason::UnknownSource);
        }
        self.touch(now);
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        let is_clear = !leg.srtp;
        if let Some(block) = report.blocks().max_by_key(|block| block.fraction_lost).filter(|_| is_clear) {
            let rtcp::Block { fraction_lost, cumulative_lost, jitter, .. } = block;
            leg.reception = Some(Reception { fraction_lost, cumulative_lost, jitter });
        }
        if !report.is_sender_report() || !self.floor.is_heard(from.member, report.ssrc()) {
            return Ok(());
        }
        let digest = report
            .first_packet()
            .iter()
            .fold(0, |digest: u32, &octet| digest.rotate_left(5) ^ u32::from(octet));
        if self.floor.is_looped(from.member, fingerprint(!report.ssrc(), digest), now) {
            return Err(DropReason::Looped);
        }
        self.check_voice_rate(from)?;
        // The SDES after the report would name a talker who asked for privacy.
        let is_private =
            self.floor.members().get(from.member.index()).is_some_and(|member| member.settings.privacy);
        let recipients =
            self.listeners.iter().filter(|listener| listener.to.member != from.member).filter_map(
                |listener| {
                    Some(Recipient { route: self.legs.get(listener.to.member)?.rtcp_route()?, ..listener.to })
                },
            );
        out.send(
            Channel::Rtcp,
            if is_private && is_clear { report.first_packet() } else { datagram },
            recipients,
        );
        Ok(())
    }
}

fn fingerprint(ssrc: u32, rest: u32) -> u64 {
    u64::from(ssrc) << 32 | u64::from(rest)
}
