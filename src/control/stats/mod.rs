//! Counters and latency, gathered from the workers and shown as JSON or for Prometheus.

mod json;
mod process;
mod prometheus;

use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

pub use json::Stats;
pub use prometheus::metrics;

use super::calls::{Gateway, Shard, Ticket, Work};
use super::shared::{PATIENCE, Shared};
use crate::worker::{Command, WorkerStats};

/// A shorter interval says little about a worker's load.
const LOAD_INTERVAL: Duration = Duration::from_secs(1);

type Counts = Vec<(&'static str, u64)>;

/// One worker's latest counters, and its histograms since it started.
pub struct Totals {
    latest: Box<WorkerStats>,
    cpu: Duration,
    load: f64,
    load_since: (Instant, Duration),
}

impl Default for Totals {
    fn default() -> Self {
        let cpu = Duration::ZERO;
        Self { latest: Box::default(), cpu, load: 0.0, load_since: (Instant::now(), cpu) }
    }
}

impl Totals {
    fn update(&mut self, mut stats: Box<WorkerStats>, cpu: Option<Duration>) {
        stats.latency.floor_reply += &self.latest.latency.floor_reply;
        stats.latency.forwarding += &self.latest.latency.forwarding;
        self.latest = stats;
        self.cpu = cpu.unwrap_or(self.cpu);
        let (since, cpu_then) = self.load_since;
        if since.elapsed() >= LOAD_INTERVAL {
            self.load = self.cpu.saturating_sub(cpu_then).div_duration_f64(since.elapsed());
            self.load_since = (Instant::now(), self.cpu);
        }
    }

    fn floor_reply(&self) -> &Histogram<u64> {
        &self.latest.latency.floor_reply
    }

    fn forwarding(&self) -> &Histogram<u64> {
        &self.latest.latency.forwarding
    }

    fn drops(&self) -> Counts {
        self.latest.traffic.drops.each().chain(self.latest.net.drops()).collect()
    }

    fn network(&self) -> Counts {
        [("sent", self.latest.net.sent)].into_iter().chain(self.latest.net.each()).collect()
    }

    fn tables(&self) -> Counts {
        let WorkerStats { flows, timers, backlog_blocks, .. } = *self.latest;
        vec![("flows", flows as u64), ("timers", timers as u64), ("backlog_blocks", backlog_blocks as u64)]
    }
}

/// Brings each worker's [`Totals`] up to date. One that is dead or hangs keeps its last.
async fn refresh(app: &Shared) {
    let _ = app.ask_workers(ask_for_stats).await;
}

fn ask_for_stats(shard: &mut Shard) -> Ticket<()> {
    shard.submit(Work::of(vec![Command::Stats(Box::default())]), |shard, mut commands| {
        if let Some(Command::Stats(stats)) = commands.pop() {
            shard.totals.update(stats, shard.handle.cpu_time());
        }
    })
}

fn is_up(shard: &Shard) -> bool {
    shard.answers_within(PATIENCE)
}

/// Adds up the same counts of every worker.
fn summed(gateway: &Gateway, counts: impl Fn(&Totals) -> Counts) -> Counts {
    let each = gateway.shards.iter().map(|shard| counts(&shard.totals));
    let add = |sums: Counts, more: Counts| {
        sums.iter().zip(more).map(|(sum, more)| (sum.0, sum.1 + more.1)).collect()
    };
    each.reduce(add).unwrap_or_default()
}

fn tables(gateway: &Gateway) -> Counts {
    let mut tables = summed(gateway, Totals::tables);
    tables.extend(gateway.table_sizes().map(|(table, size)| (table, size as u64)));
    tables
}

fn events_lost(gateway: &Gateway) -> u64 {
    gateway.shards.iter().map(|shard| shard.totals.latest.traffic.events_lost).sum()
}
