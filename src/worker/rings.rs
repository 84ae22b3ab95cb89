//! What a worker and the management thread share: three rings, and a notification that there is something to read.

use std::io::Write;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;

use super::command::{Batch, WorkerEvent};

pub(super) struct Rings {
    pub commands: ArrayQueue<Batch>,
    pub replies: ArrayQueue<Batch>,
    pub events: ArrayQueue<WorkerEvent>,
    pub stop: AtomicBool,
    /// The management thread has been woken and has yet to look, so waking it again would waste a system call.
    pub is_notified: CachePadded<AtomicBool>,
}

/// The worker's end of the socket that tells the management thread to look at the rings.
pub(super) struct Notifier(pub UnixStream);

impl Notifier {
    pub fn notify(&self, rings: &Rings) {
        if !rings.is_notified.swap(true, Ordering::SeqCst) {
            // It can fail only when the management thread has gone.
            let _ = (&self.0).write(&[0]);
        }
    }
}
