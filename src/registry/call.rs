//! A call's records, with the indexes that are derived from them.

use std::collections::BTreeMap;
use std::time::Instant;

use super::id::Id;
use super::record::{CallRecord, JoinHistory, Participant};
use super::tap::Tapping;
use crate::call::{Capacity, SavedCall};
use crate::floor::{MemberId, Role};
use crate::worker::{Change, Tap};

/// Which leg of a call a request is about.
#[derive(Clone, Copy)]
pub enum Target<'a> {
    Participant(&'a str),
    Upstream,
}

pub struct Call {
    pub record: CallRecord,
    pub join_history: JoinHistory,
    /// By `MemberId`. One that was removed stays until the worker has let go of it.
    members: Vec<Option<Box<Participant>>>,

    by_id: BTreeMap<Id, MemberId>,
    upstream: Option<MemberId>,
    free_member_ids: Vec<MemberId>,
    has_had_link: bool,
    capacity: Capacity,
    /// See `Plan::first_set`.
    pub first_set: usize,
    /// When an unanswered merge falls back, or a regrouped call is deleted.
    pub deadline: Option<Instant>,
    pub tapping: Option<Box<Tapping>>,
}

impl Call {
    pub fn new(record: CallRecord) -> Self {
        Self {
            record,
            join_history: JoinHistory::default(),
            members: Vec::new(),
            by_id: BTreeMap::new(),
            upstream: None,
            free_member_ids: Vec::new(),
            has_had_link: false,
            capacity: Capacity::default(),
            first_set: 0,
            deadline: None,
            tapping: None,
        }
    }

    /// `legs` are in order of `MemberId`.
    pub fn restored(
        record: CallRecord,
        join_history: JoinHistory,
        legs: Vec<(MemberId, Box<Participant>)>,
    ) -> Self {
        let mut call = Self { join_history, ..Self::new(record) };
        call.members.reserve_exact(legs.last().map_or(0, |(member, _)| member.index() + 1));
        for (member, leg) in legs {
            call.free_member_ids.extend((call.members.len() as u16..member.0).map(MemberId));
            call.members.resize_with(member.index() + 1, || None);
            call.set(member, leg);
        }
        call
    }

    /// Its participants, without the upstream.
    pub fn size(&self) -> usize {
        self.by_id.len()
    }

    pub fn leg_count(&self) -> usize {
        self.size() + usize::from(self.upstream.is_some())
    }

    /// The highest `MemberId` so far, plus one.
    pub fn member_ids_used(&self) -> usize {
        self.members.len()
    }

    pub fn find(&self, target: Target) -> Option<MemberId> {
        match target {
            Target::Participant(id) => self.by_id.get(id).copied(),
            Target::Upstream => self.upstream,
        }
    }

    pub fn member(&self, member: MemberId) -> Option<&Participant> {
        self.members.get(member.index())?.as_deref()
    }

    pub fn member_mut(&mut self, member: MemberId) -> Option<&mut Participant> {
        self.members.get_mut(member.index())?.as_deref_mut()
    }

    /// `None` for the upstream.
    pub fn participant_id(&self, member: MemberId) -> Option<&Id> {
        self.member(member).filter(|leg| leg.options.role != Role::Upstream).map(|leg| &leg.id)
    }

    /// The participants in order of id, and then the upstream.
    pub fn legs(&self) -> impl Iterator<Item = (MemberId, &Participant)> + Clone {
        self.by_id.values().chain(&self.upstream).filter_map(|&member| Some((member, self.member(member)?)))
    }

    /// Frees the call from what only legs that have left had settled.
    pub fn review_media(&mut self) {
        let mut media = self.record.media.take().filter(|_| self.leg_count() > 0);
        if let Some(media) = &mut media {
            media.relax_to(self.legs().map(|(_, leg)| leg.limits()));
        }
        self.record.media = media;
    }

    /// The number of a new leg, which [`set`](Self::set) must fill.
    pub fn new_member_id(&mut self) -> MemberId {
        self.free_member_ids.pop().unwrap_or_else(|| {
            self.members.push(None);
            MemberId((self.members.len() - 1) as u16)
        })
    }

    /// Every new or changed leg passes here. Returns what it replaces.
    pub fn set(&mut self, member: MemberId, leg: Box<Participant>) -> Option<Box<Participant>> {
        if leg.options.role == Role::Upstream {
            self.upstream = Some(member);
        } else {
            self.by_id.insert(leg.id.clone(), member);
        }
        self.members[member.index()].replace(leg)
    }

    /// Takes a leg out of the call, but keeps its record until [`vacate`](Self::vacate).
    pub fn unlist(&mut self, member: MemberId) {
        match self.participant_id(member).cloned() {
            Some(id) => {
                self.join_history.leave(&id);
                self.by_id.remove(&id);
            }
            None => self.upstream = None,
        }
    }

    pub fn vacate(&mut self, member: MemberId) {
        self.members[member.index()] = None;
        self.free_member_ids.push(member);
    }

    /// The memory that the worker's call lacks for the present settings and members, and for a `link`.
    pub fn grow(&mut self, link: bool) -> Option<Change> {
        self.has_had_link |= link;
        self.capacity.reserve(&self.record.settings, self.members.len(), self.has_had_link).map(Change::Grow)
    }

    /// After [`grow`](Self::grow): the memory that it lacks for one more continuous stream.
    pub fn grow_streams(&mut self) -> Option<Change> {
        self.capacity.reserve_streams().map(|streams| Change::GrowStreams(Some(streams)))
    }

    /// What the worker needs for a `Change::Save`.
    pub fn save_buffer(&self) -> Box<SavedCall> {
        Box::new(SavedCall::with_capacity(&self.capacity))
    }

    /// Passes the packets that the worker has copied to the call's tap readers, if it has any.
    pub fn drain_tap(&mut self) {
        if let Some(tap) = self.tapping.as_ref().map(|tapping| tapping.tap.clone()) {
            self.drain_tap_from(&tap);
        }
    }

    /// [`drain_tap`](Self::drain_tap), from a ring that need not be the present one.
    pub fn drain_tap_from(&mut self, tap: &Tap) {
        let Some(mut tapping) = self.tapping.take() else { return };
        tapping.drain(tap, |member| self.participant_id(member));
        self.tapping = Some(tapping);
    }

    /// For a call that is about to be created anew on a worker.
    pub fn forget_capacity(&mut self) {
        self.capacity = Capacity::default();
    }
}
