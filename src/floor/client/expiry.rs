//! Starting the client's timers, and what happens when they expire.

use super::timers::OF_A_STATE;
use super::timers::Timer::{self, *};
use super::{Client, Event, Sink, State, Time};
use crate::wire::floor::{Kind, Message};

impl Client {
    /// When to call [`Client::handle_timeout`] next; [`Time::NEVER`] if no timer runs. Any other call
    /// may change it.
    pub fn next_timeout(&self) -> Time {
        self.timers.0.into_iter().fold(Time::NEVER, Time::min)
    }

    /// Acts on the timers that have expired by `now`. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Time, out: &mut impl Sink) {
        for timer in OF_A_STATE.into_iter().chain([T103EndOfMedia, T134QueuedRequests, RetryAfter]) {
            if self.timers.take_expired(timer, now) {
                self.handle_expiry(timer, now, out);
            }
        }
    }

    fn handle_expiry(&mut self, timer: Timer, now: Time, out: &mut impl Sink) {
        match timer {
            // 6.2.4.6.2, 6.2.4.6.3
            T100Release if self.count_again(timer, self.config.c100, now) => self.send_release(out),
            T100Release => self.set_state(State::HasNoPermission),
            // 6.2.4.4.5, 6.2.4.4.6
            T101Request if self.count_again(timer, self.config.c101, now) => self.send_request(out),
            T101Request => {
                self.set_state(State::HasNoPermission);

                out.notify(Event::RequestTimedOut);
            }
            // 6.2.4.9.10, 6.2.4.9.11
            T104QueuePosition if self.count_again(timer, self.config.c104, now) => {
                self.send(Message::new(Kind::QueuePositionRequest), out);
            }
            T104QueuePosition => {
                self.enter_pending_release(now, out);
                out.notify(Event::RequestTimedOut);
            }
            // 6.2.4.9.13
            T132QueuedGranted => {
                self.send_release(out);
                self.set_state(State::HasNoPermission);
                self.is_abandoned = false;
                out.notify(Event::GrantLapsed);
            }
            Drain => self.enter_pending_release(now, out),
            // 6.2.4.3.6
            T103EndOfMedia => {
                self.talkers.burst_over();
                out.notify(Event::BurstOver);
            }
            T134QueuedRequests => out.notify(Event::CancelResult(None)),
            RetryAfter => {}
        }
    }

    pub(super) fn start(&mut self, timer: Timer, now: Time) {
        let config = &self.config;
        self.timers.0[timer as usize] = now.timer(match timer {
            T100Release => config.t100_ms,
            T101Request => config.t101_ms,
            T104QueuePosition => config.t104_ms,
            T132QueuedGranted => config.t132_ms,
            Drain => config.drain_ms,
            T103EndOfMedia => config.t103_ms,
            T134QueuedRequests => config.t134_ms,
            RetryAfter => config.retry_after_ms,
        });
    }

    /// Starts a timer with its counter at 1.
    pub(super) fn start_counted(&mut self, timer: Timer, now: Time) {
        self.transmissions = 1;
        self.start(timer, now);
    }

    /// Counts one more transmission and restarts the timer, unless the counter is at its limit.
    fn count_again(&mut self, timer: Timer, limit: u8, now: Time) -> bool {
        let again = self.transmissions < limit;
        if again {
            self.transmissions += 1;
            self.start(timer, now);
        }
        again
    }
}
