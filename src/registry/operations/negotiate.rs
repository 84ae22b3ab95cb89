//! The part of a plan that moves a leg's offer and answer on.

use std::borrow::Cow;

use crate::call::Channel;
use crate::registry::error::{Error, ErrorKind};
use crate::registry::id;
use crate::registry::record::{CallRecord, Exchange, Participant};
use crate::registry::request::{LegUpdate, Patch};
use crate::wire::sdp::{
    self, Agreement, Limits, Media, Negotiation, Numbers, Offer, SdpError, Session, Stream, Terms,
};

/// The SDP of this request, so that an error can name one of its lines.
pub struct GivenSdp<'a> {
    pub field: &'static str,
    streams: [Option<Stream<'a>>; 3],
}

impl GivenSdp<'_> {
    const NONE: Self = Self { field: "latch_from", streams: [None; 3] };

    pub fn error_in(&self, channel: Channel, the_port: bool, why: String) -> Error {
        match self.streams[channel as usize] {
            Some(stream) => Error::invalid(
                self.field,
                if the_port { stream.port_line } else { stream.ip_line }.error(why),
            ),
            None => Error::invalid(self.field, why),
        }
    }
}

/// One leg's place in a plan.
pub struct Negotiator<'a, Others> {
    /// The plan's copy.
    pub record: &'a mut CallRecord,
    /// The call's other legs, both as they are and as the plan has them so far.
    pub others: Others,
    pub is_new: bool,
}

impl<'a, Others: Iterator<Item = Cow<'a, Participant>> + Clone> Negotiator<'a, Others> {
    pub fn negotiate<'p>(
        &mut self,
        leg: &mut Participant,
        patch: &'p LegUpdate,
    ) -> Result<GivenSdp<'p>, Error> {
        let we_offered = !self.is_new && matches!(leg.exchange, Exchange::WeOffered(_));
        let is_unanswered = we_offered && leg.terms.is_none() && patch.answer.value().is_none();
        if is_unanswered && self.others.clone().next().is_none() {
            // Only our own unanswered offer to this leg has settled the media, so it may yet change.
            (self.record.media, leg.numbers) = (None, Numbers::default());
        }
        match (&patch.offer, patch.answer.value()) {
            (Patch::Set(_), Some(_)) => Err(Error::invalid("answer", "give an offer or an answer, not both")),
            (Patch::Set(offer), None) => {
                let fingerprint = id::fingerprint(&[offer.as_bytes()]);
                if !matches!(leg.exchange, Exchange::TheyOffered { fingerprint: same, .. } if same == fingerprint)
                {
                    leg.exchange = Exchange::TheyOffered { fingerprint, implicit: false };
                }
                leg.options.edit_rare(|rare| rare.offered_limits = Limits::default());
                self.read_sdp(leg, offer)
            }
            (_, Some(_)) if !we_offered => {
                Err(Error::conflict("answer", "the gateway has made no offer; \"offer\": null asks for one"))
            }
            (_, Some(answer)) => self.settle_media(leg).and_then(|()| self.read_sdp(leg, answer)),
            (Patch::Keep, None) if !self.is_new && !we_offered => Ok(GivenSdp::NONE),
            (Patch::Keep, None) if we_offered && self.record.media.is_some() => {
                self.settle_media(leg).map(|()| GivenSdp::NONE)
            }
            (_, None) => self.make_offer(leg, we_offered).map(|()| GivenSdp::NONE),
        }
    }

    /// Gives the call the usual media if it has none, and checks the leg's `srtp` against it.
    fn settle_media(&mut self, leg: &Participant) -> Result<(), Error> {
        let (record, srtp) = (&mut *self.record, leg.options.srtp);
        let codec = record.codec_in_use().clone();
        let media = record.media.get_or_insert_with(|| Media::usual(codec, srtp.unwrap_or(false)));
        if srtp.is_some_and(|srtp| srtp != media.srtp) {
            let kind = if media.srtp { "SRTP" } else { "clear RTP" };
            return Err(Error::invalid(
                "srtp",
                format_args!("the call carries {kind}, and SRTP is end to end"),
            ));
        }
        Ok(())
    }

    fn make_offer(&mut self, leg: &mut Participant, we_offered: bool) -> Result<(), Error> {
        let is_repeated = we_offered && self.record.media.is_some();
        self.settle_media(leg)?;
        let media = self.record.media.as_ref().expect("it has just been settled");

        let theirs = leg.terms.as_ref().filter(|terms| terms.has_audio_port()).map(|terms| terms.format);
        let ours = leg.our_format().filter(|_| is_repeated || !we_offered && theirs.is_some());
        let format = leg.numbers.offering(media, ours, theirs, leg.options.single_format);
        leg.options.edit_rare(|rare| rare.offered_limits = media.limits.without_passed_on(&media.codec));
        leg.offers_tags |= leg.is_link() && !we_offered;
        (leg.exchange, leg.awaits_answer) = (Exchange::WeOffered(format), true);
        Ok(())
    }

    fn read_sdp<'p>(&mut self, leg: &mut Participant, text: &'p str) -> Result<GivenSdp<'p>, Error> {
        let (record, others) = (&mut *self.record, &self.others);
        let (field, offer) = match leg.exchange {
            Exchange::WeOffered(format) => {
                ("answer", Some(Offer { format, limits: leg.offered_limits(record) }))
            }
            Exchange::TheyOffered { .. } => ("offer", None),
        };
        let refuse = |error: SdpError| match Error::invalid(field, error) {
            error if text.len() > sdp::MAX_LEN => Error { kind: ErrorKind::TooLarge, ..error },
            error => error,
        };
        let session = Session::parse(text).map_err(refuse)?;
        if let Some(media) = record.media.as_mut().filter(|_| !self.is_new) {
            media.relax_to(others.clone().map(|leg| leg.limits()));
        }
        let is_bound = |terms: &Terms| terms.has_audio_port() && terms.has_known_limits;
        let negotiation = Negotiation {
            media: &mut record.media,
            wanted: record.codec.as_deref(),
            has_others: &|| others.clone().any(|leg| leg.terms.as_ref().is_some_and(is_bound)),
            numbers: &mut leg.numbers,
            before: leg.terms.as_ref(),
        };
        let Agreement { mut terms, streams } = negotiation.read(&session, offer.as_ref()).map_err(refuse)?;

        // A stream that is held with port 0 need not repeat what was agreed for it.
        let floor_is_held = leg.floor_channel && terms.has_floor_port() == Some(false);
        if let Some(before) = leg.terms.as_ref().filter(|_| floor_is_held) {
            terms.floor = sdp::FloorParameters { implicit_request: false, ..before.floor };
        }
        leg.floor_channel =
            floor_is_held || record.settings.floor.floor_control && terms.has_floor_port() == Some(true);
        if leg.is_link() && !leg.floor_channel {
            return Err(Error::invalid(field, "a link needs an m=application line for MCPTT"));
        }
        (leg.terms, leg.awaits_answer) = (Some(terms), false);
        Ok(GivenSdp { field, streams })
    }
}
