//! Claims that the controlling function has yet to answer. They are sent up again until it does, and
//! answered here before their clients give up.

use crate::floor::audience::Audience;
use crate::floor::claim::{Claim, Party, Talker, Unanswered};
use crate::floor::event::{Event, Sink};
use crate::floor::state::Floor;
use crate::floor::time::Time;
use crate::floor::transition::Transition;
use crate::wire::floor::{DenyCause, Kind, Message, RevokeCause};

/// With the usual T101 and C101, a client gives up after 3 s.
const ANSWER_HERE_S: u8 = 2;
/// Longer than a T3 above. An emergency is never given up.
const GIVE_UP_S: u8 = 6;
/// How often the function above is asked about an emergency that it has queued, in case it has gone.
const CHECK_MS: u32 = 4000;

impl Floor {
    /// The mark of a claim that goes up now and has waited this long, and a timer to go with it.
    pub(super) fn await_answer(&mut self, seconds: u8, now: Time) -> Option<Unanswered> {
        let role = self.non_controlling.as_mut()?;
        let unanswered = Unanswered::new(seconds, now);
        role.resubmit_at = role.resubmit_at.min(unanswered.resubmit_at);
        Some(unanswered)
    }

    /// A Floor Queue Position Request has gone up. With no answer, the request itself will again.
    pub(super) fn await_position(&mut self, place: usize, now: Time) {
        self.queue[place].check_at = Time::NEVER;
        if self.queue[place].claim.unanswered.is_none() {
            self.queue[place].claim.unanswered = self.await_answer(0, now);
        }
    }

    /// The function above has said that it has this request in its queue.
    pub(super) fn check_later_if_emergency(&mut self, place: usize, now: Time) {
        let waiting = &mut self.queue[place];
        if let Some(role) = self.non_controlling.as_mut().filter(|_| waiting.claim.rank.emergency) {
            waiting.check_at = now.plus_ms(CHECK_MS);
            role.resubmit_at = role.resubmit_at.min(waiting.check_at);
        }
    }
}

