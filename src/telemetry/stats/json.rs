//! The statistics as JSON. The doc comments here become those of the OpenAPI document.

use std::collections::BTreeMap;

use hdrhistogram::Histogram;
use serde::Serialize;
use utoipa::ToSchema;

use super::counts::{Counts, access, drops, events_lost, floor_reply, forwarding, network, summed, tables};
use super::latency::Latency;
use super::monitor::{ApiCounts, Monitor};
use super::process;
use crate::archive;
use crate::net::InterfaceCounts;
use crate::registry::{Totals, WorkerProxy};
use crate::store::{Health, StoreKind};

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
    /// The interfaces that it sends through AF_XDP on, with commas between them.
    xdp: Option<String>,
    /// `copy` or `zerocopy`. Null without AF_XDP.
    xdp_mode: Option<String>,
    calls: usize,
    participants: usize,
    sessions: usize,
    /// Those that have a call, or are releasing one.
    sessions_in_use: usize,
    bearers: usize,
    subchannels_in_use: usize,
    packets: Counters,
    drops: Counters,
    network: Counters,
    /// By name, for those that carry the media. They count the packets of other programs too.
    interfaces: BTreeMap<String, Counters>,
    events: Counters,
    events_lost: u64,
    webhooks: Counters,
    /// Null without one.
    store: Option<StoreView>,
    /// Null without one.
    archive: Option<ArchiveView>,
    tables: Counters,
    process: Process,
    floor_reply_us: Latency,
    /// From a Floor Request to the Floor Granted that answers it at once.
    access_us: Latency,
    forwarding_us: Latency,
    workers: Vec<Worker>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = StoreKind)]
enum Kind {
    Disk,
    Redis,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Store)]
struct StoreView {
    kind: Kind,
    /// The store is behind the gateway or, on a standby, cannot be followed.
    degraded: bool,
    /// Why it is degraded.
    detail: Option<String>,
    /// Groups of changes that were written.
    writes: u64,
    /// Attempts to read or write that failed or were late.
    failures: u64,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Archive)]
struct ArchiveView {
    /// It cannot be written, or its disk is slow.
    degraded: bool,
    /// Why it is degraded.
    detail: Option<String>,
    bytes: u64,
    bursts_written: u64,
    /// Those that have no row, since too many waited for the disk.
    bursts_lost: u64,
    packets_recorded: u64,
    /// Those that should have been recorded and were not.
    packets_missed: u64,
}

impl From<archive::Counts> for ArchiveView {
    fn from(counts: archive::Counts) -> Self {
        let archive::Counts { bursts_written, bursts_lost, packets_recorded, packets_missed, octets, fault } =
            counts;
        Self {
            degraded: fault.is_some(),
            detail: fault,
            bytes: octets,
            bursts_written,
            bursts_lost,
            packets_recorded,
            packets_missed,
        }
    }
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
    access_us: Latency,
    forwarding_us: Latency,
}

impl Stats {
    pub async fn gather(monitor: &Monitor, api: ApiCounts) -> Self {
        let interfaces = monitor.interfaces().await;
        monitor.registry.refresh_totals().await;
        let registry = monitor.registry.lock();
        Self {
            version: env!("CARGO_PKG_VERSION"),
            status: registry.status.name(),
            uptime_s: monitor.started.elapsed().as_secs_f64(),
            io: monitor.registry.backend().to_string(),
            xdp: monitor.registry.settings().xdp.iter().map(ToString::to_string).reduce(|a, b| a + "," + &b),
            xdp_mode: monitor.registry.xdp_mode().map(|mode| mode.to_string()),
            calls: registry.call_count(),
            participants: registry.participant_count(),
            sessions: registry.session_count(),
            sessions_in_use: registry.sessions_in_use(),
            bearers: registry.bearer_count(),
            subchannels_in_use: registry.subchannels_in_use(),
            packets: Counters::of(summed(&registry, packets)),
            drops: Counters::of(summed(&registry, drops)),
            network: Counters::of(summed(&registry, network)),
            interfaces: interfaces
                .into_iter()
                .map(|(name, counts)| (name, Counters::of(interface(counts))))
                .collect(),
            events: Counters::of(registry.events.counts()),
            events_lost: events_lost(&registry),
            webhooks: Counters::of(monitor.webhooks.counts()),
            store: StoreView::of(&monitor.store),
            archive: monitor.archive.as_ref().map(|archive| archive.counts().into()),
            tables: Counters::of(tables(&registry)),
            process: Process {
                resident_bytes: process::resident_bytes(),
                open_descriptors: process::open_descriptors(),
                cpu_s: process::cpu_s(),
                connections: api.connections,
            },
            floor_reply_us: of_all(&registry.workers, floor_reply),
            access_us: of_all(&registry.workers, access),
            forwarding_us: of_all(&registry.workers, forwarding),
            workers: registry.workers.iter().map(Worker::of).collect(),
        }
    }
}

impl StoreView {
    fn of(health: &Health) -> Option<Self> {
        let kind = match health.kind()? {
            StoreKind::Disk => Kind::Disk,
            StoreKind::Redis => Kind::Redis,
        };
        let detail = health.fault().map(|fault| fault.to_string());
        Some(Self {
            kind,
            degraded: detail.is_some(),
            detail,
            writes: health.writes(),
            failures: health.failures(),
        })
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

fn interface(counts: InterfaceCounts) -> Counts {
    vec![
        ("received", counts.received),
        ("receive_dropped", counts.receive_dropped),
        ("sent", counts.sent),
        ("send_dropped", counts.send_dropped),
        ("queue_dropped", counts.queue_dropped),
    ]
}

impl Worker {
    fn of(proxy: &WorkerProxy) -> Self {
        let totals = &proxy.totals;
        Self {
            index: proxy.index,
            cpu: proxy.cpu,
            alive: proxy.is_up(),
            load: totals.load,
            cpu_s: totals.cpu.as_secs_f64(),
            calls: proxy.call_count,
            participants: proxy.participants,
            packets: Counters::of(packets(totals)),
            drops: Counters::of(drops(totals)),
            floor_reply_us: Latency::of(floor_reply(totals)),
            access_us: Latency::of(access(totals)),
            forwarding_us: Latency::of(forwarding(totals)),
        }
    }
}

fn of_all(workers: &[WorkerProxy], which: fn(&Totals) -> &Histogram<u64>) -> Latency {
    let mut all = Histogram::new_from(which(&workers[0].totals));
    workers.iter().for_each(|proxy| all += which(&proxy.totals));
    Latency::with_buckets(&all)
}
