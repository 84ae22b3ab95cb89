//! What a participant sends, and its coming and going: the U machine's inputs (6.3.5).

use super::general::Ending;
use crate::floor::audience::Audience;
use crate::floor::claim::{Claim, Party};
use crate::floor::event::{Event, MemberState, Sink};
use crate::floor::member::{DRAIN_MS, Member};
use crate::floor::settings::{CallType, MemberId};
use crate::floor::state::{Floor, General};
use crate::floor::time::Time;
use crate::floor::transition::Transition;
use crate::wire::floor::{DenyCause, Kind, Message, RevokeCause};

/// What a C101 of 3 leaves after an implicit request. A further Floor Request is a new one, and is answered.
const HELD_REPEATS: u8 = 2;

impl Floor {
    /// The U state of a member without permission, according to G's.
    pub(in crate::floor) fn not_permitted(&self) -> MemberState {
        match self.general {
            General::StartStop if self.settings.initialising => MemberState::NotPermittedInitiating,
            General::Initialising => MemberState::NotPermittedInitiating,
            General::Taken => MemberState::NotPermittedTaken,
            _ => MemberState::NotPermittedIdle,
        }
    }

    /// Whether one client is all there is. A link stands for many, so it is never alone.
    pub(super) fn has_one_client(&self) -> bool {
        self.served == 1 && self.links == 0
    }

    /// The party of an ambient-listening call who talks: the one who asked to, else the called side.
    fn choose_listened_to(&self) -> Option<MemberId> {
        let may_talk = |member: &Member| member.is_served() && !member.settings.receive_only;
        let called = self.members.iter().position(|member| may_talk(member) && !member.settings.initiator);
        let place = called.or_else(|| self.members.iter().position(may_talk));
        self.held_request
            .filter(|&id| may_talk(self.member(id)))
            .or(place.map(|place| MemberId(place as u16)))
    }
}

