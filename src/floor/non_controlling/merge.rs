//! Changing role in mid-call: merge (6.3.5.8.3, 6.5.2.3) and split (6.5.5.3.11, 6.5.5.4.8).

use std::iter::once;

use crate::floor::audience::Audience;
use crate::floor::capacity::move_into_larger;
use crate::floor::claim::{Claim, Talker, Unanswered, Waiting};
use crate::floor::event::{MemberState, Sink};
use crate::floor::settings::{MemberId, Mode, UpstreamSettings};
use crate::floor::state::{Floor, General};
use crate::floor::time::Time;
use crate::floor::transition::Transition;
use crate::floor::upstream::NonControlling;
use crate::wire::floor::{Indicator, Kind, Message};

impl Floor {
    /// Merge, step 1 (6.5.2.3.2): G is released, and each U machine becomes a P machine. `role` is
    /// taken, unless this is a non-controlling function already.
    pub fn merge(
        &mut self,
        settings: UpstreamSettings,
        role: &mut Option<Box<NonControlling>>,
        now: Time,
        out: &mut impl Sink,
    ) {
        if self.non_controlling.is_none() && self.settings.floor_control && !self.has_ended() {
            self.non_controlling = role.take();
            self.transition(now, out).become_non_controlling();
        }
        if let Some(role) = &mut self.non_controlling {
            role.settings = settings;
            self.end_lapsed_permissions();
        }
    }

    /// Split: the call is controlled here again. What is returned is the caller's to free.
    pub fn split(&mut self, now: Time, out: &mut impl Sink) -> Option<Box<NonControlling>> {
        for index in 0..self.talkers.len() {
            // The answer to a Floor Release will now never come. One who has asked anew has stopped too.
            let talker = &self.talkers[index];
            self.talkers[index].released =
                self.has_released(talker) || self.place_of(talker.claim.party).is_some();
        }
        self.transition(now, out).withdraw_above(|_| true);
        self.transition(now, out).end_dual_floor_with_above();
        let role = self.non_controlling.take()?;
        if let Some(upstream) = role.upstream {
            self.member_mut(upstream).state = MemberState::Releasing;
        }
        if !self.has_ended() {
            let had_talkers = self.talkers.iter().any(|talker| !talker.released);
            let mut transition = self.transition(now, out);
            transition.take_control();
            // A link with a talker would go on naming those from before the split.
            if had_talkers || transition.floor.is_multi_talker() {
                transition.retell_links();
            }
        }
        Some(role)
    }

    /// Makes every claim one that the controlling function has yet to answer.
    fn unconfirm_claims(&mut self, now: Time) {
        let t1 = self.local_t1(true, now);
        for talker in &mut self.talkers {
            let claim = Claim { unanswered: None, ssrc: talker.ssrc, ..talker.claim.clone() };
            let Talker { heard_ssrc, overriding, tag, .. } = *talker;
            *talker = Talker { t1, heard_ssrc, overriding, unconfirmed: true, ..Talker::new(claim, tag) };
        }
        for place in 0..self.queue.len() {
            self.restart_wait(place, now);
        }
    }

    /// A client that has been told nothing yet must still get its answer in time.
    fn restart_wait(&mut self, place: usize, now: Time) {
        let Waiting { claim, waited, .. } = &self.queue[place];
        let running = claim.unanswered.filter(|_| !waited);
        let running = running.map(|it| Unanswered { resubmit_at: it.resubmit_at.max(now), ..it });
        let fresh = self.await_answer(0, now);
        self.queue[place].claim.unanswered = running.or(fresh);
        if let (Some(role), Some(running)) = (&mut self.non_controlling, running) {
            role.resubmit_at = role.resubmit_at.min(running.resubmit_at);
        }
    }

    /// Gives each member `with` if it has a talker, and `without` if not.
    fn reset_members(&mut self, with: MemberState, without: MemberState) {
        for id in (0..self.members.len() as u16).map(MemberId) {
            let state = if self.talker_at(id).is_some() { with } else { without };
            let member = self.member_mut(id);
            if member.is_served() {
                member.lose_permission(state);
                (member.expects_release, member.has_withdrawn, member.is_owed_state) = (false, false, false);
            }
        }
    }
}

