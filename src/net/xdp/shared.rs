//! What another process needs to go on with an AF_XDP socket. Binding a new one can reset the link.

use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use serde::{Deserialize, Serialize};

use super::mode::XdpMode;
use super::umem::Layout;

/// Where a socket is bound, and the shape of its memory.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct XdpBinding {
    pub(in crate::net) device: u32,
    pub(in crate::net) queue: usize,
    is_zero_copy: bool,
    frames: usize,
    bytes: usize,
}

impl XdpBinding {
    pub(in crate::net) fn new(device: u32, queue: usize, layout: Layout) -> Self {
        let is_zero_copy = layout.mode == XdpMode::ZeroCopy;
        Self { device, queue, is_zero_copy, frames: layout.frames(), bytes: layout.bytes() }
    }

    pub fn mode(&self) -> XdpMode {
        if self.is_zero_copy { XdpMode::ZeroCopy } else { XdpMode::Copy }
    }
}

/// A bound socket, and the file that holds its frames.
pub struct SharedXdp {
    pub binding: XdpBinding,
    pub socket: OwnedFd,
    pub memory: OwnedFd,
}

/// Every socket that a worker has been given. The list keeps none of them open.
#[derive(Clone, Default)]
pub struct OpenXdp(Arc<Mutex<Vec<Weak<SharedXdp>>>>);

impl OpenXdp {
    pub(in crate::net) fn add(&self, socket: &Arc<SharedXdp>) {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        all.retain(|socket| socket.strong_count() > 0);
        all.push(Arc::downgrade(socket));
    }

    pub fn sockets(&self) -> Vec<Arc<SharedXdp>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).iter().filter_map(Weak::upgrade).collect()
    }
}
