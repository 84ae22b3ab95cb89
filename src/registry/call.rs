//! A call's records, with the indexes that are derived from them.

use std::time::Instant;

use super::packed::PackedParticipant;
use super::record::{CallRecord, JoinHistory, Participant};
use super::tap::{TapPeer, Tapping};
use crate::call::{Capacity, SavedCall, Subchannel};
use crate::floor::{MemberId, Role};
use crate::worker::Change;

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
    members: Vec<Option<PackedParticipant>>,
    /// The participants, in order of id.
    by_id: Vec<MemberId>,
    upstream: Option<MemberId>,
    free_member_ids: Vec<MemberId>,
    has_had_link: bool,
    /// Some request has been able to wait for the floor. Until then, the queue needs no room for such.
    may_queue: bool,
    capacity: Capacity,
    /// See `Plan::first_set`.
    pub first_set: u16,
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
            by_id: Vec::new(),
            upstream: None,
            free_member_ids: Vec::new(),
            has_had_link: false,
            may_queue: false,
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
        legs: &[(MemberId, Box<Participant>)],
    ) -> Self {
        let mut call = Self { join_history, ..Self::new(record) };
        call.members.reserve_exact(legs.last().map_or(0, |(member, _)| member.index() + 1));
        call.by_id.reserve_exact(legs.len());
        for &(member, ref leg) in legs {
            call.free_member_ids.extend((call.members.len() as u16..member.0).map(MemberId));
            call.members.resize_with(member.index() + 1, || None);
            call.expect(leg);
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
            Target::Participant(id) => self.place_of(id).ok().map(|place| self.by_id[place]),
            Target::Upstream => self.upstream,
        }
    }

    /// Where in `by_id` this id is, or would be.
    fn place_of(&self, id: &str) -> Result<usize, usize> {
        self.by_id.binary_search_by_key(&Some(id), |&member| self.packed(member).map(PackedParticipant::id))
    }

    fn packed(&self, member: MemberId) -> Option<&PackedParticipant> {
        self.members.get(member.index())?.as_ref()
    }

    /// A copy of its record. To change that, [`set`](Self::set) it.
    pub fn member(&self, member: MemberId) -> Option<Participant> {
        self.packed(member).map(PackedParticipant::unpack)
    }

    /// `None` for the upstream.
    pub fn participant_id(&self, member: MemberId) -> Option<&str> {
        self.packed(member).map(PackedParticipant::id).filter(|id| !id.is_empty())
    }

    /// The participants in order of id, and then the upstream.
    pub fn member_ids(&self) -> impl Iterator<Item = MemberId> + Clone {
        self.by_id.iter().copied().chain(self.upstream)
    }

    /// Likewise, each with a copy of its record.
    pub fn legs(&self) -> impl Iterator<Item = (MemberId, Participant)> + Clone {
        self.member_ids().filter_map(|member| Some((member, self.member(member)?)))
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
            if self.members.len() == self.members.capacity() {
                // Doubling would leave a third of most tables empty.
                self.members.reserve_exact(1.max(self.members.len() / 4));
            }
            self.members.push(None);
            MemberId((self.members.len() - 1) as u16)
        })
    }

    /// Every new or changed leg passes here. Returns whether it is new.
    pub fn set(&mut self, member: MemberId, leg: &Participant) -> bool {
        if leg.options.role == Role::Upstream {
            self.upstream = Some(member);
        } else if let Err(place) = self.place_of(&leg.id) {
            self.by_id.insert(place, member);
        }
        self.members[member.index()].replace(PackedParticipant::of(leg)).is_none()
    }

    /// Takes a leg out of the call, but keeps its record until [`vacate`](Self::vacate).
    pub fn unlist(&mut self, member: MemberId) {
        let Some(id) = self.participant_id(member).map(String::from) else { return self.upstream = None };
        self.join_history.leave(&id);
        if let Ok(place) = self.place_of(&id) {
            self.by_id.remove(place);
        }
    }

    pub fn vacate(&mut self, member: MemberId) {
        self.members[member.index()] = None;
        self.free_member_ids.push(member);
    }

    /// Before [`grow`](Self::grow), for a leg that is about to join or change.
    pub fn expect(&mut self, leg: &Participant) {
        self.may_queue |= leg.queues();
    }

    /// The memory that the worker's call lacks for the present settings and members, and for a `link`.
    pub fn grow(&mut self, link: bool) -> Option<Change> {
        self.has_had_link |= link;
        let mut settings = self.record.settings;
        // In 'G: Floor Initialising' every request waits (6.3.5.10.5).
        self.may_queue |= settings.floor.initialising;
        if !self.may_queue {
            settings.floor.queue_limit = 0;
        }
        self.capacity.reserve(&settings, self.members.len(), self.has_had_link).map(Change::Grow)
    }

    /// After [`grow`](Self::grow): the memory that it lacks for one more continuous stream.
    pub fn grow_streams(&mut self) -> Option<Change> {
        self.capacity.reserve_streams().map(|streams| Change::GrowStreams(Some(streams)))
    }

    /// What the worker needs for a `Change::Save`.
    pub fn save_buffer(&self) -> Box<SavedCall> {
        Box::new(SavedCall::with_capacity(&self.capacity))
    }

    /// Who is at the other end of a flow of the call.
    pub fn peer(&self, member: MemberId) -> TapPeer<'_> {
        if member.0 < Subchannel::FIRST_MEMBER_ID.0 {
            return self.participant_id(member).map_or(TapPeer::Upstream, TapPeer::Participant);
        }
        let bearer =
            self.record.bearers().iter().find(|bearer| Subchannel::member_id_at(bearer.place) == member);
        TapPeer::Bearer(bearer.map_or("", |bearer| &bearer.id))
    }

    /// For a call that is about to be created anew on a worker.
    pub fn forget_capacity(&mut self) {
        self.capacity = Capacity::default();
    }
}
