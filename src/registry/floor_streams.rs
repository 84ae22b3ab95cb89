//! Protected floor messages under an SSRC that the client has chosen (`mc_floor_ssrc`), or that a session keeps.
//!
//! GCM is broken if an SSRC and an index come twice under one key, and here only the index is ours to
//! choose. So one key and SSRC serve one leg, whose index only ever rises, across restarts too. The index
//! also starts at random, for the repeats that this gateway cannot know of.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;

use super::error::Error;
use super::id;
use super::record::{FloorStream, Participant};

/// A stream starts below this, which leaves room for 192 runs.
const FIRST_INDEXES: u32 = 1 << 29;
const INDEXES_IN_A_RUN: u32 = 1 << 23;
/// At least this many of the latest are remembered, and at most twice as many.
const REMEMBERED: usize = 1 << 18;

impl FloorStream {
    /// Those that it may use in its run.
    pub fn indexes(&self) -> Range<u32> {
        self.first_index..self.first_index.saturating_add(INDEXES_IN_A_RUN)
    }
}

/// The keys and SSRCs that have been used.
#[derive(Default)]
pub struct FloorStreams {
    /// How often a gateway has taken the store up, this one counted.
    pub run: u32,
    hasher: RandomState,
    /// The first index of the stream that has each, with the newer ones in the first map.
    owners: [HashMap<u64, u32>; 2],
}

impl FloorStreams {
    /// A digest of the leg's key and its stream's SSRC, and the stream's first index.
    fn entry_of(&self, leg: &Participant) -> Option<(u64, u32)> {
        let (key, stream) = (leg.options.protection()?, leg.options.floor_stream()?);
        let digest = self.hasher.hash_one((key.key, key.salt, key.key_id, &key.rand, stream.ssrc));
        Some((digest, stream.first_index))
    }

    /// Gives a leg the stream that its settings and its SDP call for. `planned` are the request's earlier legs.
    /// A leg that `lasts` from call to call has one even where its client has chosen no SSRC.
    pub fn plan<'a>(
        &self,
        leg: &mut Participant,
        lasts: bool,
        planned: impl Iterator<Item = &'a Participant>,
    ) -> Result<(), Error> {
        let (is_protected, present) = (leg.options.protection().is_some(), leg.options.floor_stream());
        let wanted = leg.wanted_floor_ssrc().filter(|_| is_protected);
        let our_own = || present.map_or_else(|| id::random() as u32, |stream| stream.ssrc);
        let stream = wanted.or_else(|| (lasts && is_protected).then(our_own)).map(|ssrc| {
            let new = FloorStream { ssrc, first_index: id::random() as u32 % FIRST_INDEXES, run: self.run };
            present.filter(|stream| stream.ssrc == ssrc).unwrap_or(new)
        });
        leg.options.edit_rare(|rare| rare.floor_stream = stream);

        let Some((digest, first_index)) = self.entry_of(leg) else { return Ok(()) };
        let known = self.owners.iter().filter_map(|owners| owners.get(&digest).copied());
        let planned = planned.filter_map(|leg| self.entry_of(leg)).filter(|entry| entry.0 == digest);
        let is_used = known.chain(planned.map(|entry| entry.1)).any(|owner| owner != first_index);
        if is_used || wanted == Some(leg.floor_ssrc) {
            let why =
                "the client's mc_floor_ssrc is already used under this key: it needs another, or a new key";
            return Err(Error::conflict("protected_floor_ssrc", why));
        }
        Ok(())
    }

    pub fn remember(&mut self, leg: &Participant) {
        let Some((digest, first_index)) = self.entry_of(leg) else { return };
        if self.owners[0].len() == REMEMBERED {
            self.owners[1] = std::mem::take(&mut self.owners[0]);
        }
        self.owners[0].insert(digest, first_index);
    }

    /// Moves a stored leg's stream past every index that an earlier run may have used.
    pub fn restore(&mut self, leg: &mut Participant) {
        let Some(FloorStream { ssrc, first_index, run }) = leg.options.floor_stream() else { return };
        let skipped = self.run.wrapping_sub(run).max(1).saturating_mul(INDEXES_IN_A_RUN);
        let stream = FloorStream { ssrc, first_index: first_index.saturating_add(skipped), run: self.run };
        leg.options.edit_rare(|rare| rare.floor_stream = Some(stream));
        self.remember(leg);
    }
}
