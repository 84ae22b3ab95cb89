//! The clients behind links, known only by their Track Info (8.2.3.13).
//!
//! They come and go unannounced, so a call keeps those with a claim on the floor and, while there is
//! room, those who had one lately.

use std::ops::{Index, IndexMut};

use arrayvec::ArrayVec;

use super::claim::Party;
use super::{Floor, MemberId, Time};
use crate::wire::floor::{MAX_VALUE_LEN, Message, TrackInfo};

pub(super) type Identity = ArrayVec<u8, MAX_VALUE_LEN>;
pub(super) type References = ArrayVec<[u8; 4], { MAX_VALUE_LEN / 4 }>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct OriginId(u16);

#[derive(Clone, Debug, Default)]
pub(super) struct Origin {
    /// `None` once the link has left.
    link: Option<MemberId>,
    /// The whole chain names the client: the last reference alone may name a further link.
    pub references: References,
    pub queueing: bool,
    pub participant_type: Identity,
    /// Empty under privacy.
    pub user: Identity,
    /// What its latest request said of it, for a grant that comes down from above.
    pub emergency: bool,
    pub last_ssrc: Option<u32>,
    pub t9: Time,
    last_active: Time,
}

impl Origin {
    pub fn track_info(&self) -> Option<TrackInfo<'_>> {
        let Self { queueing, participant_type, references, .. } = self;
        (!references.is_empty()).then_some(TrackInfo { queueing: *queueing, participant_type, references })
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Origins(pub Vec<Origin>);

impl Index<OriginId> for Origins {
    type Output = Origin;

    fn index(&self, id: OriginId) -> &Origin {
        &self.0[usize::from(id.0)]
    }
}

impl IndexMut<OriginId> for Origins {
    fn index_mut(&mut self, id: OriginId) -> &mut Origin {
        &mut self.0[usize::from(id.0)]
    }
}

impl Origins {
    fn find(&self, link: MemberId, is_it: impl Fn(&Origin) -> bool) -> Option<OriginId> {
        let index = self.0.iter().position(|origin| origin.link == Some(link) && is_it(origin))?;
        Some(OriginId(index as u16))
    }

    pub fn last_heard_with(&self, link: MemberId, ssrc: u32) -> Option<OriginId> {
        self.find(link, |origin| origin.last_ssrc == Some(ssrc))
    }

    /// Notes the SSRC of a burst that has ended. An SSRC belongs to whoever used it last.
    pub fn retire(&mut self, id: OriginId, ssrc: u32, now: Time) {
        if let Some(former) = self[id].link.and_then(|link| self.last_heard_with(link, ssrc)) {
            self[former].last_ssrc = None;
        }
        (self[id].last_ssrc, self[id].last_active) = (Some(ssrc), now);
    }

    pub fn forget_link(&mut self, link: MemberId) {
        for origin in self.0.iter_mut().filter(|origin| origin.link == Some(link)) {
            (origin.link, origin.last_active) = (None, Time::ZERO);
        }
    }

    pub fn in_use(&self) -> usize {
        self.0.iter().filter(|origin| origin.link.is_some()).count()
    }
}

impl Floor {
    /// Who a message from or to `member` is about. A stranger behind a link matches no claim.
    pub(super) fn find_party(&self, member: MemberId, track: Option<TrackInfo>) -> Party {
        if !self.member(member).is_link() {
            return member.into();
        }
        let references = track.map_or(&[][..], |track| track.references);
        Party { member, origin: self.origins.find(member, |origin| *origin.references == *references) }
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
        let id = match party.origin {
            Some(id) => id,
            None => {
                let references = track.map_or(&[][..], |track| track.references).try_into().ok()?;
                let id = self.vacant_origin()?;
                self.origins[id] = Origin { link: Some(member), references, ..Origin::default() };
                id
            }
        };
        let origin = &mut self.origins[id];
        origin.last_active = now;
        if let Some(track) = track {
            origin.queueing = track.queueing;
            origin.participant_type = track.participant_type.try_into().ok()?;
        }
        Some(Party { member, origin: Some(id) })
    }

    /// Admits whoever sent a Floor Request, and keeps what a link says of its client.
    pub(super) fn admit_requester(
        &mut self,
        member: MemberId,
        request: &Message,
        now: Time,
    ) -> Option<Party> {
        let party = self.admit_party(member, request.track_info, now)?;
        if let Some(id) = party.origin {
            let emergency = self.claim_of(party, request).rank.emergency;
            let origin = &mut self.origins[id];
            origin.user = request.user_id.unwrap_or_default().try_into().ok()?;
            origin.emergency = emergency;
        }
        Some(party)
    }

    /// A new record while there is room, and then the stalest one that has no claim.
    fn vacant_origin(&mut self) -> Option<OriginId> {
        let origins = &mut self.origins.0;
        if origins.len() < origins.capacity() {
            origins.push(Origin::default());
            return Some(OriginId(origins.len() as u16 - 1));
        }
        let unclaimed = (0..origins.len() as u16)
            .map(OriginId)
            .filter(|&id| self.claims().all(|claim| claim.party.origin != Some(id)));
        unclaimed.min_by_key(|&id| self.origins[id].last_active)
    }

    /// The party's MCPTT ID, whether or not it asked for privacy. Empty if it is not known.
    pub(super) fn user_of(&self, party: Party) -> &[u8] {
        match party.origin {
            Some(origin) => &self.origins[origin].user,
            None => &self.member(party.member).settings.user,
        }
    }

    /// The MCPTT ID that others may be told.
    pub(super) fn public_user_of(&self, party: Party) -> Option<&[u8]> {
        Some(self.user_of(party))
            .filter(|user| !user.is_empty() && !self.member(party.member).settings.privacy)
    }
}
