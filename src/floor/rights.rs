//! What signalling lets a member claim, and keeping claims in step when that changes in mid-call.

use super::claim::{Claim, Party, Rank, SsrcBasis, Talker, Tier};
use super::event::Sink;
use super::settings::{CallType, MemberId};
use super::state::Floor;
use super::transition::Transition;
use crate::wire::floor::{DenyCause, Indicator, Kind, Message, RevokeCause};

impl Floor {
    /// The claim that a Floor Request makes. A client has the rights that signalling gave it, whatever
    /// its Floor Indicator says; a link has checked its own clients' rights and is believed.
    pub(super) fn claim_of(&self, party: Party, request: &Message) -> Claim {
        let member = self.member(party.member);
        let (settings, trusted) = (&member.settings, member.is_link());
        let told_ssrc = request.audio_ssrc.filter(|_| trusted);
        let last_ssrc = party.client.map_or(member.last_ssrc, |client| self.link_clients[client].last_ssrc);
        let agreed_ssrc = settings.audio_ssrc.filter(|_| !trusted);
        Claim {
            party,
            rank: Rank {
                emergency: settings.emergency || trusted && request.indicates(Indicator::EMERGENCY),
                priority: request.priority.unwrap_or(0).min(settings.max_priority),
            },
            queueing: request
                .track_info
                .filter(|_| trusted)
                .map_or(settings.queueing, |track| track.queueing),
            broadcast: request.indicates(Indicator::BROADCAST) && (settings.dispatcher || trusted),
            // An older client talks with the SSRC in its header, and a newer one with whichever we name.
            ssrc: told_ssrc.or(last_ssrc).or(agreed_ssrc).unwrap_or(request.ssrc),
            ssrc_basis: match last_ssrc.or(agreed_ssrc) {
                _ if told_ssrc.is_some() => SsrcBasis::Own,
                None if trusted || settings.protected || member.header_ssrc.is_none() => SsrcBasis::Guess,
                _ => SsrcBasis::Known,
            },
            location: request.location.and_then(|location| location.try_into().ok()).unwrap_or_default(),
            unanswered: None,
        }
    }

    pub(super) fn tier(&self, rank: Rank) -> Tier {
        match rank {
            Rank { emergency: true, .. } => Tier::Emergency,
            Rank { priority, .. } if priority >= self.settings.preempt_priority => Tier::PreEmptive,
            _ => Tier::Ordinary,
        }
    }

    /// Whether signalling leaves this member only listening (6.3.4.3.3, 6.3.5.3.4, 6.3.5.4.4).
    pub(super) fn only_listens(&self, id: MemberId) -> bool {
        self.member(id).settings.receive_only || self.call_type_bars(id)
    }

    pub(super) fn call_type_bars(&self, id: MemberId) -> bool {
        let member = self.member(id);
        match self.settings.call_type {
            // In a non-controlling function, the function below a link has made this check.
            CallType::Broadcast => {
                !(member.settings.initiator || self.non_controlling.is_some() && member.is_link())
            }
            CallType::AmbientListening => self.non_controlling.is_none() && self.listened_to != Some(id),
            _ => false,
        }
    }

    /// Why this member cannot be given the floor whatever its state, if so.
    pub(super) fn standing_refusal(&self, id: MemberId) -> Option<DenyCause> {
        let settings = &self.member(id).settings;
        if self.only_listens(id) || !settings.floor_channel && !settings.has_keypad {
            Some(DenyCause::RECEIVE_ONLY)
        } else {
            (!settings.sends_audio).then_some(DenyCause::NO_RESOURCES)
        }
    }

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

impl<S: Sink> Transition<'_, S> {
    pub fn recheck_claims(&mut self) {
        for index in 0..self.floor.talkers.len() {
            let rank = self.floor.present_rank(&self.floor.talkers[index].claim);
            let talker = &mut self.floor.talkers[index];
            if std::mem::replace(&mut talker.claim.rank, rank) != rank && !talker.is_stopping() {
                self.submit_talker(index);
            }
        }
        while let Some(Claim { party, .. }) =
            self.first_waiting(|floor, claim| floor.only_listens(claim.party.member))
        {
            self.end_request(party, DenyCause::RECEIVE_ONLY);
        }
        while let Some(claim) = self.first_waiting(|floor, claim| floor.present_rank(claim) != claim.rank) {
            let claim = Claim { rank: self.floor.present_rank(&claim), ..claim };
            if self.floor.is_non_controlling() {
                self.submit(claim);
            } else {
                self.floor.enqueue(claim);
            }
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
            if self.floor.non_controlling.is_some() {
                self.revoke_here(index, cause)
            } else {
                self.enter_pending_revoke(index, cause)
            }
        }
        if self.floor.non_controlling.is_none() {
            self.advance();
        }
    }
}
