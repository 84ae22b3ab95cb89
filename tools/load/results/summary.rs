//! The `--json` document, which is the source of every other output.

use serde::{Deserialize, Serialize};

use super::capacity::Capacity;
use super::counts::{Budget, Churn, Counts, Regrouping};
use super::gateway_view::GatewayView;
use super::settings::{Limits, Settings};
use super::timeline::Point;
use super::times::Latency;
use crate::machine::Machine;

/// The generator has fallen behind if one send in a hundred is later than this.
pub const LATE_US: f64 = 2000.0;

/// A field that an earlier release did not save is read as empty.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    pub version: String,
    pub started: String,
    /// `started` has only whole seconds.
    pub started_unix_ms: Option<u64>,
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
    pub access_time_us: Latency,
    pub media_latency_us: Latency,
    pub queue_wait_us: Latency,
    /// Each listener's longest gap in each burst.
    pub voice_gap_us: Latency,
    pub emergency_access_us: Latency,
    /// These two leave out the generator's own loss and jitter, and are empty if it made none.
    pub unimpaired_access_us: Latency,
    pub unimpaired_latency_us: Latency,
    /// These three are of short calls.
    pub set_up_time_us: Latency,
    pub join_time_us: Latency,
    pub late_entry_us: Latency,
    /// At each listener in a pre-established session.
    pub connect_to_voice_us: Latency,
    /// Why the first of the requests in `refused` was.
    pub refusal: Option<String>,
    pub budget: Option<Budget>,
    pub checks: Vec<Check>,
    /// What most likely made it fail.
    pub cause: Option<String>,
    pub warnings: Vec<String>,
    pub generator: GeneratorView,
    pub gateway: Option<GatewayView>,
    pub regrouping: Option<Regrouping>,
    pub churn: Option<Churn>,
    #[serde(skip_deserializing)]
    pub capacity: Option<Capacity>,
    pub settings: Settings,
    pub limits: Option<Limits>,
    pub machine: Machine,
    /// The names of the files that `merge` made it from.
    pub merged_from: Vec<String>,
    /// A mark of each run that is in those, so that none is added twice.
    pub merged_runs: Vec<String>,
    pub timeline: Vec<Point>,
    #[serde(skip)]
    pub hlog: Vec<u8>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct GeneratorView {
    pub threads: usize,
    pub fell_behind: bool,
    pub dropped: u64,
    pub cpu_s: f64,
    /// The share of a CPU that the average thread used.
    pub load: f64,
    pub lag_us: Latency,
}

impl GeneratorView {
    pub fn new(threads: usize, dropped: u64, cpu_s: f64, elapsed_s: f64, lag_us: Latency) -> Self {
        let (fell_behind, load) =
            (lag_us.p99 > LATE_US || dropped > 0, cpu_s / threads.max(1) as f64 / elapsed_s);
        Self { threads, fell_behind, dropped, cpu_s, load, lag_us }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Check {
    pub name: String,
    pub passed: bool,
    pub finding: String,
}

impl Check {
    pub fn new(name: &str, passed: bool, finding: String) -> Self {
        Self { name: name.into(), passed, finding }
    }
}

impl Summary {
    /// Every histogram that the generator measured, by its field's name.
    pub fn times_mut(&mut self) -> [(&'static str, &mut Latency); 12] {
        [
            ("access_time_us", &mut self.access_time_us),
            ("media_latency_us", &mut self.media_latency_us),
            ("queue_wait_us", &mut self.queue_wait_us),
            ("voice_gap_us", &mut self.voice_gap_us),
            ("emergency_access_us", &mut self.emergency_access_us),
            ("unimpaired_access_us", &mut self.unimpaired_access_us),
            ("unimpaired_latency_us", &mut self.unimpaired_latency_us),
            ("set_up_time_us", &mut self.set_up_time_us),
            ("join_time_us", &mut self.join_time_us),
            ("late_entry_us", &mut self.late_entry_us),
            ("connect_to_voice_us", &mut self.connect_to_voice_us),
            ("generator.lag_us", &mut self.generator.lag_us),
        ]
    }

    /// The access time that limits apply to.
    pub fn judged_access(&self) -> &Latency {
        if self.settings.is_impaired() { &self.unimpaired_access_us } else { &self.access_time_us }
    }

    /// The media latency that limits apply to.
    pub fn judged_latency(&self) -> &Latency {
        if self.settings.is_impaired() { &self.unimpaired_latency_us } else { &self.media_latency_us }
    }

    /// The share of a CPU that the gateway's average worker used.
    pub fn gateway_load(&self) -> Option<f64> {
        self.gateway.as_ref().map(|view| view.cpu_s / view.workers.max(1) as f64 / self.elapsed_s)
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
