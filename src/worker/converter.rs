//! A worker's ends of the two rings to its converter, the thread that runs the codecs for its calls.

use std::thread::Thread;

use rtrb::{Consumer, Producer};

use crate::call::conversion::{Converted, Job};

/// An item on either ring, with the call that it belongs to.
pub struct ForCall<T> {
    /// The number of its `CallSlot`.
    pub slot: u32,
    pub serial: u64,
    pub item: T,
}

pub struct ConverterRings {
    jobs: Producer<ForCall<Job>>,
    results: Consumer<ForCall<Converted>>,
    converter: Thread,
    has_new_jobs: bool,
}

impl ConverterRings {
    /// The `converter` parks when it has no job, and wakes the worker when it has a result.
    pub fn new(
        jobs: Producer<ForCall<Job>>,
        results: Consumer<ForCall<Converted>>,
        converter: Thread,
    ) -> Self {
        Self { jobs, results, converter, has_new_jobs: false }
    }

    /// Returns whether there was room.
    pub(super) fn push(&mut self, job: ForCall<Job>) -> bool {
        self.has_new_jobs = true;
        self.jobs.push(job).is_ok()
    }

    pub(super) fn has_results(&self) -> bool {
        !self.results.is_empty()
    }

    pub(super) fn pop(&mut self) -> Option<ForCall<Converted>> {
        self.results.pop().ok()
    }

    /// Once in a turn, after its sends, so that no forwarded packet waits for this system call.
    pub(super) fn wake_converter(&mut self) {
        if std::mem::take(&mut self.has_new_jobs) {
            self.converter.unpark();
        }
    }
}
