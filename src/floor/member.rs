//! One member's machine: U towards a participant (6.3.5), or P in a non-controlling function (6.5.5).

use super::event::MemberState;
use super::settings::{MemberSettings, Role};
use super::time::Time;
use crate::wire::floor::{Indicator, Kind};

/// How long voice that was in flight when a permission ended is dropped without a Floor Revoke.
pub(super) const DRAIN_MS: u32 = 200;

#[derive(Clone, Debug, Default)]
pub struct Member {
    pub settings: MemberSettings,
    pub state: MemberState,
    /// The marks of dual floor (6.3.5.4.9, 6.3.5.5.9).
    pub overriding: bool,
    pub overridden: bool,
    /// It sent Unicast Media Flow Control to stop its media (6.3.4.4.14).
    pub media_stopped: bool,
    /// It was the last to talk, so its voice draws a Floor Revoke even on an idle floor (6.3.5.3.8).
    pub(super) talked_last: bool,
    /// Until then, voice without permission is dropped and not answered.
    pub(super) drain_until: Time,
    /// T8 in 'U: not permitted but sends media', and how many Floor Revokes it has been sent there.
    pub(super) t8: Time,
    pub(super) revokes_sent: u8,
    pub(super) t9: Time,
    /// The SSRC of its latest RTP.
    pub(super) last_ssrc: Option<u32>,
    /// The SSRC in the header of its latest floor message.
    pub(super) header_ssrc: Option<u32>,
    /// The random part of its temporary identifier.
    pub(super) salt: u16,
    /// P: we revoked it ourselves, so its Floor Release is for us (6.5.5.3.9).
    pub(super) expects_release: bool,
    /// P: a client's latest word was a Floor Release, so an answer that comes for it now is out of date.
    pub(super) has_withdrawn: bool,
    /// It joined with a request, and is told who talks once that is answered. Told sooner, it would give up.
    pub(super) is_owed_state: bool,
    /// P: Floor Acks that are expected and go up one by one (6.5.5.5.2).
    pub(super) acks_to_forward: Kinds,
    /// P: Floor Acks that count towards our own (6.5.4.5).
    pub(super) acks_to_collect: Kinds,
}

impl Member {
    /// Whether its SDP, its latest RTP or its latest floor message has this SSRC.
    pub fn has_used_ssrc(&self, ssrc: u32) -> bool {
        [self.settings.audio_ssrc, self.last_ssrc, self.header_ssrc].contains(&Some(ssrc))
    }

    pub(super) fn is_link(&self) -> bool {
        self.settings.role == Role::Link
    }

    /// Whether it takes part from below: a client or a link, and not the controlling function above.
    pub(super) fn is_served(&self) -> bool {
        self.state.is_active() && self.settings.role != Role::Upstream
    }

    /// 6.3.5.3.5, 6.3.5.4.9, 6.3.5.10.6: Floor Granted is sent.
    pub(super) fn on_granted(&mut self, overriding: bool) {
        self.state = MemberState::Permitted;
        self.overriding = overriding;
    }

    /// 6.3.5.3.3, 6.3.5.4.10, 6.3.5.5.9, 6.3.5.6.7, 6.3.5.10.3: Floor Taken is sent.
    pub(super) fn on_taken(&mut self, indicator: Indicator) {
        use MemberState::*;
        self.talked_last = false;
        match self.state {
            Permitted | PendingFloorRevoke if indicator.intersects(Indicator::DUAL_FLOOR) => {
                self.overridden = true
            }
            Permitted | PendingFloorRevoke if indicator.intersects(Indicator::MULTI_TALKER) => {}
            Permitted | PendingFloorRevoke | NotPermittedIdle | NotPermittedInitiating => {
                self.lose_permission(NotPermittedTaken);
            }
            _ => {}
        }
    }

    /// 6.3.5.4.3, 6.3.5.5.4, 6.3.5.6.6, 6.3.5.10.4: Floor Idle is sent.
    pub(super) fn on_idle(&mut self, indicator: Indicator) {
        use MemberState::*;
        match self.state {
            // Only one of two talkers has stopped.
            _ if indicator.intersects(Indicator::DUAL_FLOOR) => {
                (self.overriding, self.overridden) = (false, false)
            }
            Permitted | PendingFloorRevoke | NotPermittedTaken | NotPermittedInitiating => {
                self.lose_permission(NotPermittedIdle);
            }
            _ => {}
        }
    }

    pub(super) fn lose_permission(&mut self, next: MemberState) {
        self.state = next;
        (self.overriding, self.overridden) = (false, false);
    }
}

/// A set of message kinds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Kinds(pub u16);

impl Kinds {
    pub fn insert(&mut self, kind: Kind) {
        self.0 |= 1 << kind as u8;
    }

    /// Removes `kind`, and says whether it was there.
    pub fn take(&mut self, kind: Kind) -> bool {
        let was_there = self.0 & (1 << kind as u8) != 0;
        self.0 &= !(1 << kind as u8);
        was_there
    }
}
