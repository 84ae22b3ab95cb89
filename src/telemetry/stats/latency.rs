//! The summary of a histogram of times, as `/v1/stats` and the load generator's results both have it.

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Microseconds. All are 0 if `count` is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Latency {
    pub count: u64,
    pub mean: f64,
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p99_9: f64,
    pub p99_99: f64,
    pub max: f64,
    /// Each occupied bucket's highest value, and its count. Left out for a single worker.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub buckets_ns: Option<Vec<[u64; 2]>>,
}

impl Latency {
    /// Each percentile's name, and the samples that it needs. With fewer it would only repeat the maximum.
    pub const PERCENTILES: [(&str, u64); 6] =
        [("p50", 2), ("p90", 10), ("p99", 100), ("p99.9", 1000), ("p99.99", 10_000), ("max", 1)];

    /// From a histogram of nanoseconds.
    pub fn of(histogram: &Histogram<u64>) -> Self {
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
            buckets_ns: None,
        }
    }

    /// The buckets have two digits, and ascend.
    pub fn with_buckets(histogram: &Histogram<u64>) -> Self {
        let mut coarse = Histogram::<u64>::new(2).expect("two digits are allowed");
        coarse.add(histogram).expect("it grows as needed");
        let buckets = coarse
            .iter_recorded()
            .map(|at| [at.value_iterated_to().min(histogram.max()), at.count_at_value()]);
        Self { buckets_ns: Some(buckets.collect()), ..Self::of(histogram) }
    }

    /// Those of [`Latency::PERCENTILES`] that there are enough samples for.
    pub fn percentiles(&self) -> [Option<f64>; 6] {
        let all = [self.p50, self.p90, self.p99, self.p99_9, self.p99_99, self.max];
        std::array::from_fn(|at| (self.count >= Self::PERCENTILES[at].1).then_some(all[at]))
    }

    /// Each bucket's microseconds and count.
    pub fn buckets(&self) -> impl Iterator<Item = (f64, u64)> {
        self.buckets_ns.iter().flatten().map(|&[nanos, count]| (nanos as f64 / 1000.0, count))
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

    fn up_to(highest_us: u64) -> Latency {
        let mut histogram = Histogram::new(3).unwrap();
        (1..=highest_us).for_each(|micros| histogram.record(1000 * micros).unwrap());
        Latency::with_buckets(&histogram)
    }

    #[test]
    fn percentiles_and_buckets_describe_the_same_values() {
        let latency = up_to(10_000);
        let exact = [5000.0, 9000.0, 9900.0, 9990.0, 9999.0, 10_000.0];
        for (found, exact) in latency.percentiles().into_iter().zip(exact) {
            assert!((exact..exact * 1.001).contains(&found.unwrap()), "{found:?} for {exact}");
        }
        assert_eq!(latency.share(0.0, latency.max), 1.0);
        assert!((latency.share(1000.0, 3000.0) - 0.2).abs() < 0.003);
    }

    #[test]
    fn a_percentile_needs_enough_samples() {
        for (samples, shown) in [(0, 0), (1, 1), (4, 2), (99, 3), (100, 4), (9999, 5), (10_000, 6)] {
            assert_eq!(up_to(samples).percentiles().iter().flatten().count(), shown, "{samples}");
        }
        assert_eq!(up_to(0), Latency { buckets_ns: Some(Vec::new()), ..Latency::default() });
    }
}
