//! The code points of TS 24.380 8.3.

use crate::wire::app::codes;

/// The kinds of `MCPC` message; each one's value is its subtype without the ack bit (8.3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// Connect (8.3.4), to the client.
    Connect = 0,
    /// Disconnect (8.3.5), to the client.
    Disconnect = 1,
    /// Acknowledge (8.3.6), from the client.
    Acknowledge = 2,
}

impl Kind {
    /// The kind with this subtype, whose ack bit must be clear.
    pub const fn from_subtype(subtype: u8) -> Option<Self> {
        Some(match subtype {
            0 => Self::Connect,
            1 => Self::Disconnect,
            2 => Self::Acknowledge,
            _ => return None,
        })
    }

    /// Whether this message has a variant that asks for an Acknowledge.
    pub const fn may_ask_for_ack(self) -> bool {
        matches!(self, Self::Connect | Self::Disconnect)
    }

    /// The message's name in the specification.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Connect => "Connect",
            Self::Disconnect => "Disconnect",
            Self::Acknowledge => "Acknowledge",
        }
    }
}

codes! {
    /// The kind of call in an MCPTT Session Identity (8.3.3.3). An ad hoc group call has no value of its own.
    SessionType(u8) {
        NONE = 0, "none";
        PRIVATE = 1, "private";
        PREARRANGED = 3, "prearranged";
        CHAT = 4, "chat";
    }
}

codes! {
    /// Whether the called side has answered (8.3.3.6).
    AnswerState(u16) {
        UNCONFIRMED = 0, "unconfirmed";
        CONFIRMED = 1, "confirmed";
    }
}

codes! {
    /// A client's answer in an Acknowledge (8.3.3.8). Codes 3 to 5 rest on one other implementation alone.
    ReasonCode(u16) {
        ACCEPTED = 0, "accepted";
        BUSY = 1, "busy";
        NOT_ACCEPTED = 2, "not accepted";
        AUTHENTICATION_FAILED = 3, "authentication of the MIKEY-SAKKE I_MESSAGE failed";
        INTEGRITY_CHECK_FAILED = 4, "integrity check failed";
        DECRYPTION_FAILED = 5, "XML decryption failed";
    }
}

codes! {
    /// Why a Disconnect is sent (8.3.3.11). These values rest on one other implementation alone.
    ReasonCause(u16) {
        BUSY = 0, "busy";
        AUTHENTICATION_FAILED = 1, "authentication of the MIKEY-SAKKE I_MESSAGE failed";
        INTEGRITY_CHECK_FAILED = 2, "integrity check failed";
        DECRYPTION_FAILED = 3, "XML decryption failed";
        INACTIVITY = 4, "inactivity timer expired";
        TOO_FEW_PARTICIPANTS = 5, "one participant or none";
        TOO_FEW_AFFILIATED = 6, "too few affiliated members";
        GROUP_CALL_TOO_LONG = 7, "group call timer expired";
        PRIVATE_CALL_TOO_LONG = 8, "private call reached its maximum duration";
        BEARER_FAILED_CALL_ENDED = 9, "media bearer failed, and the call ended";
        BEARER_FAILED_CALL_GOES_ON = 10, "media bearer failed, and the call goes on";
    }
}

impl ReasonCode {
    /// The cause in the Disconnect that answers this refusal, if one matches (9.3.2.4.7).
    pub const fn cause(self) -> Option<ReasonCause> {
        Some(match self {
            Self::BUSY => ReasonCause::BUSY,
            Self::AUTHENTICATION_FAILED => ReasonCause::AUTHENTICATION_FAILED,
            Self::INTEGRITY_CHECK_FAILED => ReasonCause::INTEGRITY_CHECK_FAILED,
            Self::DECRYPTION_FAILED => ReasonCause::DECRYPTION_FAILED,
            _ => return None,
        })
    }
}
