//! Messages from the controlling function, on their way down (6.5.4.5 to 6.5.4.11, 6.5.4.17).

use std::iter::once;
use std::num::NonZeroU16;

use super::talkers_above::SHARED_FLOOR;
use crate::floor::audience::{Audience, with_ssrcs};
use crate::floor::claim::{Claim, Party, Rank, Revocation, SsrcBasis, Talker, Tier};
use crate::floor::event::{Event, Sink};
use crate::floor::settings::MemberId;
use crate::floor::state::Floor;
use crate::floor::time::Time;
use crate::floor::transition::Transition;
use crate::floor::upstream::TalkerAbove;
use crate::wire::floor::{DenyCause, Indicator, Kind, Message, Purpose, QueueInfo, RevokeCause, TrackInfo};
use crate::wire::tag::TalkerList;

impl Floor {
    fn note_indicator(&mut self, message: &Message) {
        if let Some(role) = &mut self.non_controlling {
            let of_one_talker = Indicator::DUAL_FLOOR | Indicator::BROADCAST | Indicator::QUEUEING;
            role.indicator = message.indicator.unwrap_or(Indicator::EMPTY).with(of_one_talker, false);
        }
        if message.indicates(Indicator::MULTI_TALKER) {
            // A dual floor may have become this one.
            self.talkers.iter_mut().for_each(|talker| talker.overriding = false);
        }
    }

    fn take_owed_taken(&mut self) -> bool {
        self.non_controlling.as_mut().is_some_and(|role| std::mem::take(&mut role.owes_taken))
    }

    /// After this, a packet that has been seen before may be a new burst's. A Floor Taken that only corrects
    /// an SSRC must not count: packets that circle can cause those.
    fn note_end_of_burst(&mut self, message: &Message, now: Time) {
        let is_named = |talker: &TalkerAbove| match message.granted_party {
            Some(user) => *talker.user == *user,
            None => Some(talker.ssrc) == message.audio_ssrc,
        };
        let has_ended = match message.kind {
            Kind::Taken => !self.talkers_above().iter().any(is_named),
            kind => matches!(kind, Kind::Idle | Kind::ReleaseMultiTalker | Kind::Granted),
        };
        if let Some(role) = self.non_controlling.as_mut().filter(|_| has_ended) {
            role.recent_packets.start_burst(now);
        }
    }

    /// A message of our own has come round to us.
    pub(super) fn note_cycle(&mut self, now: Time) {
        self.non_controlling.iter_mut().for_each(|role| role.recent_packets.note_cycle(now));
    }

    /// Whether there are more than a Floor Taken can name. That lasts a moment, after a change of mode above, or
    /// while a server below a plain link learns which of a dual floor's talkers has stopped.
    pub(in crate::floor) fn has_too_many_speakers(&self) -> bool {
        !self.is_multi_talker() && self.speakers().filter(|it| !it.overriding).count() > 1
    }

    /// A talker here whom a tagged link's newest list shows to have lost the floor.
    fn unlisted_talker(&self) -> Option<usize> {
        let list = self.newest_list()?;
        self.talkers.iter().position(|talker| !talker.unconfirmed && !list.permits(talker.tag))
    }

    /// The claim that the controlling function has answered, for a request that we may not have kept.
    fn answered_claim(&mut self, party: Party, priority: u8) -> Claim {
        let kept =
            self.queue.iter().map(|waiting| &waiting.claim).chain(self.talkers.iter().map(|it| &it.claim));
        let claim = kept.into_iter().find(|claim| claim.party == party).cloned().unwrap_or_else(|| {
            let ssrc = self.member(party.member).header_ssrc.unwrap_or_else(|| self.random.u32(1..));
            let claim = self.claim_of(party, &Message { ssrc, ..Message::new(Kind::Request) });
            let emergency =
                claim.rank.emergency || party.client.is_some_and(|id| self.link_clients[id].emergency);
            Claim { rank: Rank { emergency, ..claim.rank }, ..claim }
        });
        Claim { rank: Rank { priority, ..claim.rank }, unanswered: None, ..claim }
    }

    /// Hands on a message from above with our own talkers under the SSRCs that our listeners hear.
    fn with_local_ssrcs(&self, message: &Message, then: impl FnOnce(&Message)) {
        let local = |ssrc| self.local_talker(message, ssrc).or_else(|| self.unnamed_local_talker(message));
        with_ssrcs(message, |ssrc| local(ssrc).map_or(ssrc, |index| self.talkers[index].ssrc), then);
    }
}

