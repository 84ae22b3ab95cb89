//! Datagrams that wait for the next flush to a socket.

use std::net::SocketAddr;
use std::ops::Range;

use arrayvec::ArrayVec;

use super::sys::RawAddress;
use super::{MAX_DATAGRAM, SocketId};

pub const BATCH_LEN: usize = 64;

pub struct Outgoing {
    pub socket: SocketId,
    pub to: RawAddress,
    payload: Range<usize>,
}

/// Copies of one payload to many destinations share its bytes.
#[derive(Default)]
pub struct Batch {
    datagrams: ArrayVec<Outgoing, BATCH_LEN>,
    bytes: ArrayVec<u8, { 8 * MAX_DATAGRAM }>,
    /// Where the payload that is being sent lies, once it has been copied.
    current: Option<Range<usize>>,
}

impl Batch {
    /// The pushes that follow are of another payload than those before.
    pub fn start_payload(&mut self) {
        self.current = None;
    }

    /// Returns false, having added nothing, if there is no room.
    pub fn push(&mut self, socket: SocketId, to: SocketAddr, payload: &[u8]) -> bool {
        let start = self.bytes.len();
        if self.current.is_none() && self.bytes.try_extend_from_slice(payload).is_ok() {
            self.current = Some(start..self.bytes.len());
        }
        let Some(payload) = self.current.clone() else { return false };
        self.datagrams.try_push(Outgoing { socket, to: RawAddress::new(to), payload }).is_ok()
    }

    pub fn datagrams(&self) -> &[Outgoing] {
        &self.datagrams
    }

    pub fn payload(&self, datagram: &Outgoing) -> &[u8] {
        &self.bytes[datagram.payload.clone()]
    }

    /// All that it takes to send one of its datagrams again.
    pub fn parts<'a>(&'a self, datagram: &'a Outgoing) -> (SocketId, &'a RawAddress, &'a [u8]) {
        (datagram.socket, &datagram.to, self.payload(datagram))
    }

    pub fn clear(&mut self) {
        self.datagrams.clear();
        self.bytes.clear();
        self.current = None;
    }
}
