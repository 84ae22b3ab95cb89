//! Holding a task to a tenth of its thread in the long run, while a short run of work goes on at once.

use std::time::{Duration, Instant};

/// Work is paid for by this many times its length.
const PRICE: u32 = 10;
/// So much work may be unpaid for. A bond's failover is several changes in a row, and none of them may wait.
const CREDIT: Duration = Duration::from_millis(500);

pub struct Budget {
    paid_at: Instant,
}

impl Budget {
    pub fn new(now: Instant) -> Self {
        Self { paid_at: now }
    }

    pub fn spend(&mut self, work: Duration, started: Instant) {
        self.paid_at = self.paid_at.max(started) + work * PRICE;
    }

    /// How long the next piece of work has to wait.
    pub fn pause(&self, now: Instant) -> Duration {
        self.paid_at.saturating_duration_since(now + CREDIT * PRICE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const READING: Duration = Duration::from_millis(100);

    /// Works without a break for as long as it may, and returns how long that took.
    fn work(budget: &mut Budget, start: Instant, pieces: u32) -> Duration {
        let mut now = start;
        for _ in 0..pieces {
            now += budget.pause(now);
            budget.spend(READING, now);
            now += READING;
        }
        now - start
    }

    #[test]
    fn a_few_changes_in_a_row_do_not_wait() {
        let start = Instant::now();
        assert_eq!(work(&mut Budget::new(start), start, 5), 5 * READING);
    }

    #[test]
    fn endless_changes_get_a_tenth_however_long_it_was_quiet() {
        let start = Instant::now();
        let taken = work(&mut Budget::new(start), start + Duration::from_secs(3600), 1000);
        assert!((9900 * READING..10_000 * READING).contains(&taken), "{taken:?}");
    }
}
