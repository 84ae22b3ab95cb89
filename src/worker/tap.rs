//! Copies of one call's packets, for `ctl trace` and `ctl capture`.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};

use arrayvec::ArrayVec;
use crossbeam::queue::ArrayQueue;

use crate::call::Channel;
use crate::floor::MemberId;
use crate::net::MAX_DATAGRAM;

/// A bounded ring that the worker fills and the management thread polls. When it is full the worker
/// counts the packet and goes on.
pub struct Tap {
    floor_only: bool,
    packets: ArrayQueue<TappedPacket>,
    missed: AtomicU64,
}

pub struct TappedPacket {
    pub unix_us: u64,
    /// Towards the member, and not from it.
    pub outgoing: bool,
    pub member: MemberId,
    pub channel: Channel,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    /// Floor messages of a protected leg are in the clear here.
    pub datagram: ArrayVec<u8, MAX_DATAGRAM>,
}

impl Tap {
    pub fn new(packets: usize, floor_only: bool) -> Self {
        Self { floor_only, packets: ArrayQueue::new(packets), missed: AtomicU64::new(0) }
    }

    pub fn pop(&self) -> Option<TappedPacket> {
        self.packets.pop()
    }

    /// How many packets found the ring full.
    pub fn missed(&self) -> u64 {
        self.missed.load(Ordering::Relaxed)
    }

    /// Takes the packet that `make` builds, if it is wanted and there is room.
    pub(super) fn offer(&self, channel: Channel, make: impl FnOnce() -> Option<TappedPacket>) {
        if self.floor_only && channel != Channel::Floor {
            return;
        }
        if self.packets.is_full() || make().is_some_and(|packet| self.packets.push(packet).is_err()) {
            self.missed.fetch_add(1, Ordering::Relaxed);
        }
    }
}
