//! An edge-triggered epoll set, with timeouts finer than a millisecond where the kernel has them.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::time::Duration;

use super::memory::Table;
use super::sys;

pub struct Epoll {
    fd: OwnedFd,
    events: Table<libc::epoll_event>,
    /// `epoll_pwait2` came in Linux 5.11, and some sandboxes refuse it.
    has_fine_timeouts: bool,
}

impl Epoll {
    /// One wait reports up to `max_events` descriptors.
    pub fn new(max_events: usize) -> io::Result<Self> {
        // SAFETY: `epoll_create1` returns a new descriptor.
        let fd = unsafe { sys::own(libc::epoll_create1(libc::EPOLL_CLOEXEC)) }?;
        Ok(Self { fd, events: Table::new(max_events)?, has_fine_timeouts: true })
    }

    pub fn watch(&self, fd: RawFd, token: u64) -> io::Result<()> {
        let mut event = libc::epoll_event { events: (libc::EPOLLIN | libc::EPOLLET) as u32, u64: token };
        // SAFETY: `event` is valid for reading.
        sys::check(unsafe { libc::epoll_ctl(self.fd.as_raw_fd(), libc::EPOLL_CTL_ADD, fd, &mut event) })
            .map(drop)
    }

    pub fn has_fine_timeouts(&self) -> bool {
        self.has_fine_timeouts
    }

    /// The tokens of what has become readable. A signal can cut the wait short only while nothing is.
    pub fn wait(&mut self, timeout: Option<Duration>) -> impl Iterator<Item = u64> {
        let count = self.fill_events(timeout).unwrap_or(0);
        self.events[..count].iter().map(|event| event.u64)
    }

    fn fill_events(&mut self, timeout: Option<Duration>) -> io::Result<usize> {
        let (epoll, len, events) = (self.fd.as_raw_fd(), self.events.len() as i32, self.events.as_mut_ptr());
        if let Some(timeout) = timeout.filter(|timeout| self.has_fine_timeouts && !timeout.is_zero()) {
            let timeout = [timeout.as_secs().min(i32::MAX as u64) as i64, timeout.subsec_nanos().into()];
            // SAFETY: `events` has room for `len`, and `timeout` is laid out as a `__kernel_timespec`.
            let result = unsafe {
                libc::syscall(libc::SYS_epoll_pwait2, epoll, events, len, &timeout, 0usize, 0usize)
            };
            match sys::check(result) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => self.has_fine_timeouts = false,
                result => return result.map(|count| count as usize),
            }
        }
        let millis = timeout.map_or(-1, |timeout| timeout.as_nanos().div_ceil(1_000_000).min(1 << 30) as i32);
        // SAFETY: `events` has room for `len`.
        sys::check(unsafe { libc::epoll_wait(epoll, events, len, millis) }).map(|count| count as usize)
    }
}
