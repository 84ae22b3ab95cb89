//! `GET /v1/stats`.

use std::collections::BTreeMap;

use hdrhistogram::Histogram;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Counts, Totals, events_lost, is_up, process, refresh, summed, tables};
use crate::control::calls::Shard;
use crate::control::shared::Shared;
use crate::control::store::StoreView;

#[derive(Serialize, ToSchema)]
#[schema(value_type = BTreeMap<String, u64>)]
struct Counters(BTreeMap<&'static str, u64>);

impl Counters {
    fn of(counts: impl IntoIterator<Item = (&'static str, u64)>) -> Self {
        Self(counts.into_iter().collect())
    }
}

/// Counted from the gateway's start.
#[derive(Serialize, ToSchema)]
pub struct Stats {
    version: &'static str,
    /// `serving`, `draining` or `standby`.
    status: &'static str,
    uptime_s: f64,
    io: String,
    xdp: Option<String>,
    calls: usize,
    participants: usize,
    packets: Counters,
    drops: Counters,
    network: Counters,
    events: Counters,
    events_lost: u64,
    webhooks: Counters,
    /// Null without one.
    store: Option<StoreView>,
    tables: Counters,
    process: Process,
    floor_reply_us: Latency,
    forwarding_us: Latency,
    workers: Vec<Worker>,
}

#[derive(Serialize, ToSchema)]
struct Process {
    resident_bytes: u64,
    open_descriptors: u64,
    cpu_s: f64,
    connections: usize,
}

#[derive(Serialize, ToSchema)]
struct Worker {
    index: usize,
    cpu: Option<usize>,
    /// False if it has died or hangs. Its figures are then the last that it gave.
    alive: bool,
    /// The share of a CPU that it has used lately.
    load: f64,
    cpu_s: f64,
    calls: usize,
    participants: usize,
    packets: Counters,
    drops: Counters,
    floor_reply_us: Latency,
    forwarding_us: Latency,
}

/// Microseconds from the kernel's receive timestamp.
#[derive(Serialize, ToSchema)]
struct Latency {
    count: u64,
    mean: f64,
    p50: f64,
    p90: f64,
    p99: f64,
    p99_9: f64,
    p99_99: f64,
    max: f64,
    /// Each occupied bucket's highest value, and its count. Only for the whole gateway.
    #[serde(skip_serializing_if = "Option::is_none")]
    buckets_ns: Option<Vec<[u64; 2]>>,
}

impl Stats {
    pub async fn gather(app: &Shared) -> Self {
        refresh(app).await;
        let gateway = app.gateway();
        Self {
            version: env!("CARGO_PKG_VERSION"),
            status: gateway.status.name(),
            uptime_s: app.started.elapsed().as_secs_f64(),
            io: app.backend.to_string(),
            xdp: app.settings.xdp.clone(),
            calls: gateway.call_count(),
            participants: gateway.participant_count(),
            packets: Counters::of(summed(&gateway, packets)),
            drops: Counters::of(summed(&gateway, Totals::drops)),
            network: Counters::of(summed(&gateway, Totals::network)),
            events: Counters::of(gateway.events.counts()),
            events_lost: events_lost(&gateway),
            webhooks: Counters::of(app.deliveries.counts()),
            store: app.store.view(),
            tables: Counters::of(tables(&gateway)),
            process: Process {
                resident_bytes: process::resident_bytes(),
                open_descriptors: process::open_descriptors(),
                cpu_s: process::cpu_s(),
                connections: app.clients.connections(),
            },
            floor_reply_us: Latency::of_all(&gateway.shards, Totals::floor_reply),
            forwarding_us: Latency::of_all(&gateway.shards, Totals::forwarding),
            workers: gateway.shards.iter().map(Worker::of).collect(),
        }
    }
}

fn packets(totals: &Totals) -> Counts {
    let traffic = &totals.latest.traffic;
    vec![
        ("voice_received", traffic.voice_received),
        ("voice_sent", traffic.voice_sent),
        ("rtcp_received", traffic.rtcp_received),
        ("rtcp_sent", traffic.rtcp_sent),
        ("floor_received", traffic.floor_received),
        ("floor_sent", traffic.floor_sent),
    ]
}

impl Worker {
    fn of(shard: &Shard) -> Self {
        let totals = &shard.totals;
        Self {
            index: shard.index,
            cpu: shard.cpu,
            alive: is_up(shard),
            load: totals.load,
            cpu_s: totals.cpu.as_secs_f64(),
            calls: shard.call_count,
            participants: shard.participants,
            packets: Counters::of(packets(totals)),
            drops: Counters::of(totals.drops()),
            floor_reply_us: Latency::of(totals.floor_reply()),
            forwarding_us: Latency::of(totals.forwarding()),
        }
    }
}

impl Latency {
    fn of(histogram: &Histogram<u64>) -> Self {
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

    fn of_all(shards: &[Shard], which: fn(&Totals) -> &Histogram<u64>) -> Self {
        let mut all = Histogram::new_from(which(&shards[0].totals));
        shards.iter().for_each(|shard| all += which(&shard.totals));
        let buckets = all.iter_recorded().map(|bucket| [bucket.value_iterated_to(), bucket.count_at_value()]);
        Self { buckets_ns: Some(buckets.collect()), ..Self::of(&all) }
    }
}
