//! Floor datagrams that have been received and cannot be handled yet.

use std::collections::VecDeque;

use arrayvec::ArrayVec;

use super::command::{CallSlot, EarlyDatagram};
use crate::call::{Channel, Recipient, Route, Source};
use crate::floor::{MemberId, Time};
use crate::net::{FlowId, MAX_DATAGRAM};

pub(super) const MAX_HELD: usize = 512;

/// What a socket is for.
#[derive(Default)]
pub(super) struct Port {
    pub channel: Option<Channel>,
    /// Our offers of it, to a link or for sessions' calls, that have not been answered yet.
    pub answers_awaited: u32,
    pub early: VecDeque<EarlyDatagram>,
}

/// A floor datagram that waits for the voice that came before it.
pub(super) struct Held {
    pub(super) leg: Leg,
    pub(super) source: Source,
    pub(super) received_unix_ns: u64,
    pub(super) turn: u64,
    pub(super) since: Time,
    pub(super) clear: ArrayVec<u8, MAX_DATAGRAM>,
}

/// Whose flow a datagram came by.
#[derive(Clone, Copy)]
pub(super) struct Leg {
    pub(super) call: CallSlot,
    pub(super) member: MemberId,
    pub(super) flow: FlowId,
}

impl Leg {
    pub fn peer(self) -> Recipient {
        Recipient { member: self.member, route: Route(self.flow.0) }
    }
}
