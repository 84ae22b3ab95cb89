//! What one thread has counted and timed.

use hdrhistogram::Histogram;

use crate::clock::{MS, Nanos};
use crate::results::{Budget, Churn, Counts, Gap, histogram};

pub struct Measurements {
    pub counts: Counts,
    /// These three are sent on, and emptied, after each interval.
    pub access: Histogram<u64>,
    pub media: Histogram<u64>,
    pub connect: Histogram<u64>,
    pub queue_wait: Histogram<u64>,
    pub emergency: Histogram<u64>,
    /// These two leave out the generator's own loss and jitter, and stay empty if it makes none.
    pub unimpaired_access: Histogram<u64>,
    pub unimpaired_media: Histogram<u64>,
    /// These three are of short calls.
    pub set_up: Histogram<u64>,
    pub join: Histogram<u64>,
    pub late_entry: Histogram<u64>,
    pub churn: Churn,
    /// Why the first of `counts.refused` was.
    pub refusal: Option<String>,
    pub budget: Option<Budget>,
    /// How late each packet and request left.
    pub lag: Histogram<u64>,
    /// Each listener's longest in each burst.
    pub gaps: Histogram<u64>,
    pub longest_gap: Gap,
    /// By the interval in which they were due. Loss is known only long afterwards.
    pub lost_by_interval: Vec<u64>,
    interval: Nanos,
    is_impaired: bool,
}

/// One press of the button, and what came of it.
pub struct Press {
    pub end: PressEnd,
    pub is_emergency: bool,
    /// It was queued or denied because another had the floor.
    pub met_a_talker: bool,
    /// The generator dropped a message that it depended on.
    pub hindered: bool,
    pub took: Nanos,
    /// How much of that was the generator's jitter.
    pub held_for: Nanos,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PressEnd {
    Granted,
    Denied,
    /// The run ended first.
    GivenUp,
}

impl Measurements {
    pub fn new(interval: Nanos, budget: Option<Nanos>, is_impaired: bool) -> Self {
        Self {
            counts: Counts::default(),
            access: histogram(),
            media: histogram(),
            connect: histogram(),
            queue_wait: histogram(),
            emergency: histogram(),
            unimpaired_access: histogram(),
            unimpaired_media: histogram(),
            set_up: histogram(),
            join: histogram(),
            late_entry: histogram(),
            churn: Churn::default(),
            refusal: None,
            budget: budget.map(|limit| Budget { limit_ms: limit as f64 / MS as f64, ..Budget::default() }),
            lag: histogram(),
            gaps: histogram(),
            longest_gap: Gap::default(),
            lost_by_interval: Vec::new(),
            interval,
            is_impaired,
        }
    }

    /// An emergency must not wait for another talker, so there that wait counts as access time.
    pub fn record_press(&mut self, press: Press) {
        let (is_granted, had_to_wait) =
            (press.end == PressEnd::Granted, press.met_a_talker && !press.is_emergency);
        let times = match (press.is_emergency, had_to_wait) {
            (true, _) => &mut self.emergency,
            (false, true) => &mut self.queue_wait,
            (false, false) => &mut self.access,
        };
        if is_granted {
            times.saturating_record(press.took);
        }
        if had_to_wait || press.hindered {
            return self.counts.hindered += u64::from(!had_to_wait);
        }
        let took = press.took.saturating_sub(press.held_for);
        if is_granted && self.is_impaired && !press.is_emergency {
            self.unimpaired_access.saturating_record(took);
        }
        let Some(budget) = &mut self.budget else { return };
        let is_in_time = (took as f64) < budget.limit_ms * MS as f64;
        if press.end != PressEnd::GivenUp || !is_in_time {
            let tally = if press.is_emergency { &mut budget.emergency } else { &mut budget.ordinary };
            tally.requests += 1;
            tally.within += u64::from(is_granted && is_in_time);
        }
    }

    /// `held_for` is how much of the latency was the generator's jitter.
    pub fn record_delivery(&mut self, latency: Nanos, held_for: Nanos) {
        self.counts.delivered += 1;
        self.media.saturating_record(latency);
        if self.is_impaired {
            self.unimpaired_media.saturating_record(latency.saturating_sub(held_for));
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

    pub fn record_refusal(&mut self, error: String) {
        self.counts.refused += 1;
        self.refusal.get_or_insert(error);
    }

    pub fn record_gap(&mut self, gap: Gap) {
        self.gaps.saturating_record(gap.length);
        self.longest_gap = self.longest_gap.max(gap);
    }
}

#[cfg(test)]
mod tests {
    use super::PressEnd::*;
    use super::*;

    /// Ordinary requests and those within a budget of 10 ms, and the same for emergencies.
    fn judged(press: Press) -> [u64; 4] {
        let mut measurements = Measurements::new(MS, Some(10 * MS), true);
        measurements.record_press(press);
        let Budget { ordinary, emergency, .. } = measurements.budget.unwrap();
        [ordinary.requests, ordinary.within, emergency.requests, emergency.within]
    }

    fn press(end: PressEnd, took_ms: u64) -> Press {
        let (is_emergency, met_a_talker, hindered) = (false, false, false);
        Press { end, is_emergency, met_a_talker, hindered, took: took_ms * MS, held_for: 0 }
    }

    #[test]
    fn only_a_grant_in_time_is_within_the_budget() {
        assert_eq!(judged(press(Granted, 9)), [1, 1, 0, 0]);
        for (end, took_ms) in [(Granted, 10), (Denied, 1), (GivenUp, 11)] {
            assert_eq!(judged(press(end, took_ms)), [1, 0, 0, 0]);
        }
        assert_eq!(judged(press(GivenUp, 9)), [0; 4]);
    }

    #[test]
    fn another_talker_excuses_all_but_an_emergency() {
        let waited = |is_emergency| Press { is_emergency, met_a_talker: true, ..press(Granted, 500) };
        assert_eq!((judged(waited(false)), judged(waited(true))), ([0; 4], [0, 0, 1, 0]));
    }

    #[test]
    fn the_generators_own_loss_and_jitter_are_not_judged() {
        assert_eq!(judged(Press { held_for: 45 * MS, ..press(Granted, 50) }), [1, 1, 0, 0]);
        assert_eq!(judged(Press { hindered: true, ..press(Granted, 1000) }), [0; 4]);
    }
}
