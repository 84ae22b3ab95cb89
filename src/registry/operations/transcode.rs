//! Offer and answer for a leg with `transcode`.
//!
//! In an AMR-WB call, a phone that has AMR-WB is negotiated like any other. Otherwise the leg gets a codec of
//! its own. Its terms are then its own too: they settle nothing for the call, and the call's do not bind it.

use std::borrow::Cow;

use super::negotiate::Negotiator;
use crate::registry::record::{Exchange, Participant};
use crate::wire::sdp::{Agreement, Codec, Encoding, Limits, Media, Negotiation, Offer, SdpError, Session};

impl<'a, Others: Iterator<Item = Cow<'a, Participant>> + Clone> Negotiator<'a, Others> {
    /// Whether our next offer is to have all three codecs.
    pub(super) fn is_to_offer_all(&self, leg: &Participant) -> bool {
        let desk = leg.options.desk();
        let may_choose = !leg.options.single_format && self.record.encoding().is_some();
        desk.transcode && (may_choose || desk.own_encoding.is_some())
    }

    /// The format that is kept is that of its AMR-WB.
    pub(super) fn offer_all(&mut self, leg: &mut Participant, we_offered: bool) {
        let (desk, usual) = (leg.options.desk(), Media::usual(Codec::AMR_WB, false));
        let media = self.record.media.as_ref().filter(|media| media.repacks()).unwrap_or(&usual);
        let has_amr_wb = leg.terms.as_ref().is_some_and(|terms| terms.has_audio_port())
            && *leg.codec(self.record) == Codec::AMR_WB;
        let ours = leg
            .our_format()
            .filter(|_| if we_offered { desk.offer_starts_with.is_some() } else { has_amr_wb });
        let format = leg.numbers.offering_with_g711(media, ours);
        let first = desk.own_encoding.or(self.record.encoding());
        leg.options.edit_rare(|rare| {
            (rare.offered_limits, rare.desk.offer_starts_with) = (media.limits.clone(), first);
        });
        (leg.exchange, leg.awaits_answer) = (Exchange::WeOffered(format), true);
    }

    /// Takes the first of the peer's codecs that fits. `offer` is ours, if this SDP answers it.
    pub(super) fn agree_on_any<'p>(
        &mut self,
        leg: &mut Participant,
        session: &Session<'p>,
        offer: Option<&Offer>,
    ) -> Result<Agreement<'p>, SdpError> {
        let (present, of_call) = (leg.options.desk().own_encoding, self.record.encoding());
        let mut listed: Vec<_> = session.encodings().collect();
        if offer.is_none() {
            listed.sort_by_key(|&encoding| (Some(encoding) != present, Some(encoding) != of_call));
        }
        let is_shared = |encoding| encoding == Encoding::AmrWb && of_call == Some(encoding);
        let choices = listed.iter().map(|&encoding| Some(encoding).filter(|&it| !is_shared(it)));

        let mut refusal = None;
        // A stream that is switched off lists none, and stays as it was.
        for own in choices.chain(listed.is_empty().then_some(present)) {
            let before = leg.terms.clone().filter(|_| own == present);
            let outcome = match own {
                None => self.agree_with_call(leg, before.as_ref(), session, offer),
                Some(encoding) => {
                    let offer = offer.map(|offer| Offer {
                        format: leg.numbers.offered_in(encoding, offer.format),
                        limits: if encoding == Encoding::AmrWb {
                            offer.limits.clone()
                        } else {
                            Limits::default()
                        },
                    });
                    let (media, wanted, numbers) = (&mut None, Some(encoding.codec()), &mut leg.numbers);
                    let alone = Negotiation {
                        media,
                        wanted,
                        has_others: &|| false,
                        numbers,
                        before: before.as_ref(),
                    };
                    alone.read(session, offer.as_ref())
                }
            };
            match outcome {
                Ok(agreement) => {
                    leg.options.edit_rare(|rare| rare.desk.own_encoding = own);
                    return Ok(agreement);
                }
                Err(error) => refusal = refusal.or(Some(error)),
            }
        }
        Err(refusal.expect("there was a choice to try"))
    }

    /// Whether the call has no codec yet, but has a leg that will need to convert it.
    pub(super) fn awaits_convertible_codec(&self) -> bool {
        self.record.media.is_none() && self.others.clone().any(|leg| leg.options.desk_field().is_some())
    }
}
