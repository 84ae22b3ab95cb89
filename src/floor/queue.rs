//! The queue: the active one of a controlling function, or the passive one of a non-controlling function.

use super::claim::{Claim, Party, Waiting};
use super::event::Sink;
use super::settings::{MAX_QUEUE, MemberId};
use super::state::Floor;
use super::transition::Transition;
use crate::wire::floor::{DenyCause, Kind, Message, QueueInfo};

impl Floor {
    pub(super) fn place_of(&self, party: Party) -> Option<usize> {
        self.queue.iter().position(|waiting| waiting.claim.party == party)
    }

    /// Whether this member, or a client behind it, takes itself to be queued.
    pub(super) fn is_queued(&self, member: MemberId) -> bool {
        self.queue.iter().any(|waiting| waiting.waited && waiting.claim.party.member == member)
    }

    pub(super) fn dequeue(&mut self, party: Party) -> Option<Waiting> {
        self.place_of(party).map(|place| self.queue.remove(place))
    }

    /// Puts a claim behind those of its rank or higher. A repeat at the same rank keeps its place
    /// (6.3.5.4.4). Returns the place, or `None` if there is no room.
    pub(super) fn enqueue(&mut self, claim: Claim) -> Option<usize> {
        let mut waited = false;
        if let Some(place) = self.place_of(claim.party) {
            if self.queue[place].claim.rank == claim.rank {
                self.queue[place].claim = claim;
                return Some(place);
            }
            waited = self.queue.remove(place).waited;
        }
        if self.queue.len() == self.queue.capacity() {
            return None;
        }
        let place = self.queue.partition_point(|waiting| waiting.claim.rank >= claim.rank);
        self.queue.insert(place, Waiting::new(claim, waited));
        Some(place)
    }
}

impl<S: Sink> Transition<'_, S> {
    /// Like [`Floor::enqueue`], but where there is no room, the last request gives way to a higher one.
    pub fn enqueue_ahead(&mut self, claim: Claim) -> Option<usize> {
        self.floor.enqueue(claim.clone()).or_else(|| {
            let last = self.floor.queue.pop_if(|last| last.claim.rank < claim.rank)?;
            self.end_request(last.claim.party, DenyCause::QUEUE_FULL);
            self.floor.enqueue(claim)
        })
    }

    /// Ends a request with Floor Deny, and takes it back from any controlling function above.
    pub fn end_request(&mut self, party: Party, cause: DenyCause) {
        self.floor.dequeue(party);
        self.floor.release_above(party, self.out);
        self.deny(party, cause);
        self.send_owed_state(party.member);
    }

    pub fn send_queue_position(&mut self, party: Party) {
        let queue_info = Some(match self.floor.place_of(party) {
            Some(place) => {
                QueueInfo { position: position(place), priority: self.floor.queue[place].claim.rank.priority }
            }
            None if self.floor.held_request == Some(party.member) => QueueInfo { position: 1, priority: 0 },
            None => QueueInfo { position: QueueInfo::NOT_QUEUED, priority: 0 },
        });
        let indicator = self.floor.indicator(false, false);
        self.send_to(party, Message { queue_info, indicator, ..Message::new(Kind::QueuePositionInfo) });
    }
}

/// A place in the queue as Queue Info gives it (8.2.3.5).
pub(super) fn position(place: usize) -> u8 {
    if place < MAX_QUEUE.into() { place as u8 + 1 } else { QueueInfo::POSITION_UNKNOWN }
}
