//! A thread's calls: when each is next due, and which of them a datagram is for.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::io;
use std::net::SocketAddr;

use floorgate::floor::client::Path;
use floorgate::net::SocketId;

use super::call::Call;
use super::context::{Arrival, Context, HeldMessages};
use super::delivery::DeliveryCheck;
use super::impairment::Impairer;
use super::phone::Phone;
use super::plan::{Leg, PlacedCall, Plan, user_uri};
use crate::clock::{NEVER, Nanos};

/// The most calls that are served between two looks at the sockets.
pub const CALLS_PER_BATCH: usize = 64;

pub struct Calls {
    plan: Plan,
    /// A short call leaves its slot free for another.
    slots: Vec<Option<Slot>>,
    free: Vec<usize>,
    /// By the call's index.
    slot_of: HashMap<u32, usize>,
    /// When each call is next due. An entry that differs from its slot's `scheduled` is out of date.
    timers: BinaryHeap<Reverse<(Nanos, usize)>>,
}

struct Slot {
    call: Call,
    scheduled: Nanos,
    /// What arrives later is for whoever has its addresses next.
    open_until: Nanos,
}

/// Where a datagram came in, and when.
#[derive(Clone, Copy)]
pub struct Origin {
    pub socket: SocketId,
    pub from: SocketAddr,
    pub at: Nanos,
}

/// The floor socket and the audio socket of a pair.
pub fn socket_ids(pair: usize) -> [SocketId; 2] {
    [0, 1].map(|offset| SocketId((2 * pair + offset) as u16))
}

impl Calls {
    pub fn new(plan: Plan) -> Self {
        Self { plan, slots: Vec::new(), free: Vec::new(), slot_of: HashMap::new(), timers: BinaryHeap::new() }
    }

    pub fn get(&self, slot: usize) -> Option<&Call> {
        self.slots[slot].as_ref().map(|slot| &slot.call)
    }

    pub fn find(&self, index: u32) -> Option<usize> {
        self.slot_of.get(&index).copied()
    }

    /// Acts on a call, and notes when it is due after that.
    pub fn update<T>(&mut self, slot: usize, act: impl FnOnce(&mut Call) -> T) -> Option<T> {
        let Slot { call, scheduled, .. } = self.slots[slot].as_mut()?;
        let result = act(call);
        let due = call.next_due();
        if due < *scheduled {
            *scheduled = due;
            self.timers.push(Reverse((due, slot)));
        }
        Some(result)
    }

    /// Opens the flows of a call in which nobody has a role yet, and returns its slot.
    pub fn add(&mut self, placed: &PlacedCall, cx: &mut Context) -> io::Result<usize> {
        let delivery = DeliveryCheck::new(placed.index, placed.scenario, placed.merge_times.clone());
        let call = Call::new(placed, delivery, self.plan.impairment);
        let slot = self.free.pop().unwrap_or(self.slots.len());
        self.slots.resize_with(self.slots.len().max(slot + 1), || None);
        self.slots[slot] = Some(Slot { call, scheduled: NEVER, open_until: NEVER });
        self.slot_of.insert(placed.index, slot);
        let added = placed.legs.iter().try_for_each(|leg| self.add_member(slot, leg, cx).map(drop));
        added.map(|()| slot).inspect_err(|_| self.remove(slot, cx))
    }

