//! What passes between the management thread and one worker.

use std::sync::Arc;

use crossbeam::queue::ArrayQueue;

use super::snapshot::Snapshot;
use crate::net::Waker;
use crate::net::xdp::XdpSocket;

pub struct Mailbox {
    /// Only the newest matters.
    pub snapshot: ArrayQueue<Arc<Snapshot>>,
    pub opened: ArrayQueue<Box<XdpSocket>>,
    /// Closing a socket blocks, so a worker gives it back instead, and wakes the management thread.
    pub retired: ArrayQueue<Box<XdpSocket>>,
    pub waker: Waker,
}
