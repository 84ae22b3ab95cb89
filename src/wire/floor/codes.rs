//! The code points of TS 24.380 8.2. Numbers from the wire stay open, since later releases add more.

use std::ops::BitOr;

use crate::wire::app::codes;

/// The kinds of `MCPT` message; each one's value is its subtype without the ack bit (8.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// Floor Request (8.2.4).
    Request = 0,
    /// Floor Granted (8.2.5).
    Granted = 1,
    /// Floor Taken (8.2.9).
    Taken = 2,
    /// Floor Deny (8.2.6).
    Deny = 3,
    /// Floor Release (8.2.7).
    Release = 4,
    /// Floor Idle (8.2.8).
    Idle = 5,
    /// Floor Revoke (8.2.10).
    Revoke = 6,
    /// Floor Revoke Request (8.2.17).
    RevokeRequest = 7,
    /// Floor Queue Position Request (8.2.11).
    QueuePositionRequest = 8,
    /// Floor Queue Position Info (8.2.12).
    QueuePositionInfo = 9,
    /// Floor Ack (8.2.13).
    Ack = 10,
    /// Unicast Media Flow Control (8.2.16).
    MediaFlowControl = 11,
    /// Queued Floor Requests (8.2.15).
    QueuedRequests = 14,
    /// Floor Release Multi Talker (8.2.14).
    ReleaseMultiTalker = 15,
}

impl Kind {
    /// The kind with this subtype, whose ack bit must be clear.
    pub const fn from_subtype(subtype: u8) -> Option<Self> {
        Some(match subtype {
            0 => Self::Request,
            1 => Self::Granted,
            2 => Self::Taken,
            3 => Self::Deny,
            4 => Self::Release,
            5 => Self::Idle,
            6 => Self::Revoke,
            7 => Self::RevokeRequest,
            8 => Self::QueuePositionRequest,
            9 => Self::QueuePositionInfo,
            10 => Self::Ack,
            11 => Self::MediaFlowControl,
            14 => Self::QueuedRequests,
            15 => Self::ReleaseMultiTalker,
            _ => return None,
        })
    }

    /// Whether this message has a variant that asks for a Floor Ack. Table 8.2.2.1-1 lists none for Floor
    /// Revoke, but 6.5.5.4.7 tests its bit; set that only to pass on a Floor Revoke that had it.
    pub const fn may_ask_for_ack(self) -> bool {
        use Kind::*;
        matches!(
            self,
            Granted
                | Taken
                | Deny
                | Release
                | Idle
                | Revoke
                | QueuePositionInfo
                | MediaFlowControl
                | QueuedRequests
        )
    }

    /// The message's name in the specification.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Request => "Floor Request",
            Self::Granted => "Floor Granted",
            Self::Taken => "Floor Taken",
            Self::Deny => "Floor Deny",
            Self::Release => "Floor Release",
            Self::Idle => "Floor Idle",
            Self::Revoke => "Floor Revoke",
            Self::RevokeRequest => "Floor Revoke Request",
            Self::QueuePositionRequest => "Floor Queue Position Request",
            Self::QueuePositionInfo => "Floor Queue Position Info",
            Self::Ack => "Floor Ack",
            Self::MediaFlowControl => "Unicast Media Flow Control",
            Self::QueuedRequests => "Queued Floor Requests",
            Self::ReleaseMultiTalker => "Floor Release Multi Talker",
        }
    }
}

codes! {
    /// The Reject Cause of a Floor Deny (8.2.6.2). Cause 8 comes from a change request and is in no
    /// published release that we know of.
    DenyCause(u16) {
        ANOTHER_HAS_PERMISSION = 1, "Another MCPTT client has permission";
        INTERNAL_ERROR = 2, "Internal floor control server error";
        ONLY_ONE_PARTICIPANT = 3, "Only one participant";
        RETRY_AFTER = 4, "Retry-after timer has not expired";
        RECEIVE_ONLY = 5, "Receive only";
        NO_RESOURCES = 6, "No resources available";
        QUEUE_FULL = 7, "Queue full";
        GROUP_REGROUPED = 8, "Group regrouped";
        OTHER = 255, "Other reason";
    }
}

codes! {
    /// The Reject Cause of a Floor Revoke (8.2.10.2).
    RevokeCause(u16) {
        ONLY_ONE_CLIENT = 1, "Only one MCPTT client";
        BURST_TOO_LONG = 2, "Media burst too long";
        NO_PERMISSION = 3, "No permission to send a Media Burst";
        PRE_EMPTED = 4, "Media Burst pre-empted";
        NO_RESOURCES = 6, "No resources available";
        BY_ANOTHER_CLIENT = 7, "Revoked by another MCPTT client";
        OTHER = 255, "Other reason";
    }
}

codes! {
    /// Who sent a Floor Ack (8.2.3.12).
    Source(u16) {
        PARTICIPANT = 0, "floor participant";
        PARTICIPATING = 1, "participating function";
        CONTROLLING = 2, "controlling function";
        NON_CONTROLLING = 3, "non-controlling function";
    }
}

codes! {
    /// What a Queued Floor Requests message is for (8.2.3.23).
    Purpose(u16) {
        CANCEL_REQUEST = 0, "cancel request";
        CANCEL_RESULT = 1, "cancel result";
        CANCEL_NOTIFICATION = 2, "cancel notification";
    }
}

codes! {
    /// The outcome of cancelling queued requests (8.2.3.25). The meanings of 4, 5 and 255 are unconfirmed.
    CancelResult(u16) {
        REMOVED = 0, "removed";
        NOT_AUTHORIZED = 1, "not authorized";
        QUEUE_EMPTY = 2, "the queue was empty";
        NONE_QUEUED = 3, "none of the users is queued";
        SOME_NOT_REMOVED = 4, "some could not be removed";
        SOME_NOT_QUEUED = 5, "some of the users are not queued";
        OTHER = 255, "other reason";
    }
}

codes! {
    /// The bits of a Floor Indicator (8.2.3.15), A to I. They combine with `|`.
    Indicator(u16) {
        NORMAL = 0x8000, "normal";
        BROADCAST = 0x4000, "broadcast";
        SYSTEM = 0x2000, "system";
        EMERGENCY = 0x1000, "emergency";
        IMMINENT_PERIL = 0x0800, "imminent peril";
        QUEUEING = 0x0400, "queueing";
        DUAL_FLOOR = 0x0200, "dual floor";
        TEMPORARY_GROUP = 0x0100, "temporary group";
        MULTI_TALKER = 0x0080, "multi-talker";
    }
}

impl Indicator {
    /// No bit set.
    pub const EMPTY: Self = Self(0);

    /// Whether any of `bits` is set.
    pub const fn intersects(self, bits: Self) -> bool {
        self.0 & bits.0 != 0
    }

    /// The same with `bits` set or cleared.
    #[must_use]
    pub const fn with(self, bits: Self, set: bool) -> Self {
        Self(if set { self.0 | bits.0 } else { self.0 & !bits.0 })
    }
}

impl BitOr for Indicator {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