    pub fn add_member(&mut self, slot: usize, leg: &Leg, cx: &mut Context) -> io::Result<usize> {
        let call = &mut self.slots[slot].as_mut().expect("only an open call is joined").call;
        let (member, [floor, audio]) = (call.members(), socket_ids(leg.pair));
        let mut open = |socket, remote| {
            let taken = || {
                format!("the gateway gave {remote} to two clients of one socket: try --clients-per-socket 1")
            };
            let owner = (slot as u32, member as u16);
            cx.net.open_flow(socket, remote, false, owner).ok_or_else(|| io::Error::other(taken()))
        };
        let floor = open(floor, leg.floor)?;
        let audio = open(audio, leg.audio).inspect_err(|_| cx.net.close_flow(floor))?;
        // An odd multiplier keeps them distinct within a call.
        let ssrc = (self.plan.run_id ^ call.index << 14 ^ member as u32).wrapping_mul(0x9e37_79b9);
        let impairer =
            self.plan.impairment.is_some().then(|| Impairer::new(self.plan.seed, call.index, member));
        let (mut phone, index) = (Phone::new(ssrc, [floor, audio], leg.key, impairer), call.index as usize);
        if self.plan.pre_established {
            phone.open_session();
        }
        if self.plan.multicast {
            phone.tune_in(user_uri(index, member), self.plan.group_uri(index));
        }
        call.add_member(phone);
        Ok(member)
    }

    pub fn close_at(&mut self, slot: usize, at: Nanos) {
        self.slots[slot].iter_mut().for_each(|slot| slot.open_until = at);
    }

    /// Counts the call's losses, and closes its flows.
    pub fn remove(&mut self, slot: usize, cx: &mut Context) {
        if let Some(Slot { call, .. }) = self.slots[slot].take() {
            self.slot_of.remove(&call.index);
            call.close(cx);
            self.free.push(slot);
        }
    }

    pub fn remove_all(&mut self, cx: &mut Context) {
        (0..self.slots.len()).for_each(|slot| self.remove(slot, cx));
    }

    pub fn next_due(&self) -> Nanos {
        self.timers.peek().map_or(NEVER, |entry| entry.0.0)
    }

    /// Serves a batch of those that are due.
    pub fn handle_due(&mut self, cx: &mut Context) {
        for _ in 0..CALLS_PER_BATCH {
            cx.now = cx.clock.now();
            while let Some(HeldMessages { slot, call: index, member, path, datagram, arrival }) = cx.release()
            {
                if self.get(slot).is_some_and(|call| call.index == index) {
                    self.update(slot, |call| call.handle_messages(member, path, &datagram, arrival, cx));
                }
            }
            let Some(&Reverse((due, slot))) = self.timers.peek().filter(|entry| entry.0.0 <= cx.now) else {
                break;
            };
            self.timers.pop();
            if let Some(entry) = self.slots[slot].as_mut().filter(|entry| entry.scheduled == due) {
                entry.scheduled = NEVER;
                self.update(slot, |call| call.handle_due(cx));
            }
        }
    }

    /// False if it is for no client.
    pub fn deliver(&mut self, origin: Origin, datagram: &mut [u8], cx: &mut Context) -> bool {
        let Some((_, (slot, member))) = cx.net.find_flow(origin.socket, origin.from) else { return false };
        let (slot, member, at) = (slot as usize, usize::from(member), origin.at);
        let Some(entry) = self.slots[slot].as_mut().filter(|entry| at <= entry.open_until) else {
            return false;
        };
        if origin.socket.0 % 2 == 1 {
            entry.call.handle_voice(member, datagram, at, cx);
        } else if let Some((datagram, arrival)) = entry.call.admit_floor(member, datagram, at, cx) {
            self.pass_messages((slot, member), Path::Unicast, datagram, arrival, cx);
        }
        true
    }

    /// Gives a clear datagram of messages to a member, now or when jitter lets it through.
    pub fn pass_messages(
        &mut self,
        (slot, member): (usize, usize),
        path: Path,
        datagram: &[u8],
        arrival: Arrival,
        cx: &mut Context,
    ) {
        if !cx.holds_packets() {
            self.update(slot, |call| call.handle_messages(member, path, datagram, arrival, cx));
        } else if let Some(&Call { index: call, .. }) = self.get(slot) {
            cx.hold_messages(HeldMessages { slot, call, member, path, datagram: datagram.into(), arrival });
        }
    }
}
