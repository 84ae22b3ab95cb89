//! The statistics in Prometheus's text format. Every label value but an interface's name is a name or a
//! number of our own, so no user can add a series.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

use hdrhistogram::Histogram;

use super::counts::{Counts, access, drops, events_lost, floor_reply, forwarding, network, tables};
use super::monitor::{ApiCounts, Monitor};
use super::process;
use crate::archive::{self, Archive};
use crate::net::InterfaceCounts;
use crate::registry::{Registry, Status, Totals, WorkerProxy};
use crate::store::Health;

/// Upper bounds, from a quiet worker's latency to past the 300 ms budget of TS 22.179.
const BUCKETS_US: [u64; 16] = [
    10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 15_000, 25_000, 50_000, 100_000, 300_000, 1_000_000,
];

pub async fn metrics(monitor: &Monitor, api: ApiCounts) -> String {
    let interfaces = monitor.interfaces().await;
    monitor.registry.refresh_totals().await;
    let (registry, mut page) = (monitor.registry.lock(), Page::default());
    write_workers(&mut page, &registry.workers);
    write_interfaces(&mut page, &interfaces);
    write_gateway(&mut page, monitor, &registry, api);
    write_store(&mut page, &monitor.store);
    write_archive(&mut page, &monitor.archive.as_ref().map(Archive::counts).unwrap_or_default());
    write_process(&mut page, monitor);
    page.text
}

fn write_workers(page: &mut Page, workers: &[WorkerProxy]) {
    page.gauge("floorgate_calls", "Calls.").by_worker(workers, |proxy| proxy.call_count);
    page.gauge("floorgate_participants", "Participants.").by_worker(workers, |proxy| proxy.participants);
    page.gauge("floorgate_sessions", "Sessions with clients.")
        .by_worker(workers, |proxy| proxy.session_count);
    page.gauge("floorgate_sessions_in_use", "Sessions that have a call, or are releasing one.")
        .by_worker(workers, |proxy| proxy.session_calls);
    page.gauge("floorgate_worker_up", "1 unless the worker has died or hangs.")
        .by_worker(workers, |proxy| u8::from(proxy.is_up()));
    page.counter("floorgate_worker_cpu_seconds_total", "CPU time of the worker's thread.")
        .by_worker(workers, |proxy| proxy.totals.cpu.as_secs_f64());

    page.counter("floorgate_packets_received_total", "Datagrams received.").by_worker_and(
        "kind",
        workers,
        |totals| {
            let traffic = &totals.latest.traffic;
            vec![
                ("voice", traffic.voice_received),
                ("rtcp", traffic.rtcp_received),
                ("floor", traffic.floor_received),
            ]
        },
    );
    page.counter("floorgate_packets_sent_total", "Datagrams sent.").by_worker_and(
        "kind",
        workers,
        |totals| {
            let traffic = &totals.latest.traffic;
            vec![("voice", traffic.voice_sent), ("rtcp", traffic.rtcp_sent), ("floor", traffic.floor_sent)]
        },
    );
    page.counter("floorgate_packets_dropped_total", "Datagrams dropped.")
        .by_worker_and("reason", workers, drops);
    page.counter("floorgate_network_total", "What the network layer did.")
        .by_worker_and("what", workers, network);

    let help = "From the kernel's receipt of a floor message until its first answer is handed to the kernel.";
    page.family("floorgate_floor_reply_seconds", "histogram", help).histograms(workers, floor_reply);
    let help =
        "From the kernel's receipt of a Floor Request until its Floor Granted is handed to the kernel.";
    page.family("floorgate_access_seconds", "histogram", help).histograms(workers, access);
    let help = "From the kernel's receipt of a voice packet until its last copy is handed to the kernel.";
    page.family("floorgate_forwarding_seconds", "histogram", help).histograms(workers, forwarding);
}

