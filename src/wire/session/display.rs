//! Messages as one line of text, for traces. Octets from the wire are escaped.

use std::fmt::{self, Display, Formatter};

use super::{Kind, MediaStreams, Message};
use crate::wire::app::display::{code, optional, text};

impl Display for Kind {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Display for Message<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}{}", self.kind, if self.ack_required { " (ack required)" } else { "" })?;
        text(f, "session", self.identity.map(|identity| identity.uri))?;
        let session_type = self.identity.map(|identity| identity.session_type);
        code(f, "type", session_type.map(|kind| (kind.0.into(), kind.meaning())))?;
        text(f, "group", self.group)?;
        text(f, "from", self.inviting_user)?;
        text(f, "to", self.invited_user)?;
        code(f, "answer", self.answer_state.map(|state| (state.0, state.meaning())))?;
        code(f, "cause", self.cause.map(|cause| (cause.0, cause.meaning())))?;
        code(f, "reason", self.reason.map(|reason| (reason.0, reason.meaning())))?;
        if let Some(MediaStreams { audio_line, floor_line }) = self.streams {
            write!(f, " lines=[{audio_line}, {floor_line}]")?;
        }
        // It carries a key, so only its size is shown.
        optional(f, "pck_octets", self.pck_message.map(<[u8]>::len))?;
        text(f, "warning", self.warning)
    }
}
