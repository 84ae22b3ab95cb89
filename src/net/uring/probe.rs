//! Finding out whether io_uring works here.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use super::ring::Uring;
use super::unavailable::explain;
use crate::net::socket::Ports;
use crate::net::{Class, Counters, SocketId, Waker};

/// Makes a ring like a worker's but smaller, and starts a multishot receive on it.
pub fn probe() -> io::Result<()> {
    let socket = UnixDatagram::unbound()?;
    let mut ring = Uring::new(1, Waker::new()?)?;
    let mut counters = Counters::default();
    ring.attach(SocketId(0), socket.as_raw_fd(), Class::Bulk).map_err(explain)?;
    ring.poll(Some(std::time::Duration::ZERO), &mut Ports::new(0), &mut counters);
    if counters.receive_failed > 0 || !ring.caught_up(Class::Bulk) {
        return Err(explain(io::Error::from_raw_os_error(libc::EINVAL)));
    }
    Ok(())
}
