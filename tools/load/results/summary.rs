//! The `--json` document, which is the source of every other output.

use serde::Serialize;

use super::capacity::Capacity;
use super::counts::Counts;
use super::distribution::Distribution;
use super::gateway_view::GatewayView;
use super::timeline::Point;
use crate::machine::Machine;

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

#[derive(Debug, Serialize)]
pub struct Check {
    pub name: &'static str,
    pub passed: bool,
    pub finding: String,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Regrouping {
    pub merges: u64,
    pub splits: u64,
    /// Why it stopped early.
    pub error: Option<String>,
}

impl Summary {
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
