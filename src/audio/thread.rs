//! The thread that converts for one worker's calls. It meets the worker only in two rings.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::time::{Duration, Instant};
use std::{io, thread};

use rtrb::{Consumer, Producer, PushError, RingBuffer};

use super::amr_wb::MissingLibrary;
use super::converter::{Converter, Product};
use super::monitors::Monitors;
use crate::call::DropReason;
use crate::call::conversion::{Converted, Job};
use crate::net::{self, Waker};
use crate::worker::{ConverterRings, ForCall};

/// A full ring of the costliest jobs takes a few tenths of a second. Any more would be too late to be heard.
const JOBS: usize = 1024;
const RESULTS: usize = 4096;
/// How soon an idle thread notices that its worker has gone.
const LONGEST_SLEEP: Duration = Duration::from_secs(5);

struct Converting {
    slot: u32,
    converter: Converter,
    /// The time of its entry in `timers`. Any other entry is out of date.
    wake_at: Option<Instant>,
}

struct Thread {
    jobs: Consumer<ForCall<Job>>,
    results: Producer<ForCall<Converted>>,
    worker: Waker,
    monitors: Monitors,
    /// By serial number.
    calls: HashMap<u64, Converting>,
    timers: BinaryHeap<Reverse<(Instant, u64)>>,
    products: Vec<Product>,
    has_logged: bool,
}

/// Starts the converter of the worker with this index, on `cpus` if there are any. It ends when the rings are dropped.
pub fn spawn(
    index: usize,
    cpus: Vec<usize>,
    worker: Waker,
    monitors: Monitors,
) -> io::Result<ConverterRings> {
    let ((their_jobs, jobs), (results, their_results)) = (RingBuffer::new(JOBS), RingBuffer::new(RESULTS));
    let handle = thread::Builder::new().name(format!("converter-{index}")).spawn(move || {
        if !cpus.is_empty()
            && let Err(error) = net::pin_to(&cpus)
        {
            tracing::warn!("the converter may run on a worker's CPU: {error}");
        }
        let (calls, timers, products) = Default::default();
        Thread { jobs, results, worker, monitors, calls, timers, products, has_logged: false }.run();
    })?;
    Ok(ConverterRings::new(their_jobs, their_results, handle.thread().clone()))
}

impl Thread {
    fn run(mut self) {
        while !self.jobs.is_abandoned() {
            // One job and one timer in turn, so that neither kind can shut the other out.
            let job = self.jobs.pop().ok();
            if let Some(ForCall { slot, serial, item }) = &job {
                let new = || Converting { slot: *slot, converter: Converter::default(), wake_at: None };
                self.calls.entry(*serial).or_insert_with(new).slot = *slot;
                self.with_call(*serial, |converter, out| converter.handle_job(item, Instant::now(), out));
            }
            let now = Instant::now();
            match self.timers.peek() {
                Some(&Reverse((at, serial))) if at <= now => {
                    self.timers.pop();
                    if self
                        .calls
                        .get_mut(&serial)
                        .and_then(|call| call.wake_at.take_if(|it| *it == at))
                        .is_some()
                    {
                        self.with_call(serial, |converter, out| converter.advance(now, out));
                    }
                }
                _ if job.is_some() => {}
                next => thread::park_timeout(next.map_or(LONGEST_SLEEP, |Reverse((at, _))| *at - now)),
            }
        }
    }

    fn with_call(
        &mut self,
        serial: u64,
        work: impl FnOnce(&mut Converter, &mut Vec<Product>) -> Result<(), MissingLibrary>,
    ) {
        let Some(call) = self.calls.get_mut(&serial) else { return };
        if let Err(error) = work(&mut call.converter, &mut self.products) {
            // Requests are checked for this, so the call was restored from a machine that had the libraries.
            if !std::mem::replace(&mut self.has_logged, true) {
                tracing::error!("{error}");
            }
            call.converter = Converter::default();
            self.products.push(Product::ForWorker(Converted::Dropped(DropReason::Unconverted)));
        }
        let slot = call.slot;
        match call.converter.deadline() {
            None => drop(self.calls.remove(&serial)),
            Some(at) if call.wake_at.is_none_or(|earlier| at < earlier) => {
                call.wake_at = Some(at);
                self.timers.push(Reverse((at, serial)));
            }
            Some(_) => {}
        }

        let mut has_results = false;
        for product in self.products.drain(..) {
            match product {
                Product::ForMonitor(frame) => self.monitors.send(serial, frame),
                Product::ForWorker(item) => {
                    push_when_there_is_room(&mut self.results, ForCall { slot, serial, item }, &self.worker);
                    has_results = true;
                }
            }
        }
        if has_results {
            self.worker.wake();
        }
    }
}

/// Meanwhile the other ring fills, and the worker counts what it drops.
fn push_when_there_is_room<T>(results: &mut Producer<T>, mut result: T, worker: &Waker) {
    while let Err(PushError::Full(again)) = results.push(result) {
        if results.is_abandoned() {
            return;
        }
        worker.wake();
        thread::sleep(Duration::from_millis(1));
        result = again;
    }
}
