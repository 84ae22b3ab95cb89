//! Telling voice from RTP that only keeps a NAT open (RFC 6263 4.6). That draws no Floor Revoke and holds no floor.

use super::fan_out::Incoming;
use super::limit::Rate;
use super::rewrite::Form;
use super::{Call, DropReason, Source};
use crate::floor::{Gate, Time, Verdict, Voice};
use crate::wire::keep_alive::{SRTP_TRAILER_LENS, may_be_srtp_trailer, shortest_srtp_speech};
use crate::wire::rtp;

/// A keep-alive of a type that was not agreed has little or no payload. Any more is meant to be heard.
pub(super) const MAX_KEEP_ALIVE_PAYLOAD: usize = 4;

impl Call {
    /// The form of a packet that is not a keep-alive. One that may be either comes with its verdict: it is
    /// forwarded, but the floor machines are not to know of it.
    #[inline(always)]
    pub(super) fn sift(
        &mut self,
        from: Source,
        (incoming, packet): (&Incoming, &rtp::Packet),
        now: Time,
    ) -> Result<(Form, Option<Verdict>), DropReason> {
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        let rtp::Header { payload_type, ssrc, .. } = packet.header();
        // SRTP's padding is encrypted, so there only the whole length can tell.
        let len = if leg.srtp { incoming.packet.len() - packet.header_len() } else { packet.payload().len() };
        let sifted = match leg.form_of(payload_type).filter(|_| len > 0) {
            Some(form) if !leg.srtp || !SRTP_TRAILER_LENS.contains(&len) => {
                leg.symptoms.hear_voice();
                return Ok((form, None));
            }
            Some(form) => {
                self.sift_short_srtp(from, Voice { ssrc, tag: incoming.tag }, len, now).map(|it| (form, it))
            }
            None => {
                if len > if leg.srtp { *SRTP_TRAILER_LENS.end() } else { MAX_KEEP_ALIVE_PAYLOAD } {
                    leg.symptoms.hear_unknown_payload_type(payload_type);
                }
                Err(DropReason::KeepAlive)
            }
        };
        sifted.inspect_err(|_| self.floor.note_ssrc(from.member, ssrc))
    }

    /// It may be empty, comfort noise, or the thinnest speech under a short tag. Only its pace shows the last.
    #[cold]
    fn sift_short_srtp(
        &mut self,
        from: Source,
        voice: Voice,
        len: usize,
        now: Time,
    ) -> Result<Option<Verdict>, DropReason> {
        let verdict = self.floor.peek_verdict(from.member, voice, now);
        let leg = self.legs.get_mut(from.member).ok_or(DropReason::UnknownSource)?;
        let is_permitted = verdict.gate != Gate::Shut;
        let is_voice = is_permitted && !may_be_srtp_trailer(len)
            || len >= shortest_srtp_speech(self.listeners.packing)
                && !leg.voice_bucket.admits(Rate::KEEP_ALIVE, from.arrived);
        match (is_voice, is_permitted) {
            (true, _) => {
                leg.symptoms.hear_voice();
                Ok(None)
            }
            (false, true) => Ok(Some(verdict)),
            (false, false) => Err(DropReason::KeepAlive),
        }
    }
}
