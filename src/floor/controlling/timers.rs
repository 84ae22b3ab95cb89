//! What the controlling function does when a timer expires.

use super::general::Ending;
use crate::floor::audience::Audience;
use crate::floor::event::{Event, MemberState, Sink};
use crate::floor::settings::MemberId;
use crate::floor::state::Floor;
use crate::floor::time::Time;
use crate::floor::transition::Transition;
use crate::wire::floor::RevokeCause;

/// The limits of C7 and C20 (table 11.2.3-1). They count the first transmission too.
const C7_LIMIT: u8 = 10;
const C20_LIMIT: u8 = 3;
/// T8 has no counter in the specification. A client that ignores this many Floor Revokes is reported.
const REVOKE_LIMIT: u8 = 5;

impl Floor {
    /// As the last expiry of T7, so a grant meanwhile calls it off.
    pub(in crate::floor) fn send_one_idle_at(&mut self, time: Time) {
        (self.t7, self.c7) = (time, C7_LIMIT - 1);
    }
}

impl<S: Sink> Transition<'_, S> {
    pub(in crate::floor) fn handle_controlling_timers(&mut self) {
        let now = self.now;
        while let Some(index) = self.floor.talkers.iter().position(|talker| talker.deadline() <= now) {
            self.handle_talker_timer(index);
            self.advance();
        }
        if self.floor.t7 <= now {
            self.handle_t7_expiry();
        }
        if self.floor.t4 <= now {
            // 6.3.4.3.5: signalling decides whether the call ends.
            self.floor.t4 = Time::NEVER;
            self.out.event(Event::Inactive);
        }
        if self.floor.first_t8 <= now {
            self.floor.first_t8 = Time::NEVER;
            for id in (0..self.floor.members.len() as u16).map(MemberId) {
                self.check_sends_media(id);
            }
        }
    }

    /// Handles the earliest of a talker's timers.
    fn handle_talker_timer(&mut self, index: usize) {
        let timers = self.floor.settings.timers;
        let talker = &mut self.floor.talkers[index];
        let (due, member) = (talker.deadline(), talker.member());
        match &mut talker.revocation {
            // 6.3.4.4.3, 6.3.4.5.6, 6.3.6.3.3: T1 or T11.
            _ if talker.t1 == due => self.end_burst(index, Ending::Silence),
            // 6.3.4.5.5: T3.
            Some(revocation) if revocation.t3 == due => {
                if (2..=REVOKE_LIMIT).contains(&revocation.sent) {
                    self.out.event(Event::Unresponsive { member });
                }
                self.end_burst(index, Ending::Told);
            }
            // 6.3.5.6.3: T8.
            Some(revocation) => {
                if revocation.sent == REVOKE_LIMIT {
                    self.out.event(Event::Unresponsive { member });
                }
                (revocation.t8, revocation.sent) =
                    (self.now.timer(timers.t8), revocation.sent.saturating_add(1));
                self.remind_talker(index);
            }
            // 6.3.4.4.4, 6.3.6.3.4: T2 or T12.
            None if talker.t2 == Some(due) => self.enter_pending_revoke(index, RevokeCause::BURST_TOO_LONG),
            // 6.3.4.4.9: T20. At the limit, T1 will end the grant (6.3.4.4.10).
            None => {
                talker.c20 += 1;
                talker.t20 = if talker.c20 < C20_LIMIT { self.now.timer(timers.t20) } else { Time::NEVER };
                self.send_granted(index);
            }
        }
    }

    /// 6.3.4.3.4
    fn handle_t7_expiry(&mut self) {
        let floor = &mut *self.floor;
        floor.c7 += 1;
        floor.t7 = if floor.c7 < C7_LIMIT { self.now.timer(floor.settings.timers.t7) } else { Time::NEVER };
        self.send_idle(Audience::All, false);
    }

    /// 6.3.5.7.3: T8 in 'U: not permitted but sends media'.
    fn check_sends_media(&mut self, id: MemberId) {
        let next_t8 = self.now.timer(self.floor.settings.timers.t8);
        let member = self.floor.member_mut(id);
        if member.state != MemberState::NotPermittedSendsMedia {
            return;
        }
        if member.t8 <= self.now {
            if member.revokes_sent == REVOKE_LIMIT {
                self.leave_sends_media(id);
                return self.out.event(Event::Unresponsive { member: id });
            }
            (member.t8, member.revokes_sent) = (next_t8, member.revokes_sent + 1);
            self.send_revoke(id.into(), RevokeCause::NO_PERMISSION, false);
        }
        self.floor.first_t8 = self.floor.first_t8.min(self.floor.member(id).t8);
    }
}
