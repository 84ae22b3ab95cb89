//! A run in equal intervals of time.

use hdrhistogram::Histogram;
use serde::Serialize;

/// What was recorded in one interval of the run.
pub struct Interval {
    pub index: u64,
    pub access: Histogram<u64>,
    pub media: Histogram<u64>,
}

/// An interval on the timeline. Its percentiles are p50, p99 and max in microseconds, if anything was timed.
#[derive(Clone, Debug, Serialize)]
pub struct Point {
    pub start_s: f64,
    pub length_s: f64,
    pub delivered: u64,
    pub lost: u64,
    pub access_time_us: Option<[f64; 3]>,
    pub media_latency_us: Option<[f64; 3]>,
}
