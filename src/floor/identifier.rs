//! How users are named across links: temporary identifiers (6.5.2.2), Track Info and talker tags.
//!
//! A temporary identifier is the member's place and a random salt, enciphered under the call's random key. So
//! it looks random, is unique in the call, and leads back to its member without a search.

use super::claim::Party;
use super::link_client::{LinkClient, LinkClientId};
use super::settings::MemberId;
use super::state::Floor;
use super::time::Time;
use crate::wire::floor::{Message, TrackInfo};
use crate::wire::tag::TalkerTag;

const ROUNDS: u64 = 4;

impl Floor {
    pub fn temporary_identifier(&self, id: MemberId) -> u32 {
        let (mut left, mut right) = (id.0, self.member(id).salt);
        for round in 0..ROUNDS {
            (left, right) = (right, left ^ self.scramble(round, right));
        }
        u32::from(left) << 16 | u32::from(right)
    }

    /// The temporary identifiers that lead to a party behind a link, the farthest first.
    pub fn references_of(&self, party: Party) -> &[[u8; 4]] {
        party.client.map_or(&[], |client| &self.link_clients[client].references)
    }

    /// The member that has this temporary identifier, if one has.
    pub(super) fn identified_by(&self, identifier: u32) -> Option<MemberId> {
        let (mut left, mut right) = ((identifier >> 16) as u16, identifier as u16);
        for round in (0..ROUNDS).rev() {
            (left, right) = (right ^ self.scramble(round, left), left);
        }
        let member = self.members.get(usize::from(left))?;
        (member.is_served() && member.salt == right).then_some(MemberId(left))
    }

    /// The tag by which this call knows a party.
    pub(super) fn tag_of(&self, party: Party) -> TalkerTag {
        TalkerTag::of(self.references_of(party)).above(self.temporary_identifier(party.member))
    }

    /// What this call adds to the messages and the voice that it passes over links, to know them again.
    pub fn via_mark(&self) -> u32 {
        fastrand::Rng::with_seed(self.key).u32(..)
    }

    /// The round function of a Feistel network.
    fn scramble(&self, round: u64, half: u16) -> u16 {
        fastrand::Rng::with_seed(self.key ^ (round + 1) << 16 ^ u64::from(half)).u16(..)
    }

    /// Who a message from or to `member` is about. A stranger behind a link matches no claim.
    pub(super) fn find_party(&self, member: MemberId, track: Option<TrackInfo>) -> Party {
        if !self.member(member).is_link() {
            return member.into();
        }
        let references = track.map_or(&[][..], |track| track.references);
        Party { member, client: self.link_clients.find(member, references) }
    }

    /// Like [`Self::find_party`], but makes a record for a client behind a link. `None` if there is no room.
    pub(super) fn admit_party(
        &mut self,
        member: MemberId,
        track: Option<TrackInfo>,
        now: Time,
    ) -> Option<Party> {
        let party = self.find_party(member, track);
        if !self.member(member).is_link() {
            return Some(party);
        }
        let id = match party.client {
            Some(id) => id,
            None => {
                let references = track.map_or(&[][..], |track| track.references).try_into().ok()?;
                let id = self.vacant_link_client()?;
                self.link_clients[id] =
                    LinkClient { link: Some(member), references, ..LinkClient::default() };
                id
            }
        };
        let client = &mut self.link_clients[id];
        client.last_active = now;
        if let Some(track) = track {
            client.queueing = track.queueing;
            client.participant_type = track.participant_type.try_into().ok()?;
        }
        Some(Party { member, client: Some(id) })
    }

    /// Admits whoever sent a Floor Request, and keeps what a link says of its client.
    pub(super) fn admit_requester(
        &mut self,
        member: MemberId,
        request: &Message,
        now: Time,
    ) -> Option<Party> {
        let party = self.admit_party(member, request.track_info, now)?;
        if let Some(id) = party.client {
            let emergency = self.claim_of(party, request).rank.emergency;
            let client = &mut self.link_clients[id];
            client.user = request.user_id.unwrap_or_default().try_into().ok()?;
            (client.emergency, client.has_withdrawn) = (emergency, false);
        }
        Some(party)
    }

    /// A new record while there is room, and then the stalest one that has no claim.
    fn vacant_link_client(&mut self) -> Option<LinkClientId> {
        let link_clients = &mut self.link_clients.0;
        if link_clients.len() < link_clients.capacity() {
            link_clients.push(LinkClient::default());
            return Some(LinkClientId(link_clients.len() as u16 - 1));
        }
        let unclaimed = (0..link_clients.len() as u16)
            .map(LinkClientId)
            .filter(|&id| self.claims().all(|claim| claim.party.client != Some(id)));
        unclaimed.min_by_key(|&id| self.link_clients[id].last_active)
    }
}
