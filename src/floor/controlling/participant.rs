//! What a participant sends, and its coming and going: the U machine's inputs (6.3.5).

use super::general::Ending;
use crate::floor::claim::Party;
use crate::floor::server::General;
use crate::floor::step::{Audience, Sink, Step};
use crate::floor::{CallType, Event, Floor, Gate, Member, MemberId, MemberState};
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
        self.served == 1 && !self.members.iter().any(|member| member.is_served() && member.is_link())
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

impl<S: Sink> Step<'_, S> {
    pub(in crate::floor) fn handle_from_participant(&mut self, party: Party, message: &Message) -> bool {
        match message.kind {
            Kind::Request => return self.handle_request(party, message),
            Kind::Release => self.handle_release(party, message),
            // 6.3.5.4.7. It has no procedure on an idle floor, nor for a talker.
            Kind::QueuePositionRequest
                if self.floor.general != General::Idle && self.floor.talker_of(party).is_none() =>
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

    /// 6.3.5.3.4, 6.3.5.4.4, 6.3.5.5.7, 6.3.5.10.5: Floor Request.
    fn handle_request(&mut self, party: Party, request: &Message) -> bool {
        if let Some(index) = self.floor.talker_of(party) {
            // 6.3.4.4.8, 6.3.6.3.7: it missed its grant. While it is being revoked there is no procedure.
            let is_permitted = self.floor.talkers[index].revocation.is_none();
            if is_permitted {
                self.send_granted(index);
            }
            return is_permitted;
        }
        // The text has no step for a request from a client that sent stray media. Such a client may
        // never answer the Floor Revoke, and must not be locked out for that.
        self.leave_sends_media(party.member);
        if self.floor.held_request == Some(party.member) && self.floor.held_repeats > 0 {
            self.floor.held_repeats -= 1;
            return true;
        }
        self.floor.held_request.take_if(|held| *held == party.member);
        if let Err(cause) = self.arbitrate(self.floor.claim_of(party, request)) {
            self.deny(party, cause);
        }
        true
    }

    /// 6.3.4.2.2, 6.3.5.2.2: one that cannot be served is told who has the floor, and is not denied.
    pub(in crate::floor) fn handle_implicit_request(&mut self, id: MemberId) {
        if let Some(index) = self.floor.talker_at(id) {
            return self.remind_talker(index);
        }
        if self.floor.has_one_client() && self.floor.general == General::Idle {
            (self.floor.held_request, self.floor.held_repeats) = (Some(id), HELD_REPEATS);
            return;
        }
        self.leave_sends_media(id);
        let claim = self.floor.implicit_claim(id);
        let queueing = claim.queueing;
        // Floor Taken would end the request of a client that waits without having been told a position.
        let is_waiting_untold = self.arbitrate(claim).is_ok() && !queueing;
        if self.floor.talker_at(id).is_none() && !is_waiting_untold {
            self.announce(Audience::Member(id));
        }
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

    /// 6.3.5.5.6, 6.3.5.6.4: a permitted member's RTP goes to the distributor.
    #[inline]
    pub(in crate::floor) fn gate_voice(&mut self, from: MemberId, ssrc: u32) -> Gate {
        if self.floor.member(from).state.may_send()
            && let Some(index) = self.floor.talker_sending(from, ssrc)
        {
            self.handle_talker_voice(index, ssrc);
            return Gate::Open;
        }
        self.handle_stray_voice(from, ssrc);
        Gate::Shut
    }

    /// 6.3.5.3.8, 6.3.5.4.6: RTP without permission.
    #[cold]
    fn handle_stray_voice(&mut self, from: MemberId, ssrc: u32) {
        let t8 = self.now.timer(self.floor.settings.timers.t8);
        let member = self.floor.member_mut(from);
        if member.is_link() {
            return self.correct_link(from, ssrc);
        }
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
            member.drain_until = self.now.plus_ms(crate::floor::member::DRAIN_MS);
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
        self.handle_implicit_request(first);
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
