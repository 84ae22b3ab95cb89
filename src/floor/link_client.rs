//! The clients behind links, known only by their Track Info (8.2.3.13).
//!
//! They come and go unannounced, so a call keeps those with a claim on the floor and, while there is
//! room, those who had one lately.

use std::ops::{Index, IndexMut};

use arrayvec::ArrayVec;

use super::settings::MemberId;
use super::time::Time;
use crate::wire::floor::{MAX_VALUE_LEN, TrackInfo};

pub(super) type Identity = ArrayVec<u8, MAX_VALUE_LEN>;
pub(super) type References = ArrayVec<[u8; 4], { MAX_VALUE_LEN / 4 }>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct LinkClientId(pub u16);

#[derive(Clone, Debug, Default)]
pub(super) struct LinkClient {
    /// `None` once the link has left.
    pub link: Option<MemberId>,
    /// The whole chain names the client: the last reference alone may name a further link.
    pub references: References,
    pub queueing: bool,
    pub participant_type: Identity,
    /// Empty under privacy.
    pub user: Identity,
    /// What its latest request said of it, for a grant that comes down from above.
    pub emergency: bool,
    /// As for a [`Member`](super::member::Member).
    pub has_withdrawn: bool,
    pub last_ssrc: Option<u32>,
    pub t9: Time,
    pub last_active: Time,
}

impl LinkClient {
    pub fn track_info(&self) -> Option<TrackInfo<'_>> {
        let Self { queueing, participant_type, references, .. } = self;
        (!references.is_empty()).then_some(TrackInfo { queueing: *queueing, participant_type, references })
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct LinkClients(pub Vec<LinkClient>);

impl Index<LinkClientId> for LinkClients {
    type Output = LinkClient;

    fn index(&self, id: LinkClientId) -> &LinkClient {
        &self.0[usize::from(id.0)]
    }
}

impl IndexMut<LinkClientId> for LinkClients {
    fn index_mut(&mut self, id: LinkClientId) -> &mut LinkClient {
        &mut self.0[usize::from(id.0)]
    }
}

impl LinkClients {
    pub fn find(&self, link: MemberId, references: &[[u8; 4]]) -> Option<LinkClientId> {
        let is_it = |client: &LinkClient| client.link == Some(link) && *client.references == *references;
        self.0.iter().position(is_it).map(|index| LinkClientId(index as u16))
    }

    pub fn forget_link(&mut self, link: MemberId) {
        for client in self.0.iter_mut().filter(|client| client.link == Some(link)) {
            (client.link, client.last_active) = (None, Time::ZERO);
        }
    }

    pub fn in_use(&self) -> usize {
        self.0.iter().filter(|client| client.link.is_some()).count()
    }
}

/// `words` with one more at its end, if the field has room.
pub(super) fn appended(words: &[[u8; 4]], last: u32) -> Option<References> {
    let mut words = References::try_from(words).ok()?;
    words.try_push(last.to_be_bytes()).ok()?;
    Some(words)
}
