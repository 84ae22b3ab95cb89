//! Who gets the floor, who waits and who is refused (6.3.4.3.3, 6.3.4.4.7, 6.3.5.4.4).

use crate::floor::claim::{Claim, Party, Talker, Unanswered, Waiting};
use crate::floor::event::{Event, Sink};
use crate::floor::queue::position;
use crate::floor::settings::{MAX_QUEUE, Mode, Urgency};
use crate::floor::state::{Floor, General};
use crate::floor::time::Time;
use crate::floor::transition::Transition;
use crate::wire::floor::{DenyCause, RevokeCause};

impl Floor {
    /// Why a claim is refused before it meets the others, if it is.
    fn refusal(&self, claim: &Claim, now: Time) -> Option<DenyCause> {
        let Party { member, client } = claim.party;
        let t9 = client.map_or(self.member(member).t9, |client| self.link_clients[client].t9);
        let is_emergency = claim.rank.emergency || self.settings.urgency == Urgency::Emergency;
        if self.has_one_client() && self.general == General::Idle && !self.call_type_bars(member) {
            Some(DenyCause::ONLY_ONE_PARTICIPANT)
        } else if let Some(cause) = self.standing_refusal(member) {
            Some(cause)
        } else if now < t9 && !is_emergency {
            Some(DenyCause::RETRY_AFTER)
        } else {
            let is_broadcast = self.talkers.iter().any(|talker| talker.claim.broadcast);
            (is_broadcast && !claim.rank.emergency && self.place_of(claim.party).is_none())
                .then_some(DenyCause::RECEIVE_ONLY)
        }
    }

    fn pre_empts(&self, waiting: &Waiting, talker: &Talker) -> bool {
        let (theirs, talkers) = (waiting.claim.rank, talker.claim.rank);
        match self.settings.mode {
            // Priority has no effect on cut-in, but an emergency outranks all others there too.
            Mode::CutIn if theirs.emergency != talkers.emergency => theirs.emergency,
            Mode::CutIn => !waiting.waited,
            _ => self.tier(theirs) > self.tier(talkers),
        }
    }

    /// How many talkers are being revoked. As many at the head of the queue are about to get the floor.
    pub(in crate::floor) fn revocations(&self) -> usize {
        self.talkers.iter().filter(|talker| talker.revocation.is_some()).count()
    }

    /// The talker to revoke for the first in the queue who has no place coming (6.3.4.4.7, 6.3.4.4.7a).
    fn victim(&self) -> Option<usize> {
        let waiting = self.queue.get(self.revocations())?;
        let (index, lowest) = (self.talkers.iter().enumerate())
            .filter(|(_, talker)| talker.revocation.is_none())
            .min_by_key(|(_, talker)| talker.claim.rank)?;
        let wins = match self.settings.mode {
            // One override at a time, so only one who outranks both talkers has one of them revoked.
            Mode::Dual => self.talkers.iter().all(|talker| self.pre_empts(waiting, talker)),
            _ => self.pre_empts(waiting, lowest),
        };
        wins.then_some(index)
    }

    /// Why the entry at `place` cannot stay in the queue, if it cannot.
    fn cannot_wait(&self, place: usize) -> Option<DenyCause> {
        let waiting = &self.queue[place];
        let pre_emptors = (self.queue.iter().take(self.revocations()))
            .take_while(|waiting| self.talkers.iter().any(|talker| self.pre_empts(waiting, talker)))
            .count();
        // A pre-emptor pushes nobody out of a full queue, but newcomers count it.
        let limit = usize::from(self.settings.queue_limit.min(MAX_QUEUE));
        if place < pre_emptors {
            None
        } else if !waiting.claim.queueing || self.settings.mode == Mode::CutIn {
            Some(DenyCause::ANOTHER_HAS_PERMISSION)
        } else if waiting.waited {
            (place >= limit + self.revocations()).then_some(DenyCause::QUEUE_FULL)
        } else if waiting.claim.rank.emergency {
            // The last in the queue gives way to it.
            (place >= limit).then_some(DenyCause::QUEUE_FULL)
        } else {
            (self.queue.len() > limit).then_some(DenyCause::QUEUE_FULL)
        }
    }
}

