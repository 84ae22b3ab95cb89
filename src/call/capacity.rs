//! A call's memory. The management thread allocates it ahead of need, so the worker never does.

use super::leg::Leg;
use super::listeners::Listener;
use super::{BurstTable, Call, CallSettings, Streams};
use crate::floor;

/// How much a call on a worker has room for. The management thread keeps one for each call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Capacity {
    pub(super) floor: floor::Capacity,
    pub(super) streams: u32,
    bursts: u8,
}

impl Capacity {
    /// The memory to send with `Change::Grow` before the call is to have these settings and places for
    /// `members` (the highest `MemberId` plus one), if it lacks any. `linked`: one has `Role::Link`.
    ///
    /// A new call has room for nothing.
    pub fn reserve(&mut self, settings: &CallSettings, members: usize, linked: bool) -> Option<Box<Tables>> {
        let floor = self.floor.reserve(&settings.floor, members, linked);
        let talkers = if settings.floor.floor_control { settings.floor.talker_limit() } else { 2 };
        let bursts = if talkers > self.bursts.into() { talkers } else { 0 };
        if floor.is_none() && bursts == 0 {
            return None;
        }
        self.bursts = self.bursts.max(bursts as u8);
        let members = floor.as_ref().map_or(0, floor::Tables::members);
        Some(Box::new(Tables {
            floor,
            bursts: BurstTable::with_capacity(bursts),
            legs: Vec::with_capacity(members),
            listeners: Vec::with_capacity(members),
        }))
    }

    /// Likewise for `Change::GrowStreams`, after [`reserve`](Self::reserve) and before a leg is to have a
    /// continuous stream.
    pub fn reserve_streams(&mut self) -> Option<Box<Streams>> {
        let members = self.floor.members();
        let had = std::mem::replace(&mut self.streams, members as u32);
        (had < self.streams).then(|| Box::new(Streams::with_capacity(members)))
    }
}

/// Empty, larger tables on their way to a call, or its outgrown ones on their way back.
pub struct Tables {
    floor: Option<floor::Tables>,
    bursts: BurstTable,
    legs: Vec<Leg>,
    listeners: Vec<Listener>,
}

impl Call {
    pub fn grow(&mut self, tables: &mut Tables) {
        tables.floor.iter_mut().for_each(|larger| self.floor.grow(larger));
        self.grow_bursts(&mut tables.bursts);
        floor::move_into_larger(&mut self.legs.legs, &mut tables.legs);
        self.listeners.grow(&mut tables.listeners);
    }

    /// The outgrown table comes back, if there was one.
    pub fn grow_streams(&mut self, larger: &mut Option<Box<Streams>>) {
        match (&mut self.streams, &mut *larger) {
            (Some(streams), Some(larger)) => streams.grow(larger),
            (None, _) => self.streams = larger.take(),
            (Some(_), None) => {}
        }
    }
}
