//! Finding out whether io_uring works here, and if not, why.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use super::Uring;
use crate::net::{Class, Counters, SocketId, Waker, sys};

/// Makes a ring like a worker's, and starts a multishot receive on it.
pub fn probe() -> io::Result<()> {
    let socket = UnixDatagram::unbound()?;
    let mut ring = Uring::new(1, Waker::new()?)?;
    let mut counters = Counters::default();
    ring.attach(SocketId(0), socket.as_raw_fd(), Class::Bulk).map_err(explain)?;
    ring.poll(Some(std::time::Duration::ZERO), &mut counters);
    if counters.receive_failed > 0 || !ring.caught_up(Class::Bulk) {
        return Err(explain(io::Error::from_raw_os_error(libc::EINVAL)));
    }
    Ok(())
}

pub fn explain(error: io::Error) -> io::Error {
    let cause = match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES) => {
            "it is blocked by a seccomp profile (Docker's default does this), by a security module \
             or by the sysctl kernel.io_uring_disabled"
        }
        Some(libc::ENOSYS) => "this kernel was built without it, or a sandbox hides it",
        Some(libc::EINVAL | libc::EOPNOTSUPP) => "multishot receive and deferred task work need Linux 6.1",
        Some(libc::ENOMEM) => "its rings count as locked memory: raise `ulimit -l` or LimitMEMLOCK",
        Some(libc::EMFILE) => "raise `ulimit -n` or LimitNOFILE",
        _ => "",
    };
    sys::explain(error, "io_uring is not available", cause)
}
