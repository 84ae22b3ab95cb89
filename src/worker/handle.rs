//! Starting a worker, and the management thread's end of its rings.

use std::io::{self, Read};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{fs, thread};

use crossbeam::queue::ArrayQueue;

use super::rings::{Notifier, Rings};
use super::{Batch, Worker, WorkerConfig, WorkerEvent};
use crate::net::{self, Waker};

/// The most batches that may be out with a worker, sent but not yet taken back.
pub const MAX_BATCHES: usize = 1024;
const EVENT_RING_LEN: usize = 16 * 1024;

/// Dropping the handle tells the worker to stop.
pub struct WorkerHandle {
    rings: Arc<Rings>,
    waker: Waker,
    notifications: UnixStream,
    batches_out: usize,
    /// The thread's folder under /proc.
    task: Option<PathBuf>,
}

/// Starts a worker, and returns once it is pinned and has its ring.
pub fn spawn(config: WorkerConfig) -> io::Result<WorkerHandle> {
    let rings = Arc::new(Rings {
        commands: ArrayQueue::new(MAX_BATCHES),
        replies: ArrayQueue::new(MAX_BATCHES),
        events: ArrayQueue::new(EVENT_RING_LEN),
        stop: AtomicBool::new(false),
        is_notified: Default::default(),
    });
    let waker = Waker::new()?;
    let (notifications, their_end) = UnixStream::pair()?;
    notifications.set_nonblocking(true)?;
    their_end.set_nonblocking(true)?;

    let (started, start_result) = mpsc::channel();
    let (their_rings, their_waker) = (rings.clone(), waker.clone());
    thread::Builder::new().name(format!("worker-{}", config.index)).spawn(move || {
        match config
            .cpu
            .map_or(Ok(()), |cpu| net::pin_to(&[cpu]))
            .and_then(|()| Worker::new(config, their_rings, their_waker, Notifier(their_end)))
        {
            Ok(worker) => {
                let task = fs::read_link("/proc/thread-self").ok().map(|task| Path::new("/proc").join(task));
                let _ = started.send(Ok(task));
                worker.run();
            }
            Err(error) => drop(started.send(Err(error))),
        }
    })?;
    let task = start_result.recv().map_err(|_| io::Error::other("the worker died as it started"))??;
    Ok(WorkerHandle { rings, waker, notifications, batches_out: 0, task })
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

    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Becomes readable when there are replies or events, or the worker has died. Non-blocking.
    pub fn notifications(&self) -> &UnixStream {
        &self.notifications
    }

    /// Clears the notification; then drain both rings. Returns false if the worker has died.
    pub fn clear_notification(&self) -> bool {
        let alive = loop {
            match (&self.notifications).read(&mut [0; 16]) {
                Ok(0) => break false,
                Ok(_) => {}
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => break error.kind() == io::ErrorKind::WouldBlock,
            }
        };
        self.rings.is_notified.swap(false, Ordering::SeqCst);
        alive
    }

    /// The next batch that has been applied. Its events are on their ring by now: drain them before
    /// reusing a slot or a member's place that it freed.
    pub fn pop_reply(&mut self) -> Option<Batch> {
        let batch = self.rings.replies.pop()?;
        self.batches_out -= 1;
        Some(batch)
    }

    pub fn pop_event(&self) -> Option<WorkerEvent> {
        self.rings.events.pop()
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
