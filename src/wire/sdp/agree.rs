//! One step of a leg's offer and answer (RFC 3264): making our offer, or reading the peer's SDP.

use super::fmtp::value_of;
use super::limits::{Setting, Settled, Standing};
use super::payload::Payload;
use super::read::Reading;
use super::{
    Codec, Encoding, Format, Limits, Meaning, Media, Numbers, Profile, SdpError, Section, Session, Stream,
    Terms,
};

/// The audio of an offer of ours.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offer {
    pub format: Format,
    pub limits: Limits,
}

/// A leg and its call, as far as offer and answer need them. A refused SDP changes neither.
pub struct Negotiation<'a> {
    /// The first SDP with audio settles it. Its limits are those of the call's other legs, and this
    /// leg's are added to them.
    pub media: &'a mut Option<Media>,
    /// The codec that signalling asked for.
    pub wanted: Option<&'a Codec>,
    /// Whether another leg has agreed to the call's limits.
    pub has_others: &'a dyn Fn() -> bool,
    pub numbers: &'a mut Numbers,
    /// From the leg's last SDP.
    pub before: Option<&'a Terms>,
}

/// A peer's SDP, accepted.
pub struct Agreement<'s> {
    pub terms: Terms,
    /// Audio, RTCP and floor control, as [`Terms::addresses`] gives them.
    pub streams: [Option<Stream<'s>>; 3],
}

impl Session<'_> {
    /// Those of its codecs that the gateway can convert, in the peer's order.
    pub fn encodings(&self) -> impl Iterator<Item = Encoding> {
        let in_use = self.readings.iter().flatten().filter(|reading| reading.audio.address.port() != 0);
        let usable = in_use.flat_map(|reading| &reading.payloads).filter(|payload| payload.is_usable());
        usable.filter_map(|payload| payload.codec.encoding())
    }

    /// Takes it as the offer of a new leg.
    pub fn agree(&self, media: &mut Option<Media>, wanted: Option<&Codec>) -> Result<Terms, SdpError> {
        let (has_others, numbers) = (media.is_some(), &mut Numbers::default());
        let negotiation = Negotiation { media, wanted, has_others: &|| has_others, numbers, before: None };
        Ok(negotiation.read(self, None)?.terms)
    }
}

impl Numbers {
    /// The format of our next offer. `ours` is that of our last SDP, and `theirs` that of the peer's.
    pub fn offering(
        &mut self,
        media: &Media,
        ours: Option<Format>,
        theirs: Option<Format>,
        single: bool,
    ) -> Format {
        let mut format = ours.unwrap_or(media.format);
        if let Some(theirs) = theirs.filter(|theirs| single && theirs.octet_aligned != format.octet_aligned) {
            format.payload_type = format.other_framing.unwrap_or(theirs.payload_type);
            format.octet_aligned = theirs.octet_aligned;
        }
        let voice = |octet_aligned| Meaning::of_voice(octet_aligned);
        let (first, other) = (voice(format.octet_aligned), voice(!format.octet_aligned));
        if media.srtp {
            format.events = format.events.filter(|_| !single);
            self.bind_all(format);
            return format;
        }

        format.payload_type = self.take(Some(format.payload_type), first).unwrap_or(format.payload_type);
        let events = format.events.or(Format::usual(&media.codec).events).filter(|_| !single);
        format.events = events.and_then(|(number, clock)| {
            Some((self.take(Some(number), Meaning::of_events(clock.into()))?, clock))
        });
        format.other_framing =
            if media.repacks() && !single { self.take(format.other_framing, other) } else { None };
        format
    }

    /// Likewise for the AMR-WB of an offer that has PCMU and PCMA too. Those need events at their own rate.
    pub fn offering_with_g711(&mut self, media: &Media, ours: Option<Format>) -> Format {
        let format = self.offering(media, ours, None, false);
        self.take(None, Meaning::NarrowEvents);
        format
    }

    /// The format that one codec has in such an offer.
    pub fn offered_in(&self, encoding: Encoding, amr_wb: Format) -> Format {
        if encoding == Encoding::AmrWb {
            return amr_wb;
        }
        let events = amr_wb.events.filter(|&(_, clock)| clock == 8000);
        let events = events.or(self.ours(None, Meaning::NarrowEvents).map(|number| (number, 8000)));
        Format { events, ..Format::usual(encoding.codec()) }
    }
}