impl<S: Sink> Transition<'_, S> {
    fn become_non_controlling(&mut self) {
        let floor = &mut *self.floor;
        let Some(role) = &mut floor.non_controlling else { return };
        role.indicator = Indicator::EMPTY.with(Indicator::MULTI_TALKER, floor.settings.mode == Mode::Multi);
        move_into_larger(&mut floor.talkers, &mut role.spare_talkers);
        floor.stop_timers();
        floor.queue.iter_mut().for_each(|waiting| waiting.waited &= waiting.claim.unanswered.is_none());
        floor.reset_members(MemberState::HasPermission, MemberState::HasNoPermission);
        if let Some(id) = floor.held_request.take().filter(|&id| floor.standing_refusal(id).is_none()) {
            let claim = floor.implicit_claim(id);
            floor.enqueue(claim);
        }
        if floor.general != General::Taken {
            floor.general = General::Idle;
        }
        self.part_from_controller();
    }

    /// Losing the link ends a dual floor with a talker above, which no later Floor Granted would show.
    fn end_dual_floor_with_above(&mut self) {
        let floor = &mut *self.floor;
        // An overriding talker who is alone here overrides one above, whether or not we were told whom.
        let is_shared = floor.is_taken_above() || floor.talkers.iter().filter(|it| !it.released).count() < 2;
        if is_shared && floor.claims().next().is_some() && floor.speakers().any(|it| it.overriding) {
            floor.talkers.iter_mut().for_each(|talker| talker.overriding = false);
            self.send_idle(Audience::All, true);
        }
    }

    /// The claims no longer have a controlling function behind them.
    /// Returns whether that ended a burst, and so told the listeners who has the floor.
    fn part_from_controller(&mut self) -> bool {
        let talkers_before = self.floor.talkers.len();
        // 6.3.5.8.3: 'U: pending Floor Revoke' becomes 'P: has no permission'.
        while let Some(index) = self.floor.talkers.iter().position(Talker::is_stopping) {
            self.release_talker_above(index);
            self.end_here(index);
        }
        self.floor.unconfirm_claims(self.now);
        self.floor.talkers.len() < talkers_before
    }

    /// Merge, step 2: the link is up, and the talkers and the queue are put to the controlling function.
    pub(in crate::floor) fn link_up(&mut self) {
        // An emergency asks first, or another would be granted only to be revoked.
        for emergencies in [true, false] {
            for index in 0..self.floor.talkers.len() {
                if self.floor.talkers[index].claim.rank.emergency == emergencies {
                    self.submit_talker(index);
                }
            }
        }
        for place in 0..self.floor.queue.len() {
            self.floor.restart_wait(place, self.now);
            let claim = &self.floor.queue[place].claim;
            self.floor.request_above(claim, claim.queueing, self.out);
        }
    }

    /// The link has gone without a split, so the call waits for another as it did for the first.
    pub(super) fn link_down(&mut self) {
        let was_taken_above = self.floor.is_taken_above();
        for index in 0..self.floor.talkers.len() {
            self.floor.talkers[index].released = self.floor.has_released(&self.floor.talkers[index]);
        }
        self.end_dual_floor_with_above();
        if let Some(role) = &mut self.floor.non_controlling {
            role.unlink();
        }
        self.part_from_controller();
        if was_taken_above {
            self.announce(Audience::Listeners);
            self.follow_speakers();
        }
    }

    /// The link leads to another address, and so perhaps to another controlling function.
    pub(in crate::floor) fn relink(&mut self, upstream: MemberId) {
        self.link_down();
        self.floor.non_controlling.iter_mut().for_each(|role| role.upstream = Some(upstream));
        if self.floor.claims().next().is_none() {
            // What it said when the link was made came before we knew its address. This draws it again.
            self.out.send(once(upstream), &Message::new(Kind::Release));
        }
        self.link_up();
    }

    /// After a restart. The controlling function may have moved on, so every claim is put to it again.
    pub(in crate::floor) fn resume_non_controlling(&mut self) {
        self.floor.reset_members(MemberState::HasPermission, MemberState::HasNoPermission);
        if !self.part_from_controller() {
            self.announce(Audience::Listeners);
        }
        self.follow_speakers();
        if self.floor.upstream().is_some() {
            self.link_up();
        }
    }

    /// A request whose answer was on its way from above gets one from here, before a Floor Taken can end it.
    fn activate_queue(&mut self) {
        for place in 0..self.floor.queue.len() {
            let is_next = place == 0 && self.floor.talkers.is_empty();
            let Waiting { claim, waited, only_awaits_answer, check_at, .. } = &mut self.floor.queue[place];
            claim.unanswered.take_if(|_| claim.queueing || *waited);
            (*only_awaits_answer, *check_at) = (false, Time::NEVER);
            if !std::mem::replace(waited, true) && claim.queueing && !is_next {
                let party = claim.party;
                self.send_queue_position(party);
            }
        }
    }

    /// A local talker keeps the floor, and the passive queue becomes the active one.
    pub(in crate::floor) fn take_control(&mut self) {
        let floor = &mut *self.floor;
        while let Some(index) = floor.talkers.iter().position(|talker| talker.released) {
            floor.remove_talker(index, self.now);
        }
        floor.talkers.sort_unstable_by_key(|talker| talker.overriding);

        // Advancing serves the queue, or finds nobody and enters 'G: Floor Idle'.
        floor.general = General::Taken;
        floor.reset_members(MemberState::Permitted, MemberState::NotPermittedTaken);
        self.resume_talkers();
        self.fit_talkers();
        self.activate_queue();
        if !self.floor.talkers.is_empty() {
            self.announce(Audience::Listeners);
        }
        self.advance();
    }
}
