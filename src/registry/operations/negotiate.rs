//! The part of a plan that moves a leg's offer and answer on.

use std::borrow::Cow;

use crate::call::Channel;
use crate::registry::error::{Error, ErrorKind};
use crate::registry::id;
use crate::registry::record::{CallRecord, Exchange, Participant};
use crate::registry::request::{LegUpdate, Patch};
use crate::wire::sdp::{
    self, Agreement, Encoding, Limits, Media, Negotiation, Numbers, Offer, SdpError, Session, Stream, Terms,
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
        let desk = leg.options.desk();
        if !desk.transcode
            && desk.own_encoding.or(desk.offer_starts_with).is_some()
            && patch.offer.value().is_none()
        {
            return Err(Error::conflict(
                "transcode",
                "to turn it off, give an offer with the call's codec too",
            ));
        }
        if desk.transcode {
            // Or the refusal would be for its codec.
            leg.check_call_is_clear(self.record)?;
        }
        let must_be_convertible = self.awaits_convertible_codec();
        let given = self.exchange(leg, patch)?;
        if must_be_convertible && self.record.media.is_some() && self.record.encoding().is_none() {
            let why =
                "the call has a phone with transcode or floor_by, so it needs clear AMR-WB, PCMU or PCMA";
            return Err(Error::invalid(if patch.offer.value().is_some() { "offer" } else { "codec" }, why));
        }
        Ok(given)
    }

    fn exchange<'p>(&mut self, leg: &mut Participant, patch: &'p LegUpdate) -> Result<GivenSdp<'p>, Error> {
        let offered_all = leg.options.desk().offer_starts_with.is_some();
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
                leg.options.edit_rare(|rare| {
                    (rare.offered_limits, rare.desk.offer_starts_with) = (Limits::default(), None)
                });
                self.read_sdp(leg, offer)
            }
            (_, Some(_)) if !we_offered => {
                Err(Error::conflict("answer", "the gateway has made no offer; \"offer\": null asks for one"))
            }
            (_, Some(answer)) if offered_all => self.read_sdp(leg, answer),
            (_, Some(answer)) => self.settle_media(leg).and_then(|()| self.read_sdp(leg, answer)),
            (Patch::Keep, None) if !self.is_new && !we_offered || offered_all && leg.terms.is_some() => {
                Ok(GivenSdp::NONE)
            }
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
        if self.is_to_offer_all(leg) {
            self.offer_all(leg, we_offered);
            return Ok(());
        }
        let offered_all = leg.options.desk().offer_starts_with.is_some();
        let is_repeated = we_offered && !offered_all && self.record.media.is_some();
        leg.options.edit_rare(|rare| rare.desk.offer_starts_with = None);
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
        let (field, offer) = match leg.exchange {
            Exchange::WeOffered(format) => {
                ("answer", Some(Offer { format, limits: leg.offered_limits(self.record) }))
            }
            Exchange::TheyOffered { .. } => ("offer", None),
        };
        let refuse = |error: SdpError| match Error::invalid(field, error) {
            error if text.len() > sdp::MAX_LEN => Error { kind: ErrorKind::TooLarge, ..error },
            error => error,
        };
        let session = Session::parse(text).map_err(refuse)?;
        if let Some(media) = self.record.media.as_mut().filter(|_| !self.is_new) {
            media.relax_to(self.others.clone().map(|leg| leg.limits()));
        }
        let desk = leg.options.desk();
        let may_choose = desk.transcode && offer.is_none() && self.record.encoding().is_some();
        let agreement = if may_choose || desk.offer_starts_with.is_some() {
            self.agree_on_any(leg, &session, offer.as_ref())
        } else {
            let before = leg.terms.clone().filter(|_| desk.own_encoding.is_none());
            leg.options.edit_rare(|rare| rare.desk.own_encoding = None);
            self.agree_with_call(leg, before.as_ref(), &session, offer.as_ref())
        };
        let (Agreement { mut terms, streams }, record) = (agreement.map_err(refuse)?, &*self.record);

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

    /// `before` is what the leg last agreed with the call. The first leg settles the call's codec.
    pub(super) fn agree_with_call<'p>(
        &mut self,
        leg: &mut Participant,
        before: Option<&Terms>,
        session: &Session<'p>,
        offer: Option<&Offer>,
    ) -> Result<Agreement<'p>, SdpError> {
        let convertible = match session.encodings().min() {
            None if leg.options.desk().transcode => Some(Encoding::AmrWb),
            best => best.filter(|_| leg.options.desk_field().is_some() || self.awaits_convertible_codec()),
        };
        let is_bound = |leg: Cow<Participant>| {
            let terms = leg.terms.as_ref().filter(|_| leg.options.desk().own_encoding.is_none());
            terms.is_some_and(|terms| terms.has_audio_port() && terms.has_known_limits)
        };
        let negotiation = Negotiation {
            media: &mut self.record.media,
            wanted: self.record.codec.as_deref().or(convertible.map(|encoding| encoding.codec())),
            has_others: &|| self.others.clone().any(is_bound),
            numbers: &mut leg.numbers,
            before,
        };
        negotiation.read(session, offer)
    }
}