impl Negotiation<'_> {
    /// Takes the first audio line that fits. `offer` is ours, if this SDP answers it.
    pub fn read<'s>(
        mut self,
        session: &Session<'s>,
        offer: Option<&Offer>,
    ) -> Result<Agreement<'s>, SdpError> {
        let mut refusal = None;
        for reading in self.in_order_of_trial(session) {
            match reading.as_ref().map_err(SdpError::clone).and_then(|it| self.take(it, offer)) {
                Ok(agreement) => return Ok(agreement),
                Err(error) => refusal = refusal.or(Some(error)),
            }
        }
        Err(refusal.expect("a session has an audio line"))
    }

    /// Of several lines that are all switched off, the leg's is the one that it had before.
    fn in_order_of_trial<'r, 's>(
        &self,
        session: &'r Session<'s>,
    ) -> impl Iterator<Item = &'r Result<Reading<'s>, SdpError>> + use<'r, 's> {
        let place = |layout: &[Section]| layout.iter().position(|section| *section == Section::Audio);
        let earlier = self.before.and_then(|before| place(before.layout()));
        let is_held = |it: &Reading| it.audio.address.port() == 0 && place(&it.layout) == earlier;
        let held = session.readings.iter().find(|reading| reading.as_ref().is_ok_and(is_held));
        held.into_iter().chain(&session.readings)
    }

    fn take<'s>(&mut self, reading: &Reading<'s>, offer: Option<&Offer>) -> Result<Agreement<'s>, SdpError> {
        let (format, limits, has_known_limits) = match self.before {
            _ if reading.audio.address.port() != 0 => {
                let (format, limits) = self.take_audio(reading, offer)?;
                (format, limits, true)
            }
            // A stream that is switched off need not repeat what was agreed for it.
            Some(before) => (before.format, before.limits(), before.has_known_limits),
            None => {
                let payload_type = reading.payloads.first().map_or(0, |payload| payload.payload_type);
                (Format { payload_type, ..Format::default() }, Limits::default(), true)
            }
        };
        if let Some(media) = self.media.as_mut() {
            media.limits.tighten(&limits, &media.codec);
        }
        let mut terms = Terms::of_streams(reading.written_addresses(), &reading.layout, limits);
        (terms.rtcp_mux, terms.profile, terms.direction) =
            (reading.rtcp_mux, reading.profile, reading.direction);
        (terms.format, terms.has_known_limits) = (format, has_known_limits);
        (terms.ssrc, terms.floor) = (reading.ssrc, reading.floor_parameters);
        Ok(Agreement { terms, streams: reading.streams() })
    }

    fn take_audio(&mut self, reading: &Reading, offer: Option<&Offer>) -> Result<(Format, Limits), SdpError> {
        let srtp = reading.profile.is_srtp();
        let codec = self.pick_codec(reading)?;
        self.check_profile(reading)?;
        let mut fitting = self.fitting(reading, codec, offer)?;
        // Rather a format that we offered, and then one that leaves the other legs as they are.
        fitting.sort_by_key(|(payload, settled)| match offer {
            Some(offer) => !offer.format.has(payload.meaning(codec)),
            None => settled.tightens,
        });
        let (payload, Settled { limits, .. }) = fitting.remove(0);

        let other = Meaning::of_voice(!payload.octet_aligned());
        let other_framing = fitting.iter().map(|(payload, _)| payload).find(|it| it.meaning(codec) == other);
        let mut format = Format {
            payload_type: payload.payload_type,
            octet_aligned: payload.octet_aligned(),
            other_framing: other_framing
                .filter(|_| offer.is_some_and(|it| it.format.has(other)))
                .map(|it| it.payload_type),
            events: self.pick_events(reading, codec, offer),
        };
        if srtp && offer.is_some_and(|offer| offer.format.events != format.events) {
            format.events = None;
        }
        self.note_numbers(reading, codec, format, offer.is_none());
        self.media.get_or_insert_with(|| Media {
            codec: codec.clone(),
            srtp,
            format,
            limits: limits.clone(),
        });
        Ok((format, limits))
    }

    fn pick_codec<'r>(&self, reading: &'r Reading) -> Result<&'r Codec, SdpError> {
        let usable = || reading.payloads.iter().filter(|payload| payload.is_usable()).map(|it| &it.codec);
        let wanted = self.media.as_ref().map(|media| &media.codec).or(self.wanted);
        let codec = match wanted {
            Some(wanted) => usable().find(|codec| *codec == wanted),
            None => usable().find(|codec| **codec == Codec::AMR_WB).or_else(|| usable().next()),
        };
        codec.ok_or_else(|| {
            let names: Vec<String> = reading.payloads.iter().take(32).map(Payload::name).collect();
            let theirs =
                if names.is_empty() { "none with a readable a=rtpmap".into() } else { names.join(", ") };
            let ours = wanted.map_or("a voice codec such as AMR-WB/16000".into(), Codec::to_string);
            reading.error(format_args!("no common codec: the call needs {ours}, and this has {theirs}"))
        })
    }

    fn check_profile(&self, reading: &Reading) -> Result<(), SdpError> {
        let (srtp, theirs) = (reading.profile.is_srtp(), reading.profile.name());
        if let Some(attribute) = reading.keying.filter(|_| srtp) {
            let why = "SRTP passes from end to end, so the gateway has no key to answer with";
            return Err(reading.error(format_args!("{theirs} with a={attribute} cannot be used: {why}")));
        }
        match self.media.as_ref().filter(|media| media.srtp != srtp) {
            Some(media) => {
                let ours = Profile::plain(media.srtp).name();
                Err(reading
                    .error(format_args!("the call is {ours} and this is {theirs}: SRTP is end to end")))
            }
            None => Ok(()),
        }
    }

    /// The formats of `codec` that the call can use, in the peer's order. If there is none, why not the first.
    fn fitting<'r, 's>(
        &self,
        reading: &'r Reading<'s>,
        codec: &Codec,
        offer: Option<&Offer>,
    ) -> Result<Vec<(&'r Payload<'s>, Settled)>, SdpError> {
        let (none, before) = (Limits::default(), self.before.map(Terms::limits));
        let setting = Setting {
            codec,
            srtp: reading.profile.is_srtp(),
            call: self.media.as_ref().map_or(&none, |media| &media.limits),
            offered: offer.map(|offer| &offer.limits),
            standing: match &before {
                Some(_) if self.before.is_some_and(|before| !before.has_known_limits) => Standing::Unknown,
                Some(before) => Standing::Agreed(before),
                None => Standing::New,
            },
            has_others: self.has_others,
        };
        let (mut fitting, mut refusal) = (Vec::new(), None);
        for payload in reading.payloads.iter().filter(|it| it.codec == *codec && it.is_usable()) {
            // Some clients put it among the codec's parameters.
            let max_ptime =
                reading.max_ptime.or_else(|| value_of(payload.parameters, "maxptime")?.parse().ok());
            match self.check_rewriting(payload).and_then(|()| setting.settle(payload.parameters, max_ptime)) {
                Ok(settled) => fitting.push((payload, settled)),
                Err(why) => refusal = refusal.or(Some(why)),
            }
        }
        match refusal.filter(|_| fitting.is_empty()) {
            Some(why) => Err(reading.error(why)),
            None => Ok(fitting),
        }
    }

    fn check_rewriting(&self, payload: &Payload) -> Result<(), String> {
        let Some(media) = self.media.as_ref() else { return Ok(()) };
        let has_the_framing = media.repacks() || payload.octet_aligned() == media.format.octet_aligned;
        if has_the_framing && (!media.srtp || payload.payload_type == media.format.payload_type) {
            return Ok(());
        }
        let ours = describe(&media.codec, media.format.payload_type, media.format.octet_aligned);
        let theirs = describe(&payload.codec, payload.payload_type, payload.octet_aligned());
        let what = if media.srtp { "end-to-end SRTP" } else { "this codec" };
        Err(format!("the call has {ours} and this has {theirs}, and {what} cannot be rewritten"))
    }

    fn pick_events(&self, reading: &Reading, codec: &Codec, offer: Option<&Offer>) -> Option<(u8, u16)> {
        let mut all =
            reading.payloads.iter().filter_map(|it| Some((it.payload_type, it.event_clock(codec)?)));
        if let Some(media) = self.media.as_ref().filter(|media| media.srtp) {
            return all.find(|&events| Some(events) == media.format.events);
        }
        let best = offer.and_then(|offer| offer.format.events).map_or(codec.clock, |(_, clock)| clock.into());
        all.min_by_key(|&(_, clock)| u32::from(clock) != best)
    }

    /// Remembers the numbers of the peer's SDP, and makes sure that we have one for each that we answer.
    fn note_numbers(&mut self, reading: &Reading, codec: &Codec, format: Format, is_offer: bool) {
        for &number in &reading.payload_types {
            if self.numbers.meaning(number) == Some(Meaning::Unused) {
                let payload = reading.payloads.iter().find(|payload| payload.payload_type == number);
                self.numbers.bind(number, payload.map_or(Meaning::Foreign, |payload| payload.meaning(codec)));
            }
        }
        for (number, meaning) in format.numbers().filter(|_| is_offer) {
            // A peer that gives one of its own numbers a new meaning expects us to follow.
            let earlier = self.before.and_then(|before| before.format.numbers().find(|it| it.0 == number));
            let follows = reading.profile.is_srtp()
                || earlier.is_some_and(|(_, earlier)| earlier != meaning)
                || self.numbers.meaning(number) == Some(Meaning::Foreign);
            if follows || self.numbers.take(Some(number), meaning).is_none() {
                self.numbers.bind(number, meaning);
            }
        }
    }
}

fn describe(codec: &Codec, payload_type: u8, octet_aligned: bool) -> String {
    let framing = match (codec.is_amr(), octet_aligned) {
        (false, _) => "",
        (true, true) => "octet-aligned ",
        (true, false) => "bandwidth-efficient ",
    };
    format!("{framing}{codec} as payload type {payload_type}")
}
