//! The client's timers (table 11.1.1-1).

use super::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Timer {
    T100Release,
    T101Request,
    T104QueuePosition,
    T132QueuedGranted,
    Drain,
    T103EndOfMedia,
    T134QueuedRequests,
    RetryAfter,
}

use Timer::*;

/// Those that run in one state only.
pub(super) const OF_A_STATE: [Timer; 5] =
    [T100Release, T101Request, T104QueuePosition, T132QueuedGranted, Drain];

/// A deadline for each [`Timer`].
#[derive(Clone, Debug)]
pub(super) struct Timers(pub [Time; 8]);

impl Default for Timers {
    fn default() -> Self {
        Self([Time::NEVER; 8])
    }
}

impl Timers {
    pub fn stop(&mut self, timer: Timer) {
        self.0[timer as usize] = Time::NEVER;
    }

    pub fn stop_those_of_a_state(&mut self) {
        OF_A_STATE.into_iter().for_each(|timer| self.stop(timer));
    }

    pub fn runs_at(&self, timer: Timer, now: Time) -> bool {
        self.0[timer as usize] != Time::NEVER && now < self.0[timer as usize]
    }

    /// Stops the timer if it has expired, and says whether it had.
    pub fn take_expired(&mut self, timer: Timer, now: Time) -> bool {
        let expired = self.0[timer as usize] != Time::NEVER && self.0[timer as usize] <= now;
        if expired {
            self.stop(timer);
        }
        expired
    }
}
