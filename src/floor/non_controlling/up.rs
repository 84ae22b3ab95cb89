//! Messages from clients, on their way up (6.5.4.2 to 6.5.4.5, 6.5.5.3, 6.5.5.4).

use std::iter::once;

use crate::floor::audience::Audience;
use crate::floor::claim::{Claim, Party, Talker};
use crate::floor::event::Sink;
use crate::floor::link_client::appended;
use crate::floor::settings::{CallType, MAX_PARTICIPANT_TYPE_LEN, MemberId};
use crate::floor::state::Floor;
use crate::floor::transition::Transition;
use crate::wire::floor::{Indicator, Kind, MAX_VALUE_LEN, Message, Purpose, TrackInfo};

impl Floor {
    /// A Floor Request that claims no more than `claim` was found to have the right to.
    fn capped_request<'a>(&'a self, claim: &Claim, request: &Message<'a>) -> Message<'a> {
        let initiates =
            self.settings.call_type == CallType::Broadcast && request.indicates(Indicator::BROADCAST);
        let indicator = (request.indicator.unwrap_or(Indicator::NORMAL))
            .with(Indicator::EMERGENCY, claim.rank.emergency)
            .with(Indicator::BROADCAST, claim.broadcast || initiates);
        let is_special = indicator.intersects(
            Indicator::BROADCAST | Indicator::SYSTEM | Indicator::EMERGENCY | Indicator::IMMINENT_PERIL,
        );
        Message {
            priority: request.priority.map(|_| claim.rank.priority),
            indicator: (is_special || request.indicator.is_some())
                .then_some(indicator.with(Indicator::NORMAL, !is_special)),
            user_id: self.public_user_of(claim.party),
            audio_ssrc: Some(claim.ssrc),
            ..*request
        }
    }

    /// Sends a message up with this hop's reference at the end of its Track Info (6.5.4.2).
    pub(super) fn send_up(
        &self,
        from: MemberId,
        message: &Message,
        queueing: Option<bool>,
        out: &mut impl Sink,
    ) {
        let (Some(upstream), member) = (self.upstream(), self.member(from)) else { return };
        let own_type = match member.settings.user.participant_type() {
            [] => b"unknown",
            text => text.get(..MAX_PARTICIPANT_TYPE_LEN).unwrap_or(text),
        };
        let own =
            TrackInfo { queueing: member.settings.queueing, participant_type: own_type, references: &[] };
        // A client's own Track Info would let it pass for many, each with a place in the queue.
        let below = message.track_info.filter(|_| member.is_link()).unwrap_or(own);
        let Some(references) = appended(below.references, self.temporary_identifier(from)) else { return };
        let track =
            TrackInfo { queueing: queueing.unwrap_or(below.queueing), references: &references, ..below };
        if track.value_len() <= MAX_VALUE_LEN {
            out.send(once(upstream), &Message { track_info: Some(track), ..*message });
        }
    }

    /// Sends up a Floor Request of our own making, for a claim that its client will not repeat.
    pub(super) fn request_above(&self, claim: &Claim, queueing: bool, out: &mut impl Sink) {
        let request = Message {
            priority: Some(claim.rank.priority),
            track_info: self.track_of(claim.party, None),
            location: Some(&*claim.location).filter(|location| !location.is_empty()),
            ..Message::new(Kind::Request)
        };
        self.send_up(claim.party.member, &self.capped_request(claim, &request), Some(queueing), out);
    }

    /// Sends up a Floor Release of our own making.
    pub(in crate::floor) fn release_above(&self, party: Party, out: &mut impl Sink) {
        let release = Message { track_info: self.track_of(party, None), ..Message::new(Kind::Release) };
        self.send_up(party.member, &release, None, out);
    }

    /// Whether this party's latest word was a Floor Release, so that an answer for it now is out of date.
    pub(super) fn has_withdrawn(&self, party: Party) -> bool {
        party.client.map_or(self.member(party.member).has_withdrawn, |id| self.link_clients[id].has_withdrawn)
    }

