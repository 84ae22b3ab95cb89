//! Counters and latency, gathered from the workers and shown as JSON or for Prometheus.

mod counts;
mod json;
mod latency;
mod monitor;
mod process;
mod prometheus;

pub use counts::all_drops;
pub use json::Stats;
pub use latency::Latency;
pub use monitor::{ApiCounts, Monitor};
pub use prometheus::metrics;