impl<S: Sink> Transition<'_, S> {
    pub(in crate::floor) fn handle_from_participant(&mut self, party: Party, message: &Message) -> bool {
        match message.kind {
            Kind::Request => {
                self.follow_links_priority(party, message);
                self.handle_request(self.floor.claim_of(party, message))
            }
            Kind::Release => self.handle_release(party, message),
            // 6.3.5.4.7. It has no procedure on an idle floor, nor for a talker.
            Kind::QueuePositionRequest
                if self.floor.general != General::Idle && self.floor.talker_of(party).is_none()
                    || self.floor.held_request == Some(party.member) =>
            {
                self.send_queue_position(party);
            }
            Kind::QueuedRequests => return self.handle_queue_cancel(party, message),
            Kind::RevokeRequest => return self.handle_revoke_request(party, message),
            // No transition waits for a Floor Ack, and some clients send them to keep a NAT open.
            Kind::Ack => {}
            _ => return false,
        }
        true
    }

    /// A link repeats a talker's request when signalling has lowered that talker's priority.
    fn follow_links_priority(&mut self, party: Party, request: &Message) {
        let talker = self.floor.talker_of(party).filter(|_| self.floor.member(party.member).is_link());
        if let Some((index, priority)) = talker.zip(request.priority) {
            let rank = &mut self.floor.talkers[index].claim.rank;
            rank.priority = rank.priority.min(priority);
        }
    }

    /// 6.3.5.3.4, 6.3.5.4.4, 6.3.5.5.7, 6.3.5.10.5: Floor Request.
    fn handle_request(&mut self, claim: Claim) {
        let party = claim.party;
        if let Some(index) = self.floor.talker_of(party) {
            return self.handle_talkers_request(index, claim);
        }
        // The text has no step for a request from a client that sent stray media. Such a client may
        // never answer the Floor Revoke, and must not be locked out for that.
        self.leave_sends_media(party.member);
        if self.floor.held_request == Some(party.member) && self.repeats_held_request(&claim) {
            return;
        }
        self.floor.held_request.take_if(|held| *held == party.member);
        if let Err(cause) = self.arbitrate(claim) {
            self.deny(party, cause);
        }
    }

    /// Whether the request stays held. The client gives up after its last repeat, so that one is answered:
    /// with a place in the queue if it can wait, and otherwise as a new request.
    fn repeats_held_request(&mut self, claim: &Claim) -> bool {
        let repeats_left = self.floor.held_repeats;
        self.floor.held_repeats = repeats_left.saturating_sub(1);
        if self.floor.standing_refusal(claim.party.member).is_some() {
            return false;
        }
        let is_queued = repeats_left == 1 && (claim.queueing || claim.rank.emergency);
        if is_queued {
            // A repeat of Floor Idle would end its wait.
            self.floor.t7 = Time::NEVER;
            self.send_queue_position(claim.party);
        }
        is_queued || repeats_left > 1
    }

    fn handle_talkers_request(&mut self, index: usize, claim: Claim) {
        let talker = &mut self.floor.talkers[index];
        match talker.revocation.map(|revocation| revocation.cause) {
            // 6.3.4.4.8, 6.3.6.3.7: it missed its grant, or a link says that its rank has changed.
            None => {
                talker.claim.rank.emergency = claim.rank.emergency;
                self.send_granted(index);
                self.advance();
            }
            // 6.3.5.4.8. The grace is for finishing a sentence, and this talker has something new to say.
            Some(_) if claim.rank.emergency => {
                self.end_burst(index, Ending::Told);
                self.handle_request(claim);
            }
            // The text has no step for this, which would leave the request unanswered.
            Some(RevokeCause::BURST_TOO_LONG) => self.deny(claim.party, DenyCause::RETRY_AFTER),
            Some(RevokeCause::PRE_EMPTED) => self.deny(claim.party, DenyCause::ANOTHER_HAS_PERMISSION),
            Some(_) => self.deny(claim.party, DenyCause::OTHER),
        }
    }

    /// 6.3.4.2.2, 6.3.5.2.2: one that cannot be served is told who has the floor, and is not denied.
    pub(in crate::floor) fn handle_implicit_request(&mut self, id: MemberId) {
        if let Some(index) = self.floor.talker_at(id) {
            let claim = self.floor.implicit_claim(id);
            return self.handle_talkers_request(index, claim);
        }
        if self.floor.has_one_client() && self.floor.general == General::Idle {
            if self.floor.held_request.replace(id) != Some(id) {
                self.floor.held_repeats = HELD_REPEATS;
            }
            return;
        }
        let _ = self.serve_implicit_request(id);
    }

    /// Serves the request that was held. A client that has repeated it may have no repeat left to draw a
    /// Floor Deny with, so it gets that now.
    pub(in crate::floor) fn serve_held_request(&mut self, id: MemberId) {
        let was_repeated = self.floor.held_repeats < HELD_REPEATS;
        if let Err(cause) = self.serve_implicit_request(id)
            && was_repeated
        {
            self.deny(id.into(), cause);
        }
    }

    fn serve_implicit_request(&mut self, id: MemberId) -> Result<(), DenyCause> {
        self.leave_sends_media(id);
        let claim = self.floor.implicit_claim(id);
        let queueing = claim.queueing;
        // Floor Taken would end the request of a client that waits without having been told a position.
        let outcome = self.arbitrate(claim);
        let is_waiting_untold = outcome.is_ok() && !queueing;
        if self.floor.talker_at(id).is_none() {
            self.floor.member_mut(id).is_owed_state = is_waiting_untold;
            if !is_waiting_untold {
                self.announce(Audience::Member(id));
            }
        }
        outcome
    }

    /// 6.3.5.3.7, 6.3.5.4.5, 6.3.5.5.3, 6.3.5.6.5, 6.3.5.7.4, 6.3.5.10.7: Floor Release.
    fn handle_release(&mut self, party: Party, release: &Message) {
        self.acknowledge(party, release);
        if let Some(index) = self.floor.talker_of(party) {
            // 6.3.4.4.6, 6.3.4.5.4, 6.3.6.3.6
            self.end_burst(index, Ending::Told);
        } else {
            self.floor.dequeue(party);
            self.floor.held_request.take_if(|held| *held == party.member);
            self.leave_sends_media(party.member);
            self.announce(Audience::Party(party));
        }
        self.advance();
    }

    /// 6.3.5.3.8, 6.3.5.4.6: a client's RTP without permission.
    pub(in crate::floor) fn enter_sends_media(&mut self, from: MemberId) {
        let t8 = self.now.timer(self.floor.settings.timers.t8);
        let member = self.floor.member_mut(from);
        let is_offence = match member.state {
            MemberState::NotPermittedTaken => true,
            MemberState::NotPermittedIdle => member.talked_last,
            _ => false,
        };
        if is_offence && self.now >= member.drain_until && member.settings.floor_channel {
            (member.state, member.t8, member.revokes_sent) = (MemberState::NotPermittedSendsMedia, t8, 1);
            self.floor.first_t8 = self.floor.first_t8.min(t8);
            self.send_revoke(from.into(), RevokeCause::NO_PERMISSION, false);
            self.out.event(Event::Revoked { member: from, cause: RevokeCause::NO_PERMISSION });
        }
    }

    /// 6.3.5.7.4: leaves 'U: not permitted but sends media', which stops T8.
    pub(super) fn leave_sends_media(&mut self, id: MemberId) {
        let next = self.floor.not_permitted();
        let member = self.floor.member_mut(id);
        if member.state == MemberState::NotPermittedSendsMedia {
            member.state = next;
            member.drain_until = self.now.plus_ms(DRAIN_MS);
        }
    }

    /// 6.3.5.2.2: a member's machine has been created.
    pub(in crate::floor) fn join_controlling(&mut self, id: MemberId, implicit_request: bool) {
        let is_first = self.floor.general == General::StartStop;
        if is_first {
            self.start();
        }
        let was_granted = self.serve_set_up(id, implicit_request);
        if implicit_request && self.floor.talker_at(id).is_none() {
            self.handle_implicit_request(id);
            self.name_other_talkers(id);
        } else if is_first && self.floor.general == General::Idle {
            self.send_first_idle();
        } else if !was_granted {
            self.announce(Audience::Member(id));
        }
    }

    /// Serves the request that waited for a second member. Returns whether everyone was told of a grant.
    fn serve_set_up(&mut self, joiner: MemberId, implicit_request: bool) -> bool {
        if self.floor.has_one_client() {
            return false;
        }
        if self.floor.settings.call_type == CallType::AmbientListening && self.floor.listened_to.is_none() {
            self.floor.held_request = self.floor.held_request.or(implicit_request.then_some(joiner));
            self.floor.listened_to = self.floor.choose_listened_to();
            self.floor.held_request = self.floor.listened_to;
        }
        let Some(first) = self.floor.held_request.take() else { return false };
        self.serve_held_request(first);
        self.floor.talker_at(first).is_some()
    }

    /// 6.3.4.4.11, 6.3.6.3.8: a member has left, with whatever claims it had.
    pub(in crate::floor) fn leave_controlling(&mut self, id: MemberId) {
        self.floor.queue.retain(|waiting| waiting.claim.party.member != id);
        while let Some(index) = self.floor.talker_at(id) {
            self.end_burst(index, Ending::Told);
        }
        // One who is left alone has nobody to talk to.
        let is_alone = self.floor.has_one_client() && self.floor.general != General::Initialising;
        if is_alone && let Some(waiting) = self.floor.queue.pop() {
            self.deny(waiting.claim.party, DenyCause::ONLY_ONE_PARTICIPANT);
        }
        self.revoke_all(RevokeCause::ONLY_ONE_CLIENT, |_, _| is_alone);
    }
}
