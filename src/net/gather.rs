//! Serving several bulk datagrams for each wake-up, since waking costs more than a datagram does.
//!
//! While they come thick and fast, the thread wakes for them once in each window, as a network card
//! moderates its interrupts. An urgent datagram or the waker still wakes it at once.

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::time::{Duration, Instant};

use super::Waker;
use super::epoll::Epoll;

/// The rate is judged over this many windows.
const WINDOWS: u32 = 32;
/// With fewer datagrams in a window, waiting would add delay and save little.
const WORTHWHILE: u32 = 2;

pub struct Gatherer {
    /// Zero turns it off.
    pub window: Duration,
    urgent: Epoll,
    woke_at: Instant,
    counting_since: Instant,
    datagrams: u32,
    is_busy: bool,
}

impl Gatherer {
    pub fn new(waker: &Waker) -> io::Result<Self> {
        let (urgent, now) = (Epoll::new(1)?, Instant::now());
        urgent.watch(waker.as_raw_fd(), 0)?;
        Ok(Self {
            window: Duration::ZERO,
            urgent,
            woke_at: now,
            counting_since: now,
            datagrams: 0,
            is_busy: false,
        })
    }

    pub fn watch_urgent(&self, fd: RawFd) -> io::Result<()> {
        self.urgent.watch(fd, 0)
    }

    pub fn count_bulk(&mut self) {
        self.datagrams = self.datagrams.saturating_add(1);
    }

    /// Call it in place of sleeping. Returns false, at once, if the caller should sleep as usual.
    pub fn wait(&mut self, timeout: Option<Duration>) -> bool {
        if self.window.is_zero() || !self.urgent.has_fine_timeouts() {
            return false;
        }
        let now = Instant::now();
        self.judge_rate(now);
        if !self.is_busy {
            return false;
        }
        let rest = self.window.saturating_sub(now - self.woke_at);
        if !rest.is_zero() {
            self.urgent.wait(Some(timeout.unwrap_or(rest).min(rest))).for_each(drop);
        }
        self.woke_at = Instant::now();
        true
    }

    fn judge_rate(&mut self, now: Instant) {
        let counted_for = now - self.counting_since;
        if counted_for >= self.window * WINDOWS {
            self.is_busy = self.window * (self.datagrams / WORTHWHILE) >= counted_for;
            (self.counting_since, self.datagrams) = (now, 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A window far longer than any test, in which datagrams have been coming at this rate.
    fn gatherer(waker: &Waker, in_each_window: u32) -> Gatherer {
        let mut gatherer = Gatherer::new(waker).unwrap();
        gatherer.window = Duration::from_secs(3600);
        gatherer.datagrams = in_each_window * WINDOWS;
        gatherer.judge_rate(gatherer.counting_since + gatherer.window * WINDOWS);
        gatherer
    }

    #[test]
    fn a_trickle_is_never_held_back() {
        assert!(!gatherer(&Waker::new().unwrap(), 1).wait(None));
    }

    #[test]
    fn the_wait_ends_for_an_urgent_datagram_the_waker_or_the_timeout() {
        let (waker, (sender, urgent)) =
            (Waker::new().unwrap(), std::os::unix::net::UnixDatagram::pair().unwrap());
        let mut gatherer = gatherer(&waker, WORTHWHILE);
        gatherer.watch_urgent(urgent.as_raw_fd()).unwrap();
        sender.send(b"request").unwrap();
        assert!(gatherer.wait(None));
        waker.wake();
        assert!(gatherer.wait(None) || !gatherer.urgent.has_fine_timeouts());
        gatherer.wait(Some(Duration::from_millis(1)));
    }
}
