//! A finished histogram: its percentiles, and enough buckets to draw it.

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use crate::clock::SECOND;

/// For nanoseconds, up to an hour, to three digits.
pub fn histogram() -> Histogram<u64> {
    Histogram::new_with_bounds(1, 3600 * SECOND, 3).expect("the bounds are valid")
}

/// Microseconds, in the form that the gateway's `/v1/stats` has. All 0 if `count` is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Distribution {
    pub count: u64,
    pub mean: f64,
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p99_9: f64,
    pub p99_99: f64,
    pub max: f64,
    /// Each occupied bucket's highest value in nanoseconds, and its count. Two digits, ascending.
    pub buckets_ns: Vec<(u64, u64)>,
}

impl Distribution {
    pub fn of(histogram: &Histogram<u64>) -> Self {
        if histogram.is_empty() {
            return Self::default();
        }
        let mut coarse = Histogram::<u64>::new(2).expect("two digits are allowed");
        coarse.add(histogram).expect("it grows as needed");
        let buckets = coarse.iter_recorded();
        let at = |quantile| histogram.value_at_quantile(quantile) as f64 / 1000.0;
        Self {
            count: histogram.len(),
            mean: histogram.mean().round() / 1000.0,
            p50: at(0.5),
            p90: at(0.9),
            p99: at(0.99),
            p99_9: at(0.999),
            p99_99: at(0.9999),
            max: at(1.0),
            buckets_ns: buckets
                .map(|at| (at.value_iterated_to().min(histogram.max()), at.count_at_value()))
                .collect(),
        }
    }

    pub fn of_all<'a>(histograms: impl Iterator<Item = &'a Histogram<u64>>) -> Self {
        Self::of(&histograms.fold(histogram(), |sum, part| sum + part))
    }

    /// The percentiles that tables show, under [`Distribution::HEADINGS`].
    pub fn percentiles(&self) -> [f64; 6] {
        [self.p50, self.p90, self.p99, self.p99_9, self.p99_99, self.max]
    }

    pub const HEADINGS: [&str; 6] = ["p50", "p90", "p99", "p99.9", "p99.99", "max"];

    /// Each bucket's microseconds and count.
    pub fn buckets(&self) -> impl Iterator<Item = (f64, u64)> {
        self.buckets_ns.iter().map(|&(nanos, count)| (nanos as f64 / 1000.0, count))
    }

    /// The share of values above `low` and up to `high` microseconds.
    pub fn share(&self, low: f64, high: f64) -> f64 {
        let within = self.buckets().filter(|&(value, _)| low < value && value <= high);
        within.fold(0.0, |sum, (_, count)| sum + count as f64) / self.count.max(1) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_and_buckets_describe_the_same_values() {
        let mut histogram = histogram();
        (1..=10_000).for_each(|micros| histogram.saturating_record(1000 * micros));
        let distribution = Distribution::of(&histogram);
        let exact = [5000.0, 9000.0, 9900.0, 9990.0, 9999.0, 10_000.0];
        for (found, exact) in distribution.percentiles().into_iter().zip(exact) {
            assert!((exact..exact * 1.001).contains(&found), "{found} for {exact}");
        }
        assert_eq!(distribution.share(0.0, distribution.max), 1.0);
        assert!((distribution.share(1000.0, 3000.0) - 0.2).abs() < 0.003);
    }
}
