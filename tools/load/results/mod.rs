//! What a run found. [`Summary`] is the `--json` document, and the source of every other output.

mod counts;
mod distribution;
mod gateway_view;
pub mod hlog;
mod recorder;
mod verdict;

use serde::Serialize;

pub use self::counts::{Counts, Gap};
pub use self::distribution::{Distribution, histogram};
pub use self::gateway_view::GatewayView;
pub use self::recorder::{Interval, Point, Recorder};
pub use self::verdict::Check;
use crate::args::{Args, Limits};
use crate::capacity::Capacity;
use crate::clock::{MS, seconds};
use crate::engine::Outcome;
use crate::gateway::Gateway;
use crate::machine::Machine;
use crate::regroup::Regrouping;
use crate::run::Measured;

/// The generator has fallen behind if one send in a hundred is later than this.
const LATE_US: f64 = 2000.0;

#[derive(Debug, Serialize)]
pub struct Summary {
    pub version: &'static str,
    pub started: String,
    pub passed: bool,
    pub interrupted: bool,
    pub elapsed_s: f64,
    #[serde(flatten)]
    pub counts: Counts,
    pub loss_percent: f64,
    pub delivered_per_s: f64,
    pub longest_gap_ms: f64,
    pub longest_gap_at_s: f64,
    /// The gap ran into the start or the end of a burst, so the outage may have been longer.
    pub longest_gap_is_lower_bound: bool,
    pub access_time_us: Distribution,
    pub media_latency_us: Distribution,
    pub queue_wait_us: Distribution,
    /// Each listener's longest gap in each burst.
    pub voice_gap_us: Distribution,
    pub checks: Vec<Check>,
    pub warnings: Vec<String>,
    pub generator: GeneratorView,
    pub gateway: Option<GatewayView>,
    pub regrouping: Option<Regrouping>,
    pub capacity: Option<Capacity>,
    pub settings: Settings,
    pub machine: Machine,
    pub timeline: Vec<Point>,
    #[serde(skip)]
    pub hlog: Vec<u8>,
}

#[derive(Debug, Serialize)]
pub struct Settings {
    /// `None` for a gateway that the generator started.
    pub gateway: Option<String>,
    pub scenario: String,
    pub calls: u32,
    pub idle_calls: u32,
    pub participants: u16,
    pub duration_s: f64,
    pub burst_s: f64,
    pub pause_s: f64,
    pub seed: u64,
    pub clients_per_socket: usize,
}

#[derive(Debug, Serialize)]
pub struct GeneratorView {
    pub threads: usize,
    pub fell_behind: bool,
    pub dropped: u64,
    pub cpu_s: f64,
    /// The share of a CPU that the average thread used.
    pub load: f64,
    pub lag_us: Distribution,
}

impl Settings {
    pub fn new(args: &Args, gateways: &[Gateway]) -> Self {
        let load = &args.load;
        Self {
            gateway: gateways.first().filter(|first| !first.is_own()).map(|first| first.api.url().into()),
            scenario: load.scenario.name(),
            calls: load.calls,
            idle_calls: load.idle_calls,
            participants: load.participants,
            duration_s: load.duration().as_secs_f64(),
            burst_s: load.burst.as_secs_f64(),
            pause_s: load.pause.as_secs_f64(),
            seed: load.seed,
            clients_per_socket: crate::place::clients_per_socket(args),
        }
    }
}

impl GeneratorView {
    fn new(outcomes: &[Outcome], elapsed_s: f64) -> Self {
        let lag_us = Distribution::of_all(outcomes.iter().map(|outcome| &outcome.tally.lag));
        let dropped = outcomes.iter().map(|outcome| outcome.dropped).sum();
        let cpu_s = seconds(outcomes.iter().map(|outcome| outcome.cpu).sum());
        let (threads, fell_behind) = (outcomes.len(), lag_us.p99 > LATE_US || dropped > 0);
        Self { threads, fell_behind, dropped, cpu_s, load: cpu_s / threads as f64 / elapsed_s, lag_us }
    }
}

impl Summary {
    pub fn new(
        settings: Settings,
        limits: &Limits,
        measured: Measured,
        gateway: Option<GatewayView>,
    ) -> Self {
        let Measured { mut recorder, outcomes, regrouping, interrupted } = measured;
        let tallies = || outcomes.iter().map(|outcome| &outcome.tally);
        let ended_at = outcomes.iter().map(|outcome| outcome.ended_at).fold(MS, u64::max);
        recorder.finish(ended_at, tallies().map(|tally| &tally.lost_by_interval[..]));
        let counts = tallies().fold(Counts::default(), |sum, tally| sum + tally.counts);
        let gap = tallies().map(|tally| tally.longest_gap).max().unwrap_or_default();
        let elapsed_s = seconds(ended_at);
        let mut summary = Self {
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
            queue_wait_us: Distribution::of_all(tallies().map(|tally| &tally.queue_wait)),
            voice_gap_us: Distribution::of_all(tallies().map(|tally| &tally.gaps)),
            checks: Vec::new(),
            warnings: Vec::new(),
            generator: GeneratorView::new(&outcomes, elapsed_s),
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

    /// Microseconds of `cpu_s` for each delivered packet.
    pub fn cpu_per_packet_us(&self, cpu_s: f64) -> f64 {
        1e6 * cpu_s / self.counts.delivered.max(1) as f64
    }

    /// One top-level field to a line, which suits `grep` and `diff` as well as `jq`.
    pub fn to_json(&self) -> String {
        let Ok(serde_json::Value::Object(fields)) = serde_json::to_value(self) else {
            unreachable!("a struct of plain data is an object");
        };
        let lines: Vec<_> = fields.iter().map(|(name, value)| format!("  \"{name}\": {value}")).collect();
        format!("{{\n{}\n}}\n", lines.join(",\n"))
    }
}
