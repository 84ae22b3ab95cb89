//! Changing role in mid-call: merge (6.3.5.8.3, 6.5.2.3) and split (6.5.5.3.11, 6.5.5.4.8).

use super::Relay;
use crate::floor::claim::{Claim, Talker, Waiting};
use crate::floor::server::General;
use crate::floor::step::{Audience, Sink, Step};
use crate::floor::{Floor, MemberId, MemberState, Mode, RelaySettings, Time, move_into_larger};
use crate::wire::floor::{Indicator, RevokeCause};

/// Claims are sent up again at the pace of a client's T101, and for longer than a T3 above.
const RESUBMIT_MS: u32 = 1000;
const RESUBMISSION_LIMIT: u8 = 6;

impl Floor {
    /// Merge, step 1 (6.5.2.3.2): G is released, and each U machine becomes a P machine. `relay` is
    /// taken, unless this is a non-controlling function already.
    pub fn merge(
        &mut self,
        settings: RelaySettings,
        relay: &mut Option<Box<Relay>>,
        now: Time,
        out: &mut impl Sink,
    ) {
        if self.relay.is_none() && self.settings.floor_control && !self.has_ended() {
            self.relay = relay.take();
            self.step(now, out).become_non_controlling();
        }
        if let Some(relay) = &mut self.relay {
            relay.settings = settings;
        }
    }

    /// Split: the call is controlled here again. What is returned is the caller's to free.
    pub fn split(&mut self, now: Time, out: &mut impl Sink) -> Option<Box<Relay>> {
        for talker in self.talkers.iter_mut().filter(|talker| talker.heard_ssrc.is_none()) {
            // Its grant crossed its Floor Release, whose answer will now never come.
            talker.released |= self.members[talker.member().index()].has_withdrawn;
        }
        self.step(now, out).withdraw_above(|_| true);
        self.step(now, out).end_dual_floor_with_above();
        let relay = self.relay.take()?;
        if let Some(upstream) = relay.upstream {
            self.member_mut(upstream).state = MemberState::Releasing;
        }
        if !self.has_ended() {
            let had_talkers = self.talkers.iter().any(|talker| !talker.released);
            let mut step = self.step(now, out);
            step.take_control();
            // A link with a talker would go on naming those from before the split.
            if had_talkers || step.floor.is_multi_talker() {
                step.retell_links();
            }
        }
        Some(relay)
    }

    pub(super) fn wait_out_initialising(&mut self) {
        if let Some(relay) = &mut self.relay {
            (relay.resubmissions, relay.is_talker_queued) = (0, true);
        }
    }

    /// Makes every claim one that the controlling function has yet to answer.
    fn unconfirm_claims(&mut self, now: Time) {
        let t1 = self.relay_t1(true, now);
        for talker in &mut self.talkers {
            let claim = Claim { unconfirmed: true, ssrc: talker.ssrc(), ..talker.claim.clone() };
            *talker = Talker {
                t1,
                heard_ssrc: talker.heard_ssrc,
                overriding: talker.overriding,
                ..Talker::new(claim)
            };
        }
        self.queue.iter_mut().for_each(|waiting| waiting.claim.unconfirmed = true);
    }

    /// Gives each member `with` if it has a talker, and `without` if not.
    fn reset_members(&mut self, with: MemberState, without: MemberState) {
        for id in (0..self.members.len() as u16).map(MemberId) {
            let state = if self.talker_at(id).is_some() { with } else { without };
            let member = self.member_mut(id);
            if member.is_served() {
                member.lose_permission(state);
                (member.expects_release, member.has_withdrawn) = (false, false);
            }
        }
    }
}

impl<S: Sink> Step<'_, S> {
    fn become_non_controlling(&mut self) {
        let floor = &mut *self.floor;
        let Some(relay) = &mut floor.relay else { return };
        relay.indicator = Indicator::EMPTY.with(Indicator::MULTI_TALKER, floor.settings.mode == Mode::Multi);
        move_into_larger(&mut floor.talkers, &mut relay.spare_talkers);
        floor.stop_timers();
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
        let is_shared = floor.is_taken_above() || floor.talkers.len() == 1;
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
        while let Some(index) =
            self.floor.talkers.iter().position(|talker| talker.revocation.is_some() || talker.released)
        {
            let party = self.floor.talkers[index].claim.party;
            self.withdraw_above(|claim| claim.party == party);
            self.end_here(index);
        }
        self.floor.unconfirm_claims(self.now);
        self.floor.talkers.len() < talkers_before
    }

    /// Merge, step 2: the link is up, and the talkers and the queue are put to the controlling function.
    pub(in crate::floor) fn link_up(&mut self) {
        if let Some(relay) = &mut self.floor.relay {
            (relay.resubmissions, relay.is_talker_queued) = (0, false);
        }
        self.resubmit();
    }

    /// The link has gone without a split, so the call waits for another as it did for the first.
    pub(super) fn link_down(&mut self) {
        let was_taken_above = self.floor.is_taken_above();
        self.end_dual_floor_with_above();
        if let Some(relay) = &mut self.floor.relay {
            relay.unlink();
        }
        self.part_from_controller();
        if was_taken_above {
            self.announce(Audience::Listeners);
            self.follow_speakers();
        }
    }

    pub(super) fn resubmit(&mut self) {
        let has_unconfirmed = self.floor.claims().any(|claim| claim.unconfirmed);
        let Some(relay) = &mut self.floor.relay else { return };
        relay.resubmit_at = Time::NEVER;
        if !has_unconfirmed {
        } else if relay.resubmissions < RESUBMISSION_LIMIT {
            (relay.resubmit_at, relay.resubmissions) =
                (self.now.plus_ms(RESUBMIT_MS), relay.resubmissions + 1);
            self.resubmit_talkers();
            for claim in
                self.floor.queue.iter().map(|waiting| &waiting.claim).filter(|claim| claim.unconfirmed)
            {
                self.floor.request_above(claim, claim.queueing, self.out);
            }
        } else {
            self.floor.queue.retain(|waiting| !waiting.claim.unconfirmed);
            self.revoke_all(RevokeCause::NO_RESOURCES, |_, talker| talker.claim.unconfirmed);
        }
    }

    /// A talker may queue only while nobody is known to have the floor, which lets it wait out 'G: Floor
    /// Initialising'. Against another talker it must win or be denied.
    pub(super) fn resubmit_talkers(&mut self) {
        for talker in self.floor.talkers.iter().filter(|talker| talker.claim.unconfirmed) {
            self.floor.request_above(&talker.claim, !self.floor.is_granted_above(), self.out);
        }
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
            let Waiting { claim, waited } = &mut self.floor.queue[place];
            claim.unconfirmed = false;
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
