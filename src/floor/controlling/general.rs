//! The G machine's transitions (6.3.4).

use crate::floor::audience::Audience;
use crate::floor::claim::{Claim, Revocation, Talker, Waiting};
use crate::floor::event::{ANONYMOUS, Event, MemberState, Sink};
use crate::floor::settings::{CallType, MemberId, Mode, Settings};
use crate::floor::state::{Floor, General};
use crate::floor::time::Time;
use crate::floor::transition::Transition;
use crate::wire::floor::{Kind, Message, RevokeCause};

/// How a burst ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    /// The talker released, left or was revoked.
    Told,
    /// T1 or T11 ran out, and the talker may not know.
    Silence,
}

impl Floor {
    /// T1 and T2 for this talker: in the D machine they are T11 and T12. Ambient listening has no T2.
    #[inline]
    pub(in crate::floor) fn burst_timers(&self, overriding: bool) -> (u32, u32) {
        let timers = &self.settings.timers;
        match self.settings.call_type {
            CallType::AmbientListening => (timers.t1, 0),
            _ if overriding => (timers.t11, timers.t12),
            _ => (timers.t1, timers.t2),
        }
    }

    /// A claim with the SSRC to grant: the expected one, unless that could be mistaken for another talker's.
    fn with_distinct_ssrc(&mut self, claim: Claim) -> Claim {
        if self.talkers.iter().any(|talker| talker.uses(claim.ssrc)) {
            Claim { ssrc: self.random.u32(1..), ..claim }
        } else {
            claim
        }
    }

    /// Sets a member's U state from the talkers that it has left, where no Floor Idle or Taken will.
    pub(super) fn settle_member(&mut self, id: MemberId) {
        let revoked = self.talker_at(id).map(|index| self.talkers[index].revocation.is_some());
        let member = self.member_mut(id);
        match revoked {
            _ if !member.state.may_send() => {}
            None => member.lose_permission(MemberState::NotPermittedTaken),
            Some(true) => member.state = MemberState::PendingFloorRevoke,
            Some(false) => member.state = MemberState::Permitted,
        }
    }
}

