//! Voice on its way to the call's converter, and from there to the listeners.
//!
//! To the call, the converter is one more listener, and a talker on behalf of those who have another codec.

use arrayvec::ArrayVec;

use super::conversion::{Coding, Converted, Job, VoiceJob, VoicePacket};
use super::fan_out::{Incoming, Speech};
use super::leg::{Delivery, Variant};
use super::listeners::Listener;
use super::rewrite::{Form, rewrite};
use super::{Call, Content, Desks, DropReason, Hearing, Output, PacketLimits, Source};
use crate::floor::{Gate, MemberId, Time, Verdict, Voice};
use crate::wire::amr::Band;
use crate::wire::rtp;
use crate::wire::sdp::Encoding;

type Datagram = ArrayVec<u8, { rtp::HEADER_LEN + 160 }>;

impl Coding {
    /// AMR-WB has the best mode that the limits leave.
    fn within(encoding: Encoding, limits: PacketLimits) -> Self {
        let modes = if encoding == Encoding::AmrWb { Band::Wide.modes() & !limits.barred_modes() } else { 0 };
        Self { encoding, mode: modes.checked_ilog2().unwrap_or(0) as u8 }
    }

    /// That of a listener who may hear a mix. `call` is the call's own encoding.
    fn of_listener(Variant { delivery, format }: Variant, call: Option<Encoding>) -> Option<Self> {
        match delivery {
            Delivery::Mixed => Some(Self::within(call?, format.limits)),
            Delivery::Converted(encoding) => Some(Self::within(encoding, format.limits)),
            _ => None,
        }
    }
}

impl VoicePacket {
    fn form(&self) -> Form {
        Form { payload_type: 0, content: Content::Voice(self.coding.framing()), event_khz: 0 }
    }

    /// One of so many equal parts of it. Only G.711 can have more than one.
    fn part(&self, index: u16, parts: u16) -> Datagram {
        let len = self.payload.len() / usize::from(parts);
        let (start, sequence) = (usize::from(index) * len, self.header.sequence.wrapping_mul(parts));
        let header = rtp::Header {
            marker: self.header.marker && index == 0,
            sequence: sequence.wrapping_add(index),
            timestamp: self.header.timestamp.wrapping_add(start as u32),
            ..self.header
        };
        header.emit().into_iter().chain(self.payload.iter().copied().skip(start).take(len)).collect()
    }
}

impl Call {
    /// The outgrown table comes back, if there was one.
    pub fn grow_desks(&mut self, larger: &mut Option<Box<Desks>>) {
        match (&mut self.legs.desks, &mut *larger) {
            (Some(desks), Some(larger)) => desks.grow(larger),
            (None, _) => self.legs.desks = larger.take(),
            (Some(_), None) => {}
        }
    }

    /// Whether the converter is to mix all that passes the gate for an operator.
    pub fn set_monitored(&mut self, is_monitored: bool) {
        self.legs.desks.iter_mut().for_each(|desks| desks.is_monitored = is_monitored);
    }

    pub(super) fn mix_coding_of(&self, member: MemberId) -> Option<Coding> {
        let leg = self.legs.get(member).filter(|leg| leg.is_listed)?;
        Coding::of_listener(leg.variant(), self.listeners.encoding)
    }

    /// Gives the converter a packet that has passed the gate, if anyone needs that. Returns whether it is to
    /// be forwarded as well, which it is unless its talker has a codec of its own.
    #[inline(never)]
    pub(super) fn convert(&mut self, speech: &Speech, packet: &rtp::Packet, out: &mut impl Output) -> bool {
        let own_encoding = match self.legs.get(speech.talker).map(|leg| leg.hearing) {
            Some(Hearing::Converted(encoding)) => Some(encoding),
            _ => None,
        };
        if let Some(job) = self.job_for(speech, packet, own_encoding)
            && let Some(desks) = &self.legs.desks
            && !out.convert(desks.serial, Job::Voice(job))
        {
            out.count_drops(DropReason::Unconverted, 1);
        }
        own_encoding.is_none()
    }