impl<S: Sink> Transition<'_, S> {
    /// Puts a talker's claim to the controlling function: after a merge, or because its rank has changed.
    pub(in crate::floor) fn submit_talker(&mut self, index: usize) {
        self.resubmit_talker(index, 0);
    }

    /// A talker from before a merge may queue only while nobody is known to have the floor, which lets it
    /// wait out 'G: Floor Initialising'. Against another talker it must win or be denied.
    fn resubmit_talker(&mut self, index: usize, seconds: u8) {
        let floor = &mut *self.floor;
        if floor.upstream().is_some() {
            floor.talkers[index].claim.unanswered = floor.await_answer(seconds, self.now);
            let Talker { claim, unconfirmed, .. } = &floor.talkers[index];
            let queueing = if *unconfirmed { !floor.is_granted_above() } else { claim.queueing };
            floor.request_above(claim, queueing, self.out);
        }
    }

    /// Sends up a request of our own making, and keeps it.
    pub(in crate::floor) fn submit(&mut self, claim: Claim) {
        let (floor, party) = (&*self.floor, claim.party);
        let former = floor.place_of(party).map(|place| &floor.queue[place].claim);
        let overtakes =
            claim.rank.emergency && former.is_some_and(|it| it.unanswered.is_some() && !it.rank.emergency);
        floor.request_above(&claim, claim.queueing, self.out);
        self.keep_request(claim);
        if let Some(place) = self.floor.place_of(party) {
            self.floor.queue[place].ignores_deny |= overtakes && self.floor.upstream().is_some();
        }
    }

    /// Keeps a request that has gone up (6.5.4.2), or that will once there is a link.
    pub(super) fn keep_request(&mut self, claim: Claim) {
        let floor = &mut *self.floor;
        let (party, is_emergency, is_linked) =
            (claim.party, claim.rank.emergency, floor.upstream().is_some());
        let former = floor.place_of(party).and_then(|place| floor.queue[place].claim.unanswered);
        let claim = Claim { unanswered: former.or_else(|| floor.await_answer(0, self.now)), ..claim };
        // Whether another should give way to an ordinary request is for the controlling function to say.
        let place = if is_emergency || !is_linked { self.enqueue_ahead(claim) } else { floor.enqueue(claim) };
        let Some(place) = place else {
            if !is_linked || self.floor.claims().any(Claim::is_overdue) {
                self.end_request(party, DenyCause::QUEUE_FULL);
            } else if self.floor.claims().all(|claim| claim.unanswered.is_none())
                && !self.floor.queue.is_empty()
            {
                // By the client's next repeat, this will have shown whether the function above is there.
                self.ask_position_above(0);
            }
            return;
        };
        let waiting = &mut self.floor.queue[place];
        waiting.only_awaits_answer = is_linked && !waiting.claim.queueing && !waiting.waited;
        if is_emergency && !is_linked {
            self.grant_emergency_here(place);
        }
    }

    fn ask_position_above(&mut self, place: usize) {
        let (floor, kind) = (&mut *self.floor, Kind::QueuePositionRequest);
        let party = floor.queue[place].claim.party;
        let request = Message { track_info: floor.track_of(party, None), ..Message::new(kind) };
        floor.send_up(party.member, &request, None, self.out);
        floor.await_position(place, self.now);
    }

    pub(super) fn resubmit_due_claims(&mut self) {
        let now = self.now;
        if self.floor.non_controlling.as_ref().is_none_or(|role| now < role.resubmit_at) {
            return;
        }
        while let Some(place) = self.floor.queue.iter().position(|waiting| waiting.check_at <= now) {
            self.ask_position_above(place);
        }
        let due = |claim: &Claim| Some((claim.party, claim.unanswered.filter(|it| it.resubmit_at <= now)?));
        while let Some((party, unanswered)) =
            { self.floor.queue.iter().find_map(|waiting| due(&waiting.claim)) }
        {
            self.handle_unanswered_request(party, unanswered.seconds().saturating_add(1));
        }
        while let Some(index) = self.floor.talkers.iter().position(|talker| due(&talker.claim).is_some()) {
            let talker = &mut self.floor.talkers[index];
            let seconds = talker.claim.unanswered.take().map_or(0, |it| it.seconds().saturating_add(1));
            if seconds < GIVE_UP_S || talker.claim.rank.emergency {
                self.resubmit_talker(index, seconds);
            } else if talker.unconfirmed {
                self.revoke_here(index, RevokeCause::NO_RESOURCES);
            }
        }
        let resubmits = self.floor.claims().filter_map(|claim| Some(claim.unanswered?.resubmit_at));
        let next = resubmits.chain(self.floor.queue.iter().map(|waiting| waiting.check_at)).min();
        if let Some(role) = &mut self.floor.non_controlling {
            role.resubmit_at = next.unwrap_or(Time::NEVER);
        }
    }

    fn handle_unanswered_request(&mut self, party: Party, seconds: u8) {
        let floor = &mut *self.floor;
        let Some(place) = floor.place_of(party) else { return };
        floor.queue[place].claim.unanswered = floor.await_answer(seconds, self.now);
        let (waiting, is_linked) = (&floor.queue[place], floor.upstream().is_some());
        let (is_emergency, is_owed_answer) =
            (waiting.claim.rank.emergency, seconds >= ANSWER_HERE_S && !waiting.waited);
        let must_end = is_linked && seconds >= GIVE_UP_S || is_owed_answer && !waiting.claim.queueing;
        if must_end && !is_emergency {
            return self.end_request(party, DenyCause::NO_RESOURCES);
        }
        if is_emergency && (seconds >= ANSWER_HERE_S || !is_linked) && self.grant_emergency_here(place) {
            return;
        }
        let waiting = &self.floor.queue[place];
        self.floor.request_above(&waiting.claim, waiting.claim.queueing, self.out);
        if is_owed_answer {
            let waiting = &mut self.floor.queue[place];
            (waiting.waited, waiting.only_awaits_answer) = (true, false);
            self.send_queue_position(party);
            self.send_owed_state(party.member);
        }
    }

    /// With no controlling function to ask, a call for help is heard at least by its own group. It talks
    /// as one from before a merge does. Returns false if another emergency has the floor here.
    fn grant_emergency_here(&mut self, place: usize) -> bool {
        let claim = self.floor.queue[place].claim.clone();
        let has_room = self.floor.is_multi_talker()
            && self.floor.speakers().count() < self.floor.settings.talker_limit();
        if !has_room
            && self.floor.talkers.iter().any(|talker| talker.claim.rank.emergency && !talker.is_stopping())
        {
            return false;
        }
        while let Some(talker) = self.floor.talkers.first().filter(|_| !has_room) {
            if !talker.released && talker.claim.party != claim.party {
                self.send_own_revoke(0, RevokeCause::PRE_EMPTED);
            }
            self.drop_talker(0);
        }
        let (member, priority) = (claim.party.member, claim.rank.priority);
        let Some(index) = self.enter_has_permission(claim, true) else { return false };
        self.send_granted(index);
        if has_room {
            self.announce_to_all_who_listen()
        } else {
            self.announce(Audience::Listeners)
        }
        self.out.event(Event::Granted { member, priority });
        self.submit_talker(index);
        true
    }
}
