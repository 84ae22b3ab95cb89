//! Messages from the controlling function, on their way down (6.5.4.5 to 6.5.4.11).

use std::iter::once;

use super::TalkerAbove;
use crate::floor::claim::{Claim, Party, Rank, Revocation, Talker, Tier};
use crate::floor::server::General;
use crate::floor::step::{ANONYMOUS, Audience, Sink, Step};
use crate::floor::{Event, Floor, MemberId, MemberState};
use crate::wire::floor::{DenyCause, Indicator, Kind, Message, Purpose, QueueInfo, RevokeCause, UriList};

/// The bits that let a talker go on beside another.
const SHARED_FLOOR: Indicator = Indicator(Indicator::DUAL_FLOOR.0 | Indicator::MULTI_TALKER.0);

/// Whether a Floor Idle or Taken shows that this talker no longer has the floor (6.5.5.4.5, 6.5.5.4.6).
/// Dual floor and multi-talker are as in 'U: permitted' (6.3.5.5.9).
fn ends_permission(message: &Message, talker: &Talker) -> bool {
    match (message.kind, message.ssrcs) {
        _ if talker.claim.unconfirmed || message.indicates(Indicator::DUAL_FLOOR) => false,
        (Kind::Taken, Some(ssrcs)) => !ssrcs.iter().any(|ssrc| talker.uses(u32::from_be_bytes(*ssrc))),
        (Kind::Taken, None) => !message.indicates(Indicator::MULTI_TALKER),
        _ => true,
    }
}

impl Floor {
    fn note_indicator(&mut self, message: &Message) {
        if let Some(relay) = &mut self.relay {
            let of_one_talker = Indicator::DUAL_FLOOR | Indicator::BROADCAST | Indicator::QUEUEING;
            relay.indicator = message.indicator.unwrap_or(Indicator::EMPTY).with(of_one_talker, false);
        }
        if message.indicates(Indicator::MULTI_TALKER) {
            // A dual floor may have become this one.
            self.talkers.iter_mut().for_each(|talker| talker.overriding = false);
        }
    }

    fn keep_only_overriding_above(&mut self) {
        if let Some(relay) = &mut self.relay {
            relay.talkers_above.retain(|talker| talker.overriding);
        }
    }

    fn take_owed_taken(&mut self) -> bool {
        self.relay.as_mut().is_some_and(|relay| std::mem::take(&mut relay.owes_taken))
    }

    /// Keeps who a Floor Taken says is talking elsewhere.
    fn note_talkers_above(&mut self, taken: &Message) {
        let Some(relay) = &mut self.relay else { return };
        let above = &mut relay.talkers_above;
        let talker = |user: Option<&[u8]>, ssrc| TalkerAbove {
            user: user
                .filter(|&user| user != ANONYMOUS)
                .and_then(|user| user.try_into().ok())
                .unwrap_or_default(),
            ssrc,
            overriding: taken.indicates(Indicator::DUAL_FLOOR),
            broadcast: taken.indicates(Indicator::BROADCAST),
        };
        if let Some(ssrcs) = taken.ssrcs {
            let mut users = taken.granted_users.iter().flat_map(UriList::iter);
            let listed = ssrcs.iter().map(|ssrc| talker(users.next(), u32::from_be_bytes(*ssrc)));
            let is_here = |ssrc| self.talkers.iter().any(|talker| talker.uses(ssrc));
            *above = listed.filter(|talker| !is_here(talker.ssrc)).take(above.capacity()).collect();
        } else {
            let named = talker(taken.granted_party, taken.audio_ssrc.unwrap_or_default());
            above.retain(|other| {
                taken.indicates(SHARED_FLOOR) && !other.overriding && other.ssrc != named.ssrc
            });
            let _ = above.try_push(named);
        }
    }

