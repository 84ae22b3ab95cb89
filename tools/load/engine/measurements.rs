//! What one thread has counted and timed.

use hdrhistogram::Histogram;

use crate::clock::Nanos;
use crate::results::{Counts, Gap, histogram};

pub struct Measurements {
    pub counts: Counts,
    /// These two are sent on, and emptied, after each interval.
    pub access: Histogram<u64>,
    pub media: Histogram<u64>,
    pub queue_wait: Histogram<u64>,
    /// How late each packet and request left.
    pub lag: Histogram<u64>,
    /// Each listener's longest in each burst.
    pub gaps: Histogram<u64>,
    pub longest_gap: Gap,
    /// By the interval in which they were due. Loss is known only long afterwards.
    pub lost_by_interval: Vec<u64>,
    interval: Nanos,
}

impl Measurements {
    pub fn new(interval: Nanos) -> Self {
        Self {
            counts: Counts::default(),
            access: histogram(),
            media: histogram(),
            queue_wait: histogram(),
            lag: histogram(),
            gaps: histogram(),
            longest_gap: Gap::default(),
            lost_by_interval: Vec::new(),
            interval,
        }
    }

    pub fn record_loss(&mut self, due: Nanos) {
        let index = (due / self.interval) as usize;
        if self.lost_by_interval.len() <= index {
            self.lost_by_interval.resize(index + 1, 0);
        }
        self.lost_by_interval[index] += 1;
        self.counts.lost += 1;
    }

    pub fn record_gap(&mut self, gap: Gap) {
        self.gaps.saturating_record(gap.length);
        self.longest_gap = self.longest_gap.max(gap);
    }
}
