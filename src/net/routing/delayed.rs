//! Datagrams that must go by socket, but only after an earlier frame of their flow has left.

use std::collections::VecDeque;

use crate::net::{FlowId, MAX_DATAGRAM};

const MAX_DATAGRAMS: usize = 4096;
const MAX_BYTES: usize = 256 * MAX_DATAGRAM;

/// A frame on one of a worker's AF_XDP sockets.
#[derive(Clone, Copy)]
pub struct FrameId {
    pub socket: u8,
    pub number: u32,
}

struct Waiting {
    flow: FlowId,
    after: FrameId,
    len: usize,
}

/// First in, first out. The default has no room.
#[derive(Default)]
pub struct Delayed {
    datagrams: VecDeque<Waiting>,
    bytes: Vec<u8>,
    /// Where the first datagram starts in `bytes`.
    start: usize,
}

impl Delayed {
    pub fn new() -> Self {
        Self {
            datagrams: VecDeque::with_capacity(MAX_DATAGRAMS),
            bytes: Vec::with_capacity(MAX_BYTES),
            start: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.datagrams.is_empty()
    }

    /// Returns false, having added nothing, if there is no room.
    pub fn push(&mut self, flow: FlowId, after: FrameId, payload: &[u8]) -> bool {
        if self.is_empty() || self.start >= MAX_BYTES / 2 {
            self.bytes.drain(..std::mem::take(&mut self.start));
        }
        let has_room = self.datagrams.len() < self.datagrams.capacity()
            && self.bytes.len() + payload.len() <= self.bytes.capacity();
        if has_room {
            self.bytes.extend_from_slice(payload);
            self.datagrams.push_back(Waiting { flow, after, len: payload.len() });
        }
        has_room
    }

    /// The first datagram, if the frame that it waits for has left.
    pub fn pop(&mut self, has_left: impl Fn(FrameId) -> bool) -> Option<(FlowId, &[u8])> {
        let Waiting { flow, len, .. } = self.datagrams.pop_front_if(|first| has_left(first.after))?;
        self.start += len;
        Some((flow, &self.bytes[self.start - len..self.start]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_order_and_content_and_never_grows() {
        let (mut delayed, mut random) = (Delayed::new(), fastrand::Rng::with_seed(1));
        let (mut expected, mut refused) = (VecDeque::new(), 0);
        for number in 0..20_000 {
            let payload = vec![number as u8; random.usize(..=MAX_DATAGRAM)];
            if delayed.push(FlowId(number), FrameId { socket: 0, number }, &payload) {
                expected.push_back((FlowId(number), payload));
            } else {
                refused += 1;
            }
            // The device lags by more and more frames, and then catches up.
            let has_left = |frame: FrameId| frame.number + number % 5000 / 4 <= number;
            while let Some((flow, payload)) = delayed.pop(has_left) {
                assert_eq!((flow, payload.to_vec()), expected.pop_front().unwrap());
            }
        }
        assert!(refused > 0 && refused < 15_000, "{refused}");
        assert_eq!(delayed.bytes.capacity(), MAX_BYTES);
    }
}