impl<S: Sink> Transition<'_, S> {
    /// Grants a claim, queues it, or says why not.
    pub(super) fn arbitrate(&mut self, claim: Claim) -> Result<(), DenyCause> {
        let (party, queueing, is_emergency) = (claim.party, claim.queueing, claim.rank.emergency);
        let former_place = self.floor.place_of(party);
        let unanswered = former_place.and_then(|place| self.floor.queue[place].claim.unanswered);
        let mut outcome = match self.floor.refusal(&claim, self.now) {
            Some(cause) => Err(cause),
            None => self.enqueue_ahead(claim).map(drop).ok_or(DenyCause::QUEUE_FULL),
        };
        if outcome.is_ok() && self.floor.general != General::Initialising {
            self.serve_queue();
            outcome = self
                .floor
                .place_of(party)
                .and_then(|place| self.floor.cannot_wait(place))
                .map_or(Ok(()), Err);
        }
        if outcome.is_err() {
            self.floor.dequeue(party);
        }
        if let Some(place) = self.floor.place_of(party) {
            self.floor.queue[place].waited = true;
            if former_place != Some(place) {
                self.out.event(Event::Queued { member: party.member, position: position(place) });
            }
            let is_initialising = self.floor.general == General::Initialising;
            if queueing || is_initialising && is_emergency {
                self.send_queue_position(party);
            } else if is_initialising {
                // 6.3.5.10.5: it is queued in either case. An emergency must stay ready for its grant.
                outcome = Err(DenyCause::ANOTHER_HAS_PERMISSION);
            } else {
                self.floor.queue[place].claim.unanswered = unanswered.or(Some(Unanswered::new(0, self.now)));
            }
        }
        self.advance();
        outcome
    }

    /// Brings G to rest after any change: serves the queue, and enters 'G: Floor Idle' if nobody is left.
    pub(in crate::floor) fn advance(&mut self) {
        if !matches!(self.floor.general, General::Idle | General::Taken) {
            return;
        }
        self.serve_queue();
        for place in (0..self.floor.queue.len()).rev() {
            if let Some(cause) = self.floor.cannot_wait(place) {
                let waiting = self.floor.queue.remove(place);
                self.deny(waiting.claim.party, cause);
                self.send_owed_state(waiting.claim.party.member);
            }
        }
        // Nothing can be said to a pre-emptor that cannot queue (6.3.4.4.7), so the grace is cut short for it.
        let untold = self.floor.queue.iter().map(|waiting| &waiting.claim).filter(|claim| !claim.queueing);
        let latest_grant =
            |claim: &Claim| claim.unanswered.unwrap_or(Unanswered::new(0, self.now)).latest_grant(self.now);
        if let Some(latest) = untold.map(latest_grant).min() {
            for revocation in self.floor.talkers.iter_mut().flat_map(|talker| &mut talker.revocation) {
                revocation.t3 = revocation.t3.min(latest);
            }
        }
        if self.floor.talkers.is_empty() && self.floor.general == General::Taken {
            self.enter_idle();
        }
    }

    fn serve_queue(&mut self) {
        while let Some(head) = self.floor.queue.first() {
            let has_place = match (self.floor.settings.mode, &*self.floor.talkers) {
                (Mode::Dual, [talker]) => self.floor.pre_empts(head, talker),
                (_, talkers) => {
                    talkers.len() < self.floor.settings.talker_limit().min(self.floor.talkers.capacity())
                }
            };
            if has_place {
                let head = self.floor.queue.remove(0);
                self.enter_taken(head);
            } else if let Some(victim) = self.floor.victim() {
                self.enter_pending_revoke(victim, RevokeCause::PRE_EMPTED);
            } else {
                break;
            }
        }
    }
}
