//! What the generator asks of the machine that it runs on.

use std::fs;

use serde::{Deserialize, Serialize};

use crate::clock::Nanos;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Machine {
    pub cpu: String,
    pub cpus: usize,
    pub kernel: String,
    /// `release` or `debug`.
    pub build: String,
}

impl Machine {
    pub fn describe() -> Self {
        let cpuinfo = read("/proc/cpuinfo");
        let model = cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
        Self {
            cpu: model.map_or(std::env::consts::ARCH, |(_, name)| name.trim()).into(),
            cpus: cpus().len(),
            kernel: format!("Linux {}", read("/proc/sys/kernel/osrelease").trim()),
            build: if cfg!(debug_assertions) { "debug" } else { "release" }.into(),
        }
    }
}

fn read(path: &str) -> String {
    fs::read_to_string(path).unwrap_or_default()
}

/// The CPUs that this thread may use; never none.
pub fn cpus() -> Vec<usize> {
    let cores = core_affinity::get_core_ids().filter(|cores| !cores.is_empty());
    cores.map_or(vec![0], |cores| cores.iter().map(|core| core.id).collect())
}

/// The CPU time that this thread has used; 0 if the kernel does not say.
pub fn thread_cpu() -> Nanos {
    read("/proc/thread-self/schedstat").split(' ').next().and_then(|field| field.parse().ok()).unwrap_or(0)
}

/// Asks for punctual sleeps in the threads that the main thread starts from now on. By default each may
/// overrun by 50 µs, which would count as latency.
pub fn reduce_timer_slack() {
    _ = fs::write("/proc/self/timerslack_ns", "1000");
}