impl<S: Sink> Transition<'_, S> {
    /// 6.3.4.2.2: the first member starts G.
    pub(super) fn start(&mut self) {
        if self.floor.settings.initialising {
            self.floor.general = General::Initialising;
        } else {
            self.floor.general = General::Idle;
            self.floor.t4 = self.now.timer(self.floor.settings.timers.t4);
        }
    }

    /// 6.3.4.3.2: enter 'G: Floor Idle'.
    pub(super) fn enter_idle(&mut self) {
        self.floor.general = General::Idle;
        self.floor.t4 = self.now.timer(self.floor.settings.timers.t4);
        self.send_first_idle();
        self.out.event(Event::Idle);
    }

    pub(super) fn send_first_idle(&mut self) {
        (self.floor.t7, self.floor.c7) = (self.now.timer(self.floor.settings.timers.t7), 1);
        self.send_idle(Audience::All, false);
    }

    /// 6.3.4.4.2, 6.3.4.4.7a, 6.3.6.3.2: enter 'G: Floor Taken' or, for a second talker in dual floor,
    /// 'D: Floor Taken'.
    pub(super) fn enter_taken(&mut self, Waiting { claim, waited, .. }: Waiting) {
        let floor = &mut *self.floor;
        let (member, priority) = (claim.party.member, claim.rank.priority);
        let index = floor.talkers.len();
        let overriding = floor.settings.mode == Mode::Dual && index > 0;
        let (t1, _) = floor.burst_timers(overriding);
        let t20 = if waited { self.now.timer(floor.settings.timers.t20) } else { Time::NEVER };
        let (tag, claim) = (floor.tag_of(claim.party), floor.with_distinct_ssrc(claim));
        floor.talkers.push(Talker {
            overriding,
            t1: self.now.timer(t1),
            t20,
            c20: 1,
            ..Talker::new(claim, tag)
        });
        (floor.general, floor.t4, floor.t7) = (General::Taken, Time::NEVER, Time::NEVER);
        floor.member_mut(member).on_granted(overriding);

        self.send_granted(index);
        // A link makes the Floor Taken for its own clients (6.5.4.6).
        self.send_taken(Audience::AllBut(member), index);
        self.out.event(Event::Granted { member, priority });
    }

    pub(in crate::floor) fn send_granted(&mut self, index: usize) {
        let talker = &self.floor.talkers[index];
        let left_ms = match (talker.t2, self.floor.burst_timers(talker.overriding)) {
            (Some(t2), _) => (t2 - self.now).as_millis(),
            (None, (_, 0)) => u128::MAX,
            (None, (_, t2)) => t2.into(),
        };
        let granted = Message {
            duration_s: Some(left_ms.div_ceil(1000).try_into().unwrap_or(u16::MAX)),
            audio_ssrc: Some(talker.claim.ssrc),
            priority: Some(talker.claim.rank.priority),
            indicator: self.floor.indicator(talker.overriding, talker.claim.broadcast),
            ..Message::new(Kind::Granted)
        };
        self.send_to(talker.claim.party, granted);
    }

    /// Sends a talker its Floor Granted or its Floor Revoke again.
    pub(super) fn remind_talker(&mut self, index: usize) {
        let talker = &self.floor.talkers[index];
        match talker.revocation {
            Some(Revocation { cause, .. }) => self.send_revoke(talker.claim.party, cause, talker.overriding),
            None => self.send_granted(index),
        }
    }

    pub(in crate::floor) fn remind_talkers(&mut self, chosen: impl Fn(&Talker) -> bool) {
        for index in 0..self.floor.talkers.len() {
            if chosen(&self.floor.talkers[index]) {
                self.remind_talker(index);
            }
        }
    }

    /// 6.3.4.5.2: enter 'G: pending Floor Revoke'. The gate stays open during T3, so that the talker is
    /// not cut off in mid-word; cut-in and the D machine give no such grace (6.3.6.3.4).
    pub(in crate::floor) fn enter_pending_revoke(&mut self, index: usize, cause: RevokeCause) {
        let has_grace = self.floor.settings.mode != Mode::CutIn && !self.floor.talkers[index].overriding;
        self.revoke_within(index, cause, if has_grace { self.floor.settings.timers.t3 } else { 0 });
    }

    pub(in crate::floor) fn revoke_within(&mut self, index: usize, cause: RevokeCause, grace_ms: u32) {
        let timers = self.floor.settings.timers;
        let talker = &mut self.floor.talkers[index];
        (talker.t1, talker.t2, talker.t20) = (Time::NEVER, Some(Time::NEVER), Time::NEVER);
        talker.revocation = Some(Revocation {
            cause,
            t3: self.now.plus_ms(grace_ms),
            t8: self.now.timer(timers.t8),
            sent: 1,
        });
        let party = talker.claim.party;
        if cause == RevokeCause::BURST_TOO_LONG {
            *match party.client {
                Some(client) => &mut self.floor.link_clients[client].t9,
                None => &mut self.floor.member_mut(party.member).t9,
            } = self.now.plus_ms(timers.t9);
        }
        // 6.3.5.5.5
        self.floor.settle_member(party.member);
        self.remind_talker(index);
        self.out.event(Event::Revoked { member: party.member, cause });
        if grace_ms == 0 {
            self.end_burst(index, Ending::Told);
        }
    }

    /// Stops a talker's media and timers. A sole talker's U machine stays as it is until the Floor Idle
    /// or Floor Taken that [`Self::advance`] then sends (6.3.5.5.3).
    pub(super) fn end_burst(&mut self, index: usize, ending: Ending) {
        let ended = self.floor.remove_talker(index, self.now);
        if ending == Ending::Silence {
            // Nothing is in flight, and a Floor Revoke is how a client that still talks finds out.
            self.floor.member_mut(ended.member()).drain_until = Time::ZERO;
        }
        if self.floor.settings.mode == Mode::Multi {
            self.floor.settle_member(ended.member());
            self.send_release_multi_talker(&ended, ending);
        } else if !self.floor.talkers.is_empty() {
            self.floor.settle_member(ended.member());
            self.end_dual_floor(&ended);
        }
    }

    /// 6.3.4.4.6: one of several talkers has stopped.
    fn send_release_multi_talker(&mut self, ended: &Talker, ending: Ending) {
        let (floor, party) = (&*self.floor, ended.claim.party);
        let message = Message {
            user_id: Some(floor.public_user_of(party).unwrap_or(ANONYMOUS)),
            audio_ssrc: Some(ended.ssrc),
            indicator: floor.indicator(false, false),
            ..Message::new(Kind::ReleaseMultiTalker)
        };
        floor.deliver(Audience::AllBut(party.member), message, None, self.out);
        let member = floor.member(party.member);
        if member.is_link() {
            // A plain link knows its talker by the granted SSRC, whichever we have taken it to use.
            let ssrc = if member.settings.tagged { ended.ssrc } else { ended.claim.ssrc };
            let message = Message { audio_ssrc: Some(ssrc), ..message };
            floor.deliver(Audience::Member(party.member), message, None, self.out);
        } else if ending == Ending::Told || ended.revocation.is_some() {
            // It stops T100 on its own name, so privacy does not hide that from it.
            let user_id = Some(floor.user_of(party)).filter(|user| !user.is_empty()).or(message.user_id);
            floor.deliver(Audience::Member(party.member), Message { user_id, ..message }, None, self.out);
        }
    }

    /// Starts the timers of talkers who come from a split or a restart.
    pub(in crate::floor) fn resume_talkers(&mut self) {
        let timers = self.floor.settings.timers;
        for index in 0..self.floor.talkers.len() {
            let talker = &mut self.floor.talkers[index];
            (talker.unconfirmed, talker.claim.unanswered) = (false, None);
            talker.t1 = self.now.timer(timers.t1);
            if let Some(revocation) = &mut talker.revocation {
                (revocation.t3, revocation.t8) = (self.now.plus_ms(timers.t3), self.now.timer(timers.t8));
                talker.t2 = Some(Time::NEVER);
            }
            let member = talker.member();
            self.floor.settle_member(member);
        }
    }

    /// Takes up changed settings.
    pub(in crate::floor) fn follow_settings(&mut self, former: &Settings) {
        let settings = self.floor.settings;
        if self.floor.general == General::Initialising && !settings.initialising {
            // 6.3.4.8.4: advancing grants the head of the queue, or finds nobody and enters 'G: Floor Idle'.
            self.floor.general = General::Taken;
        } else if self.floor.general == General::Idle {
            if settings.timers.t4 != former.timers.t4 {
                self.floor.t4 = self.now.timer(settings.timers.t4);
            }
            if settings.timers.t7 != former.timers.t7 && self.floor.t7 != Time::NEVER {
                self.floor.t7 = self.now.timer(settings.timers.t7);
            }
        }
        self.fit_talkers();
        if settings.mode != former.mode && !self.floor.talkers.is_empty() {
            self.announce(Audience::Listeners);
            self.retell_links();
        }
    }

    pub(in crate::floor) fn retell_links(&mut self) {
        for index in 0..self.floor.talkers.len() {
            let member = self.floor.talkers[index].member();
            if self.floor.member(member).is_link() && self.floor.talker_at(member) == Some(index) {
                self.retell_link(member);
            }
        }
    }

    /// Tells a link that has a talker who else talks. A plain Floor Taken would end the permission, so
    /// unless there is a multi-talker list, the link learns it from its talker's Floor Granted.
    pub(in crate::floor) fn retell_link(&mut self, link: MemberId) {
        if self.floor.is_multi_talker() {
            self.announce(Audience::Member(link));
        } else {
            self.remind_talkers(|talker| talker.member() == link && !talker.released && !talker.unconfirmed);
        }
    }

    /// Revokes the lowest talkers until the mode has room for those who are left.
    pub(in crate::floor) fn fit_talkers(&mut self) {
        while self.floor.talkers.len() > self.floor.settings.talker_limit()
            && let Some((index, _)) =
                self.floor.talkers.iter().enumerate().rev().min_by_key(|(_, talker)| talker.claim.rank)
        {
            self.revoke_within(index, RevokeCause::NO_RESOURCES, 0);
        }
        // The D machine gives no grace (6.3.6.3.4), so a talker that is being revoked cannot enter it.
        if let (Mode::Dual, [_, Talker { revocation: Some(revocation), .. }]) =
            (self.floor.settings.mode, &*self.floor.talkers)
        {
            self.revoke_within(1, revocation.cause, 0);
        }
        self.floor.mark_dual_floor();
    }
}
