//! Relaying voice and its RTCP (TS 24.380 6.4.3). The controlling function has the gate.

use super::state::{Session, other};
use crate::call::keep_alive::MAX_KEEP_ALIVE_PAYLOAD;
use crate::call::latch::Evidence;
use crate::call::limit::Rate;
use crate::call::rewrite::rewrite;
use crate::call::{Channel, DropReason, MAX_DATAGRAM, Output, Recipient, Source};
use crate::floor::Time;
use crate::wire::keep_alive::{self, SRTP_TRAILER_LENS};
use crate::wire::{rtcp, rtp};

impl Session {
    /// Handles a datagram that came to a leg's audio port.
    pub fn receive_audio(&mut self, from: Source, datagram: &[u8], _: Time, out: &mut impl Output) {
        let outcome = if rtcp::is_rtcp(datagram) {
            self.relay_rtcp(from, Channel::Audio, datagram, out)
        } else {
            self.relay_rtp(from, datagram, out)
        };
        outcome.unwrap_or_else(|reason| self.count_drop(from.member, reason, out));
    }

    /// Handles a datagram that came to a leg's RTCP port.
    pub fn receive_rtcp(&mut self, from: Source, datagram: &[u8], _: Time, out: &mut impl Output) {
        let outcome = self.relay_rtcp(from, Channel::Rtcp, datagram, out);
        outcome.unwrap_or_else(|reason| self.count_drop(from.member, reason, out));
    }

    /// Drops a media datagram that the worker has no time for.
    #[cold]
    pub fn shed(&mut self, from: Source, _: &[u8], _: Time, out: &mut impl Output) {
        self.count_drop(from.member, DropReason::Overload, out);
    }

    #[cold]
    fn handle_other(
        &mut self,
        from: Source,
        channel: Channel,
        datagram: &[u8],
        out: &mut impl Output,
    ) -> DropReason {
        if keep_alive::is_bare(datagram) {
            self.hear_bare(from, channel, datagram, out)
        } else {
            DropReason::Malformed
        }
    }

    fn relay_rtp(&mut self, from: Source, datagram: &[u8], out: &mut impl Output) -> Result<(), DropReason> {
        let Ok(packet) = rtp::Packet::parse(datagram) else {
            return Err(self.handle_other(from, Channel::Audio, datagram, out));
        };
        let rtp::Header { ssrc, sequence, payload_type, .. } = packet.header();
        let evidence = Evidence { ssrc: Some(ssrc), sequence: Some(sequence), is_authenticated: false };
        self.hear(from, Channel::Audio, evidence, out)?;

        let leg = self.leg_mut(from.member).ok_or(DropReason::UnknownSource)?;
        leg.counters.voice_received += 1;
        // SRTP's padding is encrypted, so there only the whole length can tell.
        let len = if leg.srtp { datagram.len() - packet.header_len() } else { packet.payload().len() };
        let Some(form) = leg.form_of(payload_type).filter(|_| len > 0) else {
            if len > if leg.srtp { *SRTP_TRAILER_LENS.end() } else { MAX_KEEP_ALIVE_PAYLOAD } {
                leg.symptoms.hear_unknown_payload_type(payload_type);
            }
            return Err(DropReason::KeepAlive);
        };
        leg.symptoms.hear_voice();

        let (leg, to) = self.legs_from(from.member).ok_or(DropReason::NotPermitted)?;
        if !leg.voice_bucket.admits(Rate::voice(leg.is_server()), from.arrived) {
            return Err(DropReason::RateLimited);
        }
        let route =
            to.path(Channel::Audio).way_out().filter(|_| to.receives_audio).ok_or(DropReason::Unsendable)?;
        let mut buffer;
        let copy = if form.suits(to.format) {
            datagram
        } else {
            buffer = [0; MAX_DATAGRAM];
            // An SRTP header is authenticated end to end, so it passes as it is or not at all.
            rewrite(datagram, form, to.format, &mut buffer)
                .filter(|_| !leg.srtp)
                .ok_or(DropReason::Unsendable)?
        };
        to.counters.voice_sent += 1;
        out.send(Channel::Audio, copy, std::iter::once(Recipient { member: other(from.member), route }));
        Ok(())
    }

    fn relay_rtcp(
        &mut self,
        from: Source,
        channel: Channel,
        datagram: &[u8],
        out: &mut impl Output,
    ) -> Result<(), DropReason> {
        let Some(report) = rtcp::Report::parse(datagram) else {
            return Err(self.handle_other(from, channel, datagram, out));
        };
        let leg = self.leg_mut(from.member).ok_or(DropReason::UnknownSource)?;
        let ssrc = leg.ssrc_shown_by(&report, channel, from.port)?;
        self.hear(from, channel, Evidence { ssrc, ..Evidence::default() }, out)?;
        // An idle client's reports keep its NAT open.
        let (leg, to) = self.legs_from(from.member).ok_or(DropReason::KeepAlive)?;
        if !leg.voice_bucket.admits(Rate::voice(leg.is_server()), from.arrived) {
            return Err(DropReason::RateLimited);
        }
        let route = to.rtcp_route().ok_or(DropReason::Unsendable)?;
        out.send(Channel::Rtcp, datagram, std::iter::once(Recipient { member: other(from.member), route }));
        Ok(())
    }
}
