//! What follows from `transcode` and `floor_by`: a leg's own codec, how it hears the call, and what it cannot have.

use super::error::Error;
use super::record::{CallRecord, DeskOptions, Exchange, FloorBy, Options, Participant};
use crate::audio;
use crate::call::Hearing;
use crate::wire::sdp::{Codec, Encoding, Format};

impl CallRecord {
    /// `None` if the gateway cannot decode its voice.
    pub fn encoding(&self) -> Option<Encoding> {
        self.codec_in_use().encoding().filter(|_| !self.is_srtp())
    }
}

impl Options {
    pub fn desk(&self) -> DeskOptions {
        self.rare.as_ref().map(|rare| rare.desk).unwrap_or_default()
    }

    pub fn has_keypad(&self) -> bool {
        self.desk().floor_by == FloorBy::Dtmf
    }

    /// The field for which it needs the call's converter, if any.
    pub fn desk_field(&self) -> Option<&'static str> {
        self.desk().transcode.then_some("transcode").or(self.has_keypad().then_some("floor_by"))
    }

    /// The field for which it hears a continuous stream, if any.
    pub fn stream_field(&self) -> Option<&'static str> {
        self.desk_field().or(self.continuous_stream.then_some("continuous_stream"))
    }
}

impl Participant {
    /// That of its terms.
    pub fn codec<'a>(&self, call: &'a CallRecord) -> &'a Codec {
        self.options.desk().own_encoding.map_or(call.codec_in_use(), |encoding| encoding.codec())
    }

    /// Like [`our_format`](Self::our_format), but of an offer with several codecs the one that was taken.
    pub fn our_format_in_use(&self) -> Option<Format> {
        match (self.exchange, self.options.desk().own_encoding) {
            (Exchange::WeOffered(format), Some(encoding)) => Some(self.numbers.offered_in(encoding, format)),
            _ => self.our_format(),
        }
    }

    pub fn hearing(&self, call: &CallRecord) -> Hearing {
        match self.options.desk().own_encoding {
            Some(encoding) => Hearing::Converted(encoding),
            None if self.options.desk_field().is_some() && call.encoding().is_some() => Hearing::Mixed,
            None if self.options.stream_field().is_some() => Hearing::OneStream,
            None => Hearing::EachTalker,
        }
    }

    pub fn check_call_is_clear(&self, call: &CallRecord) -> Result<(), Error> {
        let why = "the call carries SRTP, whose headers only the phones can change";
        self.options
            .stream_field()
            .filter(|_| call.is_srtp())
            .map_or(Ok(()), |field| Err(Error::invalid(field, why)))
    }

    /// After its offer or answer has been read.
    pub fn check_hearing(&self, call: &CallRecord) -> Result<(), Error> {
        self.check_call_is_clear(call)?;
        let Some(field) = self.options.desk_field() else { return Ok(()) };
        if self.options.srtp == Some(true) || self.terms.as_ref().is_some_and(|terms| terms.profile.is_srtp())
        {
            return Err(Error::invalid(field, "it needs clear RTP, and SRTP is end to end"));
        }
        if self.options.has_keypad() && self.floor_channel {
            return Err(Error::invalid(
                "floor_by",
                "dtmf is for a phone with no floor channel, and this has one",
            ));
        }
        if [call.encoding(), self.options.desk().own_encoding].contains(&Some(Encoding::AmrWb)) {
            audio::check_libraries().map_err(|why| Error::invalid(field, why))?;
        }
        Ok(())
    }
}
