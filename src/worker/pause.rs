//! Stopping so that no datagram is left inside the worker, and going on again.
//!
//! What arrives in between waits in the sockets, for this worker or for its successor in an upgrade.

use std::time::Duration;

use super::{CallSlot, Occupant, Worker};
use crate::net::{Class, MAX_DATAGRAM};

impl Worker {
    /// Handles every datagram that has left its socket, and sends all that they cause.
    pub(super) fn pause(&mut self) {
        if std::mem::replace(&mut self.is_paused, true) {
            return;
        }
        let buffer = &mut [0; MAX_DATAGRAM];
        self.egress.network.stop_receiving();
        while !self.egress.network.caught_up(Class::Urgent) {
            self.read_floor(buffer);
        }
        if !self.held.is_empty() {
            // The voice that a Floor Release waits for may still be in its socket.
            self.egress.network.start_receiving(Class::Bulk);
            while !self.held.is_empty() {
                self.poll_for(Some(Duration::ZERO));
                self.read_voice(buffer);
                self.release_held();
                self.egress.send_from_backlog();
            }
            self.egress.network.stop_receiving();
        }
        while !self.egress.network.caught_up(Class::Bulk) {
            self.read_voice(buffer);
            self.egress.send_from_backlog();
        }
        while self.egress.backlog.blocks_in_use() > 0 {
            self.egress.send_from_backlog();
        }
        self.egress.flush();
        self.egress.network.pause();
    }

    pub(super) fn resume(&mut self) {
        if std::mem::take(&mut self.is_paused) {
            self.egress.network.resume();
            // The voice that has gathered is no sign of overload, and timers must wait for it.
            self.caught_up_at = self.egress.clock.now;
        }
    }

    /// See [`Command::SaveExactly`](super::Command::SaveExactly).
    pub(super) fn save_exactly(&mut self) {
        for slot in (0..self.slots.len() as u32).map(CallSlot) {
            if self.slots[slot.index()]
                .occupant
                .as_mut()
                .and_then(Occupant::call)
                .is_some_and(|call| call.renumbers())
            {
                self.with_call(slot, |call, _, _| call.pause());
            }
        }
    }
}
