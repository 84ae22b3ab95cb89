//! Whether two runs differ by more than each differs from itself over time.

use super::timeline::Point;

/// If two runs are alike, all five parts of one lie beyond all five of the other by chance once in 126 times.
pub const PARTS: usize = 5;
/// A smaller change is within the precision of a merged histogram.
const LEAST_CHANGE: f64 = 1.01;

/// A percentile of one run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spread {
    pub whole: f64,
    /// The least and the most that it was in any part of the run.
    pub low: f64,
    pub high: f64,
}

impl Spread {
    /// A part's value is the median of its intervals'. `None` if too few intervals have one.
    pub fn of(whole: f64, timeline: &[Point], pick: impl Fn(&Point) -> Option<f64>) -> Option<Self> {
        let mut values: Vec<_> = timeline.iter().filter_map(pick).collect();
        let (len, mut spread) = (values.len(), Self { whole, low: f64::INFINITY, high: 0.0 });
        for part in 0..PARTS {
            let part = &mut values[part * len / PARTS..(part + 1) * len / PARTS];
            part.sort_by(f64::total_cmp);
            let median = *part.get(part.len() / 2)?;
            (spread.low, spread.high) = (spread.low.min(median), spread.high.max(median));
        }
        Some(spread)
    }

    /// The whole run must agree with its parts, since one stall can move a p99 that no part's median shows.
    pub fn is_surely_below(self, other: Self) -> bool {
        self.high < other.low && self.whole * LEAST_CHANGE < other.whole
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spread(values: &[f64]) -> Option<Spread> {
        let point = |&value: &f64| Point { media_latency_us: Some([value; 3]), ..Point::default() };
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        Spread::of(mean, &values.iter().map(point).collect::<Vec<_>>(), |at| Some(at.media_latency_us?[0]))
    }

    /// In how many of a thousand pairs of noisy runs a change is found.
    fn changes_found(factor: f64) -> usize {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut run = |scale: f64| spread(&[0; 40].map(|_| scale * (1.0 + rng.f64()))).unwrap();
        let pairs = (0..1000).map(|_| (run(1.0), run(factor)));
        pairs.filter(|&(a, b)| a.is_surely_below(b) || b.is_surely_below(a)).count()
    }

    #[test]
    fn runs_that_are_alike_seldom_differ_and_a_real_change_shows() {
        assert!(changes_found(1.0) < 20);
        assert!(changes_found(1.6) > 950);
    }

    #[test]
    fn one_stall_is_no_change() {
        let mut stalled = [100.0; 20];
        stalled[7] = 50_000.0;
        assert!(!spread(&[100.0; 20]).unwrap().is_surely_below(spread(&stalled).unwrap()));
    }

    #[test]
    fn a_run_of_four_intervals_is_too_short() {
        assert_eq!((spread(&[1.0; 4]), spread(&[1.0; 5]).is_some()), (None, true));
    }
}
