//! Ending another thread's wait.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use super::sys;

/// Lets any thread end a [`Network::poll`](super::Network::poll).
#[derive(Clone, Debug)]
pub struct Waker(Arc<File>);

impl Waker {
    pub fn new() -> io::Result<Self> {
        // SAFETY: `eventfd` returns a new descriptor.
        let event = unsafe { sys::own(libc::eventfd(0, libc::EFD_NONBLOCK | libc::EFD_CLOEXEC)) }?;
        Ok(Self(Arc::new(event.into())))
    }

    /// Ends the poll in progress or, if there is none, keeps the next from sleeping.
    pub fn wake(&self) {
        // It fails only if the counter is full, and then the descriptor is readable already.
        let _ = (&*self.0).write(&1u64.to_ne_bytes());
    }

    /// Sleeps until it is woken or the timeout passes. It may return early.
    pub(super) fn wait(&self, timeout: Option<Duration>) {
        let mut event = libc::pollfd { fd: self.as_raw_fd(), events: libc::POLLIN, revents: 0 };
        let millis = timeout.map_or(-1, |timeout| timeout.as_millis().min(1 << 30) as i32);
        // SAFETY: `event` is one valid entry.
        if unsafe { libc::poll(&mut event, 1, millis) } > 0 {
            self.clear();
        }
    }

    pub(super) fn clear(&self) {
        let _ = (&*self.0).read(&mut [0; 8]);
    }
}

impl AsRawFd for Waker {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}
