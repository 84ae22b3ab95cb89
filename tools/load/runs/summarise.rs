//! Turns what the threads measured into a [`Summary`].

use std::ops::Add;
use std::time::UNIX_EPOCH;

use hdrhistogram::Histogram;

use super::threads::Measured;
use super::verdict;
use crate::args::{Args, TimeLimit};
use crate::clock::{MS, seconds};
use crate::engine::Measurements;
use crate::machine::Machine;
use crate::results::{Counts, GatewayView, GeneratorView, Latency, Limits, Settings, Summary, histogram};
use crate::signalling::{Gateway, clients_per_socket};

pub fn summarise(
    args: &Args,
    gateways: &[Gateway],
    measured: Measured,
    view: Option<GatewayView>,
) -> Summary {
    let Measured { mut recorder, outcomes, regrouping, interrupted } = measured;
    let threads = || outcomes.iter().map(|outcome| &outcome.measurements);
    let times = |pick: fn(&Measurements) -> &Histogram<u64>| {
        Latency::with_buckets(&threads().map(pick).fold(histogram(), |sum, part| sum + part))
    };
    let ended_at = outcomes.iter().map(|outcome| outcome.ended_at).fold(MS, u64::max);
    recorder.finish(ended_at, threads().map(|thread| &thread.lost_by_interval[..]));
    let gap = threads().map(|thread| thread.longest_gap).max().unwrap_or_default();
    let elapsed_s = seconds(ended_at);
    let dropped = outcomes.iter().map(|outcome| outcome.dropped).sum();
    let cpu_s = seconds(outcomes.iter().map(|outcome| outcome.cpu).sum());
    let mut summary = Summary {
        version: env!("CARGO_PKG_VERSION").into(),
        started: humantime::format_rfc3339_seconds(recorder.started).to_string(),
        started_unix_ms: recorder
            .started
            .duration_since(UNIX_EPOCH)
            .ok()
            .map(|since| since.as_millis() as u64),
        interrupted,
        elapsed_s,
        counts: threads().fold(Counts::default(), |sum, thread| sum + thread.counts),
        longest_gap_ms: gap.length as f64 / MS as f64,
        longest_gap_at_s: seconds(gap.from),
        longest_gap_is_lower_bound: gap.open_ended,
        access_time_us: Latency::with_buckets(&recorder.access),
        media_latency_us: Latency::with_buckets(&recorder.media),
        queue_wait_us: times(|thread| &thread.queue_wait),
        voice_gap_us: times(|thread| &thread.gaps),
        emergency_access_us: times(|thread| &thread.emergency),
        unimpaired_access_us: times(|thread| &thread.unimpaired_access),
        unimpaired_latency_us: times(|thread| &thread.unimpaired_media),
        set_up_time_us: times(|thread| &thread.set_up),
        join_time_us: times(|thread| &thread.join),
        late_entry_us: times(|thread| &thread.late_entry),
        connect_to_voice_us: Latency::with_buckets(&recorder.connect),
        refusal: threads().find_map(|thread| thread.refusal.clone()),
        budget: threads().filter_map(|thread| thread.budget).reduce(Add::add),
        generator: GeneratorView::new(outcomes.len(), dropped, cpu_s, elapsed_s, times(|thread| &thread.lag)),
        gateway: view,
        regrouping,
        churn: args.clients.churn.and_then(|_| threads().map(|thread| thread.churn.clone()).reduce(Add::add)),
        settings: settings(args, gateways),
        limits: Some(limits(args)),
        machine: Machine::describe(),
        timeline: recorder.timeline,
        hlog: recorder.hlog,
        ..Summary::default()
    };
    verdict::judge(&mut summary, Vec::new(), args.limits.warnings());
    summary
}

pub fn settings(args: &Args, gateways: &[Gateway]) -> Settings {
    let (load, clients) = (&args.load, &args.clients);
    Settings {
        gateway: gateways.first().filter(|first| !first.is_own()).map(|first| first.api.url().into()),
        scenario: load.scenario.name(),
        calls: load.calls,
        idle_calls: load.idle_calls,
        participants: load.participants,
        duration_s: load.duration().as_secs_f64(),
        burst_s: load.burst.as_secs_f64(),
        pause_s: load.pause.as_secs_f64(),
        seed: load.seed,
        clients_per_socket: clients_per_socket(args),
        secure: clients.secure,
        nat: clients.nat,
        loss_percent: clients.loss,
        jitter_ms: clients.jitter.as_nanos() as f64 / MS as f64,
        churn_per_s: clients.churn.unwrap_or(0.0),
        emergency_percent: clients.emergency,
        pre_established: clients.pre_established,
        multicast: clients.multicast,
    }
}

fn limits(Args { limits, .. }: &Args) -> Limits {
    let micros = |limit: Option<TimeLimit>| Some(limit?.time.as_nanos() as f64 / 1000.0);
    Limits {
        loss_percent: limits.max_loss,
        access_p99_us: micros(limits.max_access),
        latency_p99_us: micros(limits.max_latency),
        gap_us: micros(limits.max_gap),
    }
}
