//! What the floor machines put out, and the names of their states.

use super::settings::MemberId;
use crate::wire::floor::{DenyCause, Message, RevokeCause};

/// Where the machines put what they have to say.
pub trait Sink {
    /// The sink sets the header's SSRC, which depends on the receiver.
    fn send(&mut self, to: impl Iterator<Item = MemberId>, message: &Message);

    /// Likewise for news of the whole call, which may go by multicast. `named` are those who are not to get
    /// it, but whose clients would know a copy for their own.
    fn send_to_all(
        &mut self,
        to: impl Iterator<Item = MemberId> + Clone,
        _named: impl Iterator<Item = MemberId>,
        message: &Message,
    ) {
        self.send(to, message);
    }

    fn event(&mut self, event: Event);
}

/// Stands for a private talker where a field cannot be left out (RFC 3323 4.1.1.3).
pub const ANONYMOUS: &[u8] = b"sip:anonymous@anonymous.invalid";

/// Something that happened in a call. For a client behind a link, `member` is the link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Granted {
        member: MemberId,
        priority: u8,
    },
    Denied {
        member: MemberId,
        cause: DenyCause,
    },
    Queued {
        member: MemberId,
        position: u8,
    },
    Revoked {
        member: MemberId,
        cause: RevokeCause,
    },
    /// The floor has become idle.
    Idle,
    /// T4 (Inactivity) ran out.
    Inactive,
    /// The member ignores Floor Revoke.
    Unresponsive {
        member: MemberId,
    },
}

/// The state of a call: that of its G machine (6.3.4), or what a non-controlling function knows of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum CallState {
    FloorInitialising,
    #[default]
    FloorIdle,
    FloorTaken,
    PendingFloorRevoke,
    Releasing,
    Regrouped,
}

/// The state of a member's U machine (6.3.5) or, in a non-controlling function, its P machine (6.5.5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MemberState {
    /// 'Start-stop': nobody has this place.
    #[default]
    StartStop,
    /// 'U: not permitted and Floor Idle'.
    NotPermittedIdle,
    /// 'U: not permitted and Floor Taken'.
    NotPermittedTaken,
    /// 'U: not permitted but sends media'.
    NotPermittedSendsMedia,
    /// 'U: not permitted and initiating'.
    NotPermittedInitiating,
    /// 'U: permitted'.
    Permitted,
    /// 'U: pending Floor Revoke'.
    PendingFloorRevoke,
    /// 'P: has no permission'.
    HasNoPermission,
    /// 'P: has permission'.
    HasPermission,
    /// 'U: Releasing' or 'P: Releasing'.
    Releasing,
}

impl MemberState {
    /// The media gate: whether this member's voice is passed to the distributor.
    pub const fn may_send(self) -> bool {
        matches!(self, Self::Permitted | Self::PendingFloorRevoke | Self::HasPermission)
    }

    /// Whether the member takes part: it has joined and is not being released.
    pub const fn is_active(self) -> bool {
        !matches!(self, Self::StartStop | Self::Releasing)
    }

    pub const fn name(self) -> &'static str {
        match self {
            Self::StartStop => "start_stop",
            Self::NotPermittedIdle => "not_permitted_floor_idle",
            Self::NotPermittedTaken => "not_permitted_floor_taken",
            Self::NotPermittedSendsMedia => "not_permitted_sends_media",
            Self::NotPermittedInitiating => "not_permitted_initiating",
            Self::Permitted => "permitted",
            Self::PendingFloorRevoke => "pending_revoke",
            Self::HasNoPermission => "has_no_permission",
            Self::HasPermission => "has_permission",
            Self::Releasing => "releasing",
        }
    }
}
