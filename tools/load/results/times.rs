//! Histograms of times, and the summaries that are made of them.

pub use floorgate::Latency;
use hdrhistogram::Histogram;

use crate::clock::SECOND;

/// The samples that a p99 needs.
pub const P99_NEEDS: u64 = Latency::PERCENTILES[2].1;

/// For nanoseconds, up to an hour, to three digits.
pub fn histogram() -> Histogram<u64> {
    Histogram::new_with_bounds(1, 3600 * SECOND, 3).expect("the bounds are valid")
}

/// Adds summaries up bucket by bucket, so the percentiles of the sum are up to 1 % high.
pub fn sum(parts: &[&Latency]) -> Latency {
    let mut all = histogram();
    for &[nanos, count] in parts.iter().flat_map(|part| part.buckets_ns.iter().flatten()) {
        all.saturating_record_n(nanos, count);
    }
    let total: f64 = parts.iter().map(|part| part.mean * part.count as f64).sum();
    Latency {
        mean: (1000.0 * total / all.len().max(1) as f64).round() / 1000.0,
        ..Latency::with_buckets(&all)
    }
}

/// For a summary from a file.
pub fn check(times: &Latency) -> Result<(), &'static str> {
    let buckets = times.buckets_ns.as_deref().unwrap_or_default();
    let total = buckets.iter().try_fold(0, |sum: u64, bucket| sum.checked_add(bucket[1]));
    let is_sound = total == Some(times.count) && buckets.is_sorted();
    if is_sound { Ok(()) } else { Err("buckets_ns does not agree with count") }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(micros: std::ops::Range<u64>) -> Latency {
        let mut histogram = histogram();
        micros.for_each(|micros| histogram.saturating_record(1000 * micros));
        Latency::with_buckets(&histogram)
    }

    #[test]
    fn sum_is_the_histogram_of_all_the_values_and_no_average_of_percentiles() {
        let (found, whole) = (sum(&[&of(1..100), &of(0..0), &of(100..20_000)]), of(1..20_000));
        assert_eq!((found.count, found.max, check(&found)), (whole.count, whole.max, Ok(())));
        assert!((found.mean - whole.mean).abs() < 0.01);
        for (found, exact) in found.percentiles().into_iter().zip(whole.percentiles()) {
            assert!((1.0..1.01).contains(&(found.unwrap() / exact.unwrap())), "{found:?} for {exact:?}");
        }
    }
}
