//! A run in equal intervals of time.

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

/// What was recorded in one interval of the run.
pub struct Interval {
    pub index: u64,
    pub access: Histogram<u64>,
    pub media: Histogram<u64>,
    pub connect: Histogram<u64>,
}

/// An interval on the timeline. Its percentiles are p50, p99 and max in microseconds, if anything was timed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Point {
    pub start_s: f64,
    pub length_s: f64,
    pub delivered: u64,
    pub lost: u64,
    /// How many access times it has.
    pub granted: u64,
    pub access_time_us: Option<[f64; 3]>,
    pub media_latency_us: Option<[f64; 3]>,
}

impl Point {
    pub fn set_access(&mut self, times: &Histogram<u64>) {
        (self.granted, self.access_time_us) = (times.len(), percentiles(times));
    }

    pub fn set_media(&mut self, times: &Histogram<u64>) {
        (self.delivered, self.media_latency_us) = (times.len(), percentiles(times));
    }
}

fn percentiles(times: &Histogram<u64>) -> Option<[f64; 3]> {
    (!times.is_empty()).then(|| [0.5, 0.99, 1.0].map(|at| times.value_at_quantile(at) as f64 / 1000.0))
}