fn write_interfaces(page: &mut Page, interfaces: &BTreeMap<String, InterfaceCounts>) {
    let write = |page: &mut Page, label, counts: fn(&InterfaceCounts) -> Counts| {
        for (name, interface) in interfaces {
            // Linux allows these two in a name, but no line break.
            let name = name.replace('\\', r"\\").replace('"', r#"\""#);
            for (value, count) in counts(interface) {
                page.sample("", &[("interface", &name), (label, &value)], count);
            }
        }
    };
    page.counter("floorgate_interface_packets_total", "Packets of any program on a media interface.");
    write(page, "direction", |it| vec![("receive", it.received), ("send", it.sent)]);
    page.counter(
        "floorgate_interface_dropped_total",
        "Packets of any program that a media interface dropped.",
    );
    write(page, "at", |it| {
        vec![("receive", it.receive_dropped), ("send", it.send_dropped), ("queue", it.queue_dropped)]
    });
}

fn write_gateway(page: &mut Page, monitor: &Monitor, registry: &Registry, api: ApiCounts) {
    page.gauge("floorgate_max_calls", "The limit on calls.").value(registry.limits.calls);
    page.gauge("floorgate_max_participants", "The limit on participants.")
        .value(registry.limits.participants);
    page.gauge("floorgate_bearers", "Multicast bearers.").value(registry.bearer_count());
    page.gauge("floorgate_subchannels_in_use", "Subchannels that are lent to calls.")
        .value(registry.subchannels_in_use());
    page.counter("floorgate_events_total", "Events published.").by("type", registry.events.counts());
    page.counter("floorgate_events_lost_total", "Events that found a worker's ring full.")
        .value(events_lost(registry));
    page.counter("floorgate_webhook_events_total", "Events for webhooks.")
        .by("outcome", monitor.webhooks.counts());
    page.counter("floorgate_api_requests_total", "API requests, by HTTP status.").by("code", api.replies);
    page.gauge("floorgate_api_connections", "Open connections to the API.").value(api.connections);
    page.gauge("floorgate_table_entries", "Entries in the gateway's tables.").by("table", tables(registry));
    page.gauge("floorgate_status", "1 for the present status.")
        .by("status", Status::ALL.map(|status| (status.name(), u64::from(status == registry.status))));
    page.gauge("floorgate_build_info", "The version, and the I/O back end in use.").sample(
        "",
        &[("version", &env!("CARGO_PKG_VERSION")), ("io", &monitor.registry.backend())],
        1,
    );
}

fn write_store(page: &mut Page, store: &Health) {
    let (degraded, writes, failures) = (store.fault().is_some(), store.writes(), store.failures());
    page.gauge("floorgate_store_degraded", "1 while the store cannot be kept up to date.")
        .value(u8::from(degraded));
    page.counter("floorgate_store_writes_total", "Groups of changes written to the store.").value(writes);
    page.counter("floorgate_store_failures_total", "Uses of the store that failed or were late.")
        .value(failures);
}

fn write_archive(page: &mut Page, archive: &archive::Counts) {
    page.gauge("floorgate_archive_degraded", "1 while the archive cannot be written, or its disk is slow.")
        .value(u8::from(archive.fault.is_some()));
    page.gauge("floorgate_archive_bytes", "The size of the talk history and the recordings.")
        .value(archive.octets);
    page.counter("floorgate_archive_bursts_total", "Talk bursts for the history.")
        .by("outcome", [("written", archive.bursts_written), ("lost", archive.bursts_lost)]);
    page.counter("floorgate_archive_packets_total", "Voice packets of recorded calls.")
        .by("outcome", [("recorded", archive.packets_recorded), ("missed", archive.packets_missed)]);
}

fn write_process(page: &mut Page, monitor: &Monitor) {
    page.gauge("process_resident_memory_bytes", "Resident memory.").value(process::resident_bytes());
    page.gauge("process_open_fds", "Open file descriptors.").value(process::open_descriptors());
    page.gauge("process_start_time_seconds", "Unix time of the start.")
        .value(monitor.started_unix_us as f64 / 1e6);
    page.counter("process_cpu_seconds_total", "User and system CPU time.").value(process::cpu_s());
}

/// Samples belong to the family that was begun last.
#[derive(Default)]
struct Page {
    text: String,
    family: &'static str,
}

impl Page {
    fn family(&mut self, name: &'static str, kind: &str, help: &str) -> &mut Self {
        let _ = writeln!(self.text, "# HELP {name} {help}\n# TYPE {name} {kind}");
        self.family = name;
        self
    }

    fn gauge(&mut self, name: &'static str, help: &str) -> &mut Self {
        self.family(name, "gauge", help)
    }

    fn counter(&mut self, name: &'static str, help: &str) -> &mut Self {
        self.family(name, "counter", help)
    }

    fn sample(&mut self, suffix: &str, labels: &[(&str, &dyn Display)], value: impl Display) {
        let labels: Vec<_> = labels.iter().map(|(name, value)| format!("{name}=\"{value}\"")).collect();
        let labels = if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
        let _ = writeln!(self.text, "{}{suffix}{labels} {value}", self.family);
    }

    fn value(&mut self, value: impl Display) {
        self.sample("", &[], value);
    }

    fn by(&mut self, label: &str, counts: impl IntoIterator<Item = (impl Display, u64)>) {
        counts.into_iter().for_each(|(name, count)| self.sample("", &[(label, &name)], count));
    }

    fn by_worker<T: Display>(&mut self, workers: &[WorkerProxy], value: fn(&WorkerProxy) -> T) {
        workers.iter().for_each(|proxy| self.sample("", &[("worker", &proxy.index)], value(proxy)));
    }

    fn by_worker_and(&mut self, label: &str, workers: &[WorkerProxy], counts: fn(&Totals) -> Counts) {
        for proxy in workers {
            for (name, count) in counts(&proxy.totals) {
                self.sample("", &[("worker", &proxy.index), (label, &name)], count);
            }
        }
    }

    fn histograms(&mut self, workers: &[WorkerProxy], which: fn(&Totals) -> &Histogram<u64>) {
        for proxy in workers {
            let (histogram, worker) = (which(&proxy.totals), ("worker", &proxy.index as &dyn Display));
            for bound_us in BUCKETS_US {
                let count = histogram.count_between(0, 1000 * bound_us);
                self.sample("_bucket", &[worker, ("le", &(bound_us as f64 / 1e6))], count);
            }
            self.sample("_bucket", &[worker, ("le", &"+Inf")], histogram.len());
            // In whole nanoseconds, so that rounding cannot make the sum go back.
            let buckets = histogram.iter_recorded();
            let sum_ns: u128 = buckets
                .map(|bucket| {
                    u128::from(histogram.median_equivalent(bucket.value_iterated_to()))
                        * u128::from(bucket.count_at_value())
                })
                .sum();
            self.sample("_sum", &[worker], sum_ns as f64 / 1e9);
            self.sample("_count", &[worker], histogram.len());
        }
    }
}
