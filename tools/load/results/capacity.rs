//! What `--find-capacity` found.

use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
pub struct Capacity {
    /// Of the last good step; 0 if there was none.
    pub calls: u32,
    pub limited_by: Side,
    pub reason: String,
    pub steps: Vec<Step>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Side {
    Gateway,
    Generator,
    /// The search was interrupted, or reached `--max-calls`.
    Neither,
}

#[derive(Clone, Debug, Serialize)]
pub struct Step {
    pub calls: u32,
    pub passed: bool,
    pub delivered_per_s: f64,
    pub loss_percent: f64,
    pub access_p99_us: f64,
    pub media_p99_us: f64,
    /// The samples behind those two.
    pub access_count: u64,
    pub media_count: u64,
    /// The share of a CPU that the average thread used.
    pub gateway_load: Option<f64>,
    pub generator_load: f64,
}
