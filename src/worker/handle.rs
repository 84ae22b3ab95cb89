//! Starting a worker, and the management thread's end of its rings.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{fs, thread};

use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;

use super::{Batch, Note, Worker};
use crate::net::{NetworkConfig, Waker};

/// The most batches that may be out with a worker, sent but not yet taken back.
pub const MAX_BATCHES: usize = 1024;
const EVENT_RING_LEN: usize = 16 * 1024;

pub struct WorkerConfig {
    /// Names the thread.
    pub index: usize,
    /// The CPU to pin it to.
    pub cpu: Option<usize>,
    /// See [`Network::gather_bulk_for`](crate::net::Network::gather_bulk_for).
    pub gather: Duration,
    /// Each call costs about 100 bytes here, touched only when its slot is first used.
    pub max_calls: usize,
    /// Report [`Happening::Unsaved`](super::Happening::Unsaved), for a store.
    pub saves: bool,
    pub network: NetworkConfig,
}

pub(super) struct Rings {
    pub commands: ArrayQueue<Batch>,
    pub replies: ArrayQueue<Batch>,
    pub notes: ArrayQueue<Note>,
    pub stop: AtomicBool,
    /// The bell has been rung and not yet answered, so ringing again would be a wasted system call.
    rung: CachePadded<AtomicBool>,
}

/// The worker's end of the bell that tells the management thread to look at the rings.
pub(super) struct Bell(UnixStream);

impl Bell {
    pub fn ring(&self, rings: &Rings) {
        if !rings.rung.swap(true, Ordering::SeqCst) {
            // It can fail only when the management thread has gone.
            let _ = (&self.0).write(&[0]);
        }
    }
}

/// Dropping the handle tells the worker to stop.
pub struct WorkerHandle {
    rings: Arc<Rings>,
    waker: Waker,
    bell: UnixStream,
    batches_out: usize,
    /// The thread's folder under /proc.
    task: Option<PathBuf>,
}

/// Starts a worker, and returns once it is pinned and has its ring.
pub fn spawn(config: WorkerConfig) -> io::Result<WorkerHandle> {
    let rings = Arc::new(Rings {
        commands: ArrayQueue::new(MAX_BATCHES),
        replies: ArrayQueue::new(MAX_BATCHES),
        notes: ArrayQueue::new(EVENT_RING_LEN),
        stop: AtomicBool::new(false),
        rung: CachePadded::default(),
    });
    let waker = Waker::new()?;
    let (bell, rope) = UnixStream::pair()?;
    bell.set_nonblocking(true)?;
    rope.set_nonblocking(true)?;

    let (started, start_result) = mpsc::channel();
    let (their_rings, their_waker) = (rings.clone(), waker.clone());
    thread::Builder::new().name(format!("worker-{}", config.index)).spawn(move || {
        match pin(config.cpu).and_then(|()| Worker::new(config, their_rings, their_waker, Bell(rope))) {
            Ok(worker) => {
                let task = fs::read_link("/proc/thread-self").ok().map(|task| Path::new("/proc").join(task));
                let _ = started.send(Ok(task));
                worker.run();
            }
            Err(error) => drop(started.send(Err(error))),
        }
    })?;
    let task = start_result.recv().map_err(|_| io::Error::other("the worker died as it started"))??;
    Ok(WorkerHandle { rings, waker, bell, batches_out: 0, task })
}

fn pin(cpu: Option<usize>) -> io::Result<()> {
    match cpu {
        Some(id) if !core_affinity::set_for_current(core_affinity::CoreId { id }) => {
            Err(io::Error::other(format!("cannot pin a worker to CPU {id}: this process may not use it")))
        }
        _ => Ok(()),
    }
}

impl WorkerHandle {
    /// Gives the batch back if [`MAX_BATCHES`] are out already.
    pub fn send(&mut self, batch: Batch) -> Result<(), Batch> {
        if self.batches_out == MAX_BATCHES {
            return Err(batch);
        }
        self.rings.commands.push(batch)?;
        self.batches_out += 1;
        self.waker.wake();
        Ok(())
    }

    /// Becomes readable when there are replies or notes, or the worker has died. Non-blocking.
    pub fn bell(&self) -> &UnixStream {
        &self.bell
    }

    /// Silences the bell; then drain both rings. Returns false if the worker has died.
    pub fn answer_bell(&self) -> bool {
        let alive = loop {
            match (&self.bell).read(&mut [0; 16]) {
                Ok(0) => break false,
                Ok(_) => {}
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => break error.kind() == io::ErrorKind::WouldBlock,
            }
        };
        self.rings.rung.swap(false, Ordering::SeqCst);
        alive
    }

    /// The next batch that has been applied. Its notes are on their ring by now: drain them before
    /// reusing a slot or a member's place that it freed.
    pub fn pop_reply(&mut self) -> Option<Batch> {
        let batch = self.rings.replies.pop()?;
        self.batches_out -= 1;
        Some(batch)
    }

    pub fn pop_note(&self) -> Option<Note> {
        self.rings.notes.pop()
    }

    /// The CPU time that the worker has used, in the kernel too.
    pub fn cpu_time(&self) -> Option<Duration> {
        let schedstat = fs::read_to_string(self.task.as_ref()?.join("schedstat")).ok()?;
        schedstat.split(' ').next()?.parse().ok().map(Duration::from_nanos)
    }
}

impl Drop for WorkerHandle {
    fn drop(&mut self) {
        self.rings.stop.store(true, Ordering::Release);
        self.waker.wake();
    }
}
