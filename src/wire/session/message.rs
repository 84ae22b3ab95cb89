//! A session control message as a value.

use super::codes::{AnswerState, Kind, ReasonCause, ReasonCode, SessionType};

/// One `MCPC` message. Fields that its [`Kind`] does not define are neither read nor written.
///
/// Identities are URIs in UTF-8, kept as the octets that were sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message<'a> {
    /// Which message this is.
    pub kind: Kind,
    /// The sender wants an Acknowledge. Written only where [`Kind::may_ask_for_ack`].
    pub ack_required: bool,
    /// The SSRC in the RTCP header.
    pub ssrc: u32,
    /// MCPTT Session Identity (8.3.3.3), which a Connect and a Disconnect must have.
    pub identity: Option<Identity<'a>>,
    /// MCPTT Group Identity (8.3.3.5).
    pub group: Option<&'a [u8]>,
    /// Media Streams (8.3.3.2). Absent means that the call uses all of the session's.
    pub streams: Option<MediaStreams>,
    /// Warning Text (8.3.3.4).
    pub warning: Option<&'a [u8]>,
    /// Answer State (8.3.3.6). Absent means confirmed.
    pub answer_state: Option<AnswerState>,
    /// Inviting MCPTT User Identity (8.3.3.7).
    pub inviting_user: Option<&'a [u8]>,
    /// Invited MCPTT User Identity (8.3.3.12).
    pub invited_user: Option<&'a [u8]>,
    /// PCK I_MESSAGE (8.3.3.10): a private call's MIKEY-SAKKE message, of up to 65,535 octets.
    pub pck_message: Option<&'a [u8]>,
    /// Reason Cause (8.3.3.11), in a Disconnect.
    pub cause: Option<ReasonCause>,
    /// Reason Code (8.3.3.8), which an Acknowledge must have.
    pub reason: Option<ReasonCode>,
}

/// An MCPTT Session Identity field (8.3.3.3), which names a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity<'a> {
    /// The kind of call.
    pub session_type: SessionType,
    /// The call's SIP URI.
    pub uri: &'a [u8],
}

impl Identity<'_> {
    /// The most octets of URI that the field can hold.
    pub const MAX_URI_LEN: usize = crate::wire::app::MAX_VALUE_LEN - 1;
}

/// A Media Streams field (8.3.3.2): which `m=` lines of the session's SDP the call uses, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MediaStreams {
    /// The `m=audio` line.
    pub audio_line: u8,
    /// The `m=application` line, or 0 in a call with no floor control.
    pub floor_line: u8,
}

impl Message<'_> {
    /// A message with no fields.
    pub const fn new(kind: Kind) -> Self {
        Self {
            kind,
            ack_required: false,
            ssrc: 0,
            identity: None,
            group: None,
            streams: None,
            warning: None,
            answer_state: None,
            inviting_user: None,
            invited_user: None,
            pck_message: None,
            cause: None,
            reason: None,
        }
    }

    /// An Acknowledge with this code (8.3.6).
    pub const fn acknowledge(reason: ReasonCode) -> Self {
        Self { reason: Some(reason), ..Self::new(Kind::Acknowledge) }
    }
}
