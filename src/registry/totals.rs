//! The figures that a worker has reported, added up over time.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::worker::WorkerStats;

/// A shorter interval says little about a worker's load.
const LOAD_INTERVAL: Duration = Duration::from_secs(1);

/// One worker's latest counters, and its histograms since it started.
pub struct Totals {
    pub latest: Box<WorkerStats>,
    /// What earlier processes dropped during the last restart, by reason. The first worker has it all.
    pub inherited_drops: HashMap<String, u64>,
    pub cpu: Duration,
    /// The share of a CPU that it has used lately.
    pub load: f64,
    load_since: (Instant, Duration),
}

impl Default for Totals {
    fn default() -> Self {
        let cpu = Duration::ZERO;
        Self {
            latest: Box::default(),
            inherited_drops: HashMap::new(),
            cpu,
            load: 0.0,
            load_since: (Instant::now(), cpu),
        }
    }
}

impl Totals {
    pub(super) fn update(&mut self, mut stats: Box<WorkerStats>, cpu: Option<Duration>) {
        stats.latency.add(&self.latest.latency);
        self.latest = stats;
        self.cpu = cpu.unwrap_or(self.cpu);
        let (since, cpu_then) = self.load_since;
        if since.elapsed() >= LOAD_INTERVAL {
            self.load = self.cpu.saturating_sub(cpu_then).div_duration_f64(since.elapsed());
            self.load_since = (Instant::now(), self.cpu);
        }
    }
}
