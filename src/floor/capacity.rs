//! The floor machines' memory. They never grow a table themselves: the caller brings a larger one.

use super::claim::{Talker, Waiting};
use super::link_client::LinkClient;
use super::member::Member;
use super::settings::{MAX_QUEUE, MAX_TALKERS, Settings};
use super::state::Floor;

/// The longest that a queue can get: its limit, a pre-emptor for each talker, and the request in hand.
pub const MAX_WAITING: usize = MAX_QUEUE as usize + MAX_TALKERS as usize + 1;

/// Records kept for clients behind links beyond those with a claim: former talkers, for their SSRCs and T9.
const SPARE_LINK_CLIENTS: usize = 8;

/// How much a [`Floor`] has been given room for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Capacity {
    members: u16,
    talkers: u16,
    queue: u16,
    link_clients: u16,
}

impl Capacity {
    /// The tables that a floor lacks for these settings and this many places, if any.
    pub fn reserve(&mut self, settings: &Settings, members: usize, linked: bool) -> Option<Tables> {
        let before = *self;
        let members = if members > before.members() { members.max(before.members() * 5 / 4) } else { 0 };
        let members = raise(&mut self.members, members);
        let longest_queue = usize::from(settings.queue_limit.min(MAX_QUEUE)) + settings.talker_limit() + 1;
        let queue = raise(
            &mut self.queue,
            if linked { longest_queue } else { longest_queue.min(self.members.into()) },
        );
        let link_clients =
            if linked { usize::from(self.queue) + usize::from(MAX_TALKERS) + SPARE_LINK_CLIENTS } else { 0 };
        let tables = Tables {
            members,
            queue,
            talkers: raise(&mut self.talkers, settings.talker_limit()),
            link_clients: raise(&mut self.link_clients, link_clients),
        };
        (*self != before).then_some(tables)
    }

    pub fn members(&self) -> usize {
        self.members.into()
    }

    pub fn queue(&self) -> usize {
        self.queue.into()
    }
}

/// An empty table for `needed` entries if that is more than `capacity`, which follows it.
fn raise<T>(capacity: &mut u16, needed: usize) -> Vec<T> {
    let needed = u16::try_from(needed).unwrap_or(u16::MAX);
    if needed <= *capacity {
        return Vec::new();
    }
    *capacity = needed;
    Vec::with_capacity(needed.into())
}

/// Larger tables for a floor. After [`Floor::grow`] it holds the outgrown ones.
pub struct Tables {
    members: Vec<Member>,
    talkers: Vec<Talker>,
    queue: Vec<Waiting>,
    link_clients: Vec<LinkClient>,
}

impl Tables {
    /// How many places it brings; 0 if the floor has enough.
    pub fn members(&self) -> usize {
        self.members.capacity()
    }
}

impl Floor {
    pub fn grow(&mut self, tables: &mut Tables) {
        move_into_larger(&mut self.members, &mut tables.members);
        move_into_larger(&mut self.talkers, &mut tables.talkers);
        move_into_larger(&mut self.queue, &mut tables.queue);
        move_into_larger(&mut self.link_clients.0, &mut tables.link_clients);
    }
}

/// Moves `table` into the memory of the empty `spare`, if that is larger, and leaves `spare` the old memory.
pub fn move_into_larger<T>(table: &mut Vec<T>, spare: &mut Vec<T>) {
    if spare.capacity() > table.capacity() {
        spare.append(table);
        std::mem::swap(table, spare);
    }
}

/// The entry at `index`, after filling any gap with defaults. `None` if that would allocate.
pub fn place_within<T: Default>(table: &mut Vec<T>, index: usize) -> Option<&mut T> {
    if (table.len()..table.capacity()).contains(&index) {
        table.resize_with(index + 1, T::default);
    }
    table.get_mut(index)
}
