//! What passes between the management thread and one worker.

use std::sync::{Arc, OnceLock};

use crossbeam::queue::ArrayQueue;

use super::snapshot::Snapshot;
use crate::net::Waker;
use crate::net::xdp::XdpSocket;

/// The most devices that a worker has AF_XDP sockets on.
pub const MAX_DEVICES: usize = 16;

pub struct Mailbox {
    /// Only the newest matters.
    pub snapshot: ArrayQueue<Arc<Snapshot>>,
    pub opened: ArrayQueue<Box<XdpSocket>>,
    /// Closing a socket blocks, so a worker gives it back instead, and wakes the management thread.
    pub retired: ArrayQueue<Box<XdpSocket>>,
    pub management_waker: Waker,
    /// Set once the worker has started.
    pub worker_waker: OnceLock<Waker>,
}

impl Mailbox {
    pub fn new(management_waker: Waker) -> Self {
        let [opened, retired] = [(); 2].map(|()| ArrayQueue::new(MAX_DEVICES));
        Self {
            snapshot: ArrayQueue::new(1),
            opened,
            retired,
            management_waker,
            worker_waker: OnceLock::new(),
        }
    }
}
