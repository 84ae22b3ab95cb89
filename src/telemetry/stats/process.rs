//! What the kernel says of this process. Without /proc, each figure is 0.

use std::fs;

/// The unit of times in /proc, on every architecture that Linux and Rust share.
const TICKS_PER_S: f64 = 100.0;

pub fn resident_bytes() -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
    1024 * line.and_then(|line| line.split_whitespace().next()?.parse().ok()).unwrap_or(0)
}

pub fn open_descriptors() -> u64 {
    // Less the one that reads the folder.
    fs::read_dir("/proc/self/fd").map_or(0, |entries| entries.count().saturating_sub(1) as u64)
}

pub fn cpu_s() -> f64 {
    let stat = fs::read_to_string("/proc/self/stat").unwrap_or_default();
    // utime and stime, counted from after the program's name, which may hold spaces.
    let times = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(2);
    times.filter_map(|ticks| ticks.parse::<u64>().ok()).sum::<u64>() as f64 / TICKS_PER_S
}
