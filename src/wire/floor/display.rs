//! Messages as one line of text, for traces. Octets from the wire are escaped.

use std::fmt::{self, Display, Formatter};

use super::*;
use crate::wire::app::display::{code, list, optional, text};

impl Display for Kind {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Display for Indicator {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let bits = (0..16).rev().map(|bit| Self(1 << bit)).filter(|&bit| self.intersects(bit));
        list(f, bits, |f, bit| match bit.meaning() {
            Some(meaning) => f.write_str(meaning),
            None => write!(f, "{:#06x}", bit.0),
        })
    }
}

impl Display for Message<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}", self.kind)?;
        if self.ack_required {
            f.write_str(" (ack required)")?;
        }
        self.fmt_codes(f)?;
        self.fmt_identities(f)?;
        optional(f, "priority", self.priority)?;
        optional(f, "duration_s", self.duration_s)?;
        optional(f, "position", self.queue_info.map(|info| info.position))?;
        optional(f, "queue_priority", self.queue_info.map(|info| info.priority))?;
        optional(f, "may_request", self.may_request)?;
        optional(f, "media_flows", self.media_flows)?;
        optional(f, "seq", self.sequence)?;
        optional(f, "indicator", self.indicator)?;
        if let Some(ssrc) = self.audio_ssrc {
            write!(f, " ssrc={ssrc:08x}")?;
        }
        for (name, words) in [("ssrcs", self.ssrcs), ("track", self.track_info.map(|track| track.references))]
        {
            if let Some(words) = words {
                write!(f, " {name}=")?;
                list(f, words, |f, word| write!(f, "{:08x}", u32::from_be_bytes(*word)))?;
            }
        }
        Ok(())
    }
}

impl Message<'_> {
    fn fmt_codes(&self, f: &mut Formatter) -> fmt::Result {
        let cause_meaning = |cause| match self.kind {
            Kind::Revoke => RevokeCause(cause).meaning(),
            _ => DenyCause(cause).meaning(),
        };
        optional(f, "of", self.acknowledges.map(|kind| kind.name().trim_start_matches("Floor ")))?;
        for (name, value) in [
            ("cause", self.reject.map(|reject| (reject.cause, cause_meaning(reject.cause)))),
            ("source", self.source.map(|source| (source.0, source.meaning()))),
            ("purpose", self.purpose.map(|purpose| (purpose.0, purpose.meaning()))),
            ("result", self.result.map(|result| (result.0, result.meaning()))),
        ] {
            code(f, name, value)?;
        }
        Ok(())
    }

    fn fmt_identities(&self, f: &mut Formatter) -> fmt::Result {
        for (name, value) in [
            ("phrase", self.reject.map(|reject| reject.phrase).filter(|phrase| !phrase.is_empty())),
            ("talker", self.granted_party),
            ("user", self.user_id),
            ("alias", self.functional_alias),
            ("target", self.revoke_user_id),
        ] {
            text(f, name, value)?;
        }
        for (name, uris) in [("talkers", self.granted_users), ("queued", self.queued_users)] {
            if let Some(uris) = uris {
                write!(f, " {name}=")?;
                list(f, uris.iter(), |f, uri| write!(f, "{}", uri.escape_ascii()))?;
            }
        }
        Ok(())
    }
}
