//! Copying out the state of calls for the process that is to take over, and again whenever it changes.

use std::collections::VecDeque;

use super::command::{CallSlot, ExportedStates};

/// It takes about a fifth as long as a turn's voice, and the successor's worker may need as much of the same CPU.
pub(super) const EXPORT_BYTES_PER_TURN: usize = 4 << 10;

/// How a call's state stands to the successor's copy of it.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum CopyState {
    #[default]
    Unwanted,
    Due,
    Current,
}

/// The calls whose state is [due](CopyState::Due), the earliest first.
pub(super) struct DueCalls(VecDeque<CallSlot>);

impl DueCalls {
    pub fn new(max_slots: usize) -> Self {
        Self(VecDeque::with_capacity(max_slots))
    }

    #[cold]
    pub fn add(&mut self, slot: CallSlot, copy: &mut CopyState) {
        if std::mem::replace(copy, CopyState::Due) != CopyState::Due {
            self.0.push_back(slot);
        }
    }

    /// The next one, if `states` has room for it and is shorter than `end`.
    pub fn next_for(&mut self, states: &mut ExportedStates, end: usize) -> Option<CallSlot> {
        states.calls_left = self.0.len();
        self.0.pop_front_if(|_| states.has_room() && states.len() < end)
    }
}