    /// Whether a talker has sent its Floor Release, even one that its grant crossed.
    pub(in crate::floor) fn has_released(&self, talker: &Talker) -> bool {
        talker.released
            || self.is_non_controlling()
                && talker.heard_ssrc.is_none()
                && self.has_withdrawn(talker.claim.party)
    }

    fn set_withdrawn(&mut self, party: Party, has_withdrawn: bool) {
        match party.client {
            Some(id) => self.link_clients[id].has_withdrawn = has_withdrawn,
            None => self.member_mut(party.member).has_withdrawn = has_withdrawn,
        }
    }

    /// Whether a message has come up through this call before, which only a cycle of links can cause.
    fn has_come_up_before(&self, message: &Message) -> bool {
        let mut references = message.track_info.iter().flat_map(|track| track.references);
        references.any(|reference| self.identified_by(u32::from_be_bytes(*reference)).is_some())
    }
}

impl<S: Sink> Transition<'_, S> {
    pub(in crate::floor) fn handle_from_below(&mut self, party: Party, message: &Message) -> bool {
        if self.floor.has_come_up_before(message) {
            self.floor.note_cycle(self.now);
            return false;
        }
        let floor = &*self.floor;
        match message.kind {
            Kind::Request => self.relay_request(party, message),
            Kind::Release => self.relay_release(party, message),
            // 6.5.5.3.8. 'P: has permission' has no procedure for it.
            Kind::QueuePositionRequest if floor.talker_of(party).is_none() => {
                let place = floor.place_of(party).filter(|&place| floor.queue[place].waited);
                let is_overdue = place.is_some_and(|place| floor.queue[place].claim.is_overdue());
                if floor.upstream().is_none() || is_overdue {
                    // Unanswered, the client would give up its place.
                    self.send_queue_position(party);
                } else {
                    floor.send_up(party.member, message, None, self.out);
                    place.into_iter().for_each(|place| self.floor.await_position(place, self.now));
                }
            }
            Kind::Ack => {
                if self.take_ack(party.member, message) {
                    self.floor.send_up(party.member, message, None, self.out);
                }
            }
            Kind::QueuedRequests if message.purpose != Some(Purpose::CANCEL_REQUEST) => return false,
            Kind::QueuedRequests | Kind::RevokeRequest if floor.has_authority(party.member) => {
                let is_link = floor.member(party.member).is_link();
                let user_id = if is_link { message.user_id } else { floor.public_user_of(party) };
                floor.send_up(party.member, &Message { user_id, ..*message }, None, self.out);
            }
            // The controlling function would believe us, so the refusal is ours to send.
            Kind::QueuedRequests => return self.handle_queue_cancel(party, message),
            _ => return false,
        }
        true
    }

    /// 6.5.5.3.4, 6.5.4.2. A talker's repeat goes up too, or a lost Floor Granted would never be mended.
    fn relay_request(&mut self, party: Party, request: &Message) {
        let floor = &mut *self.floor;
        let claim = floor.claim_of(party, request);
        let talker = floor.talker_of(party).filter(|&index| !floor.talkers[index].is_stopping());
        if let Some(cause) = floor.standing_refusal(party.member).filter(|_| talker.is_none()) {
            return self.deny(party, cause);
        }
        floor.member_mut(party.member).expects_release = false;
        floor.set_withdrawn(party, false);
        if let Some(index) = talker {
            let talker = &mut floor.talkers[index];
            let is_news = std::mem::replace(&mut talker.claim.rank.emergency, claim.rank.emergency)
                != claim.rank.emergency;
            if talker.unconfirmed {
                // It has the floor by our word alone, so the answer is ours to give.
                self.send_granted(index);
                return if is_news {
                    self.submit_talker(index)
                };
            }
            if is_news {
                floor.talkers[index].claim.unanswered = floor.await_answer(0, self.now);
            }
        }
        floor.send_up(party.member, &floor.capped_request(&claim, request), None, self.out);
        if talker.is_none() {
            // A client that asks does not know itself to be queued.
            floor.place_of(party).into_iter().for_each(|place| floor.queue[place].waited = false);
            self.keep_request(claim);
        }
    }

    /// 6.5.5.3.10, 6.5.5.4.3, 6.5.4.3. One that goes up leaves its Floor Ack to the controlling function.
    fn relay_release(&mut self, party: Party, release: &Message) {
        let floor = &mut *self.floor;
        let was_queued = floor.dequeue(party).is_some();
        floor.set_withdrawn(party, true);
        let is_expected = std::mem::take(&mut floor.member_mut(party.member).expects_release);
        let goes_up = floor.upstream().is_some() && (was_queued || !is_expected);
        if goes_up {
            floor.send_up(party.member, release, None, self.out);
        } else {
            self.acknowledge(party, release);
        }
        match self.floor.talker_of(party) {
            Some(index) if self.floor.talkers[index].unconfirmed => self.end_here(index),
            Some(index) => {
                let talker = &mut self.floor.talkers[index];
                (talker.released, talker.claim.unanswered) = (true, None);
            }
            None if goes_up => {}
            None => self.announce(Audience::Party(party)),
        }
    }

    /// Sends a Floor Release up for each chosen claim, the queued ones first so that none is granted.
    pub(in crate::floor) fn withdraw_above(&mut self, chosen: impl Fn(&Claim) -> bool) {
        let floor = &*self.floor;
        let queued = floor.queue.iter().map(|waiting| &waiting.claim);
        for claim in
            queued.chain(floor.talkers.iter().map(|talker| &talker.claim)).filter(|claim| chosen(claim))
        {
            floor.release_above(claim.party, self.out);
        }
    }

    /// 6.5.5.2.2. A late joiner is told what is known of the floor.
    pub(in crate::floor) fn join_non_controlling(&mut self, id: MemberId, implicit_request: bool) {
        if implicit_request && self.floor.standing_refusal(id).is_none() {
            self.floor.member_mut(id).is_owed_state = true;
            // Any other Floor Taken would end its request (6.2.4.4.11).
            if self.floor.is_multi_talker() && self.floor.speakers().next().is_some() {
                self.announce(Audience::Member(id));
            }
            self.request_implicitly_above(id);
        } else {
            self.announce(Audience::Member(id));
        }
    }

    /// Follows a Floor Deny or a Queue Position Info.
    pub(in crate::floor) fn send_owed_state(&mut self, id: MemberId) {
        if std::mem::take(&mut self.floor.member_mut(id).is_owed_state)
            && self.floor.speakers().next().is_some()
        {
            self.announce(Audience::Member(id));
        }
    }

    /// An implicit floor request goes up as a Floor Request, in whatever state its client is.
    pub(in crate::floor) fn request_implicitly_above(&mut self, id: MemberId) {
        let floor = &mut *self.floor;
        match floor.talker_at(id).filter(|&index| !floor.talkers[index].is_stopping()) {
            Some(index) if floor.talkers[index].unconfirmed => self.send_granted(index),
            // The change of its rank has gone up just now.
            Some(index) if floor.talkers[index].claim.unanswered.is_some() => {}
            Some(index) => self.submit_talker(index),
            None if floor.standing_refusal(id).is_some() => {
                // A Floor Taken would cut the grace of a revoked talker short.
                if floor.talker_at(id).is_none_or(|index| floor.talkers[index].released) {
                    self.announce(Audience::Member(id))
                }
            }
            None => {
                floor.set_withdrawn(id.into(), false);
                let claim = floor.implicit_claim(id);
                self.submit(claim);
            }
        }
    }

    /// 6.5.5.5.3. Nothing else would tell the controlling function that a talking or queued client has left.
    pub(in crate::floor) fn leave_non_controlling(&mut self, id: MemberId) {
        if self.floor.upstream() == Some(id) {
            return self.link_down();
        }
        self.withdraw_above(|claim| claim.party.member == id);
        self.floor.queue.retain(|waiting| waiting.claim.party.member != id);
        while let Some(index) = self.floor.talker_at(id) {
            // The function above will say that one of several has stopped, but by an SSRC that nobody here
            // could then translate.
            if self.floor.talkers[index].unconfirmed || self.floor.is_multi_talker() {
                self.end_here(index)
            } else {
                self.drop_talker(index)
            }
        }
        self.excuse_from_acks(id);
    }
}