    fn job_for(&mut self, speech: &Speech, packet: &rtp::Packet, own: Option<Encoding>) -> Option<VoiceJob> {
        let Content::Voice(framing) = speech.form.content else { return None };
        let (desks, call_encoding) = (self.legs.desks.as_ref()?, self.listeners.encoding);
        let (is_heard_here, has_one_voice) =
            (!matches!(speech.verdict.gate, Gate::OnlyTo(_)), self.floor.has_one_voice());

        let mut listeners = ArrayVec::<(Coding, usize), _>::new();
        let (mut is_mixed, mut has_listener_of_call_codec) = (is_heard_here && desks.is_monitored, false);
        for group in self.listeners.by_variant() {
            let variant = group[0].variant;
            has_listener_of_call_codec |= !matches!(variant.delivery, Delivery::Converted(_));
            let Some(coding) = Coding::of_listener(variant, call_encoding).filter(|_| is_heard_here) else {
                continue;
            };
            if variant.delivery == Delivery::Mixed && has_one_voice {
                is_mixed |= speech.arrived < desks.tones_until;
                continue;
            }
            is_mixed |= group.len() > 1 || group[0].to.member != speech.talker;
            match listeners.iter_mut().find(|(listed, _)| *listed == coding) {
                Some((_, count)) => *count += group.len(),
                None => drop(listeners.try_push((coding, group.len()))),
            }
        }
        let relay = call_encoding.filter(|_| own.is_some() && has_listener_of_call_codec);
        (is_mixed || relay.is_some()).then_some(())?;
        Some(VoiceJob {
            talker: speech.talker,
            burst: self.legs.idles,
            header: rtp::Header { ssrc: speech.verdict.ssrc, ..packet.header() },
            encoding: own.or(call_encoding)?,
            framing,
            payload: packet.payload().try_into().ok()?,
            is_alone: has_one_voice && self.floor.settings().floor_control,
            relay: relay.map(|encoding| (Coding::within(encoding, self.listeners.limits()), *speech.verdict)),
            talker_hears: self.mix_coding_of(speech.talker),
            listeners,
            is_monitored: is_heard_here && desks.is_monitored,
        })
    }

    /// Sends what the converter has made for the call with this serial number, which may have ended since.
    pub fn send_converted(&mut self, serial: u64, converted: &Converted, now: Time, out: &mut impl Output) {
        let Some(desks) = self.legs.desks.as_mut().filter(|desks| desks.serial == serial) else { return };
        match *converted {
            _ if self.floor.has_ended() => {}
            Converted::Relayed { talker, ref verdict, is_filler, ref packet } => {
                self.relay(talker, Some(verdict).filter(|_| !is_filler), packet, now, out);
            }
            Converted::Mixed { ref except, ref packet } => {
                self.send_mix(packet, |member| !except.contains(&member), now, out);
            }
            Converted::MixedFor { listener, has_tone, ref packet } => {
                if has_tone {
                    desks.note_tone(listener, now);
                }
                self.send_mix(packet, |member| member == listener, now, out);
            }
            Converted::Dropped(reason) => out.count_drops(reason, 1),
        }
    }

    /// Voice that passed the gate keeps its `verdict`, or a Floor Release would cut off its last word.
    fn relay(
        &mut self,
        talker: MemberId,
        verdict: Option<&Verdict>,
        packet: &VoicePacket,
        now: Time,
        out: &mut impl Output,
    ) {
        let voice = Voice { ssrc: packet.header.ssrc, tag: None };
        let verdict = &verdict.copied().unwrap_or_else(|| self.floor.peek_verdict(talker, voice, now));
        let Some(leg) = self.legs.get(talker).filter(|_| self.floor.member_state(talker).is_active()) else {
            return;
        };
        if verdict.gate == Gate::Shut || self.listeners.encoding != Some(packet.coding.encoding) {
            return;
        }
        let (datagram, was_split) = (packet.part(0, 1), leg.added_packets != 0);
        let incoming = Incoming { packet: &datagram, tag: None, via: &[] };
        let speech = Speech { talker, incoming, verdict, form: packet.form(), is_srtp: false, arrived: now };
        if let Err(reason) =
            self.forward(Source { member: talker, port: 0, arrived: now }, &speech, was_split, out)
        {
            out.count_drops(reason, 1);
        }
    }

    fn send_mix(
        &mut self,
        packet: &VoicePacket,
        is_for: impl Fn(MemberId) -> bool,
        now: Time,
        out: &mut impl Output,
    ) {
        let (Some(streams), Some(desks)) = (&mut self.streams, &self.legs.desks) else { return };
        let (call_encoding, has_one_voice) = (self.listeners.encoding, self.floor.has_one_voice());
        let mut is_save_due = false;
        for group in self.listeners.by_variant() {
            let variant @ Variant { delivery, format } = group[0].variant;
            if Coding::of_listener(variant, call_encoding) != Some(packet.coding) {
                continue;
            }
            let is_hearer = |listener: &&mut Listener| {
                let member = listener.to.member;
                // One who has the call's codec gets a single talker's own packets.
                is_for(member)
                    && (delivery != Delivery::Mixed || !has_one_voice || desks.hears_tone(member, now))
            };
            // G.711's frames count as 10 ms.
            let is_halved =
                packet.coding.encoding != Encoding::AmrWb && format.limits.max_frames() == Some(1);
            let parts = 1 + u16::from(is_halved);
            for index in 0..parts {
                let mut buffer = [0; size_of::<Datagram>()];
                let Some(copy) = rewrite(&packet.part(index, parts), packet.form(), format, &mut buffer)
                else {
                    continue;
                };
                let hearers = group.iter_mut().filter(is_hearer);
                self.voice_sent += streams.send_mix((copy, now), hearers, self.legs.ssrc, out);
                is_save_due |= streams.count_towards_save();
            }
        }
        self.legs.unsaved |= is_save_due;
    }
}
