//! What a call learns on its worker and must not lose in a restart.
//!
//! These types are part of the stored format: a change to one needs a new format version. A protected
//! leg's sending index is not kept; it starts again under a fresh random SSRC.

use serde::{Deserialize, Serialize};

use super::latch::{Latch, LatchAdditions};
use super::leg::Leg;
use super::srtcp::SavedWindows;
use super::{Call, Capacity, Channel, Output, SavedStreams};
use crate::floor::{MemberId, SavedFloor, SavedMember, Time, refill};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SavedCall {
    pub floor: SavedFloor,
    /// Ours, in the header of floor messages; 0 if the call was never saved.
    pub ssrc: u32,
    pub legs: Vec<SavedLeg>,
    pub streams: SavedStreams,
    /// The call had changed since the save before.
    #[serde(skip)]
    pub is_news: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SavedLeg {
    pub member: u16,
    machine: SavedMember,
    /// The port and SSRC that each path has latched on to.
    latched: [Option<(u16, u32)>; 3],
    /// Under the current key, and under the former one if that is still accepted.
    replay: Option<(SavedWindows, Option<SavedWindows>)>,
    #[serde(skip)]
    pub additions: SavedLegAdditions,
}

// A restore holds one for every leg at once, and ten of these just fit one of the allocator's sizes.
const _: () = assert!(size_of::<SavedLeg>() <= 204);

/// What version 2 adds to a [`SavedLeg`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SavedLegAdditions {
    latches: [LatchAdditions; 3],
    added_packets: u16,
}

/// What a leg has learned of its peer. Only a session stores it in this form.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SavedPeer {
    latched: [Option<(u16, u32)>; 3],
    latches: [LatchAdditions; 3],
    replay: Option<(SavedWindows, Option<SavedWindows>)>,
}

impl Leg {
    pub(super) fn save_peer(&self) -> SavedPeer {
        let latches = self.latches.as_ref().map(|it| it.0.each_ref().map(Latch::save)).unwrap_or_default();
        SavedPeer {
            latched: latches.map(|(latched, _)| latched),
            latches: latches.map(|(_, additions)| additions),
            replay: self.protection.as_ref().map(|protection| protection.replay_state()),
        }
    }

    pub(super) fn restore_peer(&mut self, saved: &SavedPeer, now: Time, out: &mut impl Output) {
        for channel in Channel::ALL {
            let (index, Some(latches)) = (channel as usize, &mut self.latches) else { break };
            latches.0[index] = Latch::restored(saved.latched[index], saved.latches[index], now);
            self.follow_latch(channel, out);
        }
        if let (Some(protection), Some(replay)) = (&mut self.protection, &saved.replay) {
            protection.restore_replay(replay);
        }
    }
}

impl SavedCall {
    /// An empty one that [`Call::save`] can fill without allocating.
    pub fn with_capacity(capacity: &Capacity) -> Self {
        Self {
            floor: SavedFloor::with_capacity(&capacity.floor),
            ssrc: 0,
            is_news: false,
            streams: SavedStreams::with_capacity(capacity.streams as usize),
            legs: Vec::with_capacity(capacity.floor.members()),
        }
    }
}

impl Call {
    /// Whether anything that [`Call::save`] copies has changed since it was last called.
    #[inline]
    pub fn is_unsaved(&self) -> bool {
        self.legs.unsaved
    }

    /// Whether it has continuous streams or has split packets, and so has more to save once [paused](Self::pause).
    pub fn renumbers(&self) -> bool {
        self.streams.is_some() || self.legs.legs.iter().any(|leg| leg.added_packets != 0)
    }

    /// The worker is handling no packets, so the next save can say exactly where each stream stands.
    pub fn pause(&mut self) {
        if let Some(streams) = &mut self.streams {
            streams.pause();
        }
        self.legs.unsaved = true;
    }

    /// Copies the floor, and every leg or only those that have changed.
    pub fn save(&mut self, saved: &mut SavedCall, every_leg: bool, now: Time) {
        self.floor.save(&mut saved.floor);
        if let Some(streams) = &mut self.streams {
            streams.save(&mut saved.streams, (&self.floor, &self.legs), now);
        }
        (saved.ssrc, saved.is_news) = (self.legs.ssrc, self.legs.unsaved);
        let legs = self.legs.legs.iter_mut().zip((0..).map(MemberId)).filter_map(|(leg, member)| {
            let is_wanted = std::mem::take(&mut leg.unsaved) || every_leg;
            let machine = is_wanted.then(|| self.floor.save_member(member, now))??;
            let SavedPeer { latched, latches, replay } = leg.save_peer();
            let additions = SavedLegAdditions { latches, added_packets: leg.added_packets };
            Some(SavedLeg { member: member.0, machine, latched, replay, additions })
        });
        refill(&mut saved.legs, legs);
        // Legs that found no room wait for the next save.
        self.legs.unsaved = self.legs.legs.iter().any(|leg| leg.unsaved);
    }

    /// Takes up a saved state, once every member has joined with `Joining::Restored`.
    pub fn restore(&mut self, saved: &SavedCall, sequence_skip: u16, now: Time, out: &mut impl Output) {
        if saved.ssrc != 0 {
            self.legs.ssrc = saved.ssrc;
        }
        for saved in &saved.legs {
            self.restore_leg(saved, now, out);
        }
        if let Some(streams) = &mut self.streams {
            streams.restore(&saved.streams, now);
        }
        self.floor.restore(&saved.floor, sequence_skip, now, &mut self.legs.sink(out));
        (self.legs.unsaved, self.is_restoring) = (true, false);
    }

    fn restore_leg(&mut self, saved: &SavedLeg, now: Time, out: &mut impl Output) {
        let member = MemberId(saved.member);
        let Some(leg) = self.legs.get_mut(member) else { return };
        let peer =
            SavedPeer { latched: saved.latched, latches: saved.additions.latches, replay: saved.replay };
        leg.restore_peer(&peer, now, out);
        (leg.added_packets, leg.unsaved) = (saved.additions.added_packets, false);
        self.floor.restore_member(member, &saved.machine, now);
        self.relist(member);
    }
}