impl<S: Sink> Transition<'_, S> {
    pub(in crate::floor) fn handle_from_above(&mut self, message: &Message) -> bool {
        let mark = self.floor.via_mark().to_be_bytes();
        if self.floor.upstream().is_none() {
            return false;
        }
        if message.via.is_some_and(|via| via.contains(&mark)) {
            self.floor.note_cycle(self.now);
            return false;
        }
        let message =
            &Message { talkers: message.talkers.filter(|_| self.floor.has_tagged_upstream()), ..*message };
        let addressee = message.track_info.map(|track| self.find_addressee(message.kind, track));
        let is_current = self.note_order(message, addressee.flatten());
        // These say themselves who has stopped, and need to find that talker here.
        if !matches!(message.kind, Kind::Idle | Kind::Taken | Kind::ReleaseMultiTalker) {
            while let Some(index) = self.floor.unlisted_talker() {
                self.drop_talker(index);
                self.floor.non_controlling.iter_mut().for_each(|role| role.owes_taken = true);
            }
        }
        self.floor.note_end_of_burst(message, self.now);
        let is_handled = match (addressee, message.kind) {
            _ if !is_current => self.discard(message),
            (Some(Some(party)), _) => self.route_down(party, message),
            (Some(None), _) => self.decline(message),
            (None, Kind::Idle) => self.relay_idle(message),
            (None, Kind::Taken) => self.relay_taken(message),
            (None, Kind::ReleaseMultiTalker) => self.relay_release_multi_talker(message),
            _ => false,
        };
        self.announce_what_the_list_showed();
        is_handled
    }

    fn find_addressee(&mut self, kind: Kind, track: TrackInfo) -> Option<Party> {
        let (reference, below) = track.pop()?;
        let member = self.floor.identified_by(reference)?;
        match kind {
            Kind::Granted | Kind::QueuePositionInfo | Kind::Idle | Kind::Taken => {
                self.floor.admit_party(member, below, self.now)
            }
            _ => Some(self.floor.find_party(member, below)),
        }
    }

    /// Takes up a message's number and its list of talkers. Returns false if a later message has overtaken
    /// it, so that it would tell clients what is no longer true under a number that looks new (8.2.3.10).
    fn note_order(&mut self, message: &Message, addressee: Option<Party>) -> bool {
        let granted =
            addressee.filter(|_| message.kind == Kind::Granted).map(|party| self.floor.tag_of(party));
        let is_tagged = self.floor.has_tagged_upstream();
        let Some(role) = &mut self.floor.non_controlling else { return false };
        if message.sequence.is_some_and(|sequence| role.is_old_sequence(sequence, self.now)) {
            return false;
        }
        if let (Some(sequence), None) = (message.sequence, message.track_info) {
            role.sequence = Some((sequence, self.now));
        }
        // A new offer and answer may have made the link a plain one.
        role.talker_list.take_if(|_| !is_tagged);
        let Some(list) = message.talkers.and_then(TalkerList::parse) else { return true };
        match role.list_newer_than(list.stamp, self.now) {
            Some(newer) => match granted {
                Some(granted) => newer.permits(granted),
                None => message.sequence.is_none() || newer.talkers == list.talkers,
            },
            None => {
                self.floor.follow_list(list, granted, self.now);
                true
            }
        }
    }

    /// A list may show more than its message says: what a lost one said, or what no message can say to a
    /// link that has a talker.
    fn announce_what_the_list_showed(&mut self) {
        while let Some(index) = self.floor.unlisted_talker() {
            self.floor.take_owed_taken();
            self.end_here(index);
        }
        let has_given_way = self.floor.give_way_to_ssrcs_above();
        if self.floor.has_unconfirmed_talker() {
            return if has_given_way {
                self.correct_ssrcs()
            };
        }
        if self.floor.newest_list().is_some()
            && !self.floor.has_too_many_speakers()
            && self.floor.take_owed_taken()
            || has_given_way
        {
            self.announce_to_all_who_listen();
            self.follow_speakers();
        }
    }

    /// A message that no client gets is acknowledged here. Returns false, as it had no effect.
    fn discard(&mut self, message: &Message) -> bool {
        self.acknowledge_above(message);
        false
    }

    /// Gives back a grant or a place in the queue that nobody here can take up, so that the floor is not
    /// held for a client who has left.
    fn decline(&mut self, answer: &Message) -> bool {
        if let (Kind::Granted | Kind::QueuePositionInfo, Some(upstream)) =
            (answer.kind, self.floor.upstream())
        {
            let release = Message { track_info: answer.track_info, ..Message::new(Kind::Release) };
            self.out.send(once(upstream), &release);
        }
        self.discard(answer)
    }

    /// Handles a message for one client.
    fn route_down(&mut self, party: Party, from_above: &Message) -> bool {
        let track_info = from_above.track_info.and_then(|track| track.pop()?.1);
        let (mut message, member) = (Message { track_info, ..*from_above }, party.member);
        let talker = self.floor.talker_of(party);
        let cause = message.reject.map_or(0, |reject| reject.cause);
        if let Some(index) = talker.filter(|&index| self.floor.talkers[index].unconfirmed)
            && !matches!(message.kind, Kind::Granted | Kind::Ack | Kind::QueuedRequests)
        {
            self.acknowledge_above(from_above);
            self.handle_answer_for_unconfirmed(index, &message);
            return true;
        }
        if let (Some(index), Kind::Deny | Kind::QueuePositionInfo) = (talker, message.kind) {
            self.floor.talkers[index].claim.unanswered = None;
        }
        if let (Some(place), Kind::Deny | Kind::QueuePositionInfo) =
            (self.floor.place_of(party), message.kind)
            && std::mem::take(&mut self.floor.queue[place].ignores_deny)
            && message.kind == Kind::Deny
        {
            self.acknowledge_above(from_above);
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
            Kind::Revoke => self.note_revoke(talker, RevokeCause(cause), &message),
            Kind::QueuePositionInfo if !self.note_queue_position(party, &message) => {
                self.acknowledge_above(from_above);
                self.end_request(party, DenyCause::QUEUE_FULL);
                return true;
            }
            // 6.5.4.8, 6.5.4.9
            Kind::Idle | Kind::Taken => {
                message.sequence = self.floor.next_sequence();
                if let Some(index) = talker.filter(|&index| self.floor.ends_permission(&message, index)) {
                    self.drop_talker(index);
                    self.pass_down(member, &message);
                    // The others were never told that this burst is over.
                    self.relay_to_all(&Message { track_info: None, ack_required: false, ..message });
                    return true;
                }
                if message.kind == Kind::Idle && !message.indicates(Indicator::DUAL_FLOOR) {
                    self.empty_passive_queue(|other| other == party);
                }
                if self.floor.has_unconfirmed_talker() {
                    // That talker is the one that the client hears.
                    self.acknowledge_above(from_above);
                    self.announce(Audience::Party(party));
                    return true;
                }
            }
            Kind::QueuedRequests if message.purpose == Some(Purpose::CANCEL_NOTIFICATION) => {
                self.floor.dequeue(party);
            }
            Kind::QueuePositionInfo | Kind::QueuedRequests | Kind::Ack => {}
            _ => return false,
        }
        self.pass_down(member, &message);
        if matches!(message.kind, Kind::Deny | Kind::QueuePositionInfo) {
            self.send_owed_state(member);
        }
        true
    }

    /// 6.5.4.10, 6.5.5.4.7
    fn note_revoke(&mut self, talker: Option<usize>, cause: RevokeCause, revoke: &Message) {
        let Some(talker) = talker.map(|index| &mut self.floor.talkers[index]) else { return };
        if talker.revocation.replace(Revocation::untimed(cause)).is_none() {
            self.out.event(Event::Revoked { member: talker.member(), cause });
        }
        if talker.claim.unanswered.take().is_some() && talker.claim.rank.emergency {
            // The revoke knows nothing of the emergency, whose request must outlast this burst.
            let claim = talker.claim.clone();
            self.keep_request(claim);
        }
        // A talker in pending revoke gets no Floor Granted to show that the mode has changed above.
        let ends_multi_talker = self.floor.is_multi_talker() && !revoke.indicates(Indicator::MULTI_TALKER);
        if ends_multi_talker {
            self.floor.note_indicator(revoke);
        }
        if self.floor.newest_list().is_some() && self.floor.has_too_many_speakers() {
            // The others' revokes are on their way, and the list that comes with the last will be announced.
            self.floor.non_controlling.iter_mut().for_each(|role| role.owes_taken = true);
        } else if self.floor.take_owed_taken() || ends_multi_talker {
            self.floor.forget_talkers_above(|talker| !talker.overriding);
            self.announce(Audience::Listeners);
        }
    }

    /// Takes an addressed Floor Idle or Taken as the state of the whole floor, if it can be.
    fn relay_to_all(&mut self, message: &Message) {
        if !self.floor.talkers.is_empty() {
            // It may not name the talkers who go on here.
            self.floor.take_owed_taken();
            self.announce(Audience::Listeners);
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
        let floor = &*self.floor;
        floor.with_local_ssrcs(message, |message| floor.send_down(member, message, self.out));
    }

    /// 6.5.4.6, 6.5.5.3.5: the grant goes to its client, and the Floor Taken for the others is ours to make.
    fn relay_granted(&mut self, party: Party, granted: &Message) {
        let floor = &mut *self.floor;
        let (was_multi_talker, speakers_before) = (floor.is_multi_talker(), floor.speakers().count());
        let had_unconfirmed = floor.has_unconfirmed_talker();
        floor.note_indicator(granted);
        if was_multi_talker && !floor.is_multi_talker() && !had_unconfirmed {
            // The mode has changed above, and the list is out of date.
            floor.forget_talkers_above(|talker| !talker.overriding);
        }
        let is_repeat = floor.talker_of(party).map(|index| &floor.talkers[index]).is_some_and(|talker| {
            !talker.unconfirmed
                && talker.revocation.is_none()
                && (!talker.released || floor.has_withdrawn(party))
        });
        let (priority, broadcast) = (granted.priority.unwrap_or(0), granted.indicates(Indicator::BROADCAST));
        let mut claim = Claim { broadcast, ..floor.answered_claim(party, priority) };
        if let Some(ssrc) = granted.audio_ssrc.filter(|&ssrc| ssrc != claim.ssrc) {
            (claim.ssrc, claim.ssrc_basis) = (ssrc, SsrcBasis::Known);
        }
        // A Floor Taken may have come first, and listed this talker with no name.
        floor.forget_talkers_above(|above| above.user.is_empty() && Some(above.ssrc) == granted.audio_ssrc);
        if !granted.indicates(SHARED_FLOOR) {
            self.clear_floor_for(party);
        }
        let is_joiner = self.floor.member(party.member).is_owed_state;
        let Some(index) = self.enter_has_permission(claim, false) else { return };
        self.floor.talkers[index].overriding = granted.indicates(Indicator::DUAL_FLOOR);
        self.floor.give_way_to_ssrcs_above();
        self.pass_down(party.member, granted);

        let is_news = self.floor.take_owed_taken() || had_unconfirmed;
        if is_news || !is_repeat || self.floor.speakers().count() != speakers_before {
            let above = self.floor.speakers().count() - self.floor.talkers.len();
            if granted.indicates(SHARED_FLOOR) && !is_news {
                self.send_taken(Audience::AllBut(party.member), above + index);
            } else if self.floor.is_multi_talker() && had_unconfirmed && above > 0 {
                // Our own talkers too have yet to learn of those above.
                self.announce(Audience::All);
            } else {
                // A plain Floor Taken would end the permission of an overriding talker. And after a merge, the
                // listeners have yet to learn of the talkers above.
                self.announce(Audience::Listeners);
                if self.floor.is_multi_talker() {
                    self.retell_links();
                }
            }
        }
        if is_joiner {
            self.name_other_talkers(party.member);
        }
        if !is_repeat {
            self.out.event(Event::Granted { member: party.member, priority });
        }
    }

    /// The floor is one party's, so every other talker has lost it. An overriding one has not: the grant
    /// of the talker that it overrides carries no G bit when it is repeated.
    fn clear_floor_for(&mut self, party: Party) {
        let has_lost = |floor: &Floor, talker: &Talker| match floor.newest_list() {
            _ if talker.claim.party == party => false,
            // It may yet pre-empt this one, and gets an answer of its own.
            _ if talker.unconfirmed && talker.claim.rank.emergency => false,
            Some(list) => !list.permits(talker.tag),
            None => talker.unconfirmed || !talker.overriding,
        };
        while let Some(index) = self.floor.talkers.iter().position(|talker| has_lost(self.floor, talker)) {
            if self.floor.talkers[index].unconfirmed {
                self.send_own_revoke(index, RevokeCause::PRE_EMPTED);
            }
            self.drop_talker(index);
        }
        self.floor.forget_talkers_above(|talker| !talker.overriding);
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
        let talks = floor.talker_of(party).is_some_and(|index| !floor.talkers[index].released);
        if floor.has_withdrawn(party) || talks && floor.place_of(party).is_none() {
            return true;
        }
        let was_told = floor.place_of(party).is_some_and(|place| floor.queue[place].waited);
        let claim = Claim { queueing: true, ..floor.answered_claim(party, priority) };
        let may_be_pre_empting = floor.tier(claim.rank) > Tier::Ordinary && position == 1;
        let Some(place) = self.enqueue_ahead(claim) else { return may_be_pre_empting };
        let waiting = &mut self.floor.queue[place];
        (waiting.waited, waiting.only_awaits_answer) = (true, false);
        self.floor.check_later_if_emergency(place, self.now);
        if !was_told {
            self.out.event(Event::Queued { member: party.member, position });
        }
        true
    }

    /// An answer other than a grant, for a talker that has the floor by our word alone.
    fn handle_answer_for_unconfirmed(&mut self, index: usize, answer: &Message) {
        let floor = &mut *self.floor;
        let may_pre_empt = floor.tier(floor.talkers[index].claim.rank) > Tier::Ordinary;
        match answer.kind {
            // Queued while nobody talks: the controlling function is in 'G: Floor Initialising'.
            Kind::QueuePositionInfo if !floor.is_granted_above() => {
                floor.talkers[index].claim.unanswered.iter_mut().for_each(|it| it.second = NonZeroU16::MIN);
                floor.non_controlling.iter_mut().for_each(|role| role.is_talker_queued = true);
            }
            // It may be waiting out another talker's T3. If not, its next request will be denied.
            Kind::QueuePositionInfo if may_pre_empt => {}
            // That ends a former burst. The emergency's request gets an answer of its own.
            Kind::Revoke if floor.talkers[index].claim.rank.emergency => {}
            Kind::QueuePositionInfo | Kind::Deny | Kind::Revoke => {
                self.revoke_here(index, RevokeCause::PRE_EMPTED)
            }
            _ => {}
        }
    }

    /// 6.5.4.8, step 4. A request that the Floor Idle has crossed is still to be answered, and a queued
    /// client that does not get the Floor Idle is told in another way.
    fn empty_passive_queue(&mut self, gets_idle: impl Fn(Party) -> bool) {
        while let Some(place) = self.floor.queue.iter().position(|waiting| waiting.claim.unanswered.is_none())
        {
            let party = self.floor.queue.remove(place).claim.party;
            if !gets_idle(party) || self.floor.is_queued(party.member) && party.client.is_some() {
                self.deny(party, DenyCause::OTHER);
            }
        }
        self.floor.queue.iter_mut().for_each(|waiting| waiting.only_awaits_answer = !waiting.waited);
    }

    /// 6.5.4.8
    fn relay_idle(&mut self, idle: &Message) -> bool {
        self.floor.note_indicator(idle);
        self.drop_talkers_ended_by(idle);
        let floor = &mut *self.floor;
        let Some(role) = &mut floor.non_controlling else { return false };
        role.owes_taken = idle.indicates(Indicator::DUAL_FLOOR);
        if role.owes_taken {
            // One of two talkers goes on, and so does the queue.
            role.talkers_above.iter_mut().for_each(|talker| talker.overriding = false);
            floor.talkers.iter_mut().for_each(|talker| talker.overriding = false);
        } else {
            role.talkers_above.clear();
            let is_forwarded = !floor.has_unconfirmed_talker();
            self.empty_passive_queue(|_| is_forwarded);
        }
        self.forward_to_all(idle);
        true
    }

    /// 6.5.4.9
    fn relay_taken(&mut self, taken: &Message) -> bool {
        self.floor.note_indicator(taken);
        self.drop_talkers_ended_by(taken);
        self.floor.note_talkers_above(taken);
        let has_given_way = self.floor.give_way_to_ssrcs_above();
        let Some(role) = &mut self.floor.non_controlling else { return false };
        role.owes_taken = false;
        if std::mem::take(&mut role.is_talker_queued) {
            for index in 0..self.floor.talkers.len() {
                if self.floor.talkers[index].unconfirmed {
                    self.submit_talker(index);
                }
            }
        }
        self.forward_to_all(taken);
        if has_given_way && (taken.ssrcs.is_none() || self.floor.has_unconfirmed_talker()) {
            self.correct_ssrcs();
        }
        true
    }

    fn drop_talkers_ended_by(&mut self, message: &Message) {
        // Each is judged before any has gone.
        let ended = (0..self.floor.talkers.len()).filter(|&index| self.floor.ends_permission(message, index));
        let ended = ended.fold(0u32, |ended, index| ended | 1 << index);
        for index in (0..self.floor.talkers.len()).rev().filter(|index| ended & 1 << index != 0) {
            self.drop_talker(index);
        }
    }

    /// Passes a Floor Idle or Taken to every client, under this call's own sequence number.
    fn forward_to_all(&mut self, message: &Message) {
        if self.floor.has_unconfirmed_talker() {
            return self.acknowledge_above(message);
        }
        if self.floor.is_interworking() {
            self.floor.end_lapsed_permissions();
        }
        let ack_required = self.await_acks(message);
        let message = Message { ack_required, sequence: self.floor.next_sequence(), ..*message };
        let floor = &*self.floor;
        // A tagged link's list may permit a talker whom the message itself would stop.
        let audience = if message.indicates(SHARED_FLOOR) { Audience::All } else { Audience::Listeners };
        floor.with_local_ssrcs(&message, |message| floor.fan_out(audience, message, self.out));
        self.follow_speakers();
    }

    /// 6.5.4.17: one of several talkers has stopped. TS 29.380 has no such message (6.5.5.3.12, 6.5.5.4.9),
    /// so there the P machine stays as it is, though its client is no longer heard.
    fn relay_release_multi_talker(&mut self, message: &Message) -> bool {
        let floor = &mut *self.floor;
        let ssrc = message.audio_ssrc.unwrap_or_default();
        let Some(index) = floor.talker_stopped_by(message, self.now) else {
            let is_named = |user: &[u8]| message.user_id == Some(user);
            let has_name = floor.talkers_above().iter().any(|talker| is_named(&talker.user));
            floor.forget_talkers_above(
                |talker| if has_name { is_named(&talker.user) } else { talker.ssrc == ssrc },
            );
            floor.take_owed_taken();
            // With an unconfirmed talker, the listeners have been told of nobody above. And they would take
            // a local talker's SSRC to mean that talker.
            if !floor.has_unconfirmed_talker() && floor.talkers.iter().all(|talker| talker.ssrc != ssrc) {
                floor.send_release_multi_talker(Audience::All, message, self.out);
            }
            return true;
        };
        let (party, state) =
            (floor.talkers[index].claim.party, floor.member(floor.talkers[index].member()).state);
        let (heard, granted) = (floor.talkers[index].ssrc, floor.talkers[index].claim.ssrc);
        self.drop_talker(index);

        let floor = &mut *self.floor;
        let message = Message { audio_ssrc: Some(heard), ..*message };
        floor.send_release_multi_talker(Audience::AllBut(party.member), &message, self.out);
        let member = floor.member(party.member);
        let to_talker = match Some(floor.user_of(party)).filter(|user| !user.is_empty()) {
            // A private talker stops T100 on its own name, which only we know.
            user_id if !member.is_link() => Message { user_id: user_id.or(message.user_id), ..message },
            _ if member.settings.tagged => message,
            _ => Message { audio_ssrc: Some(granted), ..message },
        };
        floor.send_release_multi_talker(Audience::Member(party.member), &to_talker, self.out);
        if floor.is_interworking() && !floor.member(party.member).is_link() {
            floor.member_mut(party.member).state = state;
        }
        true
    }
}

impl Floor {
    fn is_interworking(&self) -> bool {
        self.non_controlling.as_ref().is_some_and(|role| role.settings.iwf)
    }

    fn send_release_multi_talker(&self, audience: Audience, message: &Message, out: &mut impl Sink) {
        if self.is_interworking() {
            // A function below may not be an interworking one, and nothing else would tell it.
            self.fan_out_to_links(audience, message, out);
        } else {
            self.fan_out(audience, message, out);
        }
    }
}
