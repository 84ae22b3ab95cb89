//! How the archive fares, for the statistics and the alert.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::error::ArchiveError;
use crate::sync::lock;

/// A write that takes longer breaks the promise that a burst can be read within two seconds.
const SLOW: Duration = Duration::from_secs(2);

/// Since the start of this process.
#[derive(Clone, Debug, Default)]
pub struct Counts {
    pub bursts_written: u64,
    pub bursts_lost: u64,
    pub packets_recorded: u64,
    pub packets_missed: u64,
    /// Its size, as retention last found it.
    pub octets: u64,
    /// Why it is behind, if it is.
    pub fault: Option<String>,
}

#[derive(Default)]
pub struct Health {
    counts: Mutex<Counts>,
    busy_since: Mutex<Option<Instant>>,
    /// Workers count here, without a lock.
    pub missed_by_workers: Arc<AtomicU64>,
}

impl Health {
    pub fn count(&self, change: impl FnOnce(&mut Counts)) {
        change(&mut lock(&self.counts));
    }

    /// The log tells only of changes.
    pub fn set_fault(&self, fault: Option<&ArchiveError>) {
        let fault = fault.map(ToString::to_string);
        let before = std::mem::replace(&mut lock(&self.counts).fault, fault.clone());
        match fault {
            _ if fault == before => {}
            Some(why) => tracing::error!("the archive cannot be written: {why}"),
            None => tracing::info!("the archive is written again"),
        }
    }

    /// Runs something that a disk can hold up.
    pub fn time<T>(&self, work: impl FnOnce() -> T) -> T {
        *lock(&self.busy_since) = Some(Instant::now());
        let outcome = work();
        *lock(&self.busy_since) = None;
        outcome
    }

    pub fn counts(&self) -> Counts {
        let mut counts = lock(&self.counts).clone();
        counts.packets_missed += self.missed_by_workers.load(Ordering::Relaxed);
        if let Some(busy) = lock(&self.busy_since).map(|since| since.elapsed()).filter(|&busy| busy > SLOW) {
            counts.fault = Some(ArchiveError::Slow(busy.as_secs()).to_string());
        }
        counts
    }
}
