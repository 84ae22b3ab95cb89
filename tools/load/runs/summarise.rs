//! Turns what the threads measured into a [`Summary`].

use super::threads::Measured;
use super::verdict;
use crate::args::{Args, Limits};
use crate::clock::{MS, seconds};
use crate::engine::Outcome;
use crate::machine::Machine;
use crate::results::{Counts, Distribution, GatewayView, GeneratorView, Settings, Summary};
use crate::signalling::{Gateway, clients_per_socket};

pub fn summarise(
    settings: Settings,
    limits: &Limits,
    measured: Measured,
    gateway: Option<GatewayView>,
) -> Summary {
    let Measured { mut recorder, outcomes, regrouping, interrupted } = measured;
    let threads = || outcomes.iter().map(|outcome| &outcome.measurements);
    let ended_at = outcomes.iter().map(|outcome| outcome.ended_at).fold(MS, u64::max);
    recorder.finish(ended_at, threads().map(|thread| &thread.lost_by_interval[..]));
    let counts = threads().fold(Counts::default(), |sum, thread| sum + thread.counts);
    let gap = threads().map(|thread| thread.longest_gap).max().unwrap_or_default();
    let elapsed_s = seconds(ended_at);
    let mut summary = Summary {
        version: env!("CARGO_PKG_VERSION"),
        started: humantime::format_rfc3339_seconds(recorder.started).to_string(),
        passed: false,
        interrupted,
        elapsed_s,
        counts,
        loss_percent: 100.0 * counts.lost as f64 / counts.expected.max(1) as f64,
        delivered_per_s: counts.delivered as f64 / elapsed_s,
        longest_gap_ms: gap.length as f64 / MS as f64,
        longest_gap_at_s: seconds(gap.from),
        longest_gap_is_lower_bound: gap.open_ended,
        access_time_us: Distribution::of(&recorder.access),
        media_latency_us: Distribution::of(&recorder.media),
        queue_wait_us: Distribution::of_all(threads().map(|thread| &thread.queue_wait)),
        voice_gap_us: Distribution::of_all(threads().map(|thread| &thread.gaps)),
        checks: Vec::new(),
        warnings: Vec::new(),
        generator: generator_view(&outcomes, elapsed_s),
        gateway,
        regrouping,
        capacity: None,
        settings,
        machine: Machine::describe(),
        timeline: recorder.timeline,
        hlog: recorder.hlog,
    };
    (summary.checks, summary.warnings) = (verdict::checks(&summary, limits), verdict::warnings(&summary));
    summary.passed = summary.checks.iter().all(|check| check.passed);
    summary
}

pub fn settings(args: &Args, gateways: &[Gateway]) -> Settings {
    let load = &args.load;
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
    }
}

fn generator_view(outcomes: &[Outcome], elapsed_s: f64) -> GeneratorView {
    let lag_us = Distribution::of_all(outcomes.iter().map(|outcome| &outcome.measurements.lag));
    let dropped = outcomes.iter().map(|outcome| outcome.dropped).sum();
    let cpu_s = seconds(outcomes.iter().map(|outcome| outcome.cpu).sum());
    let (threads, fell_behind) = (outcomes.len(), lag_us.p99 > verdict::LATE_US || dropped > 0);
    GeneratorView { threads, fell_behind, dropped, cpu_s, load: cpu_s / threads as f64 / elapsed_s, lag_us }
}