    /// The claim that the controlling function has answered, for a request that we may not have kept.
    fn answered_claim(&self, party: Party, priority: u8, ssrc: u32) -> Claim {
        let claim = match self.place_of(party) {
            Some(place) => self.queue[place].claim.clone(),
            None => self.claim_of(party, &Message { ssrc, ..Message::new(Kind::Request) }),
        };
        let emergency =
            claim.rank.emergency || party.origin.is_some_and(|origin| self.origins[origin].emergency);
        Claim { rank: Rank { emergency, priority }, unconfirmed: false, ..claim }
    }
}

impl<S: Sink> Step<'_, S> {
    pub(in crate::floor) fn handle_from_above(&mut self, message: &Message) -> bool {
        let mark = self.floor.via_mark().to_be_bytes();
        if self.floor.upstream().is_none() || message.via.is_some_and(|via| via.contains(&mark)) {
            return false;
        }
        match (message.track_info, message.kind) {
            (Some(track), _) => {
                let Some((reference, track_info)) = track.pop() else { return false };
                if let Some(member) = self.floor.identified_by(reference) {
                    return self.route_down(member, Message { track_info, ..*message });
                }
                self.decline(message);
                return false;
            }
            (None, Kind::Idle) => self.relay_idle(message),
            (None, Kind::Taken) => self.relay_taken(message),
            (None, Kind::ReleaseMultiTalker) => self.relay_release_multi_talker(message),
            _ => return false,
        }
        true
    }

    /// Gives back a grant or a place in the queue that nobody here can take up, so that the floor is not
    /// held for a client who has left.
    fn decline(&mut self, answer: &Message) {
        if let (Kind::Granted | Kind::QueuePositionInfo, Some(upstream)) =
            (answer.kind, self.floor.upstream())
        {
            self.out.send(
                once(upstream),
                &Message { track_info: answer.track_info, ..Message::new(Kind::Release) },
            );
        }
    }

    /// Handles a message for one client, whose reference has been taken off its Track Info.
    fn route_down(&mut self, member: MemberId, mut message: Message) -> bool {
        let party = match message.kind {
            Kind::Granted | Kind::QueuePositionInfo => {
                self.floor.admit_party(member, message.track_info, self.now)
            }
            _ => Some(self.floor.find_party(member, message.track_info)),
        };
        let Some(party) = party else { return false };
        let talker = self.floor.talker_of(party);
        let cause = message.reject.map_or(0, |reject| reject.cause);
        if let Some(index) = talker.filter(|&index| self.floor.talkers[index].claim.unconfirmed)
            && !matches!(message.kind, Kind::Granted | Kind::Ack)
        {
            self.handle_answer_to_resubmission(index, &message);
            return true;
        }
        match message.kind {
            Kind::Granted => {
                self.relay_granted(party, &message);
                return true;
            }
            // 6.5.4.7
            Kind::Deny => {
                self.floor.dequeue(party);
                self.out.event(Event::Denied { member, cause: DenyCause(cause) });
            }
            // 6.5.4.10, 6.5.5.4.7
            Kind::Revoke => {
                let cause = RevokeCause(cause);
                if talker.is_some_and(|index| {
                    self.floor.talkers[index].revocation.replace(Revocation::untimed(cause)).is_none()
                }) {
                    self.out.event(Event::Revoked { member, cause });
                }
                // A talker in pending revoke gets no Floor Granted to show that the mode has changed above.
                let ends_multi_talker = talker.is_some()
                    && self.floor.is_multi_talker()
                    && !message.indicates(Indicator::MULTI_TALKER);
                if ends_multi_talker {
                    self.floor.note_indicator(&message);
                }
                if self.floor.take_owed_taken() || ends_multi_talker {
                    self.floor.keep_only_overriding_above();
                    self.announce(Audience::Listeners);
                }
            }
            Kind::QueuePositionInfo if !self.note_queue_position(party, &message) => {
                self.turn_away(party);
                return true;
            }
            // 6.5.4.8, 6.5.4.9
            Kind::Idle | Kind::Taken => {
                message.sequence = self.floor.next_sequence();
                if party.origin.is_some() {
                    // This answers a Floor Release, which a Queue Position Info may have crossed.
                    self.floor
                        .queue
                        .retain(|waiting| waiting.claim.party != party || waiting.claim.unconfirmed);
                }
                if let Some(index) =
                    talker.filter(|&index| ends_permission(&message, &self.floor.talkers[index]))
                {
                    self.drop_talker(index);
                    self.pass_down(member, &message);
                    // The others were never told that this burst is over.
                    self.relay_to_all(&Message { track_info: None, ack_required: false, ..message });
                    return true;
                }
                if message.kind == Kind::Idle && !message.indicates(Indicator::DUAL_FLOOR) {
                    self.floor.queue.retain(|waiting| waiting.claim.unconfirmed);
                }
            }
            Kind::QueuedRequests if message.purpose == Some(Purpose::CANCEL_NOTIFICATION) => {
                self.floor.dequeue(party);
            }
            Kind::QueuePositionInfo | Kind::QueuedRequests | Kind::Ack => {}
            _ => return false,
        }
        self.pass_down(member, &message);
        true
    }

    /// Takes an addressed Floor Idle or Taken as the state of the whole floor, if it can be.
    fn relay_to_all(&mut self, message: &Message) {
        if !self.floor.talkers.is_empty() {
            // It may not name the talkers who go on here, and a multi-talker call has been told already.
            if !message.indicates(Indicator::MULTI_TALKER) {
                self.floor.take_owed_taken();
                self.announce(Audience::Listeners);
            }
        } else if message.kind == Kind::Idle {
            self.relay_idle(message);
        } else {
            self.relay_taken(message);
        }
    }

    fn pass_down(&mut self, member: MemberId, message: &Message) {
        if message.ack_required {
            self.floor.member_mut(member).acks_to_forward.insert(message.kind);
        }
        self.out.send(once(member), message);
    }

    /// 6.5.4.6, 6.5.5.3.5: the grant goes to its client, and the Floor Taken for the others is ours to make.
    fn relay_granted(&mut self, party: Party, granted: &Message) {
        let (was_multi_talker, speakers_before) =
            (self.floor.is_multi_talker(), self.floor.speakers().count());
        self.floor.note_indicator(granted);
        if was_multi_talker && !self.floor.is_multi_talker() && !self.floor.has_unconfirmed_talker() {
            // The mode has changed above, and the list is out of date.
            self.floor.keep_only_overriding_above();
        }
        let had_unconfirmed = self.floor.has_unconfirmed_talker();
        let talker = self.floor.talker_of(party).map(|index| &self.floor.talkers[index]);
        let has_crossed_release = self.floor.member(party.member).has_withdrawn;
        let is_repeat = talker
            .is_some_and(|talker| !talker.claim.unconfirmed && (!talker.released || has_crossed_release));
        if !granted.indicates(SHARED_FLOOR) {
            self.clear_floor_for(party);
        }
        let Some(index) = self.seat_talker(party, granted) else { return };
        self.pass_down(party.member, granted);
        if self.floor.take_owed_taken() || !is_repeat || self.floor.speakers().count() != speakers_before {
            let above = self.floor.speakers().count() - self.floor.talkers.len();
            if granted.indicates(SHARED_FLOOR) && !had_unconfirmed {
                self.send_taken(Audience::AllBut(party.member), above + index);
            } else {
                // A plain Floor Taken would end the permission of an overriding talker. And after a merge, the
                // listeners have yet to learn of the talkers above.
                self.announce(Audience::Listeners);
                if self.floor.is_multi_talker() {
                    self.retell_links();
                }
            }
        }
        if !is_repeat {
            self.out.event(Event::Granted { member: party.member, priority: granted.priority.unwrap_or(0) });
        }
    }

    /// The floor is one party's, so every other talker has lost it. An overriding one has not: the grant
    /// of the talker that it overrides carries no G bit when it is repeated.
    fn clear_floor_for(&mut self, party: Party) {
        let has_lost =
            |talker: &Talker| talker.claim.party != party && (talker.claim.unconfirmed || !talker.overriding);
        while let Some(index) = self.floor.talkers.iter().position(has_lost) {
            if self.floor.talkers[index].claim.unconfirmed {
                self.send_own_revoke(index, RevokeCause::PRE_EMPTED);
            }
            self.drop_talker(index);
        }
        self.floor.keep_only_overriding_above();
    }

    /// Enters 'P: has permission'.
    fn seat_talker(&mut self, party: Party, granted: &Message) -> Option<usize> {
        let floor = &mut *self.floor;
        let claim = floor.answered_claim(party, granted.priority.unwrap_or(0), granted.ssrc);
        let broadcast = granted.indicates(Indicator::BROADCAST);
        let claim = Claim { ssrc: granted.audio_ssrc.unwrap_or(claim.ssrc), broadcast, ..claim };
        floor.dequeue(party);
        let index = floor.talker_of(party).unwrap_or(floor.talkers.len());
        if index == floor.talkers.len() {
            if index == floor.talkers.capacity() {
                return None;
            }
            floor.talkers.push(Talker::new(claim.clone()));
        }
        let t1 = floor.relay_t1(false, self.now);
        let talker = &mut floor.talkers[index];
        if talker.released {
            (talker.released, talker.revocation, talker.heard_ssrc) = (false, None, None);
        }
        (talker.claim, talker.overriding, talker.t1) = (claim, granted.indicates(Indicator::DUAL_FLOOR), t1);
        floor.general = General::Taken;
        let member = floor.member_mut(party.member);
        (member.state, member.expects_release) = (MemberState::HasPermission, false);
        Some(index)
    }

    /// 6.5.4.11. The answer keeps the passive queue true, even if a Floor Idle crossed the request.
    /// When that is full, its last request gives way to a higher one. Returns false if this one must go.
    fn note_queue_position(&mut self, party: Party, info: &Message) -> bool {
        let floor = &mut *self.floor;
        let Some(QueueInfo { position, priority }) =
            info.queue_info.filter(|info| info.position != QueueInfo::NOT_QUEUED)
        else {
            floor.dequeue(party);
            return true;
        };
        if floor.member(party.member).has_withdrawn
            || floor.talker_of(party).is_some_and(|index| !floor.talkers[index].released)
        {
            return true;
        }
        let was_told = floor.place_of(party).is_some_and(|place| floor.queue[place].waited);
        let ssrc = floor.random.u32(1..);
        let claim = Claim { queueing: true, ..floor.answered_claim(party, priority, ssrc) };
        let may_pre_empt = floor.tier(claim.rank) > Tier::Ordinary;
        if !floor.enqueue(claim.clone())
            && let Some(last) = floor.queue.pop_if(|last| last.claim.rank < claim.rank)
        {
            floor.enqueue(claim);
            self.turn_away(last.claim.party);
        }
        let floor = &mut *self.floor;
        let Some(place) = floor.place_of(party) else { return may_pre_empt };
        floor.queue[place].waited = true;
        if !was_told {
            self.out.event(Event::Queued { member: party.member, position });
        }
        true
    }

    /// An answer other than a grant, for a talker from before the merge.
    fn handle_answer_to_resubmission(&mut self, index: usize, answer: &Message) {
        let is_granted_above = self.floor.is_granted_above();
        let may_pre_empt = self.floor.tier(self.floor.talkers[index].claim.rank) > Tier::Ordinary;
        match answer.kind {
            // Queued while nobody talks: the controlling function is in 'G: Floor Initialising'.
            Kind::QueuePositionInfo if !is_granted_above => self.floor.wait_out_initialising(),
            // It may be waiting out another talker's T3. If not, its next request will be denied.
            Kind::QueuePositionInfo if may_pre_empt => {}
            Kind::QueuePositionInfo | Kind::Deny | Kind::Revoke => {
                self.revoke_here(index, RevokeCause::PRE_EMPTED)
            }
            _ => {}
        }
    }

    /// 6.5.4.8
    fn relay_idle(&mut self, idle: &Message) {
        self.floor.note_indicator(idle);
        self.drop_talkers_ended_by(idle);
        let floor = &mut *self.floor;
        let Some(relay) = &mut floor.relay else { return };
        if idle.indicates(Indicator::DUAL_FLOOR) {
            // One of two talkers goes on, and so does the queue.
            relay.owes_taken = true;
            relay.talkers_above.iter_mut().for_each(|talker| talker.overriding = false);
            floor.talkers.iter_mut().for_each(|talker| talker.overriding = false);
        } else {
            relay.talkers_above.clear();
            floor.queue.retain(|waiting| waiting.claim.unconfirmed);
        }
        self.fan_down(idle);
    }

    /// 6.5.4.9
    fn relay_taken(&mut self, taken: &Message) {
        self.floor.note_indicator(taken);
        self.drop_talkers_ended_by(taken);
        self.floor.note_talkers_above(taken);
        self.floor.take_owed_taken();
        if self.floor.relay.as_mut().is_some_and(|relay| std::mem::take(&mut relay.is_talker_queued)) {
            self.resubmit_talkers();
        }
        self.fan_down(taken);
    }

    fn drop_talkers_ended_by(&mut self, message: &Message) {
        while let Some(index) = self.floor.talkers.iter().position(|talker| ends_permission(message, talker))
        {
            self.drop_talker(index);
        }
    }

    /// Passes a Floor Idle or Taken to every client, under this call's own sequence number.
    fn fan_down(&mut self, message: &Message) {
        if self.floor.has_unconfirmed_talker() {
            return self.acknowledge_above(message);
        }
        let ack_required = self.await_acks(message);
        let message = Message { ack_required, sequence: self.floor.next_sequence(), ..*message };
        self.floor.fan_out(Audience::All, &message, self.out);
        self.follow_speakers();
    }

    /// One of several talkers has stopped. TS 29.380 has no such message (6.5.5.3.12, 6.5.5.4.9), so
    /// there the P machine stays as it is, though its client is no longer heard.
    fn relay_release_multi_talker(&mut self, message: &Message) {
        let floor = &mut *self.floor;
        let (Some(relay), Some(ssrc)) = (&mut floor.relay, message.audio_ssrc) else { return };
        relay.talkers_above.retain(|talker| talker.ssrc != ssrc);
        let iwf = relay.settings.iwf;
        // The server above can only guess whose an unannounced SSRC is, so the name counts for more.
        let is_named = |it: &Talker| it.released && message.user_id == Some(floor.user_of(it.claim.party));
        let by_ssrc = floor.talkers.iter().position(|talker| talker.uses(ssrc) && !talker.claim.unconfirmed);
        let local = by_ssrc.map(|index| floor.talkers.iter().position(is_named).unwrap_or(index));
        let client = local
            .map(|index| floor.talkers[index].claim.party)
            .filter(|party| !floor.member(party.member).is_link());
        match client {
            // A function below may not be an interworking one, and nothing else would tell it.
            _ if iwf => floor.fan_out_to_links(Audience::All, message, self.out),
            Some(party) => {
                floor.fan_out(Audience::AllBut(party.member), message, self.out);
                // A private talker stops T100 on its own name, which only we know.
                let user_id = Some(floor.user_of(party)).filter(|user| !user.is_empty()).or(message.user_id);
                floor.fan_out(Audience::Member(party.member), &Message { user_id, ..*message }, self.out);
            }
            None => floor.fan_out(Audience::All, message, self.out),
        }
        match local {
            Some(index) if iwf && client.is_some() => floor.talkers[index].released = true,
            Some(index) => self.drop_talker(index),
            None => {}
        }
    }
}
