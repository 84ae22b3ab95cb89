//! A call's records, with the indexes that are derived from them.

use std::collections::BTreeMap;
use std::time::Instant;

use super::plan::Target;
use super::record::{CallRecord, Participant, Visitors};
use crate::call::{Capacity, SavedCall};
use crate::control::id::Id;
use crate::control::tap::Tapping;
use crate::floor::{MemberId, Role};
use crate::worker::Change;

pub struct Call {
    pub record: CallRecord,
    pub visitors: Visitors,
    /// By `MemberId`. One that was removed stays until the worker has let go of it.
    members: Vec<Option<Box<Participant>>>,

    by_id: BTreeMap<Id, MemberId>,
    upstream: Option<MemberId>,
    free_places: Vec<MemberId>,
    has_had_link: bool,
    capacity: Capacity,
    /// See `Plan::home`.
    pub home: usize,
    /// When an unanswered merge falls back, or a regrouped call is deleted.
    pub deadline: Option<Instant>,
    pub tapping: Option<Box<Tapping>>,
}

impl Call {
    pub fn new(record: CallRecord) -> Self {
        Self {
            record,
            visitors: Visitors::default(),
            members: Vec::new(),
            by_id: BTreeMap::new(),
            upstream: None,
            free_places: Vec::new(),
            has_had_link: false,
            capacity: Capacity::default(),
            home: 0,
            deadline: None,
            tapping: None,
        }
    }

    /// `legs` are in order of place.
    pub fn restored(record: CallRecord, visitors: Visitors, legs: Vec<(MemberId, Box<Participant>)>) -> Self {
        let mut call = Self { visitors, ..Self::new(record) };
        call.members.reserve_exact(legs.last().map_or(0, |(member, _)| member.index() + 1));
        for (member, leg) in legs {
            call.free_places.extend((call.members.len() as u16..member.0).map(MemberId));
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
    pub fn places(&self) -> usize {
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
    pub fn legs(&self) -> impl Iterator<Item = (MemberId, &Participant)> {
        self.by_id.values().chain(&self.upstream).filter_map(|&member| Some((member, self.member(member)?)))
    }

    /// A place for a new leg, which [`set`](Self::set) must fill.
    pub fn new_place(&mut self) -> MemberId {
        self.free_places.pop().unwrap_or_else(|| {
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
                self.visitors.leave(&id);
                self.by_id.remove(&id);
            }
            None => self.upstream = None,
        }
    }

    pub fn vacate(&mut self, member: MemberId) {
        self.members[member.index()] = None;
        self.free_places.push(member);
    }

    /// The memory that the worker's call lacks for the present settings and places, and for a `link`.
    pub fn grow(&mut self, link: bool) -> Option<Change> {
        self.has_had_link |= link;
        self.capacity.reserve(&self.record.settings, self.members.len(), self.has_had_link).map(Change::Grow)
    }

    /// What the worker needs for a `Change::Save`.
    pub fn room_to_save(&self) -> Box<SavedCall> {
        Box::new(SavedCall::with_room(&self.capacity))
    }

    /// For a call that is about to be created anew on a worker.
    pub fn forget_capacity(&mut self) {
        self.capacity = Capacity::default();
    }
}
