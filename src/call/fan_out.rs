//! One packet to all who may hear it, with a copy for each format that they want it in.

use super::leg::{Delivery, Variant};
use super::listeners::Listener;
use super::rewrite::{Form, rewrite};
use super::{Call, Channel, Content, DropReason, MAX_DATAGRAM, Output, PacketLimits, Recipient, Source};
use crate::floor::{Floor, Gate, MemberId, Time, Verdict};
use crate::wire::packing::Frames;
use crate::wire::tag::{Tagged, VoiceTag};

/// RTP or RTCP as it came in, with what followed it on a tagged link set apart.
#[derive(Clone, Copy)]
pub(super) struct Incoming<'a> {
    pub packet: &'a [u8],
    pub tag: Option<VoiceTag>,
    pub via: &'a [[u8; 4]],
}

impl Incoming<'_> {
    /// Sends `copy` over a tagged link. Returns whether it fitted.
    pub fn send_tagged(
        &self,
        copy: &[u8],
        (floor, verdict): (&Floor, &Verdict),
        (channel, to): (Channel, Recipient),
        out: &mut impl Output,
    ) -> bool {
        let tagged = Tagged { packet: copy, via: self.via, tag: floor.tag_towards(to.member, verdict) };
        let mut buffer = [0; MAX_DATAGRAM];
        let datagram = tagged.emit(floor.via_mark(), &mut buffer);
        match datagram {
            Some(datagram) => out.send(channel, datagram, std::iter::once(to)),
            None => out.count_drops(DropReason::Unsendable, 1),
        }
        datagram.is_some()
    }
}

/// A talker's packet that has passed the gate.
#[derive(Clone, Copy)]
pub(super) struct Speech<'a> {
    pub talker: MemberId,
    pub incoming: Incoming<'a>,
    pub verdict: &'a Verdict,
    pub form: Form,
    pub is_srtp: bool,
    pub arrived: Time,
}

impl Call {
    /// `is_renumbered` says that its SSRC or its sequence number must change.
    #[inline(always)]
    pub(super) fn forward(
        &mut self,
        from: Source,
        speech: &Speech,
        is_renumbered: bool,
        out: &mut impl Output,
    ) -> Result<(), DropReason> {
        if is_renumbered || self.listeners.limits() != PacketLimits::NONE {
            return self.adapt(from, speech, out);
        }
        match self.listeners.all_if_alike() {
            Some((Variant { delivery: Delivery::Plain, format }, all))
                if speech.verdict.gate == Gate::Open && speech.form.suits(format) =>
            {
                let hearers = all.iter_mut().filter(|listener| listener.to.member != speech.talker);
                self.voice_sent += send_to_each(speech.incoming.packet, hearers, out);
            }
            _ => self.fan_out(speech, None, out),
        }
        Ok(())
    }

    /// `frames` are those of the packet, if any listener has limits and they could be read.
    #[inline(never)]
    pub(super) fn fan_out(&mut self, speech: &Speech, frames: Option<&Frames>, out: &mut impl Output) {
        let Speech { talker, ref incoming, verdict, form, is_srtp, arrived } = *speech;
        let (datagram, gate) = (incoming.packet, verdict.gate);
        for group in self.listeners.by_variant() {
            let Variant { delivery, format } = group[0].variant;
            match delivery {
                Delivery::Converted(_) => continue,
                Delivery::Mixed if !self.floor.has_one_voice() => continue,
                _ => {}
            }
            let hearers = group
                .iter_mut()
                .filter(|listener| listener.to.member != talker && gate.reaches(listener.to.member));
            let mut buffer;
            let agreed = || self.legs.get(talker).map_or(PacketLimits::NONE, |leg| leg.format.limits);
            let copy = if !format.limits.admit(frames, agreed) && form.content != Content::Events {
                None
            } else if form.suits(format) {
                Some(datagram)
            } else if is_srtp {
                // Its header is authenticated end to end, so it passes as it is or not at all.
                None
            } else {
                buffer = [0; MAX_DATAGRAM];
                rewrite(datagram, form, format, &mut buffer)
            };
            let Some(copy) = copy else {
                out.count_drops(DropReason::Unsendable, hearers.count());
                continue;
            };
            if matches!(delivery, Delivery::Continuous | Delivery::Mixed)
                && let Some(streams) = &mut self.streams
            {
                self.voice_sent +=
                    streams.send((talker, copy, arrived), hearers, (&self.floor, &mut self.legs), out);
                continue;
            }
            if let Delivery::Multicast(place) = delivery {
                let subchannel =
                    self.legs.subchannels.as_ref().and_then(|subchannels| subchannels.get(place));
                for (subchannel, listener) in subchannel.into_iter().zip(hearers) {
                    self.voice_sent += u64::from(subchannel.send_voice(copy, listener.to, out));
                }
                continue;
            }
            if delivery == Delivery::Tagged {
                for link in hearers {
                    let sent =
                        incoming.send_tagged(copy, (&self.floor, verdict), (Channel::Audio, link.to), out);
                    link.voice_sent += u64::from(sent);
                    self.voice_sent += u64::from(sent);
                }
                continue;
            }
            if gate == Gate::Open {
                // Without the gate's test, a listener costs half as much.
                let hearers = group.iter_mut().filter(|listener| listener.to.member != talker);
                self.voice_sent += send_to_each(copy, hearers, out);
            } else {
                self.voice_sent += send_to_each(copy, hearers, out);
            }
        }
    }
}

/// Returns how many they were.
#[inline(always)]
fn send_to_each<'a>(
    packet: &[u8],
    hearers: impl Iterator<Item = &'a mut Listener>,
    out: &mut impl Output,
) -> u64 {
    let mut sent = 0;
    let recipients = hearers.map(|listener| {
        (listener.voice_sent, sent) = (listener.voice_sent + 1, sent + 1);
        listener.to
    });
    out.send(Channel::Audio, packet, recipients);
    sent
}
