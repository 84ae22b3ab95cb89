//! The participating function's machine for one conversation on an MBMS subchannel (TS 24.380 10.2).
//!
//! Each event returns the message that is to be sent, if any. The caller has their contents.

use super::time::Time;
use crate::wire::carried::carried;

/// The limit of C17 (table 11.2.4-2). One more Unmap Group To Bearer follows when it is reached.
const C17_LIMIT: u8 = 3;

/// In milliseconds (table 11.1.4-2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    /// Conversation.
    pub t15: u32,
    /// Map Group To Bearer.
    pub t16: u32,
    /// Unmap Group To Bearer.
    pub t17: u32,
}

impl Default for Timers {
    fn default() -> Self {
        Self { t15: 30_000, t16: 500, t17: 200 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// 'M: A conversation is active'.
    Active,
    /// The same state while T17 runs. The listeners are back on unicast.
    Unmapping,
    /// 'Start-stop': the subchannel can serve another group.
    StartStop,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Send {
    /// On the general purpose subchannel.
    Map,
    /// On the conversation's own.
    Unmap,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conversation {
    state: State,
    /// When T15 was last restarted.
    active_at: Time,
    /// When T16 expires while active, and T17 while unmapping.
    repeat_at: Time,
    c17: u8,
}

carried!(
    enum State {
        Active,
        Unmapping,
        StartStop,
    }
);
carried!(struct Conversation { state, active_at, repeat_at, c17 });

impl Conversation {
    /// 10.2.2.2. Its first Map Group To Bearer is due at once.
    pub fn start(now: Time) -> Self {
        Self { state: State::Active, active_at: now, repeat_at: now, c17: 0 }
    }

    /// One that was unmapping before a restart. It begins that again.
    pub fn resume_unmapping(now: Time) -> Self {
        Self { state: State::Unmapping, ..Self::start(now) }
    }

    pub fn state(&self) -> State {
        self.state
    }

    /// 10.2.3.2 to 10.2.3.5: a floor message or voice restarts T15.
    #[inline]
    pub fn note_activity(&mut self, now: Time) {
        self.active_at = self.active_at.max(now);
    }

    /// When [`handle_timers`](Self::handle_timers) is next due.
    pub fn deadline(&self, timers: Timers) -> Time {
        match self.state {
            State::Active => self.repeat_at.min(self.active_at.plus_ms(timers.t15)),
            State::Unmapping => self.repeat_at,
            State::StartStop => Time::NEVER,
        }
    }

    #[must_use]
    pub fn handle_timers(&mut self, has_listeners: bool, timers: Timers, now: Time) -> Option<Send> {
        if now < self.deadline(timers) {
            return None;
        }
        if self.state == State::Active && now < self.active_at.plus_ms(timers.t15) {
            // 10.2.3.7
            self.repeat_at = now.plus_ms(timers.t16);
            return Some(Send::Map);
        }
        if self.state == State::Active && !has_listeners {
            // 10.2.3.6
            self.state = State::StartStop;
            return None;
        }
        // 10.2.3.6, 10.2.3.8, 10.2.3.9
        self.state = if self.c17 < C17_LIMIT { State::Unmapping } else { State::StartStop };
        (self.c17, self.repeat_at) = (self.c17 + 1, now.plus_ms(timers.t17));
        Some(Send::Unmap)
    }

    /// 10.2.3.11: the call is released, or leaves the bearer.
    #[must_use]
    pub fn release(&mut self) -> Option<Send> {
        (std::mem::replace(&mut self.state, State::StartStop) != State::StartStop).then_some(Send::Unmap)
    }
}
