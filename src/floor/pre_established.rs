//! The participating function's machine for one pre-established session (TS 24.380 9.3.2).
//!
//! Each event returns the message that is to be sent, if any. The caller has their contents.

use serde::{Deserialize, Serialize};

use super::time::Time;
use crate::wire::carried::carried;
use crate::wire::session::{ReasonCause, ReasonCode};

/// The limit of C55 and of C56 (table 11.2.4-1): a message goes three times.
const COUNTER_LIMIT: u8 = 3;

/// In milliseconds (table 11.1.4-1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timers {
    /// Connect.
    pub t55: u16,
    /// Disconnect.
    pub t56: u16,
}

impl Default for Timers {
    fn default() -> Self {
        Self { t55: 2000, t56: 2000 }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    /// 'G: Pre-established session not in use'.
    #[default]
    NotInUse,
    /// 'G: Pre-established session in use'.
    InUse,
    /// 'G: Call releasing'.
    CallReleasing,
}

impl State {
    pub const fn name(self) -> &'static str {
        match self {
            Self::NotInUse => "not_in_use",
            Self::InUse => "in_use",
            Self::CallReleasing => "call_releasing",
        }
    }
}

/// What became of a call's Connect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The client acknowledged it, and accepted the call or not.
    Answered(ReasonCode),
    Unanswered,
}

/// A message for the client. Each asks for an Acknowledge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Send {
    Connect,
    Disconnect(Option<ReasonCause>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Machine {
    state: State,
    /// When T55 expires while in use, and T56 while releasing.
    expiry: Option<Time>,
    /// C55 or C56.
    counter: u8,
    /// From the client's Acknowledge of the Connect.
    answer: Option<ReasonCode>,
    has_given_up: bool,
    cause: Option<ReasonCause>,
    /// Until then an Acknowledge may be that of the Disconnect with which the last call was given up.
    doubts_until: Time,
}

carried!(
    enum State {
        NotInUse,
        InUse,
        CallReleasing,
    }
);
carried!(newtype ReasonCode);
carried!(newtype ReasonCause);
carried!(struct Machine { state, expiry, counter, answer, has_given_up, cause, doubts_until });

impl Machine {
    /// One in use, whose client had accepted the call before a restart.
    pub fn accepted() -> Self {
        Self { state: State::InUse, answer: Some(ReasonCode::ACCEPTED), ..Self::default() }
    }

    pub fn state(&self) -> State {
        self.state
    }

    /// For the latest call. It stands until the next one.
    pub fn outcome(&self) -> Option<Outcome> {
        self.answer.map(Outcome::Answered).or(self.has_given_up.then_some(Outcome::Unanswered))
    }

    /// The message that awaits its Acknowledge.
    pub fn pending(&self) -> Option<Send> {
        self.expiry
            .map(|_| if self.state == State::InUse { Send::Connect } else { Send::Disconnect(self.cause) })
    }

    /// When [`handle_timers`](Self::handle_timers) is next due.
    pub fn deadline(&self) -> Time {
        self.expiry.unwrap_or(Time::NEVER)
    }

    /// 9.3.2.3.2: the session is taken for a call, of which the client is told nothing yet.
    pub fn reserve(&mut self) {
        if self.state == State::NotInUse {
            *self = Self { state: State::InUse, doubts_until: self.doubts_until, ..Self::default() };
        }
    }

    /// 9.3.2.3.3, 9.3.2.3.5, 9.3.2.4.10: the call is ready. A repeat changes nothing.
    #[must_use]
    pub fn connect(&mut self, timers: Timers, now: Time) -> Option<Send> {
        self.reserve();
        if self.state != State::InUse || self.expiry.is_some() || self.answer.is_some() {
            return None;
        }
        self.start(timers.t55, now)
    }

    /// 9.3.2.4.5, 9.3.2.4.11: the controlling function has released or refused the call.
    #[must_use]
    pub fn release(&mut self, cause: Option<ReasonCause>, timers: Timers, now: Time) -> Option<Send> {
        if self.state != State::InUse {
            return None;
        }
        (self.state, self.cause) = (State::CallReleasing, cause);
        self.start(timers.t56, now)
    }

    /// 9.3.2.4.4: the client has left the call by SIP.
    pub fn leave(&mut self) {
        (self.state, self.expiry) = (State::NotInUse, None);
    }

    /// An Acknowledge names no message. So one that nothing waits for is discarded.
    #[must_use]
    pub fn handle_acknowledge(&mut self, code: ReasonCode, timers: Timers, now: Time) -> Option<Send> {
        let is_doubtful = now < std::mem::take(&mut self.doubts_until) && code == ReasonCode::ACCEPTED;
        if is_doubtful && self.pending() == Some(Send::Connect) {
            return self.pending();
        }
        self.expiry.take()?;
        if self.state == State::CallReleasing {
            // 9.3.2.5.2
            self.leave();
            return None;
        }
        // 9.3.2.4.7
        self.answer = Some(code);
        if code == ReasonCode::ACCEPTED { None } else { self.release(code.cause(), timers, now) }
    }

    #[must_use]
    pub fn handle_timers(&mut self, timers: Timers, now: Time) -> Option<Send> {
        self.expiry.filter(|&expiry| expiry <= now)?;
        let is_connecting = self.state == State::InUse;
        if self.counter < COUNTER_LIMIT {
            // 9.3.2.4.8, 9.3.2.5.3
            self.counter += 1;
            self.expiry = Some(now.plus_ms(if is_connecting { timers.t55 } else { timers.t56 }.into()));
            return self.pending();
        }
        // 9.3.2.4.9, 9.3.2.5.4. The text sends nothing, which leaves a client in the call if only its answers were lost.
        self.leave();
        is_connecting.then(|| {
            (self.has_given_up, self.doubts_until) = (true, now.plus_ms(timers.t56.into()));
            Send::Disconnect(None)
        })
    }

    fn start(&mut self, timer_ms: u16, now: Time) -> Option<Send> {
        (self.expiry, self.counter) = (Some(now.plus_ms(timer_ms.into())), 1);
        self.pending()
    }
}
