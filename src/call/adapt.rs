//! Holding a talker of clear RTP to limits that it has not agreed to, or does not keep: its packets are
//! split, and it is asked for another mode. None of this runs in a call whose listeners have no limits.

use super::fan_out::{Incoming, Speech};
use super::rewrite::{copy_of, with_payload};
use super::{Call, Channel, Content, DropReason, MAX_DATAGRAM, Output, Recipient, Source};
use crate::wire::packing::Frames;
use crate::wire::{amr, rtp};

impl Call {
    /// Forwards a packet that must be read or renumbered first, or that has another talker's SSRC.
    #[inline(never)]
    pub(super) fn adapt(
        &mut self,
        from: Source,
        speech: &Speech,
        out: &mut impl Output,
    ) -> Result<(), DropReason> {
        let datagram = speech.incoming.packet;
        let packet = rtp::Packet::parse(datagram).map_err(|_| DropReason::Malformed)?;
        let (packing, limits) = (self.listeners.packing, self.listeners.limits());
        let framing = match speech.form.content {
            Content::Voice(framing) if !speech.is_srtp => Some(framing),
            _ => None,
        };
        let frames = framing.and_then(|framing| packing.read(packet.payload(), framing));
        if frames.is_some_and(|frames| frames.modes() & limits.barred_modes() != 0) {
            self.send_mode_request(speech, packet.header(), out);
        }

        let count = frames.as_ref().map_or(1, Frames::count);
        let step = limits.max_frames().map_or(count, usize::from).max(1);
        for first in (0..count).step_by(step) {
            if first > 0 {
                self.check_voice_rate(from)?;
            }
            let mut buffer = [0; MAX_DATAGRAM];
            let part = match frames.filter(|_| count > step) {
                Some(frames) => {
                    with_payload(datagram, |out| frames.write(first..first + step, out), &mut buffer)
                }
                None => copy_of(datagram, &mut buffer),
            };
            let part = part.ok_or(DropReason::Unsendable)?;
            self.renumber(speech, packet.header(), first, part)?;
            if frames.is_some() && self.requests_modes_in_voice() {
                amr::request_one_of(
                    self.usable_modes(),
                    part.get_mut(packet.header_len()..).unwrap_or_default(),
                );
            }
            let payload = rtp::Packet::parse(part).map_err(|_| DropReason::Malformed)?.payload();
            let frames = framing.and_then(|framing| packing.read(payload, framing));
            self.fan_out(
                &Speech { incoming: Incoming { packet: part, ..speech.incoming }, ..*speech },
                frames.as_ref(),
                out,
            );
        }
        Ok(())
    }

    /// Gives the part of a packet that starts with its frame `first` a place of its own in the stream.
    fn renumber(
        &mut self,
        speech: &Speech,
        whole: rtp::Header,
        first: usize,
        part: &mut [u8],
    ) -> Result<(), DropReason> {
        let leg = self.legs.get_mut(speech.talker).ok_or(DropReason::UnknownSource)?;
        leg.added_packets = leg.added_packets.wrapping_add((first > 0).into());
        // It goes with the call's next save, and is no reason for one.
        leg.unsaved |= first > 0;
        let ticks = first as u32 * u32::from(self.listeners.packing.frame_ticks());
        let header = rtp::Header {
            marker: whole.marker && first == 0,
            sequence: whole.sequence.wrapping_add(leg.added_packets),
            timestamp: whole.timestamp.wrapping_add(ticks),
            ssrc: speech.verdict.ssrc,
            ..whole
        };
        // The first octet says what else the header has.
        part.get_mut(1..rtp::HEADER_LEN).ok_or(DropReason::Malformed)?.copy_from_slice(&header.emit()[1..]);
        Ok(())
    }

    fn usable_modes(&self) -> u16 {
        self.listeners.packing.modes() & !self.listeners.limits().barred_modes()
    }

    /// Without floor control each of the two hears the other's stream, so the request can go in that.
    fn requests_modes_in_voice(&self) -> bool {
        let barred = self.listeners.limits().barred_modes();
        !self.floor.settings().floor_control
            && self.listeners.iter().any(|listener| listener.variant.format.limits.barred_modes() != barred)
    }

    /// One who has the floor hears nothing, so the request needs a packet of its own. Outside a continuous
    /// stream it borrows the numbering of the packet that caused it. A link would take it for somebody's voice.
    fn send_mode_request(&mut self, speech: &Speech, cause: rtp::Header, out: &mut impl Output) {
        let Some(leg) = self.legs.get(speech.talker) else { return };
        let Some(route) = leg.path(Channel::Audio).way_out() else { return };
        if leg.is_server()
            || leg.is_converted()
            || !leg.receives_audio
            || !self.floor.settings().floor_control
        {
            return;
        }
        let header = rtp::Header {
            marker: false,
            payload_type: leg.format.payload_type,
            ssrc: self.legs.ssrc,
            ..cause
        };
        let stream =
            self.streams.as_mut().and_then(|it| it.get_mut(speech.talker)).filter(|_| leg.is_continuous());
        let header = stream.map_or(header, |stream| stream.interject(header, 2, speech.arrived));
        let mut packet = [0; rtp::HEADER_LEN + 2];
        let (head, payload) = packet.split_at_mut(rtp::HEADER_LEN);
        head.copy_from_slice(&header.emit());
        payload.copy_from_slice(&amr::no_data(leg.format.framing));
        amr::request_one_of(self.usable_modes(), payload);
        out.send(Channel::Audio, &packet, std::iter::once(Recipient { member: speech.talker, route }));
    }
}
