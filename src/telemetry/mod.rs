//! What the gateway tells of itself: statistics, Prometheus metrics, events, traces and captures.
//!
//! This folder makes the documents and the byte streams. `api` decides where they are served.

mod event_json;
pub mod log_level;
mod stats;
mod tap;
pub mod webhook;

pub use event_json::{BurstView, EventView, event_json};
pub use stats::{ApiCounts, Latency, Monitor, Stats, all_drops, metrics};
pub use tap::{TapFormat, Taps, write_recording};
