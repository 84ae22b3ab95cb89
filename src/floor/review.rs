//! Keeping claims in step with rights that signalling changes in mid-call.

use super::claim::{Claim, Rank, Talker};
use super::step::{Sink, Step};
use super::{Floor, MemberId};
use crate::wire::floor::{DenyCause, Kind, Message, RevokeCause};

impl Floor {
    /// The claim of an implicit request: at the member's highest priority that does not pre-empt,
    /// since nobody asked to pre-empt (6.2.1, note).
    pub(super) fn implicit_claim(&mut self, id: MemberId) -> Claim {
        let priority = Some(self.settings.preempt_priority.saturating_sub(1));
        let ssrc = self.member(id).header_ssrc.unwrap_or_else(|| self.random.u32(1..));
        self.claim_of(id.into(), &Message { priority, ssrc, ..Message::new(Kind::Request) })
    }

    /// The rank that a claim has under its member's present settings.
    fn present_rank(&self, claim: &Claim) -> Rank {
        let member = self.member(claim.party.member);
        Rank {
            emergency: member.settings.emergency || member.is_link() && claim.rank.emergency,
            priority: claim.rank.priority.min(member.settings.max_priority),
        }
    }
}

impl<S: Sink> Step<'_, S> {
    pub fn review_claims(&mut self) {
        for index in 0..self.floor.talkers.len() {
            self.floor.talkers[index].claim.rank = self.floor.present_rank(&self.floor.talkers[index].claim);
        }
        while let Some(Claim { party, .. }) =
            self.first_waiting(|floor, claim| floor.only_listens(claim.party.member))
        {
            self.withdraw_above(|claim| claim.party == party);
            self.floor.dequeue(party);
            self.deny(party, DenyCause::RECEIVE_ONLY);
        }
        while let Some(claim) = self.first_waiting(|floor, claim| floor.present_rank(claim) != claim.rank) {
            self.floor.enqueue(Claim { rank: self.floor.present_rank(&claim), ..claim });
        }
        self.revoke_all(RevokeCause::NO_PERMISSION, |floor, talker| floor.only_listens(talker.member()));
    }

    fn first_waiting(&self, is_it: impl Fn(&Floor, &Claim) -> bool) -> Option<Claim> {
        self.floor.queue.iter().map(|waiting| &waiting.claim).find(|claim| is_it(self.floor, claim)).cloned()
    }

    /// Revokes the chosen talkers, unless that is under way, and serves the queue.
    pub fn revoke_all(&mut self, cause: RevokeCause, chosen: impl Fn(&Floor, &Talker) -> bool) {
        let next = |floor: &Floor| {
            floor.talkers.iter().position(|talker| talker.revocation.is_none() && chosen(floor, talker))
        };
        while let Some(index) = next(self.floor) {
            if self.floor.relay.is_some() {
                self.revoke_here(index, cause)
            } else {
                self.enter_pending_revoke(index, cause)
            }
        }
        if self.floor.relay.is_none() {
            self.advance();
        }
    }
}
