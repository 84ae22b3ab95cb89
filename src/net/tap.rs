//! TAP devices, for tests. Reading a frame from one shows what AF_XDP sent without any network stack
//! or packet socket touching the kernel's own copy, which some kernels do not survive.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::time::Duration;

use super::sys;

/// One queue of a TAP device. The device goes when its last queue does.
pub struct Tap(File);

impl Tap {
    /// Makes the device in this thread's network namespace, or adds a queue to it. Needs root.
    pub fn open(name: &str) -> io::Result<Self> {
        let file = File::options().read(true).write(true).open("/dev/net/tun")?;
        let mut request = sys::interface_request(name);
        request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_MULTI_QUEUE) as _;
        // SAFETY: `TUNSETIFF` reads and writes one `ifreq`.
        sys::check(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &mut request) })?;
        Ok(Self(file))
    }

    /// The next frame that the device transmitted. Only one thread may read.
    pub fn read(&self, timeout: Duration) -> Option<Vec<u8>> {
        let mut wait = libc::pollfd { fd: self.0.as_raw_fd(), events: libc::POLLIN, revents: 0 };
        // SAFETY: `wait` is one `pollfd`.
        unsafe { libc::poll(&mut wait, 1, timeout.as_millis() as i32) };
        let mut frame = [0; 4096];
        let len = (wait.revents & libc::POLLIN != 0).then(|| (&self.0).read(&mut frame).ok())??;
        Some(frame[..len].to_vec())
    }

    /// Makes the device receive a frame.
    pub fn write(&self, frame: &[u8]) -> io::Result<()> {
        (&self.0).write(frame).map(drop)
    }
}
