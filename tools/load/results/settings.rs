//! What a run was asked to do, and what it was judged by.

use serde::{Deserialize, Serialize};

use crate::format::{round, round_micros};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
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
    pub secure: bool,
    pub nat: bool,
    pub loss_percent: f64,
    pub jitter_ms: f64,
    pub churn_per_s: f64,
    pub emergency_percent: f64,
    pub pre_established: bool,
    pub multicast: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Limits {
    pub loss_percent: f64,
    pub access_p99_us: Option<f64>,
    pub latency_p99_us: Option<f64>,
    pub gap_us: Option<f64>,
}

impl Settings {
    pub fn is_impaired(&self) -> bool {
        self.loss_percent > 0.0 || self.jitter_ms > 0.0
    }

    /// What each call is like, by the flag that sets it.
    pub fn kind_of_calls(&self) -> Vec<(&'static str, String)> {
        let switch = |is_on| if is_on { "on" } else { "off" }.into();
        vec![
            ("--scenario", self.scenario.clone()),
            ("--participants", self.participants.to_string()),
            ("--duration", round_micros(1e6 * self.duration_s)),
            ("--burst", round_micros(1e6 * self.burst_s)),
            ("--pause", round_micros(1e6 * self.pause_s)),
            ("--secure", switch(self.secure)),
            ("--nat", switch(self.nat)),
            ("--loss", format!("{} %", self.loss_percent)),
            ("--jitter", format!("{} ms", round(self.jitter_ms))),
            ("--emergency", format!("{} %", self.emergency_percent)),
            ("--pre-established", switch(self.pre_established)),
            ("--multicast", switch(self.multicast)),
        ]
    }

    /// How many there are, likewise.
    pub fn amount_of_calls(&self) -> Vec<(&'static str, String)> {
        vec![
            ("--calls", self.calls.to_string()),
            ("--idle-calls", self.idle_calls.to_string()),
            ("--churn", format!("{}/s", round(self.churn_per_s))),
        ]
    }
}

/// `--calls 40 and 80`, for each name whose values are not all alike. Each list has the same names.
pub fn differences(lists: &[Vec<(&str, String)>]) -> Vec<String> {
    let difference = |(at, (name, _)): (usize, &(&str, String))| {
        let mut values: Vec<&str> = Vec::new();
        for (_, value) in lists.iter().map(|list| &list[at]) {
            values.extend((!values.contains(&&**value)).then_some(&**value));
        }
        let (last, others) = values.split_last().filter(|_| values.len() > 1)?;
        Some(format!("{name} {} and {last}", others.join(", ")))
    };
    lists.first().into_iter().flatten().enumerate().filter_map(difference).collect()
}
