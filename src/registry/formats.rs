//! What follows from a leg's offer and answer for its voice: the payload types of each direction, and its limits.

use super::record::{CallRecord, Exchange, Participant};
use crate::call::{AudioFormat, Content, EventFormat, PacketLimits, SentTypes};
use crate::wire::amr::Framing;
use crate::wire::packing::Packing;
use crate::wire::sdp::{Encoding, Format, Limits, Meaning, Media, Numbers, Terms};

impl CallRecord {
    pub fn packing(&self) -> Packing {
        self.media.as_ref().map_or(Packing::Opaque, |media| media.limits.packing(&media.codec).0)
    }
}

impl Participant {
    /// That of our latest SDP. `None` only while a new leg is being planned.
    pub fn our_format(&self) -> Option<Format> {
        match self.exchange {
            Exchange::WeOffered(format) => Some(format),
            Exchange::TheyOffered { .. } => Some(self.numbers.answering(self.terms.as_ref()?.format)),
        }
    }

    /// What our latest offer says.
    pub fn offered_limits(&self, call: &CallRecord) -> Limits {
        let kept = self.options.rare.as_ref().map(|rare| rare.offered_limits.clone()).unwrap_or_default();
        match &call.media {
            _ if self.options.desk().offer_starts_with.is_some() => kept,
            Some(media) if !Limits::are_in_parameters_of(&media.codec) => {
                Limits { parameters: media.limits.parameters.clone(), ..kept }
            }
            _ => kept,
        }
    }

    /// What it has agreed to or, until it answers, has been offered. A codec of its own limits nobody else.
    pub fn limits(&self) -> Limits {
        match (&self.terms, &self.options.rare) {
            _ if self.options.desk().own_encoding.is_some() => Limits::default(),
            (Some(terms), _) => terms.limits(),
            (None, rare) => rare.as_ref().map(|rare| rare.offered_limits.clone()).unwrap_or_default(),
        }
    }

    /// Whether the call's limits are tighter than those that it has agreed to.
    pub fn needs_offer(&self, call: &CallRecord) -> bool {
        let running = self.terms.as_ref().filter(|terms| terms.has_audio_port()).zip(call.media.as_ref());
        let running = running.filter(|_| self.options.desk().own_encoding.is_none());
        running.is_some_and(|(terms, media)| !terms.limits().keep_to(&media.limits, &media.codec))
    }

    /// What it may send now. `before` is the leg as it was, whose last packets may still be on their way
    /// (RFC 3264 8.3.2).
    pub fn sent_types(&self, before: Option<&Self>) -> SentTypes {
        let offered =
            self.our_format_in_use().filter(|_| self.awaits_answer).into_iter().flat_map(Format::numbers);
        let before =
            before.filter(|before| before.options.desk().own_encoding == self.options.desk().own_encoding);
        let former =
            before.into_iter().flat_map(Self::agreed_numbers).filter(|(_, meaning)| !meaning.is_events());
        let content = |meaning: Meaning| match meaning {
            _ if meaning.is_events() => Content::Events,
            _ => Content::Voice(framing(meaning == Meaning::OctetAlignedVoice)),
        };
        self.agreed_numbers()
            .chain(offered)
            .chain(former)
            .map(|(number, meaning)| (number, content(meaning)))
            .collect()
    }

    fn agreed_numbers(&self) -> impl Iterator<Item = (u8, Meaning)> {
        let formats = self.our_format_in_use().zip(self.terms.as_ref());
        formats.into_iter().flat_map(|(ours, theirs)| ours.agreed_with(theirs.format))
    }

    /// Fills in what version 1 of the store did not keep, from what that release would have sent.
    pub fn complete_from(&mut self, media: &Media) {
        if self.numbers != Numbers::default() {
            return;
        }
        if let Some(terms) = self.terms.as_ref().filter(|terms| terms.has_audio_port()) {
            self.numbers.bind_all(terms.format);
        }
        if let Exchange::WeOffered(format) = &mut self.exchange {
            let mut spare = (96..).filter(|&spare| format.numbers().all(|(number, _)| number != spare));
            format.other_framing = spare.next().filter(|_| media.repacks() && !self.options.single_format);
            self.numbers.bind_all(*format);
            if self.numbers != Numbers::default() {
                self.options
                    .edit_rare(|rare| rare.offered_limits = media.limits.without_passed_on(&media.codec));
            }
        }
    }
}

/// The form in which a peer with these terms hears the call.
pub fn audio_format(terms: &Terms, own_encoding: Option<Encoding>, call: &CallRecord) -> AudioFormat {
    let Format { payload_type, octet_aligned, events, .. } = terms.format;
    // SRTP cannot be read, so there the legs have all agreed to the same.
    let own_media = own_encoding.map(|encoding| Media::usual(encoding.codec().clone(), false));
    let limits = own_media.as_ref().or(call.media.as_ref()).filter(|media| !media.srtp).map_or(
        PacketLimits::NONE,
        |media| {
            let limits = terms.limits();
            let max_frames = match media.limits.packing(&media.codec) {
                (Packing::Opaque, _) => None,
                (_, frame_ms) => {
                    limits.max_ptime.zip(frame_ms).map(|(max_ptime, frame_ms)| max_ptime / frame_ms)
                }
            };
            PacketLimits::new(limits.barred_modes(&media.codec), max_frames)
        },
    );
    let events = events.map(|(number, clock)| EventFormat::new(number, clock));
    AudioFormat { payload_type, framing: framing(octet_aligned), events, limits }
}

fn framing(octet_aligned: bool) -> Framing {
    if octet_aligned { Framing::OctetAligned } else { Framing::BandwidthEfficient }
}
