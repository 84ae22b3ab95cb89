//! The workers' figures, under the names that both the JSON and Prometheus give them.

use hdrhistogram::Histogram;

use crate::registry::{Registry, Totals};
use crate::worker::WorkerStats;

pub type Counts = Vec<(&'static str, u64)>;

pub fn floor_reply(totals: &Totals) -> &Histogram<u64> {
    &totals.latest.latency.floor_reply
}

pub fn access(totals: &Totals) -> &Histogram<u64> {
    &totals.latest.latency.access
}

pub fn forwarding(totals: &Totals) -> &Histogram<u64> {
    &totals.latest.latency.forwarding
}

pub fn drops(totals: &Totals) -> Counts {
    let own = totals.latest.traffic.drops.each().chain(totals.latest.net.drops());
    own.map(|(reason, count)| (reason, count + totals.inherited_drops.get(reason).unwrap_or(&0))).collect()
}

/// The whole gateway's, by reason.
pub fn all_drops(registry: &Registry) -> Counts {
    summed(registry, drops)
}

pub fn network(totals: &Totals) -> Counts {
    [("sent", totals.latest.net.sent)].into_iter().chain(totals.latest.net.each()).collect()
}

fn worker_tables(totals: &Totals) -> Counts {
    let WorkerStats { flows, timers, backlog_blocks, .. } = *totals.latest;
    vec![("flows", flows as u64), ("timers", timers as u64), ("backlog_blocks", backlog_blocks as u64)]
}

/// Adds up the same counts of every worker.
pub fn summed(registry: &Registry, counts: impl Fn(&Totals) -> Counts) -> Counts {
    let each = registry.workers.iter().map(|proxy| counts(&proxy.totals));
    let add = |sums: Counts, more: Counts| {
        sums.iter().zip(more).map(|(sum, more)| (sum.0, sum.1 + more.1)).collect()
    };
    each.reduce(add).unwrap_or_default()
}

pub fn tables(registry: &Registry) -> Counts {
    let mut tables = summed(registry, worker_tables);
    tables.extend(registry.table_sizes().map(|(table, size)| (table, size as u64)));
    tables
}

pub fn events_lost(registry: &Registry) -> u64 {
    registry.workers.iter().map(|proxy| proxy.totals.latest.traffic.events_lost).sum()
}
