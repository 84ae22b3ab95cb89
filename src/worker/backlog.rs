//! Fan-outs that are too long to send at once, cut into slices.
//!
//! Each call has one queue, so its floor messages never overtake its own voice. Calls take turns, and
//! those with a floor message waiting go first. A slice names its flows outright, so it stays valid
//! whoever joins or leaves meanwhile.

use std::collections::VecDeque;

use arrayvec::ArrayVec;

use super::CallSlot;
use super::stats::Sample;
use crate::call::Channel;
use crate::floor::{Time, place_within};
use crate::net::{FlowId, MAX_DATAGRAM};

/// The most datagrams in a slice: about 100 µs of sending.
pub(super) const SLICE_LEN: usize = 32;
/// Enough for a floor message with a copy of its own for each of 10,000 legs, beside the voice.
const MAX_SLICES: usize = 20_000;
const MAX_VOICE_SLICES: usize = 8000;

pub(super) struct Slice {
    pub channel: Channel,
    pub flows: ArrayVec<FlowId, SLICE_LEN>,
    pub datagram: ArrayVec<u8, MAX_DATAGRAM>,
    /// To be recorded once this slice has been sent. A Floor Granted has two.
    pub samples: ArrayVec<Sample, 2>,
    queued_at: Time,
    next: Option<u32>,
}

#[derive(Clone, Copy, Default)]
struct Queue {
    /// Its first and last slices.
    ends: Option<(u32, u32)>,
    floor_slices: u32,
    /// When it was last empty.
    busy_since: Time,
    /// Whether it stands in each of the lines.
    in_line: [bool; 2],
}

/// The lines in which calls wait for their turn: every call with a queue, and those with floor messages.
const URGENT: usize = 0;
const EVERY: usize = 1;

pub(super) struct Backlog {
    slices: Vec<Slice>,
    free: Vec<u32>,
    /// By call slot.
    queues: Vec<Queue>,
    lines: [VecDeque<CallSlot>; 2],
}

impl Backlog {
    pub fn new(max_slots: usize) -> Self {
        Self {
            slices: Vec::with_capacity(MAX_SLICES),
            free: Vec::with_capacity(MAX_SLICES),
            queues: Vec::with_capacity(max_slots),
            lines: [(); 2].map(|()| VecDeque::with_capacity(max_slots)),
        }
    }

    /// Touches a new slot's queue, so that no later one has a million before it to touch.
    pub fn prepare(&mut self, call: CallSlot) {
        place_within(&mut self.queues, call.index());
    }

    #[inline]
    pub fn blocks_in_use(&self) -> usize {
        self.slices.len() - self.free.len()
    }

    #[inline]
    fn ends(&self, call: CallSlot) -> Option<(u32, u32)> {
        (self.blocks_in_use() > 0).then(|| self.queues.get(call.index())?.ends)?
    }

    #[inline]
    pub fn is_empty_for(&self, call: CallSlot) -> bool {
        self.ends(call).is_none()
    }

    /// Since when the call has had slices waiting without a break, and when its oldest was queued.
    pub fn waiting_since(&self, call: CallSlot) -> Option<(Time, Time)> {
        let (first, _) = self.ends(call)?;
        Some((self.queues[call.index()].busy_since, self.slices[first as usize].queued_at))
    }

    pub fn last_slice(&mut self, call: CallSlot) -> Option<&mut Slice> {
        self.ends(call).map(|(_, last)| &mut self.slices[last as usize])
    }

    /// Queues a slice for the first flows of `to`. `None` if there is no room.
    pub fn push(
        &mut self,
        call: CallSlot,
        channel: Channel,
        datagram: &[u8],
        to: impl Iterator<Item = FlowId>,
        now: Time,
    ) -> Option<&mut Slice> {
        let is_floor = channel == Channel::Floor;
        if self.blocks_in_use() >= if is_floor { MAX_SLICES } else { MAX_VOICE_SLICES } {
            return None;
        }
        let queue = place_within(&mut self.queues, call.index())?;
        let index = self.free.pop().unwrap_or_else(|| {
            let (flows, datagram, samples) = Default::default();
            self.slices.push(Slice { channel, flows, datagram, samples, queued_at: now, next: None });
            self.slices.len() as u32 - 1
        });
        match &mut queue.ends {
            Some((_, last)) => self.slices[std::mem::replace(last, index) as usize].next = Some(index),
            None => (queue.ends, queue.busy_since) = (Some((index, index)), now),
        }
        queue.floor_slices += u32::from(is_floor);
        for line in [URGENT, EVERY].into_iter().filter(|&line| line == EVERY || is_floor) {
            if !std::mem::replace(&mut queue.in_line[line], true) {
                self.lines[line].push_back(call);
            }
        }

        let slice = &mut self.slices[index as usize];
        (slice.channel, slice.queued_at, slice.next) = (channel, now, None);
        slice.samples.clear();
        slice.flows = to.take(SLICE_LEN).collect();
        slice.datagram.clear();
        slice.datagram.try_extend_from_slice(datagram).ok()?;
        Some(slice)
    }

    /// The slice whose turn it is.
    pub fn pop(&mut self) -> Option<&Slice> {
        let call = self.next_in_line(URGENT).or_else(|| self.next_in_line(EVERY))?;
        self.pop_for(call)
    }

    fn next_in_line(&mut self, line: usize) -> Option<CallSlot> {
        while let Some(call) = self.lines[line].pop_front() {
            let queue = &mut self.queues[call.index()];
            queue.in_line[line] = if line == URGENT { queue.floor_slices > 0 } else { queue.ends.is_some() };
            if queue.in_line[line] {
                self.lines[line].push_back(call);
                return Some(call);
            }
        }
        None
    }

    /// The call's oldest slice, out of turn.
    pub fn pop_for(&mut self, call: CallSlot) -> Option<&Slice> {
        let (first, last) = self.ends(call)?;
        let (queue, slice) = (&mut self.queues[call.index()], &self.slices[first as usize]);
        queue.ends = slice.next.map(|next| (next, last));
        queue.floor_slices -= u32::from(slice.channel == Channel::Floor);
        self.free.push(first);
        Some(slice)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn floor_messages_go_ahead_of_other_calls_voice_but_not_of_their_own() {
        let mut backlog = Backlog::new(3);
        for (call, channel, name) in [
            (0, Channel::Audio, "a1"),
            (0, Channel::Audio, "a2"),
            (1, Channel::Audio, "b1"),
            (1, Channel::Audio, "b2"),
            (2, Channel::Audio, "c1"),
            (2, Channel::Floor, "idle"),
        ] {
            backlog
                .push(CallSlot(call), channel, name.as_bytes(), [FlowId(1)].into_iter(), Time::ZERO)
                .unwrap();
        }
        let order: Vec<_> =
            std::iter::from_fn(|| Some(backlog.pop()?.datagram.escape_ascii().to_string())).collect();
        assert_eq!(order, ["c1", "idle", "a1", "b1", "a2", "b2"]);
        assert_eq!(backlog.blocks_in_use(), 0);
    }

    #[test]
    fn voice_cannot_take_the_room_of_floor_messages() {
        let mut backlog = Backlog::new(1);
        let mut push =
            |channel| backlog.push(CallSlot(0), channel, &[], [FlowId(1)].into_iter(), Time::ZERO).is_some();
        assert_eq!((0..MAX_SLICES).filter(|_| push(Channel::Audio)).count(), MAX_VOICE_SLICES);
        assert!(push(Channel::Floor));
    }
}
